"""How long a day's bars are, and what it takes to call some of them longer than the others.

Where a day has several lengths, the shortest count. `daily` takes out the daily bars, and `layers`
the longer intraday ones.
"""

import math

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import DAY, SECOND
from levpanel.compiled import compiled
from levpanel.daily.records import Bars
from levpanel.read.kinds import DAILY, LIKELY

SAME_TRADING = 0.7
"""Bars with this share of the other bars' volume repeat their trading, and do not add to it."""
FEWEST_BARS = 3
"""Fewer intraday bars say too little about the day to judge another bar by."""
FEWEST_SUMMED = 6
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
