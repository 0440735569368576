"""Longer intraday bars that lie over shorter ones, from another file or in the same table."""

from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.daily.cleaning import compare
from levpanel.daily.records import Bars, kept, traded

SAME_TRADING = 0.7
"""Bars with this share of the other bars' volume repeat their trading, and do not add to it."""
FEWEST_BARS = 3
"""Fewer intraday bars say too little about the day to judge another bar by."""
FEWEST_SUMMED = 6
"""Fewer bars can add up to another by chance, where the price hardly moves."""


class Total(NamedTuple):
    """Some of a day's bars, taken together as one bar from the time `first` to the time `last`."""

    timestamps: int
    first: int
    last: int
    open: float
    high: float
    low: float
    close: float
    volume: float
    squared_ranges: float


@compiled
def total_of(bars: Bars, chosen: Bools) -> Total:
    """The total of the chosen bars. Of those that share a timestamp, only the smallest counts."""
    timestamps, first, last, at = 0, -1, -1, -1
    opening = high = close = volume = squared_ranges = 0.0
    low = np.inf
    for row in range(len(chosen)):
        if chosen[row] and (at < 0 or compare(bars, row, at) < 0):
            at = row
        if at < 0 or (row + 1 < len(chosen) and bars.time[row + 1] == bars.time[row]):
            continue
        if not timestamps:
            first, opening = bars.time[at], bars.open[at]
        timestamps, last, close = timestamps + 1, bars.time[at], bars.close[at]
        high, low = max(high, bars.high[at]), min(low, bars.low[at])
        volume += traded(bars.volume[at])
        squared_ranges += (bars.high[at] / bars.low[at] - 1) ** 2
        at = -1
    return Total(timestamps, first, last, opening, high, low, close, volume, squared_ranges)


@compiled
def without_longer_files(bars: Bars) -> Bars:
    """Leave out each file whose bars are longer than another's, and repeat the same trading.

    The second condition spares the pieces of a day that is spread over many files, whose few bars
    lie far apart without being long. Trading is volume. Without volumes it is the sum of squared
    ranges, which is noisier, so the file's bars must also be evenly spaced.
    """
    size, shortest = len(bars.time), DAY
    seen, inside, outside = np.zeros((3, size), np.bool_)
    keep = np.ones(size, np.bool_)
    for length in bars.length:
        shortest = min(shortest, int(length or DAY))
    for start in range(size):
        if seen[start] or bars.length[start] <= shortest:
            continue
        for row in range(size):
            inside[row] = bars.file[row] == bars.file[start]
            outside[row], seen[row] = not inside[row], seen[row] or inside[row]
        file, rest = total_of(bars, inside), total_of(bars, outside)
        if file.volume > 0 and rest.volume > 0:
            repeats = file.volume >= SAME_TRADING * rest.volume
        else:
            filled = file.timestamps * bars.length[start]
            is_even = file.timestamps > FEWEST_BARS and 2 * filled > file.last - file.first
            repeats = is_even and file.squared_ranges >= SAME_TRADING * rest.squared_ranges > 0
        if repeats and file.first <= rest.last and rest.first <= file.last:
            for row in range(size):
                keep[row] &= outside[row]
    return kept(bars, keep)


@compiled
def without_sums(bars: Bars, lag: int) -> Bars:
    """Where one table has several lengths, keep only the smallest bar of each timestamp.

    Bars that share a timestamp are mostly revisions. The larger ones are longer bars if they are
    exact sums of the bars that they span. So they are if they lie at half the timestamps or fewer,
    and yet have the day's range and as much volume as the smallest bars.
    """
    size, start, smallest = len(bars.time), 0, 0
    parts, larger, keep = np.zeros((3, size), np.bool_)
    for stop in range(1, size + 1):
        if stop < size and bars.time[stop] == bars.time[start]:
            smallest = stop if _is_smaller(bars, stop, smallest) else smallest
            continue
        parts[smallest] = True
        for row in range(start, stop):
            larger[row] = _size(bars, row) > _size(bars, smallest)
        start = smallest = stop

    summed = 0
    for row in range(size):
        count = _summed_in(bars, row, parts, -1 if lag else 1)
        keep[row] = count == 0 and not larger[row]
        summed += 0 if parts[row] else count  # a bar alone at its timestamp may match by chance
    short, long = total_of(bars, parts), total_of(bars, larger)
    are_few = short.timestamps >= FEWEST_SUMMED and 2 * long.timestamps <= short.timestamps + 1
    misses = abs(long.high - short.high) + abs(long.low - short.low)
    same_range = misses <= (1 - SAME_TRADING) * (short.high - short.low)
    repeats = are_few and same_range and long.volume >= SAME_TRADING * short.volume > 0
    return kept(bars, keep) if repeats or summed >= FEWEST_SUMMED else bars


@compiled
def _is_smaller(bars: Bars, a: int, b: int) -> bool:
    size_a, size_b = _size(bars, a), _size(bars, b)
    return size_a < size_b if size_a != size_b else compare(bars, a, b) < 0


@compiled
def _size(bars: Bars, row: int) -> tuple[float, float]:
    return traded(bars.volume[row]), bars.high[row] - bars.low[row]


@compiled
def _summed_in(bars: Bars, at: int, parts: Bools, step: int) -> int:
    """How many of the `parts`, from bar `at` onwards or backwards, add up to it, if any do."""
    near, far = (bars.open, bars.close) if step > 0 else (bars.close, bars.open)
    row = at
    while 0 <= row - step < len(parts) and bars.time[row - step] == bars.time[at]:
        row -= step
    count, volume, high, low = 0, 0.0, 0.0, np.inf
    while 0 <= row < len(parts):
        if parts[row] and row != at:
            count, volume = count + 1, volume + traded(bars.volume[row])
            high, low = max(high, bars.high[row]), min(low, bars.low[row])
            starts_alike = count > 1 or _same(near[row], near[at])
            same_high, same_low = _same(high, bars.high[at]), _same(low, bars.low[at])
            within = (same_high or high < bars.high[at]) and (same_low or low > bars.low[at])
            if not (starts_alike and within):
                return 0
            same_prices = same_high and same_low and _same(far[row], far[at])
            if count > 1 and same_prices and _same(volume, traded(bars.volume[at])):
                return count
        row += step
    return 0


@compiled
def _same(a: float, b: float) -> bool:
    """Whether two numbers are equal as single floats, which one of two sources may use."""
    return abs(a - b) <= 1e-6 * b
