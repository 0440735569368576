"""When an archive trades: its intraday bars, summed over the symbols for each stamp."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from levpanel.arrays import Floats, Ints
from levpanel.clock import DAY, HOUR, MINUTE
from levpanel.market.sessions import Market, market_of
from levpanel.read.kinds import INTRADAY
from levpanel.read.reader import ShardReader
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions

QUARTER = 15 * MINUTE
MOST_DATES = 750
"""The latest three years show every season and holiday, and today's hours."""
BUSY, QUIET = 0.4, 0.15
"""Levels. Regular hours are mostly busy and never quiet, and extended hours mostly quiet."""
_BUSIEST = 2 * HOUR
"""Longer than the rushes at the open and the close, and shorter than any session."""
_WILDEST = 0.99
"""Ranges are capped at this quantile, so that a wrong price is no burst of trading."""

_c = pl.col


@dataclass(frozen=True)
class Profile:
    """Sums at each stamp, from which those of any stretch of time follow at once.

    Attributes:
        stamps: Milliseconds since 1970, sorted and distinct.
        activity: The volume, or the squared ranges where most bars have none.
        has_volume: Which of the two it is.
        length: Of the usual bar, in milliseconds.
        zone: The clock of `stamps`. None if they are as the files wrote them.
        written: The zone or offset that most stamps name. None if they name none.
    """

    stamps: Ints
    activity: Floats
    has_volume: bool
    length: int
    zone: str | None
    written: str | None

    @property
    def step(self) -> int:
        """The parts into which a day is cut: quarters of an hour, or bars if they are longer."""
        return max(QUARTER, self.length)

    @cached_property
    def dates(self) -> Ints:
        return np.unique(self.stamps // DAY)

    def count(self, start: Ints, end: Ints) -> Ints:
        """The number of stamps from each `start` to just before its `end`."""
        return self.stamps.searchsorted(end) - self.stamps.searchsorted(start)

    def traded(self, start: Ints, end: Ints) -> Floats:
        """The activity from each `start` to just before its `end`."""
        before_end, before_start = (self._sums[self.stamps.searchsorted(at)] for at in (end, start))
        traded: Floats = before_end - before_start
        return traded

    def levels(self, starts: Ints) -> Floats:
        """The activity in each [day, step] from `starts`, from 0 to 1.

        Level 1 is that which the day keeps up for its busiest two hours. More counts as no more,
        so that neither an auction nor a day of news outweighs the rest.
        """
        edges = starts[:, None] + self.step * np.arange(DAY // self.step + 1)
        traded = np.diff(self._sums[self.stamps.searchsorted(edges)])
        full = np.sort(traded)[:, [-max(_BUSIEST // self.step, 1)]]
        levels: Floats = (traded > 0).astype(float)
        np.divide(traded, full, out=levels, where=traded < full)
        return levels

    @cached_property
    def _sums(self) -> Floats:
        return np.concatenate([[0], self.activity.cumsum()])


def read_profile(sources: Sequence[Source], given: ReadOptions, length: int) -> Profile | None:
    """The profile of these files' intraday bars, if they have any.

    Where some files name a zone and others do not, it is that of the kind with more rows.
    """
    market = market_of(given)
    clock = market.zone or (None if market.has_hours else "UTC")
    reading = given.model_copy(update={"bar_label": "start"})
    reader = ShardReader(sources, reading, Market(clock, None, None))
    parts = []
    for bars in reader:
        zoned = [file.number for file in reader.files if file.zone not in (None, "none")]
        parts.append(_summed(bars, zoned))
    rows: Counter[str] = Counter()
    for file in reader.files:
        rows[file.zone or "none"] += file.rows
    if not rows.total():
        return None
    zoneless = rows.pop("none", 0)
    written = rows.most_common(1)[0][0] if rows.total() > zoneless else None

    sums = pl.concat(parts)
    if not given.timezone:
        sums = sums.filter(zoned=written is not None)
    sums = sums.drop("zoned").group_by("clock").sum().sort("clock")
    sums = sums.filter((_c("clock") // DAY).rank("dense", descending=True) <= MOST_DATES)
    if sums.is_empty():
        return None
    has_volume = 2 * sums["with_volume"].sum() >= sums["bars"].sum()
    ranges = _c("ranges").clip(upper_bound=_c("ranges").quantile(_WILDEST))
    activity = sums.select(_c("volume") if has_volume else ranges).to_series()
    if not activity.sum():
        activity = sums["bars"].cast(pl.Float64)
    zone = clock if written or given.timezone else None
    return Profile(sums["clock"].to_numpy(), activity.to_numpy(), has_volume, length, zone, written)


def _summed(bars: pl.DataFrame, zoned: list[int]) -> pl.DataFrame:
    volume, ranges = _c("volume"), (_c("high") / _c("low")).log() ** 2
    traded = volume.is_finite() & (volume > 0)
    intraday = bars.filter(_c("kind") == INTRADAY, _c("close").is_finite()).select(
        "clock",
        zoned=_c("file").is_in(zoned),
        bars=pl.lit(1, pl.Int64),
        with_volume=traded.cast(pl.Int64),
        volume=pl.when(traded).then(volume).otherwise(0),
        ranges=pl.when(ranges.is_finite()).then(ranges).otherwise(0),
    )
    return intraday.group_by("clock", "zoned").sum()
