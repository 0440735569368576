"""Sending a flow's shards to a Dask cluster."""

import logging
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings

from levpanel.children import end_child, start_child
from levpanel.errors import LevpanelError, UsageError
from levpanel.executor import threads

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_CONNECT_SECONDS = 10
_STOP_SECONDS = 10
WORKER_SECONDS = 60
"""How long a run waits for a first worker, or for another when it has lost the last."""
_POLL_SECONDS = 2
_log = logging.getLogger("levpanel")


@contextmanager
def dask_runner(address: str) -> Iterator[Any]:
    """Yield a task runner on the scheduler at `address`. For "local", start a cluster first."""
    try:
        import distributed
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise UsageError("--dask needs prefect-dask. Install levpanel's extra `dask`.") from None

    with ExitStack() as stack:
        if address == "local":
            address = stack.enter_context(_local_cluster())
        elif (
            _host(address) not in _LOOPBACK
            and _host(get_current_settings().api.url or "") in _LOOPBACK
        ):
            raise UsageError(
                f"The workers of {address} report to Prefect, and cannot reach a server on this "
                "machine's loopback. Set PREFECT_API_URL to a server that they can reach."
            )
        try:
            with distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            ) as client:
                if not client.nthreads():
                    _log.warning("Waiting up to %d s for a Dask worker.", WORKER_SECONDS)
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise LevpanelError(
                f"--dask {address}: no scheduler with a worker answers ({error})."
            ) from None
        yield DaskTaskRunner(address=address)


@contextmanager
def _local_cluster() -> Iterator[str]:
    """Start a worker for each core, and yield the address of their scheduler."""
    child = start_child(
        "levpanel.flows.local_cluster",
        str(threads()),
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for the run, which then ends the cluster
    )
    try:
        if not (child.stdout and (address := child.stdout.readline().decode().strip())):
            raise LevpanelError(
                "--dask local: the cluster did not start, for the reason above. Mend that, or "
                "leave out --dask."
            )
        yield address
    finally:
        end_child(child, _STOP_SECONDS)


def await_on_cluster(future: Any, client: Any) -> None:
    """Wait for a Prefect task as long as the cluster has a worker. Dask would wait for ever."""
    task, workerless_since = future.wrapped_future, None
    while not task.done():
        future.wait(_POLL_SECONDS)
        if task.done() or _workers(client):
            workerless_since = None
        elif workerless_since is None:
            _log.warning("No Dask worker is left. Waiting up to %d s for one.", WORKER_SECONDS)
            workerless_since = time.monotonic()
        elif time.monotonic() - workerless_since > WORKER_SECONDS:
            raise _lost(f"has had no worker for {WORKER_SECONDS} s")
    if task.status not in ("finished", "lost"):
        cause = type(task.exception()).__name__ if task.status == "error" else task.status
        raise _lost(f"has failed a task ({cause})")


def on_all_workers(condition: Callable[[], bool], client: Any) -> bool:
    """True if the condition holds on every worker that answers. A silent one counts as lost."""
    return False not in client.run(condition, on_error="ignore").values()


def _workers(client: Any) -> int:
    try:
        return len(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS))
    except (OSError, AttributeError):  # the scheduler is gone too
        return 0


def _lost(what: str) -> LevpanelError:
    return LevpanelError(
        f"The Dask cluster {what}, so nothing was published. Look at its logs, or leave out --dask."
    )


def _host(address: str) -> str | None:
    return urlsplit(address if "://" in address else f"//{address}").hostname
