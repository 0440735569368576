"""Archives on a file system."""

import errno
import glob
import io
import os
import stat
import time
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import BinaryIO

from levpanel.errors import UnreadableError
from levpanel.read.sources.source import STORE_MARKER, Source, is_ignored, split_glob

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EBUSY}
_RETRY_WAITS = (0.2, 1.0)


def exists(archive: str) -> bool:
    return next(_matches(archive), None) is not None


def root_of(archive: str) -> Path:
    """A folder itself, or the folder in which a glob begins."""
    return Path(split_glob(archive, os.path.lexists)[0])


def list_files(archive: str) -> list[Source]:
    seen: set[tuple[int, int]] = set()
    return [source for match in sorted(_matches(archive)) for source in _walk(match, seen)]


def names_in(folder: str) -> list[str]:
    """List the names in a folder. A missing folder has none."""
    try:
        return os.listdir(folder)  # noqa: PTH208
    except OSError:
        return []


def _matches(archive: str) -> Iterator[str]:
    root, pattern = split_glob(archive, os.path.lexists)
    if not pattern:
        return iter([archive] if os.path.lexists(archive) else [])

    @cache
    def wanted(path: Path) -> bool:
        if path == Path(root):
            return True
        ignored = is_ignored([path.name]) or (path.parent / STORE_MARKER).exists()
        return not ignored and wanted(path.parent)

    matches = glob.iglob(str(Path(glob.escape(root), *pattern)), recursive=True)  # noqa: PTH207
    return (match for match in matches if wanted(Path(match)))


def _walk(path: str, seen: set[tuple[int, int]]) -> Iterator[Source]:
    try:
        status = os.stat(path)  # noqa: PTH116
        if stat.S_ISREG(status.st_mode):
            # A copy can keep a file's size and modification time, but not its change time.
            yield Source(path, status.st_size, f"{status.st_mtime_ns}:{status.st_ctime_ns}")
        if not stat.S_ISDIR(status.st_mode) or (status.st_dev, status.st_ino) in seen:
            return
        seen.add((status.st_dev, status.st_ino))
        names = sorted(os.listdir(path))  # noqa: PTH208
    except OSError:
        yield Source(path, 0, "")  # fetching it fails too, and reports the cause
        return
    if STORE_MARKER not in names:
        for name in names:
            if not is_ignored([name]):
                yield from _walk(f"{path.rstrip('/')}/{name}", seen)


def open_file(location: str, whole: bool, waits: Sequence[float] = _RETRY_WAITS) -> BinaryIO:
    """Open a file, or read it `whole` into memory. A network disk's faults are retried."""
    try:
        path = Path(location)
        return io.BytesIO(path.read_bytes()) if whole else path.open("rb")
    except OSError as error:
        if error.errno not in _PASSING or not waits:
            raise UnreadableError(f"It cannot be read: {error.strerror}.") from None
    time.sleep(waits[0])
    return open_file(location, whole, waits[1:])
