"""Stale bars: those that a vendor or `resample` has filled forward where nothing was traded.

At a day's start they hold yesterday's price, and through the night they look like trading at other
hours, so the runs at a day's two ends go. Between two trades they move no price, and stay.
"""

import numpy as np

from levpanel.arrays import Bools
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.daily.records import Bars, traded

FEWEST_COPIES = 5
"""Where the volume cannot tell, it takes this many bars alike in a row. Chance gives fewer."""


@compiled
def may_have_stale_ends(bars: Bars) -> bool:
    """False if `mark_stale` would mark neither the first bar nor the last, as on most days."""
    last = len(bars.time) - 1
    return last > 0 and (_is_idle(bars, 0) or _repeats(bars, 1) or _repeats(bars, last))


@compiled
def mark_stale(bars: Bars, bar_length: int) -> Bools:
    """Mark the repeating bars that lie in a long run, or lack volume on a day that has some.

    The day's first bar can only repeat yesterday's last, so it goes by the bar that follows it.
    """
    size, has_volume = len(bars.time), False
    for volume in bars.volume:
        has_volume |= traded(volume) > 0
    stale, start = np.zeros(size, np.bool_), 0
    while start < size:
        stop = start + 1
        while stop < size and _repeats(bars, stop):
            stop += 1
        is_filled = _is_filled(bars, start, stop, bar_length)
        for row in range(start + 1, stop):
            stale[row] = is_filled or (has_volume and traded(bars.volume[row]) == 0)
        start = stop
    stale[0] = size > 1 and stale[1] and _is_copy(bars, 1)
    if has_volume:
        stale[: _idle_at_the_start(bars)] = True
    return stale


@compiled
def _idle_at_the_start(bars: Bars) -> int:
    """How many flat bars without volume come first, on a day that has some volume.

    A single one at whose price trading then opens is the opening auction, which some vendors give
    no volume.
    """
    count = 0
    while _is_idle(bars, count):
        count += 1
    return 0 if count == 1 and bars.open[1] == bars.close[0] else count


@compiled
def strip_ends(counts: Bools, stale: Bools) -> int:
    """Stop counting the stale bars at both ends of those that count, and return their number.

    If all are stale, they stay, so that the day is dropped as a suspended or a repeated one.
    """
    first, last = len(counts), -1
    for row in range(len(counts)):
        if counts[row] and not stale[row]:
            first, last = min(first, row), row
    stripped = 0
    for row in range(len(counts)):
        if counts[row] and last >= 0 and not first <= row <= last:
            counts[row], stripped = False, stripped + 1
    return stripped


@compiled
def _repeats(bars: Bars, row: int) -> bool:
    """Whether a bar copies the one before, or has no volume and that bar's prices or its close."""
    if traded(bars.volume[row]) > 0:
        return _is_copy(bars, row)
    at_last_close = bars.high[row] == bars.low[row] == bars.close[row - 1]
    return bool(at_last_close or has_same_prices(bars, row))


@compiled
def has_same_prices(bars: Bars, row: int) -> bool:
    """Whether a bar has the four prices of the bar before."""
    same = True
    for prices in (bars.open, bars.high, bars.low, bars.close):
        same &= prices[row] == prices[row - 1]
    return same


@compiled
def _is_copy(bars: Bars, row: int) -> bool:
    return traded(bars.volume[row]) == traded(bars.volume[row - 1]) and has_same_prices(bars, row)


@compiled
def _is_idle(bars: Bars, row: int) -> bool:
    return bool(bars.high[row] == bars.low[row] and traded(bars.volume[row]) == 0)


@compiled
def _is_filled(bars: Bars, start: int, stop: int, bar_length: int) -> bool:
    """Whether a run of repeating bars is too long for chance.

    A thin stock can trade one lot at one price many times over, though not on until midnight.
    """
    last = stop - 1
    may_be_trades = bars.high[last] == bars.low[last] and traded(bars.volume[last]) > 0
    meets_midnight = bars.time[start] < bar_length or bars.time[last] + bar_length >= DAY
    return bool(stop - start >= FEWEST_COPIES and (meets_midnight or not may_be_trades))
