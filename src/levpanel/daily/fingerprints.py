"""What identifies a file's bars of one day, so that a new version can be compared with them."""

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.daily.cleaning import is_usable
from levpanel.daily.records import Bars

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_HALF = np.uint64(32)
_DROPPED_BITS = np.uint64(24)
"""Of each bar's hash, so that the sum of millions cannot overflow."""


@compiled
def describe_runs(bars: Bars, bounds: Ints, fingerprints: Ints, valid: Ints) -> None:
    """For each run bounds[k]:bounds[k + 1], sum its bars' hashes and count its valid bars.

    A sum does not depend on the order of the rows, nor on how they are cut into runs.
    """
    for run in range(len(bounds) - 1):
        rows = slice(bounds[run], bounds[run + 1])
        time, length, volume = bars.time[rows], bars.length[rows], bars.volume[rows]
        opens, highs, lows, closes = (
            bars.open[rows],
            bars.high[rows],
            bars.low[rows],
            bars.close[rows],
        )
        total = count = 0
        for row in range(len(time)):
            mixed = np.uint64(4 * time[row] + (length[row] == DAY)) * _MIXER
            mixed = _mix(_mix(mixed, opens[row]), highs[row])
            mixed = _mix(_mix(_mix(mixed, lows[row]), closes[row]), volume[row])
            total += int(np.int64(mixed >> _DROPPED_BITS))
            count += is_usable(opens[row], highs[row], lows[row], closes[row])
        fingerprints[run], valid[run] = total, count


@compiled
def _mix(state: np.uint64, value: float) -> np.uint64:
    mixed = state ^ np.float64(value).view(np.uint64)
    return (mixed ^ (mixed >> _HALF)) * _MIXER
