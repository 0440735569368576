"""The last run that failed. It publishes nothing, so its cause is kept beside the snapshots."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from levpanel.errors import LevpanelError
from levpanel.store.disk import read_json, replace_json
from levpanel.store.layout import is_store

FAILURE = "failure.json"
_LONGEST_CAUSE = 2000


@dataclass(frozen=True)
class Failure:
    at: datetime
    cause: str


def record_failure(root: Path, cause: str, at: datetime | None = None) -> None:
    """Where there is no store that may be written, or no room in it, the exit code has to do."""
    record = {"at": (at or datetime.now(UTC)).isoformat(), "cause": cause[:_LONGEST_CAUSE]}
    with suppress(OSError, ValueError, LevpanelError):
        if is_store(root):
            replace_json(root / FAILURE, record)


def recorded_failure(root: Path) -> Failure | None:
    record = read_json(root / FAILURE)
    with suppress(KeyError, TypeError, ValueError):
        return Failure(datetime.fromisoformat(record["at"]).astimezone(UTC), str(record["cause"]))
    return None
