"""From a shard's files to its days. A day depends on its own bars and on nothing else."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints, run_bounds
from levpanel.bars.normaliser import VALUES as BAR_VALUES
from levpanel.bars.ordering import whole_days
from levpanel.bars.reader import ShardReader
from levpanel.clock import DAY
from levpanel.days.scan import COUNTS, VALUES, day_bounds, scan_days
from levpanel.formats.cells import FileRecord
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market
from levpanel.settings import Reading
from levpanel.sources.listing import Source

KEY = ["symbol", "date"]
REVISION = 1
"""Raise this when the same bars would give another day, so that stores read their files again."""

_SCANNED = ("clock", "daily", *BAR_VALUES)
_SCAN_ROWS = 1 << 17


@dataclass(frozen=True)
class Harvest:
    """All that leaves a shard: never bars. `holdings` says which file holds which day."""

    files: list[FileRecord]
    days: list[pl.DataFrame]
    holdings: list[pl.DataFrame]


def read_days(
    sources: Sequence[Source], reading: Reading, market: Market, only: pl.DataFrame | None = None
) -> Harvest:
    """The days that these files give together, or `only` those of some symbols and dates."""
    reader = ShardReader(sources, reading, market)
    blocks = reader if only is None else _restricted(reader, only)
    names = pl.Series([source.name for source in sources])
    harvest = Harvest(reader.files, [], [])
    for bars in whole_days(blocks, reader.failed):
        symbols = pl.Series(reader.symbols)
        days, holdings = _measure(bars, market, lag=int(reading.bar_label == "end"))
        harvest.days.append(days.with_columns(symbol=symbols.gather(days["symbol"])))
        harvest.holdings.append(
            holdings.with_columns(
                symbol=symbols.gather(holdings["symbol"]), file=names.gather(holdings["file"])
            )
        )
    return harvest


def _restricted(reader: ShardReader, only: pl.DataFrame) -> Iterator[pl.DataFrame]:
    blocks: Iterable[pl.DataFrame] = reader
    for bars in blocks:
        numbers = pl.DataFrame({"symbol": reader.symbols}, {"symbol": pl.String}).with_row_index()
        wanted = only.join(numbers, on="symbol").select(
            symbol=pl.col("index").cast(pl.Int32), day=pl.col("date").cast(pl.Int64)
        )
        dated = bars.with_columns(day=pl.col("clock") // DAY)
        yield dated.join(wanted, on=["symbol", "day"], how="semi", maintain_order="left").drop(
            "day"
        )


def _measure(bars: pl.DataFrame, market: Market, lag: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    file, symbol, clock = (_array(bars[name]) for name in ("file", "symbol", "clock"))
    bounds = day_bounds(symbol, clock)
    dates = clock[bounds[:-1]] // DAY
    hours = market.hours(dates)
    counts, values, inside = map(
        np.concatenate, zip(*_scans(bars, bounds, hours, lag), strict=True)
    )

    length = hours[:, CLOSE] - hours[:, OPEN] - (hours[:, BREAK_END] - hours[:, BREAK_START])
    days = pl.DataFrame(
        [
            pl.Series("symbol", symbol[bounds[:-1]]),
            pl.Series("date", dates.astype(np.int32)).cast(pl.Date),
            pl.Series(
                "session_length", length if market.has_hours else [None] * len(dates), pl.Int32
            ),
            *(pl.Series(name, counts[:, k].astype(np.int32)) for k, name in enumerate(COUNTS)),
            *(pl.Series(name, values[:, k], nan_to_null=True) for k, name in enumerate(VALUES)),
        ]
    )

    runs = np.union1d(bounds, run_bounds(file))
    starts, ends = runs[:-1], runs[1:] - 1
    holdings = pl.DataFrame(
        {
            "file": file[starts],
            "symbol": symbol[starts],
            "date": pl.Series((clock[starts] // DAY).astype(np.int32)).cast(pl.Date),
            "earliest": (clock[starts] % DAY).astype(np.int32),
            "latest": (clock[ends] % DAY).astype(np.int32),
            "bars": np.add.reduceat(inside, starts, dtype=np.int32),
        }
    )
    if len(runs) > len(bounds):
        holdings = holdings.group_by("file", *KEY).agg(
            pl.min("earliest"), pl.max("latest"), pl.sum("bars")
        )
    return days, holdings


def _scans(
    bars: pl.DataFrame, bounds: Ints, hours: Ints, lag: int
) -> Iterator[tuple[Ints, Floats, Bools]]:
    """Some days at a time, so that joining the columns' chunks keeps reusing the same memory."""
    for first, last in pairwise(run_bounds(bounds[:-1] // _SCAN_ROWS)):
        part = bars[bounds[first] : bounds[last]]
        clock, daily, o, h, low, c, v = (_array(part[name]) for name in _SCANNED)
        own = bounds[first : last + 1] - bounds[first]
        yield scan_days(clock, daily, (o, h, low, c, v), own, hours[first:last], lag)


def _array(column: pl.Series) -> NDArray[Any]:
    array = column.to_numpy()
    array.flags.writeable = False  # one type for Numba, so one compilation
    return array
