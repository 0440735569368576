# Deployments for a process work pool. Edit evening.toml and the schedule, then from this folder:
#   prefect work-pool create levpanel --type process
#   prefect deploy --all
#   prefect worker start --pool levpanel
name: levpanel

deployments:
  - name: evening
    description: Add the day's bars to the store after the close.
    entrypoint: evening.py:evening_flow
    parameters:
      config: evening.toml
    work_pool:
      name: levpanel
    # The store's own lock keeps runs apart. A slot on the server would stay taken after a crash.
    concurrency_limit: null
    schedules:
      - cron: "30 18 * * 1-5"
        timezone: America/New_York

  # It has no schedule. To start a study:
  #   prefect deployment run levpanel-experiment/experiment --param name=noise
  - name: experiment
    description: Run a study of the paper, and compare its figures with the published ones.
    entrypoint: experiment.py:experiment_flow
    parameters:
      name: regimes
      design: {}  # changes to the paper's design, as with --set
      out: results  # counts from this folder
    work_pool:
      name: levpanel
