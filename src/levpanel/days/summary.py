"""A day's prices and volume, from its bars."""

import numpy as np

from levpanel.compiled import compiled
from levpanel.days.evidence import is_stray
from levpanel.days.hours import open_time
from levpanel.days.records import Bars, Day, Session


@compiled
def summarise(bars: Bars, session: Session, day: Day) -> None:
    """Fill in the record from the bars that count."""
    highs, lows, closes = bars.high, bars.low, bars.close
    top = bottom = counted = active = 0
    high, low, volume, ranges = highs[0], lows[0], 0.0, 0.0
    for row in range(len(closes)):
        if highs[row] > high:
            top, high = row, highs[row]
        if lows[row] < low:
            bottom, low = row, lows[row]
        if 0 <= bars.volume[row] < np.inf:
            volume += bars.volume[row]
            counted += 1
        ranges += highs[row] - lows[row]
        active += (highs[row] > lows[row]) | (bars.volume[row] > 0)
    day.open, day.high, day.low, day.close = bars.open[0], high, low, closes[-1]
    day.volume = volume if counted else np.nan
    day.active = active
    day.span = open_time(bars.time[0], bars.time[-1], session)
    day.stray_high = is_stray(high, top, closes, ranges - (high - lows[top]))
    day.stray_low = is_stray(low, bottom, closes, ranges - (highs[bottom] - low))
