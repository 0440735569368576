"""Running the main flow on a cron.

Each run is a process of its own, so the schedule outlives any fault of a run. Whether a tick was
missed follows from the store, and whether a run may start from the store's lock.
"""

import asyncio
import logging
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar
from uuid import UUID

from prefect.client.schemas.schedules import CronSchedule
from prefect.server.schemas import schedules
from prefect.settings import get_current_settings

from levpanel.children import end_child, start_child
from levpanel.config import read_config, validate
from levpanel.errors import UsageError
from levpanel.flows.deployment import Deployment
from levpanel.flows.evening import last_start
from levpanel.flows.server import Server, prefect_server
from levpanel.market.sessions import market_of
from levpanel.settings import Settings
from levpanel.store.layout import MARKER

T = TypeVar("T")
LONGEST_RUN = timedelta(hours=24)
_SERVER_POLL_SECONDS = 3
_CHILD_POLL_SECONDS = 0.1
_STOP_SECONDS = 8
_ENDINGS = {0: "published", 3: "published, with files set aside or days left out"}
_log = logging.getLogger("levpanel")


def serve_on_cron(config: Path, cron: str) -> None:
    """Run the job at each tick until a signal comes. Each run reads `config` afresh."""
    settings = validate(Settings, read_config(config))
    zone = market_of(settings.reading).zone
    if zone is None:
        _log.warning("%s names no calendar, hours or timezone, so the cron counts in UTC.", config)
    try:
        ticks = CronSchedule(cron=cron, timezone=zone or "UTC")
        due = next_tick(ticks, datetime.now(UTC))
    except (ValueError, IndexError):
        raise UsageError(
            f"--cron {cron!r} is not a cron expression. 18:30 on weekdays is '30 18 * * 1-5'."
        ) from None
    if (missed := _missed_tick(ticks, settings.store)) is not None:
        _log.info("No run has published since the tick of %s, so one starts now.", missed)
    schedule = _Schedule(config.absolute(), ticks, missed or due)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: schedule.stopping.set())
    while not schedule.stopping.is_set():
        with prefect_server(lambda: None, scheduling=True, stopping=schedule.stopping) as server:
            schedule.serve(server)


def next_tick(ticks: CronSchedule, after: datetime) -> datetime:
    start = after.replace(microsecond=0) + timedelta(seconds=1)
    found = asyncio.run(
        schedules.CronSchedule(cron=ticks.cron, timezone=ticks.timezone).get_dates(1, start)
    )
    return found[0]


def _missed_tick(ticks: CronSchedule, store: Path) -> datetime | None:
    """Return the first tick since the last published run, if that tick has passed.

    A store to which no run has published is due at once.
    """
    now = datetime.now(UTC)
    if (started := last_start(store)) is None:
        return now if (store / MARKER).exists() else None
    return tick if (tick := next_tick(ticks, started)) <= now else None


@dataclass
class _Schedule:
    """The loop that starts runs. Ticks that pass during a run make one more run after it."""

    config: Path
    ticks: CronSchedule
    due: datetime
    stopping: threading.Event = field(default_factory=threading.Event)
    _server_is_failing: bool = False

    def serve(self, server: Server) -> None:
        """Start runs until a signal comes, or until an embedded server has to be restarted."""
        if not self.stopping.is_set():
            _log.info(
                "Serving %s at %r, %s time, through %s. Ctrl-C stops.",
                self.config,
                self.ticks.cron,
                self.ticks.timezone,
                server.url,
            )
        deployment = None
        while not self.stopping.is_set():
            if server.has_ended():
                _log.warning("The embedded server has ended, and is started again.")
                return
            deployment = deployment or self._ask(
                partial(Deployment.register, self.config, self.ticks)
            )
            if (left := (self.due - datetime.now(UTC)).total_seconds()) <= 0:
                self.due = next_tick(self.ticks, datetime.now(UTC))
                self._run(deployment, self._ask(deployment.new_run) if deployment else None)
                self._ask(server.trim_history)
            elif deployment and (requested := self._ask(deployment.requested_run)):
                self._run(deployment, requested)
            else:
                self.stopping.wait(min(left, _SERVER_POLL_SECONDS))

    def _run(self, deployment: Deployment | None, run: UUID | None) -> None:
        """Carry out a run in a child process. If `run` is None, the child goes without Prefect."""
        if self.stopping.is_set():
            return
        arguments = ["tick", "--config", str(self.config)]
        if run:
            arguments += ["--flow-run", str(run)]
        prefect = get_current_settings().to_environment_variables(True, include_secrets=True)
        deadline = time.monotonic() + LONGEST_RUN.total_seconds()
        with start_child("levpanel", *arguments, environment=prefect) as process:
            while process.poll() is None and not self.stopping.wait(_CHILD_POLL_SECONDS):
                if time.monotonic() > deadline:
                    _log.error("The run has taken %s, the limit, and is stopped.", LONGEST_RUN)
                    break
            end_child(process, _STOP_SECONDS)
        code = process.returncode
        ending = _ENDINGS.get(code, f"was killed by signal {-code}" if code < 0 else "failed")
        _log.info("The run %s. The next is due at %s.", ending, self.due)
        if deployment and run:
            self._ask(partial(deployment.close, run, f"Its process {ending}."))

    def _ask(self, request: Callable[[], T]) -> T | None:
        """Make a request of the server. A failure gives None, since it must not cost a run."""
        try:
            answer = None if self.stopping.is_set() else request()
        except Exception as error:
            if not self._server_is_failing:
                _log.warning("Prefect's server fails (%s). Runs go on.", type(error).__name__)
            self._server_is_failing = True
            return None
        self._server_is_failing = False
        return answer
