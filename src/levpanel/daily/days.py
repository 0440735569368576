"""From sorted bars to their days. A day depends on its own bars and on nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints, read_only, run_bounds
from levpanel.clock import DAY
from levpanel.daily.files import files_frame, length_counts
from levpanel.daily.fingerprints import describe_runs
from levpanel.daily.jumps import Marks
from levpanel.daily.levels import JumpDay, levels_of
from levpanel.daily.records import DAY_RECORD, Bars, Rules, Session, blank_days
from levpanel.daily.scan import Scanned, day_bounds, scan_days
from levpanel.daily.shards import Batch, read_shard
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market
from levpanel.measures.realized import MEASURES
from levpanel.read.parse.columns import VALUES as BAR_VALUES
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions
from levpanel.tables.contracts import contract

KEY = ["symbol", "date"]
_SCANNED = ("file", "kind", "clock", *BAR_VALUES)
_SCAN_ROWS = 1 << 17


@dataclass(frozen=True)
class DayTables:
    """The tables `files`, `holdings` and `days`, of a whole archive or of some of its symbols."""

    files: pl.DataFrame
    holdings: pl.DataFrame
    days: pl.DataFrame

    @classmethod
    def empty(cls) -> Self:
        return cls(*(contract(field.name).conform() for field in fields(cls)))


class Measured(NamedTuple):
    """A batch's days, which file holds which of them, and on request the bars that count."""

    days: pl.DataFrame
    holdings: pl.DataFrame
    bars: pl.DataFrame | None = None


def measure_days(
    batch: Batch, reading: ReadOptions, market: Market, keep_bars: bool = False
) -> Measured:
    """Clean and measure each day of a batch."""
    lag, length = int(reading.bar_label == "end"), reading.stated_length or 0
    rules = Rules(lag, length, reading.auctions, keep_bars)
    days, holdings, bars = _measure(batch.joined, market, rules)
    if batch.joined.height < batch.bars.height:
        holdings = _measure(batch.bars, market, rules).holdings
    return Measured(
        batch.named(days).with_columns(incomplete=False),
        batch.named(holdings).with_columns(counted=True),
        None if bars is None else batch.named(bars),
    )


def read_days(
    sources: Sequence[Source], reading: ReadOptions, market: Market
) -> tuple[DayTables, pl.DataFrame | None]:
    """The days that these files give together, in memory, and the bars that count in them."""

    def measure_all(batches: Iterator[Batch]) -> list[Measured]:
        return [measure_days(batch, reading, market, keep_bars=True) for batch in batches]

    measured, records = read_shard(sources, reading, market, measure_all, in_memory=True)
    counts = [length_counts(part.holdings) for part in measured]
    tables = DayTables(
        files_frame(records, counts, reading, market),
        contract("holdings").conform(*(part.holdings for part in measured)),
        contract("days").conform(*(part.days for part in measured)),
    )
    return tables, measured[0].bars if measured else None


def _measure(bars: pl.DataFrame, market: Market, rules: Rules) -> Measured:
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
    if not rules.keep_bars:
        return Measured(days, holdings)
    counted = pl.concat(found.counted)
    day = np.repeat(np.arange(len(dates)), found.days["bars"])
    keys = {"symbol": symbol[bounds[day]], "clock": counted["time"] + dates[day] * DAY}
    return Measured(days, holdings, counted.drop("time").with_columns(**keys))


class _Found(NamedTuple):
    days: NDArray[np.void]
    measures: Floats
    levels: pl.Series
    inside: Bools  # of each bar, as in `Scanned`
    length: Ints
    fingerprints: Ints  # of each run
    valid: Ints
    counted: list[pl.DataFrame]  # with `Rules.keep_bars`


def _scan(bars: pl.DataFrame, bounds: Ints, runs: Ints, hours: Ints, rules: Rules) -> _Found:
    """Some days at a time, so that joining the columns' chunks keeps reusing the same memory."""
    records, measures = blank_days(len(hours)), np.full((len(hours), len(MEASURES)), np.nan)
    levels = pl.repeat(None, len(hours), dtype=pl.String, eager=True).alias("levels")
    inside, length = np.empty(bars.height, np.bool_), np.empty(bars.height, np.int32)
    fingerprints, valid = np.zeros((2, len(runs) - 1), np.int64)
    texts, counted = {}, []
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
        if rules.keep_bars:
            place = np.arange(len(part.time)) - own_bounds[:-1].repeat(np.diff(own_bounds))
            counts = place < out.days["bars"].repeat(np.diff(own_bounds))
            counted.append(pl.DataFrame(out.leaping._asdict()).filter(counts))
        start, stop = runs.searchsorted([rows.start, rows.stop])
        own_runs = runs[start : stop + 1] - rows.start
        describe_runs(part, own_runs, fingerprints[start:stop], valid[start:stop])
    if texts:
        levels.scatter(list(texts), list(texts.values()))
    return _Found(records, measures, levels, inside, length, fingerprints, valid, counted)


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
