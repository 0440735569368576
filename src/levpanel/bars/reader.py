"""Reading a shard's files into bars. A file that fails is recorded and never stops the others."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import polars as pl

from levpanel.bars.normaliser import Normaliser
from levpanel.errors import NotBarsError, UnreadableError
from levpanel.formats import parquet
from levpanel.formats.cells import Block, FileRecord
from levpanel.formats.delimited import text_blocks
from levpanel.market.sessions import Market
from levpanel.settings import Reading
from levpanel.sources.content import fetch_each
from levpanel.sources.listing import Source

_PARQUET_NAME = re.compile(r"\.(parquet|parq|pq)$", re.I)


class ShardReader:
    """Yields bars, and leaves in `files` what became of each file.

    A large file can fail after it has given bars. Those of `failed()` are to be discarded.
    """

    def __init__(self, sources: Sequence[Source], reading: Reading, market: Market) -> None:
        self.files = [FileRecord(source, number) for number, source in enumerate(sources)]
        self._reading = reading
        self._normaliser = Normaliser(reading, market)
        self._parquet = parquet.ParquetReader(reading)

    @property
    def symbols(self) -> list[str]:
        return list(self._normaliser.symbols)

    def failed(self) -> list[int]:
        return [file.number for file in self.files if file.status != "read"]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        waiting: list[parquet.ParquetFile] = []
        rows = 0
        contents = fetch_each([record.source for record in self.files])
        for record, fetched in zip(self.files, contents, strict=True):
            joinable = None
            with _recorded(record), fetched as (content, record.sha256):
                if _is_parquet(record, content):
                    file = self._parquet.open(record, content)
                    if file.joinable:
                        joinable = file
                    else:
                        yield from self._normalised(record, self._parquet.blocks(file))
                else:
                    yield from self._normalised(record, text_blocks(record, content, self._reading))
            if joinable is None:
                continue
            rows += joinable.rows
            if waiting and (rows > parquet.BLOCK_ROWS or joinable.layout is not waiting[0].layout):
                yield from self._together(waiting)
                waiting, rows = [], joinable.rows
            waiting.append(joinable)
        if waiting:
            yield from self._together(waiting)

    def _together(self, files: list[parquet.ParquetFile]) -> Iterator[pl.DataFrame]:
        try:
            bars = self._normaliser.bars(parquet.joint_block(files))
        except UnreadableError:  # one by one, the fault finds its file
            for file in files:
                with _recorded(file.record):
                    yield from self._normalised(file.record, self._parquet.blocks(file))
            return
        for file in files:
            with _recorded(file.record):
                _check_losses(file.record)
        yield bars

    def _normalised(self, record: FileRecord, blocks: Iterable[Block]) -> Iterator[pl.DataFrame]:
        for block in blocks:
            if block.frame.height:
                yield self._normaliser.bars(block)
        _check_losses(record)


def _is_parquet(record: FileRecord, content: BinaryIO) -> bool:
    magic = content.read(len(parquet.MAGIC))
    content.seek(0)
    return magic == parquet.MAGIC or bool(_PARQUET_NAME.search(record.source.location))


def _check_losses(record: FileRecord) -> None:
    if record.unreadable_rows > record.rows:
        raise UnreadableError(
            f"Most of its rows have no readable stamp or symbol, such as {record.detail}. "
            "If another column holds it, name that with --columns."
        )


@contextmanager
def _recorded(record: FileRecord) -> Iterator[None]:
    try:
        yield
    except UnreadableError as error:
        record.status = "not_bars" if isinstance(error, NotBarsError) else "set_aside"
        record.detail = str(error)
        record.rows = record.unreadable_rows = 0
