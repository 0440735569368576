"""Arrow IPC, as a file (Feather) or as a stream."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import feather

from levpanel.errors import UnreadableError, first_line
from levpanel.read.formats import parquet
from levpanel.read.formats.raw import RawTable
from levpanel.read.sources.streams import check_expansion, chunks_of

MAGIC = rb"ARROW1|FEA1|\xff{4}..\x00\x00"
_END_OF_STREAM = b"\xff\xff\xff\xff\x00\x00\x00\x00"
_FRAME_MARKS = (0xFD2FB528, 0x184D2204)  # of zstd and LZ4
_NO_SIZE = 1 << 40
"""A larger number is data that happens to lie before such bytes. No machine could allocate it."""
_DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError, MemoryError)


def arrow_table(content: BinaryIO, stored_size: int) -> RawTable:
    """Open a file or a stream. The limit on expansion holds for its compressed buffers."""
    check_expansion(_claimed_size(content), stored_size)
    try:
        schema, stored = _opened(content)
    except _DAMAGE as error:
        raise _damaged(error) from None

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for batch in stored:
                for start in range(0, batch.num_rows, parquet.BLOCK_ROWS):
                    yield batch.slice(start, parquet.BLOCK_ROWS)
        except _DAMAGE as error:
            raise _damaged(error) from None

    return RawTable.of(schema, batches())


def _claimed_size(content: BinaryIO) -> int:
    """Add up the sizes that its compressed frames claim, which PyArrow would allocate."""
    total, last = 0, b""
    for chunk in chunks_of(content):
        words = np.frombuffer(last + chunk[: len(chunk) // 8 * 8], "<i8")
        sizes = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, _FRAME_MARKS)]
        total, last = total + int(sizes[(sizes > 0) & (sizes < _NO_SIZE)].sum()), chunk[-8:]
    content.seek(0)
    return total


def _opened(content: BinaryIO) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    start = content.read(4)
    content.seek(max(content.seek(0, io.SEEK_END) - len(_END_OF_STREAM), 0))
    end = content.read()
    content.seek(0)
    if start == b"FEA1":
        table = feather.read_table(content)
        return table.schema, iter(table.to_batches())
    if start == b"ARRO":
        file = pa.ipc.open_file(content)
        return file.schema, map(file.get_batch, range(file.num_record_batches))
    if end != _END_OF_STREAM:
        raise OSError("it lacks the mark of a stream's end")
    stream = pa.ipc.open_stream(content)
    return stream.schema, iter(stream)


def _damaged(error: BaseException) -> UnreadableError:
    return UnreadableError(f"It is truncated or damaged Arrow ({first_line(error)}).")
