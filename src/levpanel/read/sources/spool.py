"""Room for a file's bytes: memory for a small one, and a nameless temporary file for others."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, BinaryIO

from levpanel.errors import LevpanelError

IN_MEMORY_BYTES = 32 << 20
"""A larger file is streamed."""
_CHUNK_BYTES = 1 << 20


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
