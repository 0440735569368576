"""From a shard's files to its days. A day depends on its own bars and on nothing else."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints, read_only, run_bounds
from levpanel.clock import DAY
from levpanel.daily.fingerprints import describe_runs
from levpanel.daily.jumps import Marks
from levpanel.daily.levels import JumpDay, levels_of
from levpanel.daily.records import DAY_RECORD, Bars, Rules, Session, blank_days
from levpanel.daily.scan import Scanned, day_bounds, scan_days
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market
from levpanel.measures.realized import MEASURES
from levpanel.read.formats.raw import FileRecord
from levpanel.read.ordering import whole_days
from levpanel.read.parse.columns import VALUES as BAR_VALUES
from levpanel.read.reader import ShardReader
from levpanel.read.sources.source import Source
from levpanel.read.trades import across_files, within_files
from levpanel.settings import ReadOptions
from levpanel.store.spill import SpillBuffer
from levpanel.tables.contracts import contract

KEY = ["symbol", "date"]
REVISION = 2
"""Raise this when the same bars would give another day, so that stores read their files again."""

_SCANNED = ("file", "kind", "clock", *BAR_VALUES)
_SCAN_ROWS = 1 << 17


@dataclass(frozen=True)
class ShardResult:
    """All that leaves a shard: never bars.

    Attributes:
        holdings: Which file holds which day, with the number of the `shard`.
        lengths: For each file and symbol, how many `days` have each `bar_length`.
    """

    files: list[FileRecord]
    days: SpillBuffer
    holdings: SpillBuffer
    lengths: list[pl.DataFrame]

    @classmethod
    def empty(cls, scratch: Path | None) -> Self:
        holdings = pl.Schema({**contract("holdings").schema, "shard": pl.Int32()})
        return cls(
            [], SpillBuffer(contract("days").schema, scratch), SpillBuffer(holdings, scratch), []
        )


def read_days(
    sources: Sequence[Source],
    reading: ReadOptions,
    market: Market,
    only: pl.DataFrame | None = None,
    shard: int = 0,
    scratch: Path | None = None,
) -> ShardResult:
    """The days that these files give together, or `only` those of some symbols and dates.

    Those that outgrow memory wait in the folder `scratch`.
    """
    reader, shard_result = ShardReader(sources, reading, market), ShardResult.empty(scratch)
    blocks = reader if only is None else _restricted(reader, only)
    names = pl.Series([source.name for source in sources])
    rules = Rules(int(reading.bar_label == "end"), reading.stated_length or 0, reading.auctions)
    for bars in whole_days(blocks, reader.failed):
        symbols = pl.Series(reader.symbols)
        if reading.trades:
            bars = within_files(bars)
        else:
            reader.refuse_series(bars)
        days, holdings = _measure(bars, market, rules)
        if reading.trades and (joined := across_files(bars)).height < bars.height:
            days, _ = _measure(joined, market, rules)
        holdings = holdings.with_columns(
            symbol=symbols.gather(holdings["symbol"]),
            file=names.gather(holdings["file"]),
            counted=True,
            shard=shard,
        )
        shard_result.days.add(
            days.with_columns(symbol=symbols.gather(days["symbol"]), incomplete=False)
        )
        shard_result.holdings.add(holdings)
        shard_result.lengths.append(holdings.group_by("file", "symbol", "bar_length").len("days"))
    if not reader.refused_late:
        return replace(shard_result, files=reader.files)
    # Some files were refused only once they had given days, so the others are read again.
    sound = [record.source for record in reader.files if record.status == "read"]
    again = read_days(sound, reading, market, only, shard, scratch)
    return replace(again, files=[*again.files, *(r for r in reader.files if r.status != "read")])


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


def _measure(bars: pl.DataFrame, market: Market, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The days of sorted bars, and each file's holding of each."""
    file, symbol, clock = (_array(bars[name]) for name in ("file", "symbol", "clock"))
    bounds = day_bounds(symbol, clock)
    dates = clock[bounds[:-1]] // DAY
    hours = market.hours(dates)
    runs = np.union1d(bounds, run_bounds(file))  # of one file's bars of one day
    found = _scan(bars, bounds, runs, hours, rules)

    length = hours[:, CLOSE] - hours[:, OPEN] - (hours[:, BREAK_END] - hours[:, BREAK_START])
    columns = {name: found.days[name].copy() for name in DAY_RECORD.names or ()}
    columns |= dict(zip(MEASURES, found.measures.T.copy(), strict=True))
    days = pl.DataFrame(
        [
            pl.Series("symbol", symbol[bounds[:-1]]),
            pl.Series("date", dates.astype(np.int32)).cast(pl.Date),
            pl.Series(
                "session_length", length if market.has_hours else [None] * len(dates), pl.Int32
            ),
            found.levels,
            *(pl.Series(name, values, nan_to_null=True) for name, values in columns.items()),
        ]
    )

    starts, ends = runs[:-1], runs[1:] - 1
    holdings = pl.DataFrame(
        {
            "file": file[starts],
            "symbol": symbol[starts],
            "date": pl.Series((clock[starts] // DAY).astype(np.int32)).cast(pl.Date),
            "earliest": (clock[starts] % DAY).astype(np.int32),
            "latest": (clock[ends] % DAY).astype(np.int32),
            "bars": np.add.reduceat(found.inside, starts, dtype=np.int32),
            "bar_length": found.length[starts],
            "valid": found.valid,
            "fingerprint": found.fingerprints,
        }
    )
    if len(runs) > len(bounds):
        holdings = holdings.group_by("file", *KEY).agg(
            pl.min("earliest"),
            pl.max("latest"),
            pl.sum("bars", "valid", "fingerprint"),
            pl.first("bar_length"),
        )
    return days, holdings


class _Found(NamedTuple):
    days: NDArray[np.void]
    measures: Floats
    levels: pl.Series
    inside: Bools  # of each bar, as in `Scanned`
    length: Ints
    fingerprints: Ints  # of each run
    valid: Ints


def _scan(bars: pl.DataFrame, bounds: Ints, runs: Ints, hours: Ints, rules: Rules) -> _Found:
    """Some days at a time, so that joining the columns' chunks keeps reusing the same memory."""
    records, measures = blank_days(len(hours)), np.full((len(hours), len(MEASURES)), np.nan)
    levels = pl.repeat(None, len(hours), dtype=pl.String, eager=True).alias("levels")
    inside, length = np.empty(bars.height, np.bool_), np.empty(bars.height, np.int32)
    fingerprints, valid = np.zeros((2, len(runs) - 1), np.int64)
    texts = {}
    for first, last in pairwise(run_bounds(bounds[:-1] // _SCAN_ROWS)):
        days, rows = slice(first, last), slice(bounds[first], bounds[last])
        part = Bars(*map(_array, bars[rows].select(_SCANNED)))
        own_bounds = bounds[first : last + 1] - bounds[first]
        out = Scanned(
            records[days],
            measures[days],
            np.zeros(last - first),
            inside[rows],
            length[rows],
            Bars._make(np.empty_like(column) for column in part),  # unwritten pages cost nothing
            Marks(*np.empty((2, len(part.time)))),
        )
        scan_days(part, own_bounds, hours[days], rules, out)
        for day in np.flatnonzero(out.limit).tolist():
            leaping = _leaping_day(out, day, own_bounds[day], hours[first + day], rules)
            texts[first + day] = levels_of(leaping).as_text()
        start, stop = runs.searchsorted([rows.start, rows.stop])
        own_runs = runs[start : stop + 1] - rows.start
        describe_runs(part, own_runs, fingerprints[start:stop], valid[start:stop])
    if texts:
        levels.scatter(list(texts), list(texts.values()))
    return _Found(records, measures, levels, inside, length, fingerprints, valid)


def _leaping_day(out: Scanned, day: int, start: int, hours: Ints, rules: Rules) -> JumpDay:
    rows = slice(start, start + out.days[day]["bars"])
    return JumpDay(
        Bars._make(column[rows] for column in out.leaping),
        Marks._make(column[rows] for column in out.marks),
        float(out.limit[day]),
        Session(*hours[[OPEN, BREAK_START, BREAK_END, CLOSE]]),
        out.days[day]["bar_length"],
        rules.lag,
    )


def _array(column: pl.Series) -> NDArray[Any]:
    return read_only(column.to_numpy())
