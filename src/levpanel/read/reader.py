"""Reading a shard's files into bars. A file that fails is recorded and never stops the others."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from levpanel.errors import UnreadableError
from levpanel.read.formats import parquet
from levpanel.read.formats.decoding import blocks_of, opened
from levpanel.read.formats.raw import Block, FileRecord
from levpanel.read.normaliser import Normaliser
from levpanel.read.parse.columns import TIME_ROLES
from levpanel.read.series import check_one_series
from levpanel.read.sources.content import fetch_each
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions


class ShardReader:
    """Yields blocks of bars or trades, and leaves in `files` what became of each file.

    Their local time is that of the exchange's `zone`. A large file can fail after it has given
    bars, so the bars of the `failed()` files must be discarded.
    """

    def __init__(self, sources: Sequence[Source], options: ReadOptions, zone: str | None) -> None:
        self.files = [FileRecord(source, number) for number, source in enumerate(sources)]
        self._options = options
        self._examined: set[int] = set()
        self._normaliser = Normaliser(options, zone)
        self._parquet = parquet.ParquetReader(options)

    @property
    def symbols(self) -> list[str]:
        return list(self._normaliser.symbols)

    def failed(self) -> list[int]:
        return [file.number for file in self.files if file.status != "read"]

    def refuse_series(self, suspects: Iterable[int]) -> None:
        """Set aside each suspect in which a column tells several series of one symbol apart."""
        for number in set(suspects) - self._examined - set(self.failed()):
            self._examined.add(number)
            with _recorded(record := self.files[number]):
                check_one_series(record.source, self._options)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        waiting: list[parquet.ParquetFile] = []
        rows = 0
        contents = fetch_each([record.source for record in self.files])
        for record, fetched in zip(self.files, contents, strict=True):
            joinable = None
            with (
                _recorded(record),
                fetched as (content, record.sha256),
                opened(record.source, content) as form,
            ):
                if form.format != "Parquet" or self._options.needs_raw_tables:
                    yield from self._normalised(record, blocks_of(record, form, self._options))
                elif (file := self._parquet.open(record, form.content)).joinable:
                    joinable = file
                else:
                    yield from self._normalised(record, self._parquet.blocks(file))
                record.form = f"{form.prefix}{record.form}"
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
        filled = (block for block in blocks if block.frame.height)
        if self._options.trades:
            filled = (replace(block, frame=_in_exact_order(block.frame)) for block in filled)
        yield from map(self._normaliser.bars, filled)
        _check_losses(record)


def _in_exact_order(cells: pl.DataFrame) -> pl.DataFrame:
    """Timestamps are read to the millisecond, so finer ones are sorted before that."""
    for column in (cells[role] for role in TIME_ROLES if role in cells.columns):
        is_text = column.dtype == pl.String
        if is_text and column.head(50).str.contains(r"[.,]\d{4}|\d{16}").any():
            exact = column.str.strip_chars_end("Z")
        elif not is_text and column.name != "date":
            exact = column
        else:
            continue
        if not exact.is_sorted():
            cells = cells.sort(pl.lit(exact), maintain_order=True)
        break
    return cells


def _check_losses(record: FileRecord) -> None:
    if record.unreadable_rows > record.rows:
        advice = "If another column holds it, name that with --columns."
        if "\N{REPLACEMENT CHARACTER}" in (record.detail or ""):
            advice = "Name its code page with --encoding."
        raise UnreadableError(
            f"Most of its rows have no readable timestamp or symbol, such as {record.detail}. "
            f"{advice}"
        )


@contextmanager
def _recorded(record: FileRecord) -> Iterator[None]:
    try:
        yield
    except UnreadableError as error:
        record.refuse(error)
