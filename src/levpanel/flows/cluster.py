"""Sending a flow's shards to a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings

from levpanel.errors import LevpanelError, UsageError
from levpanel.executor import threads

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


@contextmanager
def dask_runner(address: str) -> Iterator[Any]:
    """A task runner on the scheduler at `address`, or for "local" on one started here."""
    try:
        import distributed
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise UsageError("--dask needs prefect-dask. Install levpanel's extra `dask`.") from None

    with ExitStack() as stack:
        if address == "local":
            cluster = distributed.LocalCluster(
                n_workers=threads(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster).scheduler_address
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
                client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise LevpanelError(
                f"--dask {address}: no scheduler with a worker answers ({error})."
            ) from None
        yield DaskTaskRunner(address=address)


def _host(address: str) -> str | None:
    return urlsplit(address if "://" in address else f"//{address}").hostname
