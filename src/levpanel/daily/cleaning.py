"""Removing a day's invalid bars and duplicates, so that each timestamp has one bar."""

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.daily.records import Bars, Day, kept, traded

CLASH = 1.02
"""Duplicates whose closes differ by more than this factor are hardly the same company's."""
ROUNDING = 1e-6
"""By this share of the price, adjusting in single floats can put it beyond the high or low."""
_MOST_DUPLICATES = 1000
"""This bounds the search for an exact duplicate, where all bars share a timestamp by mistake."""
_FEWEST_APART = 5
"""This many timestamps at two levels are two sources. Fewer may be corrections."""
_GREATEST, _LOWEST, _HIGHEST = range(3)


@compiled
def is_clean(bars: Bars) -> bool:
    """Whether there is nothing to leave out, as on nearly all days."""
    clean = True
    for row in range(len(bars.time)):
        clean &= is_valid(bars.open[row], bars.high[row], bars.low[row], bars.close[row])
    later = bars.time[1:]
    for row in range(len(later)):
        clean &= later[row] != bars.time[row]
    return clean


@compiled
def is_valid(opening: float, high: float, low: float, close: float) -> bool:
    """Whether every price is a positive number, and the high and low enclose the others."""
    enclosed = (low <= opening) & (low <= close) & (opening <= high) & (close <= high)
    return enclosed & (low > 0) & (high < np.inf)


@compiled
def is_usable(opening: float, high: float, low: float, close: float) -> bool:
    """Whether a bar is valid, apart from a missing open or an error within ROUNDING."""
    opening = close if _is_missing(opening) else opening
    return is_valid(opening, high * (1 + ROUNDING), low * (1 - ROUNDING), close)


@compiled
def _is_missing(price: float) -> bool:
    return (price == 0) | (price != price)


@compiled
def without_invalid(bars: Bars, day: Day) -> Bars:
    """The usable bars, made valid. A bar without an open takes its close instead."""
    keep = np.zeros(len(bars.time), np.bool_)
    for row in range(len(keep)):
        opening, high, low, close = bars.open[row], bars.high[row], bars.low[row], bars.close[row]
        keep[row] = is_usable(opening, high, low, close)
        if keep[row]:
            if _is_missing(opening):
                bars.open[row] = opening = close
                day.no_open += 1
            bars.high[row], bars.low[row] = max(high, opening, close), min(low, opening, close)
        else:
            day.invalid += 1
            no_price = np.isnan(opening) & np.isnan(high) & np.isnan(low) & np.isnan(close)
            day.empty += no_price and traded(bars.volume[row]) == 0
            in_order = low <= min(opening, close) and max(opening, close) <= high
            day.negative += in_order and low < high < 0  # a mark such as −1 has no range
    return kept(bars, keep)


@compiled
def one_per_timestamp(bars: Bars, day: Day) -> Bars:
    """Of bars that share a timestamp, keep the greatest by `compare`. Daily bars all share one.

    But where conflicting duplicates mostly lie at two levels, as in downloads that are adjusted
    differently, the level that wins more timestamps takes all. A mix would jump to and fro.
    """
    timestamps = shared = 0
    choices = np.zeros((len(bars.time), 3), np.int64)  # for each timestamp
    start = 0
    while start < len(bars.time):
        stop = start + 1
        best = bottom = top = start
        while stop < len(bars.time) and (
            bars.time[stop] == bars.time[start] or bars.length[stop] == DAY
        ):
            repeated = False
            for other in range(max(start, stop - _MOST_DUPLICATES), stop):
                repeated = repeated or compare(bars, stop, other) == 0
            day.duplicates += repeated
            day.conflicts += not repeated
            best = stop if compare(bars, stop, best) > 0 else best
            bottom = stop if _lies_beyond(bars, stop, bottom, -1) else bottom
            top = stop if _lies_beyond(bars, stop, top, 1) else top
            stop += 1
        day.clashes += bars.close[top] > CLASH * bars.close[bottom]
        choice = choices[timestamps]
        choice[_GREATEST], choice[_LOWEST], choice[_HIGHEST] = best, bottom, top
        timestamps, shared, start = timestamps + 1, shared + (stop > start + 1), stop
    keep = np.zeros(len(bars.time), np.bool_)
    side = _side_to_keep(bars, choices[:timestamps], shared)
    for timestamp in range(timestamps):
        keep[choices[timestamp, side]] = True
    return kept(bars, keep)


@compiled
def _lies_beyond(bars: Bars, a: int, b: int, sign: int) -> bool:
    """Whether `a` closes higher, or with the sign −1 lower. `compare` settles a tie."""
    excess = sign * (bars.close[a] - bars.close[b])
    return bool(excess > 0 or (excess == 0 and compare(bars, a, b) > 0))


@compiled
def _side_to_keep(bars: Bars, choices: Ints, shared: int) -> int:
    """Which column of `choices` to keep. `shared` of its timestamps have several bars."""
    apart = lower_wins = 0
    for choice in choices:
        best, bottom, top = choice[_GREATEST], choice[_LOWEST], choice[_HIGHEST]
        is_apart = True
        for prices in (bars.open, bars.high, bars.low, bars.close):
            is_apart &= prices[bottom] < prices[top]
        apart += is_apart
        lower_wins += is_apart and best == bottom
    if apart < _FEWEST_APART or 2 * apart <= shared:
        return _GREATEST
    return _LOWEST if 2 * lower_wins > apart else _HIGHEST


@compiled
def compare(bars: Bars, a: int, b: int) -> int:
    """Compare two bars by volume and then by high, low, open and close, giving 1, 0 or −1.

    The bar with more volume is the later version. Going by values alone makes the choice
    independent of the order of rows and files.
    """
    for column in (bars.volume, bars.high, bars.low, bars.open, bars.close):
        x, y = column[a], column[b]
        x, y = x if x == x else -np.inf, y if y == y else -np.inf
        if x != y:
            return 1 if x > y else -1
    return 0
