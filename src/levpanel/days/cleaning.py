"""Leaving a day with one valid bar for each stamp."""

import numpy as np

from levpanel.bars.kinds import DAILY
from levpanel.compiled import compiled
from levpanel.days.records import Bars, Day, kept

CLASH = 1.02
"""Bars of one stamp whose closes differ by more than this factor are hardly the same company's."""
ROUNDING = 1e-6
"""By this share of the price, adjusting in single floats can put it beyond the high or low."""
_MOST_RIVALS = 1000
"""Bounds the search for an exact twin, where stamps lack a time and so all bars share one."""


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
    """Every price is a positive number, and the high and low enclose the others."""
    enclosed = (low <= opening) & (low <= close) & (opening <= high) & (close <= high)
    return enclosed & (low > 0) & (high < np.inf)


@compiled
def is_usable(opening: float, high: float, low: float, close: float) -> bool:
    """Valid, but perhaps for a missing open or for ROUNDING."""
    opening = close if _is_missing(opening) else opening
    return is_valid(opening, high * (1 + ROUNDING), low * (1 - ROUNDING), close)


@compiled
def _is_missing(price: float) -> bool:
    return (price == 0) | (price != price)


@compiled
def without_invalid(bars: Bars, day: Day) -> Bars:
    """The usable bars, made valid. A bar without an open takes its close for one."""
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
            in_order = low <= min(opening, close) and max(opening, close) <= high
            day.negative += in_order and low < high < 0  # a mark such as −1 has no range
    return kept(bars, keep)


@compiled
def one_per_stamp(bars: Bars, day: Day) -> Bars:
    """Of bars that share a stamp, keep the greatest by `compare`. Daily bars all share the date."""
    keep = np.zeros(len(bars.time), np.bool_)
    start = 0
    while start < len(keep):
        stop, best = start + 1, start
        least = most = bars.close[start]
        while stop < len(keep) and (
            bars.time[stop] == bars.time[start] or bars.kind[stop] == DAILY
        ):
            repeated = False
            for other in range(max(start, stop - _MOST_RIVALS), stop):
                repeated = repeated or compare(bars, stop, other) == 0
            day.duplicates += repeated
            day.conflicts += not repeated
            least, most = min(least, bars.close[stop]), max(most, bars.close[stop])
            best = stop if compare(bars, stop, best) > 0 else best
            stop += 1
        day.clashes += most > CLASH * least
        keep[best], start = True, stop
    return kept(bars, keep)


@compiled
def compare(bars: Bars, a: int, b: int) -> int:
    """1, 0 or −1, by volume and then by high, low, open and close.

    The bar with more volume is the later version. Going by values alone makes the choice
    independent of the order of rows and files.
    """
    for column in (bars.volume, bars.high, bars.low, bars.open, bars.close):
        x, y = column[a], column[b]
        x, y = x if x == x else -np.inf, y if y == y else -np.inf
        if x != y:
            return 1 if x > y else -1
    return 0
