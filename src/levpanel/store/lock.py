"""The store's lock, and the record of the last run that failed.

There is one writer at a time, and the operating system frees the lock when its holder dies. A
failed run publishes nothing, so its cause is kept beside the snapshots.
"""

import getpass
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from levpanel.errors import LevpanelError, LockedError
from levpanel.store.disk import draft_of, read_json, replace_json
from levpanel.store.layout import FAILURE, HOLDER, LOCK, is_store

_WAIT_SECONDS = 0.3
"""A writer waits this long, since `status` takes the lock briefly to see if a run is alive."""
_LONGEST_CAUSE = 2000
_FULL = "The run failed, and could not even write down why. The store's disk was probably full."


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Hold the store for writing, or raise LockedError with the name of its holder."""
    lock = FileLock(root / LOCK, timeout=_WAIT_SECONDS)
    try:
        lock.acquire()
    except Timeout:
        holder = "another run"
        with suppress(OSError):
            holder = (root / HOLDER).read_text("utf-8") or holder
        message = f"{root} is locked by {holder}. Try again when that run has ended."
        raise LockedError(message, holder) from None
    try:
        if killed := _killed(root):
            record_failure(root, killed.cause, killed.at)
        with suppress(OSError):  # on a full disk, the run must still get as far as tidying up
            (root / HOLDER).write_text(_this_process(), "utf-8")
        yield
    finally:
        with suppress(OSError):
            (root / HOLDER).unlink()
        lock.release()


@dataclass(frozen=True)
class Failure:
    at: datetime
    cause: str


def record_failure(root: Path, cause: str, at: datetime | None = None) -> None:
    """Record why a run failed. On a full disk, the record's empty draft stays and tells of it."""
    record = {"at": (at or datetime.now(UTC)).isoformat(), "cause": cause[:_LONGEST_CAUSE]}
    with suppress(OSError, ValueError, LevpanelError):
        if is_store(root):
            replace_json(root / FAILURE, record)


def recorded_failure(root: Path) -> Failure | None:
    with suppress(OSError):
        return Failure(datetime.fromtimestamp(draft_of(root / FAILURE).stat().st_mtime, UTC), _FULL)
    record = read_json(root / FAILURE)
    with suppress(KeyError, TypeError, ValueError):
        return Failure(datetime.fromisoformat(record["at"]).astimezone(UTC), str(record["cause"]))
    return None


def last_failure(root: Path) -> Failure | None:
    """Return the last failure. A killed run records none, but leaves its name on a free lock."""
    if (root / HOLDER).exists():
        with suppress(OSError), FileLock(root / LOCK, blocking=False):
            return _killed(root) or recorded_failure(root)
    return recorded_failure(root)


def _killed(root: Path) -> Failure | None:
    """Report the lock's last holder as killed, unless it recorded a failure of its own."""
    with suppress(OSError):
        holder, status = (root / HOLDER).read_text("utf-8", "replace"), (root / HOLDER).stat()
        since, recorded = datetime.fromtimestamp(status.st_mtime, UTC), recorded_failure(root)
        if recorded is None or recorded.at < since:
            cause = "The run was killed, as for lack of memory, or its machine went down"
            return Failure(since, f"{cause}: {holder or 'its disk was full, too'}.")
    return None


def _this_process() -> str:
    user = "an unnamed user"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"process {os.getpid()} of {user} on {socket.gethostname()}, since {since}"
