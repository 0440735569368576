"""Finding, in the compiled pass, the prices that lie too far from those of the bars around them.

A leap is such a move from one close to the next. A stray is such a high or low. `levels` takes over
on the few days that have either.
"""

import math
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.daily.records import Bars

LEAST_LEAP = 0.01
"""No smaller move is doubted, however calm the day: a few ticks can make it."""
LEAST_PACES = 8
"""The limit is √bars times the median bar's move, about a whole day's range, or this many times."""
FEWEST_MOVES = 5
"""Fewer bars that move give a day no pace. It is then judged like a daily bar."""
GAP_STIRS, TRADED_STIRS = 4, 12
"""A move must also be so many times the nearby bars', as news stirs those too. It takes less where
the price skips from bar to bar, since trading hardly ever does."""
_ROOM = 3
_NEAR = 3


class Marks(NamedTuple):
    """For each bar, a log move or 0. The first bar's leap is that from its own open."""

    leap: Floats
    stray: Floats


@compiled
def exceeded_limit(bars: Bars, length: int, work: Floats) -> float:
    """The day's limit, if some bar moves by more. Otherwise 0."""
    widest = _widest_move(bars)
    limit = _limit(bars, length, widest, work) if widest > LEAST_LEAP else np.inf
    return 0.0 if limit >= widest else limit


@compiled
def mark_leaps(bars: Bars, limit: float, marks: Marks) -> bool:
    """Mark the leaps and strays, and return whether there are any."""
    found = False
    for row in range(len(bars.close)):
        high, low, close = bars.high[row], bars.low[row], bars.close[row]
        before = bars.close[row - 1] if row else bars.open[0]
        marks.leap[row] = marks.stray[row] = 0.0
        if max(high, before) > (1 + limit) * min(low, before):
            move, stir = math.log(close / before), _stir(bars, row)
            skips = 2 * max(math.log(low / before), math.log(before / high)) > abs(move)
            if abs(move) > max(limit, stir * (GAP_STIRS if skips else TRADED_STIRS)):
                marks.leap[row], found = move, True
            above, below = math.log(high / max(before, close)), math.log(low / min(before, close))
            if max(above, -below) > max(limit, stir * TRADED_STIRS):
                marks.stray[row], found = above if above > -below else below, True
    return found


@compiled
def _widest_move(bars: Bars) -> float:
    """The largest range of a bar, with the close before it. 0 if none is above LEAST_LEAP."""
    highs, lows, closes = bars.high[1:], bars.low[1:], bars.close
    widest, wide = bars.high[0] / bars.low[0], 0
    for row in range(len(highs)):  # a count vectorises, and settles most days
        wide += max(highs[row], closes[row]) > (1 + LEAST_LEAP) * min(lows[row], closes[row])
    for row in range(len(highs) if wide else 0):
        top, bottom = max(highs[row], closes[row]), min(lows[row], closes[row])
        if top > widest * bottom:
            widest = top / bottom
    return float(widest - 1)


@compiled
def _limit(bars: Bars, length: int, widest: float, work: Floats) -> float:
    """The least move that can be a leap. Infinite where the `widest` is clearly none.

    Each wrong bar spoils two moves, and many spoil their median. The bars' own ranges stay right,
    but miss what a thin stock does between its bars, so they are given more room.
    """
    slots = (bars.time[-1] - bars.time[0]) / max(length, 1) + 1
    by_moves = _paced(bars, 1, math.sqrt(len(bars.time)), widest, work)
    by_ranges = _paced(bars, 0, _ROOM * math.sqrt(slots), min(widest, by_moves), work)
    return max(LEAST_LEAP, min(by_moves, by_ranges))


@compiled
def _paced(bars: Bars, back: int, paces: float, widest: float, work: Floats) -> float:
    """So many median ranges, each with the close `back` bars before. Infinite beyond `widest`."""
    highs, lows, closes = bars.high, bars.low, bars.close
    paces = max(LEAST_PACES, paces)
    moving = small = 0
    for row in range(len(closes)):
        before = closes[max(row - back, 0)]
        move = max(highs[row], before) - min(lows[row], before)
        work[moving] = move / closes[row]
        small += 0 < paces * work[moving] < widest
        moving += move > 0
    if moving < FEWEST_MOVES or 2 * small <= moving:
        return np.inf
    return paces * _middle(work[:moving])


@compiled
def _middle(values: Floats) -> float:
    """The upper median, by Hoare's selection, which reorders the values."""
    start, end, middle = 0, len(values) - 1, len(values) // 2
    while start < end:
        pivot, left, right = values[middle], start, end
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        start, end = left if right < middle else start, right if middle < left else end
    return float(values[middle])


@compiled
def _stir(bars: Bars, at: int) -> float:
    """How much the nearby bars move: their mean range, or twice their mean return if that is less.

    Wrong highs and lows swell only the one, and bars at a wrong level only the other. The largest
    of each is left aside, since it may be the way back.
    """
    ranges = returns = widest = farthest = 0.0
    start, stop = max(at - _NEAR, 0), min(at + _NEAR + 1, len(bars.close))
    for row in range(start, stop):
        if row != at:
            width = math.log(bars.high[row] / bars.low[row])
            move = abs(math.log(bars.close[row] / (bars.close[row - 1] if row else bars.open[0])))
            ranges, widest = ranges + width, max(widest, width)
            returns, farthest = returns + move, max(farthest, move)
    return min(ranges - widest, 2 * (returns - farthest)) / (stop - start - 2)
