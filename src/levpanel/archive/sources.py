"""The files of an archive: listing them, telling whether they changed, and fetching them."""

import errno
import glob
import hashlib
import io
import os
import re
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from levpanel.errors import UnreadableError

STORE_MARKER = "levpanel.json"
"""A folder with this file is a store, and no part of an archive."""

IN_MEMORY_BYTES = 32 << 20
"""A larger file is streamed."""

_UNFINISHED = re.compile(r"^(\.|~\$|_temporary$|_delta_log$)|(~|\.(tmp|part|crdownload|bak|crc))$")
_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EBUSY}
_RETRY_WAITS = (0.2, 1.0)


@dataclass(frozen=True, slots=True)
class Source:
    """A listed file. While `stamp` stays the same, so does its content."""

    location: str
    size: int
    stamp: str

    @property
    def name(self) -> str:
        """The location as valid Unicode, which a file's name need not be."""
        return os.fsencode(self.location).decode("utf-8", "backslashreplace")


def exists(archive: str) -> bool:
    return next(_matches(archive), None) is not None


def find_sources(archive: str) -> list[Source]:
    """The files under a folder, file or glob."""
    seen: set[tuple[int, int]] = set()
    return [source for match in sorted(_matches(archive)) for source in _walk(match, seen)]


def _matches(archive: str) -> Iterator[str]:
    if os.path.lexists(archive):
        return iter([archive])
    matches = glob.iglob(archive, recursive=True)  # noqa: PTH207
    return (match for match in matches if not _UNFINISHED.search(Path(match).name))


def _walk(path: str, seen: set[tuple[int, int]]) -> Iterator[Source]:
    try:
        status = os.stat(path)  # noqa: PTH116
        if stat.S_ISREG(status.st_mode):
            yield _source(path, status)
        if not stat.S_ISDIR(status.st_mode) or (status.st_dev, status.st_ino) in seen:
            return
        seen.add((status.st_dev, status.st_ino))
        names = sorted(os.listdir(path))  # noqa: PTH208
    except OSError:
        yield Source(path, 0, "")  # fetching it fails too, and reports the cause
        return
    if STORE_MARKER not in names:
        for name in names:
            if not _UNFINISHED.search(name):
                yield from _walk(f"{path.rstrip('/')}/{name}", seen)


def _source(path: str, status: os.stat_result) -> Source:
    # A copy can keep a file's size and modification time, but not its change time.
    return Source(path, status.st_size, f"{status.st_mtime_ns}:{status.st_ctime_ns}")


def still_there(source: Source) -> bool:
    """Whether a file that an earlier run listed is in its place, unchanged."""
    return source in find_sources(source.location)


@contextmanager
def fetch(source: Source) -> Iterator[tuple[BinaryIO, str]]:
    """The file's content and its SHA-256. A small file is in memory, so the two always agree."""
    with _open(source) as content:
        if isinstance(content, io.BytesIO):
            yield content, hashlib.sha256(content.getvalue()).hexdigest()
            return
        try:
            before = os.fstat(content.fileno())
            digest = hashlib.file_digest(content, "sha256").hexdigest()  # type: ignore[call-overload]
            content.seek(0)
            yield content, digest
        except OSError as error:
            raise UnreadableError(f"It cannot be read: {error.strerror or error}.") from None
        if os.fstat(content.fileno()).st_mtime_ns != before.st_mtime_ns:
            raise UnreadableError("It was being written while it was read.")


def _open(source: Source, waits: Sequence[float] = _RETRY_WAITS) -> BinaryIO:
    try:
        path = Path(source.location)
        return path.open("rb") if source.size > IN_MEMORY_BYTES else io.BytesIO(path.read_bytes())
    except OSError as error:
        if error.errno not in _PASSING or not waits:
            raise UnreadableError(f"It cannot be read: {error.strerror}.") from None
    time.sleep(waits[0])
    return _open(source, waits[1:])


def fingerprints(sources: Sequence[Source]) -> list[str | None]:
    """Each file's SHA-256, or None where it cannot be read."""
    digests: list[str | None] = []
    for source in sources:
        try:
            with fetch(source) as (_, digest):
                pass
        except UnreadableError:
            digests.append(None)
        else:
            digests.append(digest)
    return digests
