"""A scheduled run: it waits its turn, and does nothing where another run has made it needless."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from levpanel.config import read_config, validate
from levpanel.errors import LevpanelError, LockedError
from levpanel.pipeline.attempt import Attempt
from levpanel.settings import Settings
from levpanel.store.layout import published

if TYPE_CHECKING:
    from levpanel.pipeline.result import RunResult
    from levpanel.pipeline.run import Prepared

LOCK_WAIT_HOURS = 6
"""A scheduled run waits this long for another run to release the store."""
_PAUSE_SECONDS = 1
_log = logging.getLogger("levpanel")


def run_evening(
    config: Path,
    start: "Callable[[Settings, Prepared, Attempt], RunResult]",
    attempt: Attempt,
    due: datetime | None = None,
) -> "RunResult | None":
    """Call `start` with the file's settings, waiting up to 6 hours for the store's lock.

    The result is None if a run that started after `due` has published, as after missed ticks.
    """
    from levpanel.pipeline.run import prepare

    values = read_config(config)
    deadline = time.monotonic() + 3600 * LOCK_WAIT_HOURS
    logged_holder = ""
    with attempt.recorded(values.get("store")):
        settings = validate(Settings, values)
        while True:
            try:
                prepared = prepare(settings)
                if due and (started := last_start(settings.store)) and started > due:
                    return None
                return start(settings, prepared, attempt)
            except LockedError as error:
                if time.monotonic() > deadline:
                    raise LevpanelError(f"After {LOCK_WAIT_HOURS} hours, {error}") from None
                if error.holder != logged_holder:
                    _log.warning("Waiting up to %d hours for %s.", LOCK_WAIT_HOURS, error.holder)
                    logged_holder = error.holder
                time.sleep(_PAUSE_SECONDS)


def last_start(store: Path) -> datetime | None:
    """Return when the run of the current snapshot started, or None if there is none."""
    with suppress(LevpanelError, IndexError):
        started: datetime = published(store).read("runs")["started_at"][-1]
        return started.replace(tzinfo=UTC)
    return None
