"""Fetching a file's content, and its fingerprint."""

import errno
import hashlib
import io
import os
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from levpanel.errors import UnreadableError
from levpanel.sources import s3
from levpanel.sources.listing import Source

IN_MEMORY_BYTES = 32 << 20
"""A larger file is streamed."""

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EBUSY}
_RETRY_WAITS = (0.2, 1.0)
_AHEAD_BYTES = 4 << 20

Fetched = AbstractContextManager[tuple[BinaryIO, str]]
"""Gives the content and its SHA-256, or raises UnreadableError."""


def fetch_each(sources: Sequence[Source]) -> Iterator[Fetched]:
    """Small objects in S3 are requested some way ahead, since each spends its time waiting."""
    ahead: deque[Callable[[], BinaryIO]] = deque()
    with ThreadPoolExecutor(s3.CONNECTIONS) as pool:
        for source in sources:
            early = source.location.startswith(s3.SCHEME) and source.size <= _AHEAD_BYTES
            ahead.append(pool.submit(_open, source).result if early else partial(_open, source))
            if len(ahead) > s3.CONNECTIONS:
                yield _hashed(ahead.popleft())
        yield from map(_hashed, ahead)


@contextmanager
def _hashed(opening: Callable[[], BinaryIO]) -> Iterator[tuple[BinaryIO, str]]:
    """A small file is in memory, so its bars and its digest always agree."""
    with opening() as content:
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
    large = source.size > IN_MEMORY_BYTES
    try:
        if source.location.startswith(s3.SCHEME):
            copy: BinaryIO = tempfile.TemporaryFile() if large else io.BytesIO()  # noqa: SIM115
            s3.download(source.location, copy)
            return copy
        path = Path(source.location)
        return path.open("rb") if large else io.BytesIO(path.read_bytes())
    except OSError as error:
        if error.errno not in _PASSING or not waits:
            raise UnreadableError(f"It cannot be read: {error.strerror}.") from None
    time.sleep(waits[0])
    return _open(source, waits[1:])


def fingerprints(sources: Sequence[Source]) -> list[str | None]:
    """Each file's SHA-256, or None where it cannot be read."""
    return list(map(_fingerprint, fetch_each(sources)))


def _fingerprint(fetched: Fetched) -> str | None:
    try:
        with fetched as (_, digest):
            return digest
    except UnreadableError:
        return None
