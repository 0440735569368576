"""Streams of a file's bytes: decompression within limits, and copies in memory or on disk."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, BinaryIO

import pyarrow as pa

from levpanel.errors import LevpanelError, UnreadableError

IN_MEMORY_BYTES = 32 << 20
"""A file larger than this is streamed."""
_CHUNK_BYTES = 1 << 20
MAX_EXPANSION = 200
"""A file may grow by this factor, or to MIN_ALLOWED_BYTES if that is more."""
MIN_ALLOWED_BYTES = 128 << 20
MAX_DECOMPRESSED_BYTES = 256 << 30

DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, pa.ArrowException)
"""What the decompressors raise."""


def fits_in_memory(size: int) -> bool:
    return size <= IN_MEMORY_BYTES


def spool(size: int) -> BinaryIO:
    return io.BytesIO() if fits_in_memory(size) else tempfile.TemporaryFile()


def spooled(chunks: Iterable[bytes]) -> BinaryIO:
    """A copy that can be read from anywhere."""
    copy: BinaryIO = io.BytesIO()
    for chunk in chunks:
        try:
            copy.write(chunk)
            if isinstance(copy, io.BytesIO) and not fits_in_memory(copy.tell()):
                held, copy = copy.getvalue(), spool(copy.tell())
                copy.write(held)
        except OSError as error:
            raise LevpanelError(
                f"Unpacking a large file failed: {error.strerror}. Set TMPDIR to a disk with room."
            ) from None
    copy.seek(0)
    return copy


def chunks_of(stream: IO[bytes], size: int = _CHUNK_BYTES) -> Iterator[bytes]:
    while chunk := stream.read(size):
        yield chunk


class _Borrowed(io.RawIOBase):
    """A stream that its reader cannot close, as PyArrow would."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(size)

    def readable(self) -> bool:
        return True


_CODECS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9]", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # a frame, or one that only describes others
        lambda stream: pa.CompressedInputStream(pa.PythonFile(_Borrowed(stream), "r"), "zstd"),
    ),
}


def codec_of(content: BinaryIO) -> str | None:
    start = content.read(6)
    content.seek(0)
    return next((name for name, (magic, _) in _CODECS.items() if re.match(magic, start)), None)


def check_expansion(size: int, stored_size: int) -> None:
    limit = min(max(MIN_ALLOWED_BYTES, MAX_EXPANSION * stored_size), MAX_DECOMPRESSED_BYTES)
    if size > limit:
        raise UnreadableError(
            f"It decompresses to more than {limit >> 20:,} MiB, the limit for its size."
        )


def expanding(content: BinaryIO, codec: str, stored_size: int) -> Iterator[bytes]:
    """The content in chunks, from its start."""
    content.seek(0)
    total = 0
    try:
        for chunk in chunks_of(_CODECS[codec][1](content)):
            total += len(chunk)
            check_expansion(total, stored_size)
            yield chunk
    except DAMAGE as error:
        if "requires too much memory" in str(error):
            raise UnreadableError("It was packed with zstd --long. Pack it without.") from None
        raise UnreadableError(f"It is truncated or damaged {codec} ({error}).") from None


def expanded(content: BinaryIO, codec: str, stored_size: int) -> BinaryIO:
    """The content as a stream. If it is large, that can only go forwards, or back to its start.

    It is expanded once to check it, which is far quicker than parsing it and takes no disk.
    """
    held, total = [], 0
    for chunk in expanding(content, codec, stored_size):
        total += len(chunk)
        if fits_in_memory(total):
            held.append(chunk)
    if fits_in_memory(total):
        return io.BytesIO(b"".join(held))
    return Forwards(_Chunks(lambda: expanding(content, codec, stored_size)))


class Forwards(io.BufferedReader):
    """A stream that can only go forwards, or back to its start."""


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Callable[[], Iterator[bytes]]) -> None:
        self._begin = chunks
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        self._rest: memoryview = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        self._position += size
        return size

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (offset, whence) == (0, io.SEEK_SET):
            self._chunks, self._rest, self._position = self._begin(), memoryview(b""), 0
        elif (offset, whence) != (0, io.SEEK_CUR):
            raise io.UnsupportedOperation("A compressed stream can only go back to its start.")
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
