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
