"""The process of one scheduled run."""

import logging
import os
import signal
import threading
from pathlib import Path
from uuid import UUID

from levpanel.children import wait_for_parent
from levpanel.flows.evening import run_evening
from levpanel.pipeline.attempt import Attempt

_log = logging.getLogger("levpanel")


def run_tick(config: Path, flow_run: UUID | None, attempt: Attempt) -> None:
    """Carry out the server's `flow_run`. If there is none, or the server fails, run directly."""
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    from levpanel.executor import Direct
    from levpanel.flows.server import SERVER_FAULTS, flush
    from levpanel.pipeline.run import run_stages

    try:
        if flow_run:
            _as_flow_run(config, flow_run, attempt)
            flush()
            return
    except SERVER_FAULTS as error:
        _log.warning("Prefect's server fails (%s). The run goes on.", type(error).__name__)
    if not attempt.published:
        run_evening(config, lambda settings, *more: run_stages(settings, Direct(), *more), attempt)


def _as_flow_run(config: Path, flow_run: UUID, attempt: Attempt) -> None:
    from prefect.client.orchestration import get_client
    from prefect.flow_engine import run_flow

    from levpanel.flows.handover import Handover, handing_over
    from levpanel.flows.leverage import evening_flow

    with get_client(sync_client=True) as client:
        run = client.read_flow_run(flow_run)
    with handing_over(Handover(attempt)):
        run_flow(evening_flow, run, {"config": str(config)})


def _stop_with_parent() -> None:
    wait_for_parent()
    os.kill(os.getpid(), signal.SIGTERM)
