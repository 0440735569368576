"""The process of `--dask local`: `python -m levpanel.flows.local_cluster WORKERS`.

It prints its scheduler's address. Workers that the run's own process spawned would inherit its
import path, with the current folder on it, and would run the user's script again.
"""

import logging
import sys

from distributed import LocalCluster

from levpanel.children import wait_for_parent

if __name__ == "__main__":
    with LocalCluster(
        n_workers=int(sys.argv[1]),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        print(cluster.scheduler_address, flush=True)
        wait_for_parent()
