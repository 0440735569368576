"""From sorted bars to their days. A day depends on its own bars and on nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from levpanel.arrays import Ints, read_only, run_bounds
from levpanel.clock import DAY
from levpanel.daily.files import files_frame, length_counts
from levpanel.daily.fingerprints import describe_runs
from levpanel.daily.jumps import DayBars
from levpanel.daily.records import DAY_RECORD, Bars, Day, Rules, blank_days
from levpanel.daily.scan import Scanned, day_bounds, scan_days
from levpanel.daily.shards import Batch, read_shard
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market
from levpanel.read.parse.columns import VALUES as BAR_VALUES
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions
from levpanel.tables.contracts import contract

KEY = ["symbol", "date"]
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
    batch: Batch, options: ReadOptions, market: Market, keep_bars: bool = False
) -> Measured:
    """Clean and measure each day of a batch."""
    lag, length = int(options.bar_label == "end"), options.stated_length or 0
    rules = Rules(lag, length, options.auctions, keep_bars)
    days, holdings, bars = _measure(batch.joined, market, rules)
    if batch.joined.height < batch.bars.height:
        holdings = _measure(batch.bars, market, rules).holdings
    return Measured(
        batch.named(days).with_columns(incomplete=False, seam=None),
        batch.named(holdings).with_columns(counted=True, withheld=False),
        None if bars is None else batch.named(bars),
    )


def read_days(
    sources: Sequence[Source], options: ReadOptions, market: Market
) -> tuple[DayTables, pl.DataFrame | None]:
    """The days that these files give together, in memory, and the bars that count in them."""

    def measure_all(batches: Iterator[Batch]) -> list[Measured]:
        return [measure_days(batch, options, market, keep_bars=True) for batch in batches]

    measured, records = read_shard(sources, options, market, measure_all, in_memory=True)
    counts = [length_counts(part.holdings) for part in measured]
    tables = DayTables(
        files_frame(records, counts, options, market),
        contract("holdings").conform(*(part.holdings for part in measured)),
        contract("days").conform(*(part.days for part in measured)),
    )
    return tables, measured[0].bars if measured else None


def _measure(bars: pl.DataFrame, market: Market, rules: Rules) -> Measured:
    """Scan some days at a time, so that joining the columns' chunks keeps reusing one memory."""
    file, symbol, local_time = (_array(bars[name]) for name in ("file", "symbol", "local_time"))
    bounds = day_bounds(symbol, local_time)
    dates = local_time[bounds[:-1]] // DAY
    keys = pl.DataFrame({"symbol": symbol[bounds[:-1]], "date": _as_dates(dates)})
    hours = market.hours(dates)
    runs = np.union1d(bounds, run_bounds(file))  # of one file's bars of one day

    records = blank_days(len(dates))
    inside, length = np.empty(bars.height, np.bool_), np.empty(bars.height, np.int32)
    fingerprints, valid = np.zeros((2, len(runs) - 1), np.int64)
    suspects, counted = {}, []
    for first, last in pairwise(run_bounds(bounds[:-1] // _SCAN_ROWS)):
        days, rows = slice(first, last), slice(bounds[first], bounds[last])
        part, part_bounds = _as_bars(bars[rows]), bounds[first : last + 1] - rows.start
        out = Scanned(
            records[days],
            np.zeros(last - first, np.bool_),
            inside[rows],
            length[rows],
            Bars._make(np.empty_like(column) for column in part),  # unwritten pages cost nothing
        )
        scan_days(part, part_bounds, hours[days], rules, out)
        if rules.keep_bars:
            counted.append(_counted(out, part_bounds, first))
        for day in np.flatnonzero(out.doubted).tolist():
            if (doubted := _day_bars(out, day, part_bounds[day])).is_suspect:
                suspects[first + day] = doubted.as_text()
                _mark_stray_extremes(doubted, out.days[day])
        start, stop = runs.searchsorted([rows.start, rows.stop])
        part_runs = runs[start : stop + 1] - rows.start
        describe_runs(part, part_runs, fingerprints[start:stop], valid[start:stop])

    starts, ends = runs[:-1], runs[1:] - 1
    holdings = pl.DataFrame(
        {
            "file": file[starts],
            "symbol": symbol[starts],
            "date": _as_dates(local_time[starts] // DAY),
            "earliest": (local_time[starts] % DAY).astype(np.int32),
            "latest": (local_time[ends] % DAY).astype(np.int32),
            "bars": np.add.reduceat(inside, starts, dtype=np.int32),
            "bar_length": length[starts],
            "valid": valid,
            "fingerprint": fingerprints,
        }
    )
    return Measured(
        keys.hstack(_day_columns(records, suspects, hours if market.has_hours else None)),
        _one_per_file(holdings) if len(runs) > len(bounds) else holdings,
        _with_keys(pl.concat(counted), keys) if rules.keep_bars else None,
    )


def _as_bars(bars: pl.DataFrame) -> Bars:
    length = read_only(bars["dated"].to_numpy() * np.int32(DAY))
    return Bars(_array(bars["file"]), length, *map(_array, bars.select("local_time", *BAR_VALUES)))


def _day_columns(
    records: NDArray[np.void], suspects: dict[int, str], hours: Ints | None
) -> list[pl.Series]:
    columns = {name: records[name].copy() for name in DAY_RECORD.names or ()}
    blank = pl.repeat(None, len(records), dtype=pl.String, eager=True)
    texts = blank.clone().scatter(list(suspects), list(suspects.values())) if suspects else blank
    if hours is None:
        session = pl.repeat(None, len(records), dtype=pl.Int32, eager=True)
    else:
        pause = hours[:, BREAK_END] - hours[:, BREAK_START]
        session = pl.Series(hours[:, CLOSE] - hours[:, OPEN] - pause, dtype=pl.Int32)
    values = (pl.Series(name, column, nan_to_null=True) for name, column in columns.items())
    return [
        session.alias("session_length"),
        blank.alias("levels"),
        texts.alias("suspect_bars"),
        *values,
    ]


def _one_per_file(holdings: pl.DataFrame) -> pl.DataFrame:
    """Join the runs of a file's day, between which lie other files' bars."""
    return holdings.group_by("file", *KEY).agg(
        pl.min("earliest"),
        pl.max("latest"),
        pl.sum("bars", "valid", "fingerprint"),
        pl.first("bar_length"),
    )


def _day_bars(out: Scanned, day: int, start: int) -> DayBars:
    bars = Bars._make(column[start : start + out.days[day]["bars"]] for column in out.counted)
    prices = np.column_stack([bars.open, bars.high, bars.low, bars.close])
    return DayBars(bars.time, prices, bars.volume, int(out.days[day]["bar_length"]))


def _mark_stray_extremes(bars: DayBars, day: Day) -> None:
    for wick in bars.wicks():
        name, column = ("high", 1) if wick.size > 0 else ("low", 2)
        if wick.is_doubtful and bars.prices[wick.row, column] == day[name]:
            day[f"stray_{name}"] = 1


def _counted(out: Scanned, bounds: Ints, first_day: int) -> pl.DataFrame:
    """The bars that the pass has measured. It measures a lone bar also outside the hours."""
    sizes = np.maximum(out.days["bars"], out.days["lone"])
    day = np.arange(len(sizes)).repeat(np.diff(bounds))
    is_written = np.arange(len(day)) < (bounds[:-1] + sizes)[day]
    return pl.DataFrame(out.counted._asdict() | {"day": first_day + day}).filter(is_written)


def _with_keys(counted: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """The reader's columns with `date`, for bars that have their day's number."""
    return counted.hstack(keys[counted["day"]]).select(
        *KEY,
        "file",
        *BAR_VALUES,
        local_time=pl.col("date").cast(pl.Int64) * DAY + pl.col("time"),
        dated=pl.col("length") == DAY,
    )


def _as_dates(days: Ints) -> pl.Series:
    return pl.Series(days.astype(np.int32)).cast(pl.Date)


def _array(column: pl.Series) -> NDArray[Any]:
    return read_only(column.to_numpy())
