"""A day's prices and volume, from its bars, and the signs of stale bars among them."""

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.daily.hours import open_time
from levpanel.daily.records import Bars, Day, Session, traded
from levpanel.daily.stale import has_same_prices

_BARS_TO_A_FALL = 40
"""A running total may start again after lunch, or lack a bar. True volumes fall every other bar."""


@compiled
def summarise(bars: Bars, session: Session, day: Day) -> None:
    """Fill in the record from the bars that count."""
    highs, lows, closes = bars.high, bars.low, bars.close
    counted = active = 0
    high, low, volume = highs[0], lows[0], 0.0
    for row in range(len(closes)):
        high, low = max(high, highs[row]), min(low, lows[row])
        if 0 <= bars.volume[row] < np.inf:
            volume += bars.volume[row]
            counted += 1
        active += (highs[row] > lows[row]) | (bars.volume[row] > 0)
    day.open, day.high, day.low, day.close = bars.open[0], high, low, closes[-1]
    day.volume = volume if counted else np.nan
    day.active = active
    day.span = open_time(bars.time[0], bars.time[-1], session)
    day.repeats = _repeats_at_the_ends(bars)
    day.running_volume = _only_grows(bars.volume)


@compiled
def _repeats_at_the_ends(bars: Bars) -> int:
    """How many of the first and the last bars only repeat the bar before."""
    first, last = 0, len(bars.time) - 1
    while last > 0 and _repeats(bars, last):
        last -= 1
    while first < last and _repeats(bars, first + 1):
        first += 1
    return len(bars.time) - 1 - last + first


@compiled
def _repeats(bars: Bars, row: int) -> bool:
    """Whether a bar has the prices of the bar before, and its volume or none."""
    no_new_volume = traded(bars.volume[row]) == 0 or bars.volume[row] == bars.volume[row - 1]
    return bool(no_new_volume and has_same_prices(bars, row))


@compiled
def _only_grows(volume: Floats) -> bool:
    """Whether the volume mostly rises from bar to bar, and hardly ever falls."""
    rises = falls = 0
    for row in range(1, len(volume)):
        rises += volume[row] > volume[row - 1]
        falls += volume[row] < volume[row - 1]
        if falls * _BARS_TO_A_FALL > len(volume):
            return False
    return 2 * rises >= len(volume)
