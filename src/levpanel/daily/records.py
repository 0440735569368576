"""What the compiled pass works on and fills in: a day's bars, its session, and its record."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints
from levpanel.compiled import compiled
from levpanel.measures.realized import MEASURES


class Bars(NamedTuple):
    """Columns of bars in order of time. `time` lies within the bar, whatever its label."""

    file: Ints
    length: Ints  # milliseconds: a DAY for a daily bar, and 0 where it is not known
    time: Ints  # milliseconds: since 1970 in a shard's bars, since midnight in a day's
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    volume: Floats  # NaN where there is none


class Session(NamedTuple):
    """A date's hours, in milliseconds since midnight. No break is a break of length 0."""

    open: int
    pause: int
    resumption: int
    close: int


class Rules(NamedTuple):
    """The settings that the pass needs."""

    lag: int  # a bar's timestamp less its `time`: 1 for end labels, else 0
    bar_length: int  # 0 unless the user states it
    auctions: bool
    keep_bars: bool = False  # whether to hand back the bars that count


_COUNTS = (
    "bars", "outside", "invalid", "duplicates", "conflicts", "clashes", "spans", "daily", "lone",
    "earliest", "latest", "span", "bar_length", "even_gaps", "shift", "label_hint", "stray_high",
    "stray_low", "active", "no_open", "negative", "repeats", "running_volume", "stale", "empty",
)  # fmt: skip
VALUES = (
    "open", "high", "low", "close", "volume", "auction_volume", "shifted_share", "daily_ratio",
    *MEASURES,
)  # fmt: skip
DAY_RECORD = np.dtype(
    [(name, np.float64) for name in VALUES] + [(name, np.int32) for name in _COUNTS], align=True
)
Day = Any
"""One element of an array of DAY_RECORD. schemas/days.toml explains its fields."""


def blank_days(count: int) -> NDArray[np.void]:
    """Records with zero counts and NaN values."""
    days = np.zeros(count, DAY_RECORD)
    for name in VALUES:
        days[name] = np.nan
    return days


@compiled
def first(bars: Bars, n: int) -> Bars:
    file, length, time, opens, highs, lows, closes, volumes = bars
    return Bars(
        file[:n], length[:n], time[:n], opens[:n], highs[:n], lows[:n], closes[:n], volumes[:n]
    )


@compiled
def kept(bars: Bars, keep: Bools) -> Bars:
    """The bars where `keep` is true. They are moved up in place, so `bars` is used up."""
    n = 0
    for row in range(len(bars.time)):
        if keep[row]:
            bars.file[n], bars.length[n] = bars.file[row], bars.length[row]
            bars.time[n], bars.volume[n] = bars.time[row], bars.volume[row]
            bars.open[n], bars.close[n] = bars.open[row], bars.close[row]
            bars.high[n], bars.low[n] = bars.high[row], bars.low[row]
            n += 1
    return first(bars, n)


@compiled
def traded(volume: float) -> float:
    """A bar's volume, or 0 where that is missing or impossible."""
    return volume if 0 < volume < np.inf else 0.0
