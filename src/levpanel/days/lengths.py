"""How long a day's bars are. Where it has bars of several lengths, the shortest count.

Longer bars give themselves away in one of three ways, and each has a function here: they are daily,
they come from a file of longer bars, or they are laid over shorter ones in one table.
"""

import math

import numpy as np

from levpanel.arrays import Bools, Ints
from levpanel.bars.kinds import DAILY, INTRADAY, LIKELY, UNSURE
from levpanel.clock import DAY, HOUR, SECOND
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
_NEARLY = 0.1
"""Of a daily bar's range. An official open or close differs from the nearest trade by less."""
_QUIET_NIGHT, _MANY_BARS = 3 * HOUR, 20
"""A bar at midnight is none of so many intraday bars, if those begin this much later."""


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
    """Make the first or the last bar UNSURE if it has nearly the prices of all the others together.

    That is how a daily bar looks in the same table as its minutes, at any time of day.
    """
    last = len(bars.time) - 1
    if last >= _FEWEST_SUMMED:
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
def without_daily(bars: Bars, session: Session, lag: int) -> Bars:
    """Intraday bars within the hours displace daily ones. Without any, the daily ones count."""
    daily, intraday = np.zeros((2, len(bars.time)), np.bool_)
    traded_in_hours = False
    for row in range(len(daily)):
        kind = bars.kind[row]
        daily[row] = kind == DAILY or (kind != INTRADAY and _is_the_whole_day(bars, row))
        intraday[row] = not daily[row]
        traded_in_hours |= intraday[row] and in_session(bars.time[row], session, lag)
    if traded_in_hours or not daily.any():
        return kept(bars, intraday)
    bars.kind[:] = DAILY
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
    if bars.time[at] == 0 and count >= _MANY_BARS and bars.time[-count] >= _QUIET_NIGHT:
        return True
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
    return kept(bars, keep) if summed >= _FEWEST_SUMMED or _rivals_repeat(bars, parts) else bars


@compiled
def _rivals_repeat(bars: Bars, parts: Bools) -> bool:
    """Whether bars at half the stamps or fewer hold SAME_TRADING of the `parts`' volume.

    They must be wide too, unlike the revision of one heavy auction bar.
    """
    stamps = shared = 0
    volume = rival_volume = squares = rival_squares = 0.0
    for row in range(len(parts)):
        square = (bars.high[row] / bars.low[row] - 1) ** 2
        if parts[row]:
            stamps, volume, squares = (
                stamps + 1,
                volume + traded(bars.volume[row]),
                squares + square,
            )
        elif not _has_twin_before(bars, row):
            rival_volume += traded(bars.volume[row])
            rival_squares += square
        is_second = row > 0 and bars.time[row] == bars.time[row - 1]
        shared += is_second and (row == 1 or bars.time[row] != bars.time[row - 2])
    few = stamps >= _FEWEST_SUMMED and 2 * shared <= stamps + 1
    wide = rival_squares >= SAME_TRADING / 2 * squares
    return few and wide and rival_volume >= SAME_TRADING * volume > 0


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
