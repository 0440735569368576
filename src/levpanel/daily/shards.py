"""A shard's files as batches of sorted bars, none of which splits a symbol's day."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import polars as pl

from levpanel.clock import DAY
from levpanel.daily.trades import across_files, pieces_of, within_files
from levpanel.market.sessions import Market
from levpanel.read.formats.raw import FileRecord
from levpanel.read.ordering import whole_days
from levpanel.read.reader import ShardReader
from levpanel.read.series import with_conflicts
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions, parse_length

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    """Bars in order of symbol and time, whose columns `symbol` and `file` are numbers.

    Attributes:
        bars: Each file's bars.
        joined: The same, except that a bar whose trades lie in several files is one bar.
        symbols: The symbols' names, by number.
        files: The files' names, by number.
    """

    bars: pl.DataFrame
    joined: pl.DataFrame
    symbols: pl.Series
    files: pl.Series

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with names in place of their symbols' and files' numbers."""
        names = {"symbol": self.symbols, "file": self.files}
        return rows.with_columns(
            names[column].gather(rows[column]).alias(column) for column in names if column in rows
        )


def read_shard(
    sources: Sequence[Source],
    options: ReadOptions,
    market: Market,
    consume: Callable[[Iterator[Batch]], T],
    *,
    only: pl.DataFrame | None = None,
    in_memory: bool = False,
) -> tuple[T, list[FileRecord]]:
    """What `consume` makes of these files' bars, and what became of each file.

    A file can prove faulty after it has given bars, and `consume` is then called again without it.

    Args:
        only: The symbols and dates to keep.
        in_memory: Sort in memory however many bars there are, as the caller keeps them anyway.
    """
    reader = ShardReader(sources, options, market.zone)
    files = pl.Series([source.name for source in sources], dtype=pl.String)
    refused_late = False

    def batches() -> Iterator[Batch]:
        nonlocal refused_late
        blocks = unsorted_bars(reader, options, market)
        if only is not None:
            blocks = _restricted(blocks, reader, only)
        for bars in whole_days(blocks, reader.failed, in_memory):
            if options.trades:
                bars = within_files(bars)
            elif suspects := with_conflicts(bars):
                failed = reader.failed()
                reader.refuse_series(suspects)
                refused_late |= reader.failed() != failed
            joined = across_files(bars) if options.trades else bars
            yield Batch(bars, joined, pl.Series(reader.symbols), files)

    result = consume(batches())
    if not refused_late:
        return result, reader.files
    sound = [record.source for record in reader.files if record.status == "read"]
    result, records = read_shard(sound, options, market, consume, only=only, in_memory=in_memory)
    return result, [*records, *(record for record in reader.files if record.status != "read")]


def unsorted_bars(
    reader: ShardReader, options: ReadOptions, market: Market
) -> Iterable[pl.DataFrame]:
    """The reader's blocks of bars, or with --trades the pieces of bars that its trades make."""
    return pieces_of(reader, parse_length(options.trades), market) if options.trades else reader


def _restricted(
    blocks: Iterable[pl.DataFrame], reader: ShardReader, only: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    for bars in blocks:
        numbers = pl.DataFrame({"symbol": reader.symbols}, {"symbol": pl.String}).with_row_index()
        wanted = only.join(numbers, on="symbol").select(
            symbol=pl.col("index").cast(pl.Int32), day=pl.col("date").cast(pl.Int64)
        )
        days = bars.with_columns(day=pl.col("local_time") // DAY)
        days = days.join(wanted, on=["symbol", "day"], how="semi", maintain_order="left")
        yield days.drop("day")
