"""What the compiled pass works on and fills in: a day's bars, its session, and its record."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints
from levpanel.compiled import compiled


class Bars(NamedTuple):
    """Columns of bars in order of time. `time` lies within the bar, whichever end is stamped."""

    file: Ints
    kind: Ints  # see `read.kinds`
    time: Ints  # milliseconds: since 1970 in a shard's bars, since midnight in a day's
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    volume: Floats  # NaN where there is none


class Session(NamedTuple):
    """One date's hours, in milliseconds since midnight. No break is one of no length."""

    open: int
    pause: int
    resumption: int
    close: int


class Rules(NamedTuple):
    """The settings that the pass needs."""

    lag: int  # a bar's stamp less its `time`: 1 for end stamps, else 0
    bar_length: int  # 0 unless the user states it
    auctions: bool
    keep_bars: bool = False  # whether to hand back the bars that count


_COUNTS = (
    "bars", "outside", "invalid", "duplicates", "conflicts", "clashes", "spans", "daily", "lone",
    "earliest", "latest", "span", "bar_length", "even_gaps", "shift", "label_hint", "stray_high",
    "stray_low", "active", "no_open", "negative", "repeats", "running_volume",
)  # fmt: skip
VALUES = (
    "open", "high", "low", "close", "volume", "auction_volume", "shifted_share", "daily_ratio",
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
    file, kind, time, opens, highs, lows, closes, volumes = bars
    return Bars(
        file[:n], kind[:n], time[:n], opens[:n], highs[:n], lows[:n], closes[:n], volumes[:n]
    )


@compiled
def kept(bars: Bars, keep: Bools) -> Bars:
    """The bars where `keep` is true. They are moved up in place, so `bars` is used up."""
    n = 0
    for row in range(len(bars.time)):
        if keep[row]:
            bars.file[n], bars.kind[n], bars.time[n] = (
                bars.file[row],
                bars.kind[row],
                bars.time[row],
            )
            bars.open[n], bars.close[n] = bars.open[row], bars.close[row]
            bars.high[n], bars.low[n] = bars.high[row], bars.low[row]
            bars.volume[n] = bars.volume[row]
            n += 1
    return first(bars, n)


@compiled
def traded(volume: float) -> float:
    """A bar's volume, or 0 where that is missing or impossible."""
    return volume if 0 < volume < np.inf else 0.0
