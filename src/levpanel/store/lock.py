"""One writer at a time. The operating system frees the lock when its holder dies."""

import getpass
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from levpanel.errors import LevpanelError
from levpanel.store.layout import HOLDER, LOCK


@contextmanager
def locked(root: Path) -> Iterator[None]:
    lock = FileLock(root / LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        holder = "another run"
        with suppress(OSError):
            holder = (root / HOLDER).read_text("utf-8") or holder
        raise LevpanelError(
            f"{root} is locked by {holder}. Try again when that run has ended."
        ) from None
    try:
        with suppress(OSError):  # on a full disk, the run must still get as far as tidying up
            (root / HOLDER).write_text(_this_process(), "utf-8")
        yield
    finally:
        with suppress(OSError):
            (root / HOLDER).unlink()
        lock.release()


def _this_process() -> str:
    user = "an unnamed user"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"process {os.getpid()} of {user} on {socket.gethostname()}, since {since}"
