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

PATIENCE_HOURS = 6
"""How long it waits for another run to let go of the store."""
_PAUSE_SECONDS = 1
_log = logging.getLogger("levpanel")


def run_evening(
    config: Path,
    start: "Callable[[Settings, Prepared, Attempt], RunResult]",
    attempt: Attempt,
    due: datetime | None = None,
) -> "RunResult | None":
    """None where a run that started after `due` has published, as after missed ticks."""
    from levpanel.pipeline.run import prepare

    values, deadline, said = read_config(config), time.monotonic() + 3600 * PATIENCE_HOURS, ""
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
                    raise LevpanelError(f"After {PATIENCE_HOURS} hours, {error}") from None
                if error.holder != said:
                    _log.warning(
                        "Waiting up to %d hours for %s.", PATIENCE_HOURS, said := error.holder
                    )
                time.sleep(_PAUSE_SECONDS)


def last_start(store: Path) -> datetime | None:
    """Of the run whose snapshot is current."""
    with suppress(LevpanelError, IndexError):
        started: datetime = published(store).read("runs")["started_at"][-1]
        return started.replace(tzinfo=UTC)
    return None
