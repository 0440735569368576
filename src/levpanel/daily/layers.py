"""Longer intraday bars that lie over shorter ones, from another file or in the same table."""

import numpy as np

from levpanel.arrays import Bools
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.daily.cleaning import compare
from levpanel.daily.lengths import FEWEST_BARS, FEWEST_SUMMED, SAME_TRADING, lengths_by_file
from levpanel.daily.records import Bars, kept, traded


@compiled
def without_longer_files(bars: Bars) -> Bars:
    """Leave out each file whose bars are longer than another's, and repeat the same trading.

    The second condition spares the pieces of a day that is spread over many files, whose few bars
    lie far apart without being long.
    """
    size = len(bars.time)
    lengths, keep = np.zeros(size, np.int32), np.ones(size, np.bool_)
    lengths_by_file(bars, lengths)
    shortest = DAY
    for length in lengths:
        shortest = min(shortest, int(length or DAY))
    for start in range(size):
        if lengths[start] > shortest:
            file = bars.file[start]
            repeats = _repeats_the_rest(bars, file, lengths[start])
            for row in range(start, size):
                if bars.file[row] == file:
                    keep[row], lengths[row] = not repeats, 0
    return kept(bars, keep)


@compiled
def _repeats_the_rest(bars: Bars, file: int, length: int) -> bool:
    """Whether a file overlaps the other files in time, and holds SAME_TRADING of what they do.

    Trading is volume. Without that it is the sum of squared ranges, which is noisier, so the file's
    bars must also be evenly spaced. The other files count once for each stamp.
    """
    volume, squares = np.zeros(2), np.zeros(2)  # of the others, and of this file
    first, last, count = np.full(2, DAY), np.full(2, -1), np.zeros(2, np.int64)
    counted = -1  # the other files' bar at the latest of their stamps
    for row in range(len(bars.time)):
        side = int(bars.file[row] == file)
        if side == 0 and counted >= 0 and bars.time[row] == bars.time[counted]:
            if compare(bars, row, counted) >= 0:
                continue
            volume[0] -= traded(bars.volume[counted])
            squares[0] -= (bars.high[counted] / bars.low[counted] - 1) ** 2
        counted = row if side == 0 else counted
        volume[side] += traded(bars.volume[row])
        squares[side] += (bars.high[row] / bars.low[row] - 1) ** 2
        first[side], last[side] = min(first[side], bars.time[row]), bars.time[row]
        count[side] += 1
    if first[1] > last[0] or first[0] > last[1]:
        return False
    if volume[0] > 0 and volume[1] > 0:
        return bool(volume[1] >= SAME_TRADING * volume[0])
    even = count[1] > FEWEST_BARS and 2 * count[1] * length > last[1] - first[1]
    return bool(even and squares[1] >= SAME_TRADING * squares[0] > 0)


@compiled
def without_sums(bars: Bars, lag: int) -> Bars:
    """Where one table has several lengths, keep only the smallest bar of each stamp.

    Other bars of a stamp are mostly revisions. They are longer bars if they are exact sums of the
    bars that they span, or if they are few and yet hold as much trading as all the smallest do.
    """
    size = len(bars.time)
    parts = np.ones(size, np.bool_)  # the smallest bar of each stamp
    smallest = 0
    for row in range(1, size):
        if bars.time[row] != bars.time[smallest]:
            smallest = row
        elif _is_smaller(bars, row, smallest):
            parts[smallest], smallest = False, row
        else:
            parts[row] = False

    keep, summed = np.zeros(size, np.bool_), 0
    for row in range(size):
        count = _summed_in(bars, row, parts, -1 if lag else 1)
        keep[row] = count == 0 and not _has_smaller_rival(bars, row)
        summed += 0 if parts[row] else count  # a bar with its stamp to itself may match by chance
    return kept(bars, keep) if summed >= FEWEST_SUMMED or _rivals_repeat(bars, parts) else bars


@compiled
def _rivals_repeat(bars: Bars, parts: Bools) -> bool:
    """Whether bars at half the stamps or fewer hold SAME_TRADING of the `parts`' volume.

    They must also have about the parts' high and low, unlike the revision of one heavy bar.
    """
    stamps = shared = 0
    volume = rival_volume = high = rival_high = 0.0
    low = rival_low = np.inf
    for row in range(len(parts)):
        if parts[row]:
            stamps, volume = stamps + 1, volume + traded(bars.volume[row])
            high, low = max(high, bars.high[row]), min(low, bars.low[row])
        elif not _has_twin_before(bars, row):
            rival_volume += traded(bars.volume[row])
            rival_high, rival_low = max(rival_high, bars.high[row]), min(rival_low, bars.low[row])
        is_second = row > 0 and bars.time[row] == bars.time[row - 1]
        shared += is_second and (row == 1 or bars.time[row] != bars.time[row - 2])
    few = stamps >= FEWEST_SUMMED and 2 * shared <= stamps + 1
    misses = abs(rival_high - high) + abs(rival_low - low)
    same_range = misses <= (1 - SAME_TRADING) * (high - low)
    return few and same_range and rival_volume >= SAME_TRADING * volume > 0


@compiled
def _has_twin_before(bars: Bars, row: int) -> bool:
    other = row - 1
    while other >= 0 and bars.time[other] == bars.time[row]:
        if compare(bars, row, other) == 0:
            return True
        other -= 1
    return False


@compiled
def _is_smaller(bars: Bars, a: int, b: int) -> bool:
    size_a, size_b = _size(bars, a), _size(bars, b)
    return size_a < size_b if size_a != size_b else compare(bars, a, b) < 0


@compiled
def _has_smaller_rival(bars: Bars, at: int) -> bool:
    for step in (-1, 1):
        row = at + step
        while 0 <= row < len(bars.time) and bars.time[row] == bars.time[at]:
            if _size(bars, row) < _size(bars, at):
                return True
            row += step
    return False


@compiled
def _size(bars: Bars, row: int) -> tuple[float, float]:
    return traded(bars.volume[row]), bars.high[row] - bars.low[row]


@compiled
def _summed_in(bars: Bars, at: int, parts: Bools, step: int) -> int:
    """How many of the `parts`, from bar `at`'s stamp onwards or backwards, add up to it. Or 0."""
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
    """To the precision of single floats, which one of two sources may use."""
    return abs(a - b) <= 1e-6 * b
