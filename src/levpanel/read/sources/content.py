"""Fetching a file's content, and its fingerprint."""

import hashlib
import io
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import BinaryIO

from levpanel.errors import UnreadableError
from levpanel.read.sources import containers, local, remote
from levpanel.read.sources.source import Source, is_member, is_remote
from levpanel.read.sources.streams import fits_in_memory

_AHEAD_BYTES = 4 << 20

Fetched = AbstractContextManager[tuple[BinaryIO, str]]
"""Gives the content and its SHA-256, or raises UnreadableError."""


def fetch_each(sources: Sequence[Source]) -> Iterator[Fetched]:
    """Small remote objects are requested some way ahead, since each spends its time waiting."""
    ahead: deque[Callable[[], BinaryIO]] = deque()
    with ThreadPoolExecutor(remote.CONNECTIONS) as pool:
        for source in sources:
            early = is_remote(source.location) and source.size <= _AHEAD_BYTES
            ahead.append(pool.submit(_open, source).result if early else partial(_open, source))
            if len(ahead) > remote.CONNECTIONS:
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


def _open(source: Source) -> BinaryIO:
    if source.fault:
        raise UnreadableError(source.fault)
    if source.content is not None:
        return io.BytesIO(source.content)
    if is_member(source.location):
        return containers.extract(source.location, source.stamp)
    if is_remote(source.location):
        return remote.download(source.location, source.size)
    return local.open_file(source.location, whole=fits_in_memory(source.size))


def fingerprints(sources: Sequence[Source]) -> list[str | None]:
    """Each file's SHA-256, or None where it cannot be read."""
    return list(map(_fingerprint, fetch_each(sources)))


def _fingerprint(fetched: Fetched) -> str | None:
    try:
        with fetched as (_, digest):
            return digest
    except UnreadableError:
        return None
