"""Daily bars beside intraday ones, where `read.kinds` could not tell them apart from one file."""

import numpy as np

from levpanel.arrays import Bools
from levpanel.clock import HOUR
from levpanel.compiled import compiled
from levpanel.daily.cleaning import compare
from levpanel.daily.hours import in_session
from levpanel.daily.lengths import FEWEST_BARS, FEWEST_SUMMED, SAME_TRADING
from levpanel.daily.records import Bars, Day, Session, kept, traded
from levpanel.read.kinds import DAILY, INTRADAY, LIKELY, UNSURE

_NEARLY = 0.1
"""Of a daily bar's range. An official open or close differs from the nearest trade by less."""
_QUIET_NIGHT, _MANY_BARS = 3 * HOUR, 20
"""A bar at midnight is none of so many intraday bars, if those begin this much later."""


@compiled
def mark_summary(bars: Bars) -> None:
    """Make the first or the last bar UNSURE if it has nearly the prices of all the others together.

    That is how a daily bar looks in the same table as its minutes, at any time of day.
    """
    last = len(bars.time) - 1
    if last >= FEWEST_SUMMED:
        for at, start, end in ((0, 1, last), (last, 0, last - 1)):
            slack = _NEARLY * (bars.high[at] - bars.low[at])
            misses = max(
                abs(bars.open[at] - bars.open[start]), abs(bars.close[at] - bars.close[end])
            )
            if misses < slack and bars.kind[at] == INTRADAY and _encloses_all(bars, at, slack):
                bars.kind[at] = UNSURE


@compiled
def _encloses_all(bars: Bars, at: int, slack: float) -> bool:
    low, high, encloses = bars.low[at] - slack, bars.high[at] + slack, True
    for row in range(len(bars.time)):
        encloses &= (low <= bars.low[row]) & (bars.high[row] <= high)
    return encloses


@compiled
def without_daily(bars: Bars, session: Session, lag: int, day: Day) -> Bars:
    """Intraday bars within the hours displace daily ones. Without any, the daily ones count."""
    daily, intraday = np.zeros(len(bars.time), np.bool_), np.zeros(len(bars.time), np.bool_)
    any_daily = traded_in_hours = False
    for row in range(len(daily)):
        kind = bars.kind[row]
        daily[row] = kind == DAILY or (kind != INTRADAY and _is_the_whole_day(bars, row))
        intraday[row] = not daily[row]
        any_daily |= daily[row]
        traded_in_hours |= intraday[row] and in_session(bars.time[row], session, lag)
    if not any_daily:
        return bars
    if traded_in_hours:
        day.daily_ratio = _daily_ratio(bars, daily, session, lag)
        return kept(bars, intraday)
    bars.kind[:] = DAILY
    return kept(bars, daily)


@compiled
def _daily_ratio(bars: Bars, daily: Bools, session: Session, lag: int) -> float:
    """The daily bar's prices over the intraday ones: of high, low and close, the nearest to 1.

    An adjustment moves all three. An auction, a late trade or a wrong print moves one or two.
    """
    at, high, low, close = -1, 0.0, np.inf, 0.0
    for row in range(len(daily)):
        if daily[row]:
            at = row if at < 0 or compare(bars, row, at) > 0 else at
        elif in_session(bars.time[row], session, lag):
            high, low, close = max(high, bars.high[row]), min(low, bars.low[row]), bars.close[row]
    nearest = bars.close[at] / close
    for ratio in (bars.high[at] / high, bars.low[at] / low):
        nearest = ratio if abs(ratio - 1) < abs(nearest - 1) else nearest
    return float(nearest)


@compiled
def _is_the_whole_day(bars: Bars, at: int) -> bool:
    """Whether a bar has about the volume and at least half the range of the rest of the day.

    SAME_TRADING of that range is enough where there are no volumes, or the bar is LIKELY daily.
    """
    count, volume, high, low = 0, 0.0, 0.0, np.inf
    for row in range(len(bars.time)):
        is_twin = bars.kind[row] == bars.kind[at] and bars.time[row] == bars.time[at]
        if bars.kind[row] != DAILY and not is_twin:
            count, volume = count + 1, volume + traded(bars.volume[row])
            high, low = max(high, bars.high[row]), min(low, bars.low[row])
    likely = bars.kind[at] == LIKELY
    if count < FEWEST_BARS:
        return bool(likely)
    if bars.time[at] == 0 and count >= _MANY_BARS and bars.time[-count] >= _QUIET_NIGHT:
        return True
    range_share = (bars.high[at] / bars.low[at] - 1) / (high / low - 1)
    if likely and range_share >= SAME_TRADING:
        return True
    if volume > 0 and traded(bars.volume[at]) > 0:
        return bool(bars.volume[at] >= SAME_TRADING * volume and range_share >= 0.5)
    return bool(range_share >= SAME_TRADING)
