"""How long a day's bars are. Where it has bars of several lengths, the shortest count.

Longer bars give themselves away in one of three ways, and each has a function here: they are daily,
they come from a file of longer bars, or each is the exact sum of some shorter ones.
"""

import math

import numpy as np

from levpanel.arrays import Bools, Ints
from levpanel.bars.kinds import DAILY, INTRADAY, LIKELY, UNSURE
from levpanel.clock import DAY, SECOND
from levpanel.compiled import compiled
from levpanel.days.cleaning import compare
from levpanel.days.hours import in_session
from levpanel.days.records import Bars, Session, kept, traded

SAME_TRADING = 0.7
"""Bars with this share of the other bars' volume repeat their trading, and do not add to it."""
_FEWEST_BARS = 3
"""Fewer intraday bars say too little about the day to judge another bar by."""
_FEWEST_SUMMED = 6
"""Fewer bars can add up to another by chance, where the price hardly moves."""


@compiled
def bar_length(time: Ints) -> tuple[int, int]:
    """The length of bars with these sorted stamps, and how many gaps between them are that long.

    It is the commonest gap if more than half have it, to the second. Otherwise trading is thin,
    and it is the longest length of which all gaps are multiples. One stamp has the length 0.
    """
    later, alike = time[1:], 0
    for row in range(len(later)):
        alike += later[row] - time[row] == later[0] - time[0]
    if 0 < alike == len(later) and _gap(time, 1):  # as on nearly all days
        return _gap(time, 1) * SECOND, alike

    gap, lead = 0, 0  # Boyer and Moore's vote, which a majority always wins
    for row in range(1, len(time)):
        own = _gap(time, row)
        if own:
            gap = gap if lead else own
            lead += 1 if own == gap else -1
    gaps, even = _count_gaps(time, gap)
    if 2 * even <= gaps:
        gap = 0
        for row in range(1, len(time)):
            gap = math.gcd(gap, _gap(time, row))
        even = _count_gaps(time, gap)[1]
    return gap * SECOND, even


@compiled
def _gap(time: Ints, row: int) -> int:
    return int((time[row] - time[row - 1] + SECOND // 2) // SECOND)


@compiled
def _count_gaps(time: Ints, length: int) -> tuple[int, int]:
    gaps = even = 0
    for row in range(1, len(time)):
        gap = _gap(time, row)
        gaps += gap > 0
        even += gap == length and gap > 0
    return gaps, even


@compiled
def lengths_by_file(bars: Bars, lengths: Ints) -> None:
    """Give each bar the length of its own file's bars on this day: DAY if daily, 0 if unknown."""
    done, own = np.zeros(len(bars.time), np.bool_), np.zeros(len(bars.time), np.int64)
    for start in range(len(done)):
        if done[start]:
            continue
        n = 0
        for row in range(start, len(done)):
            if bars.file[row] == bars.file[start] and bars.kind[row] not in (DAILY, LIKELY):
                own[n], n = bars.time[row], n + 1
        length = bar_length(own[:n])[0] if n else DAY
        for row in range(start, len(done)):
            if bars.file[row] == bars.file[start]:
                lengths[row], done[row] = length, True


@compiled
def mark_summary(bars: Bars) -> None:
    """Make the first or the last bar UNSURE if it has the open and close of all the others.

    That is how a daily bar looks in the same table as its minutes, at any time of day.
    """
    last = len(bars.time) - 1
    if last >= _FEWEST_SUMMED:
        for at, start, end in ((0, 1, last), (last, 0, last - 1)):
            alike = bars.open[at] == bars.open[start] and bars.close[at] == bars.close[end]
            if alike and bars.kind[at] == INTRADAY and _encloses_all(bars, at):
                bars.kind[at] = UNSURE


@compiled
def _encloses_all(bars: Bars, at: int) -> bool:
    encloses = True
    for row in range(len(bars.time)):
        encloses &= (bars.low[at] <= bars.low[row]) & (bars.high[row] <= bars.high[at])
    return encloses


@compiled
def without_daily(bars: Bars, session: Session, lag: int) -> Bars:
    """Intraday bars within the hours displace daily ones. Without any, the daily ones count."""
    daily = np.zeros(len(bars.time), np.bool_)
    any_daily = any_intraday = False
    for row in range(len(daily)):
        kind = bars.kind[row]
        daily[row] = kind == DAILY or (kind != INTRADAY and _is_the_whole_day(bars, row))
        any_daily |= daily[row]
        any_intraday |= not daily[row] and in_session(bars.time[row], session, lag)
    if not any_daily:
        return bars
    for row in range(len(daily)):
        if daily[row]:
            bars.kind[row] = DAILY
        daily[row] = daily[row] != any_intraday
    return kept(bars, daily)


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
    if count < _FEWEST_BARS:
        return bool(likely)
    range_share = (bars.high[at] / bars.low[at] - 1) / (high / low - 1)
    if likely and range_share >= SAME_TRADING:
        return True
    if volume > 0 and traded(bars.volume[at]) > 0:
        return bool(bars.volume[at] >= SAME_TRADING * volume and range_share >= 0.5)
    return bool(range_share >= SAME_TRADING)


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
    even = count[1] > _FEWEST_BARS and 2 * count[1] * length > last[1] - first[1]
    return bool(even and squares[1] >= SAME_TRADING * squares[0] > 0)


@compiled
def without_sums(bars: Bars, lag: int) -> Bars:
    """Leave out each bar that is the sum of the bars that it spans, as in a mixed table."""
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

    keep, summed = np.ones(size, np.bool_), 0
    for row in range(size):
        count = _summed_in(bars, row, parts, -1 if lag else 1)
        keep[row] = count == 0
        summed += 0 if parts[row] else count
    return kept(bars, keep) if summed >= _FEWEST_SUMMED else bars


@compiled
def _is_smaller(bars: Bars, a: int, b: int) -> bool:
    size_a = traded(bars.volume[a]), bars.high[a] - bars.low[a]
    size_b = traded(bars.volume[b]), bars.high[b] - bars.low[b]
    return size_a < size_b if size_a != size_b else compare(bars, a, b) < 0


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
