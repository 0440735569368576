"""When an archive trades: the activity of its intraday bars, summed over the symbols."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from levpanel.arrays import Floats, Ints
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.daily.activity import QUARTERS, day_profile, hours_score, label_hint, session_shift
from levpanel.daily.records import Session
from levpanel.daily.shards import unsorted_bars
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market, market_of
from levpanel.read.reader import ShardReader
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions

MOST_DATES = 750
"""The latest three years show every season and holiday, and today's hours."""

_c = pl.col


class ScoredDays(NamedTuple):
    """What the functions of `daily.activity` give for each date, as they do in a run."""

    profiles: Floats
    scores: Floats
    shifts: Ints
    label_hints: Ints


@dataclass(frozen=True)
class Trading:
    """An archive's trading, as if it were one symbol's.

    Attributes:
        timestamps: Milliseconds since 1970, sorted and distinct.
        activity: The volume at each timestamp, or the relative ranges if most bars have no volume.
        bar_length: The usual one, in milliseconds.
        zone: The time zone of `timestamps`, or None if they are as the files wrote them.
        named_zone: The zone or UTC offset that most files name, or None if they name none.
    """

    timestamps: Ints
    activity: Floats
    bar_length: int
    zone: str | None
    named_zone: str | None

    @cached_property
    def dates(self) -> Ints:
        """The dates with bars, in days since 1970."""
        return np.unique(self.timestamps // DAY)

    @cached_property
    def nearby_dates(self) -> Ints:
        """The dates on which the bars can fall, in any time zone."""
        return np.unique(self.dates[:, None] + np.arange(-1, 2))

    def count(self, start: Ints, end: Ints) -> Ints:
        """The number of timestamps from each `start` to just before its `end`."""
        return self.timestamps.searchsorted(end) - self.timestamps.searchsorted(start)

    def between(self, start: Ints, end: Ints) -> float:
        """The total activity from each `start` to just before its `end`."""
        first, last = self.timestamps.searchsorted([start, end])
        return float((self._running_total[last] - self._running_total[first]).sum())

    def scored(self, midnights: Ints, hours: Ints, lag: int = 0) -> ScoredDays:
        """Score each date's `hours`. `lag` is 1 if timestamps mark the ends of bars."""
        count, time = len(midnights), self.timestamps - lag
        days = ScoredDays(
            np.zeros((count, QUARTERS)), np.zeros(count), *np.zeros((2, count), np.int64)
        )
        starts, stops = time.searchsorted([midnights, midnights + DAY])
        edges = midnights[:, None] + hours
        _score_days(time, self.activity, starts, stops, edges, lag, self.bar_length, days)
        return days

    @cached_property
    def _running_total(self) -> Floats:
        return np.concatenate([[0], self.activity.cumsum()])


@compiled
def _score_days(
    time: Ints,
    activity: Floats,
    starts: Ints,
    stops: Ints,
    edges: Ints,
    lag: int,
    bar_length: int,
    days: ScoredDays,
) -> None:
    for day in range(len(starts)):
        rows, hours = slice(starts[day], stops[day]), edges[day]
        session = Session(hours[OPEN], hours[BREAK_START], hours[BREAK_END], hours[CLOSE])
        profile = day_profile(time[rows], activity[rows], session.open, bar_length)
        for quarter in range(QUARTERS):
            days.profiles[day, quarter] = profile[quarter]
        days.scores[day] = hours_score(profile, session, bar_length, 0)
        days.shifts[day] = session_shift(profile, session, bar_length)[0]
        days.label_hints[day] = label_hint(time[rows], lag, session, bar_length)


def read_trading(sources: Sequence[Source], given: ReadOptions, bar_length: int) -> Trading | None:
    """The trading in these files' intraday bars, if they have any.

    Where some files name a time zone and others do not, only the kind with more rows counts.
    """
    market = market_of(given)
    local_zone = market.zone or (None if market.has_hours else "UTC")
    options = given.model_copy(update={"bar_label": "start"})
    reader = ShardReader(sources, options, local_zone)
    parts = []
    for bars in unsorted_bars(reader, options, Market(local_zone, None, None)):
        zoned = [file.number for file in reader.files if file.zone not in (None, "none")]
        parts.append(_summed(bars, zoned))
    rows: Counter[str] = Counter()
    for file in reader.files:
        rows[file.zone or "none"] += file.rows
    if not rows.total():
        return None
    zoneless = rows.pop("none", 0)
    named_zone = rows.most_common(1)[0][0] if rows.total() > zoneless else None

    sums = pl.concat(parts)
    if not given.timezone:
        sums = sums.filter(zoned=named_zone is not None)
    sums = sums.drop("zoned").group_by("local_time").sum().sort("local_time")
    sums = sums.filter((_c("local_time") // DAY).rank("dense", descending=True) <= MOST_DATES)
    if sums.is_empty():
        return None
    has_volume = 2 * sums["with_volume"].sum() >= sums["bars"].sum()
    activity = sums["volume" if has_volume else "ranges"]
    if not activity.sum():
        activity = sums["bars"].cast(pl.Float64)
    zone = local_zone if named_zone or given.timezone else None
    return Trading(sums["local_time"].to_numpy(), activity.to_numpy(), bar_length, zone, named_zone)


def _summed(bars: pl.DataFrame, zoned: list[int]) -> pl.DataFrame:
    volume, ranges = _c("volume"), (_c("high") / _c("low")).log()
    traded = volume.is_finite() & (volume > 0)
    has_others = pl.len().over("file", "symbol", _c("local_time") // DAY) > 1  # unlike a daily bar
    intraday = bars.filter(~_c("dated"), has_others, _c("close").is_finite()).select(
        "local_time",
        zoned=_c("file").is_in(zoned),
        bars=pl.lit(1, pl.Int64),
        with_volume=traded.cast(pl.Int64),
        volume=pl.when(traded).then(volume).otherwise(0),
        ranges=pl.when(ranges.is_finite() & (ranges > 0)).then(ranges).otherwise(0),
    )
    return intraday.group_by("local_time", "zoned").sum()
