"""What one day's bars say about themselves: stray prices, a wrong clock and a wrong label."""

import numpy as np

from levpanel.arrays import Bools, Floats, Ints
from levpanel.clock import DAY, MINUTE
from levpanel.compiled import compiled
from levpanel.daily.records import Bars, Session, traded

STRAY_RANGES = 25
STRAY_SHARE = 0.01
_FEWEST_BARS = 10
"""A mean range of fewer bars is no measure of what is far."""

_QUARTER = 15 * MINUTE
_QUARTERS = DAY // _QUARTER
_LEAST_GAIN = 0.1
"""A move of the session that gains less of the day's activity than this counts as none."""


@compiled
def is_stray(price: float, at: int, closes: Floats, ranges: float) -> bool:
    """Whether bar `at`'s high or low lies far from the closes before and after that bar.

    Its own close is no witness, since a bad print can be that too. Far is both STRAY_SHARE of the
    price and STRAY_RANGES times the other bars' mean range, of which `ranges` is the sum. The first
    bar is exempt: an opening's range is often that wide.
    """
    last = len(closes) - 1
    if at == 0 or len(closes) < _FEWEST_BARS:
        return False
    distance = min(abs(price - closes[at - 1]), abs(price - closes[min(at + 1, last)]))
    return bool(distance > max(STRAY_SHARE * closes[at - 1], STRAY_RANGES * ranges / last))


@compiled
def session_shift(bars: Bars, session: Session, auction: Bools, length: int) -> tuple[int, float]:
    """By how many minutes the session would have to move to hold the day's activity.

    Also the share that it would then hold. Activity is volume, or the bars' ranges where there is
    none. The session moves by half hours, as zones differ, and gets a further quarter of an hour
    for a closing auction. `auction` bars that last no longer than that, together, are left aside:
    they can hold much of the volume, and lie outside the hours by right.
    """
    marked = 0
    for is_auction in auction:
        marked += is_auction
    aside = marked * length <= _QUARTER
    volume, ranges = np.zeros(_QUARTERS), np.zeros(_QUARTERS)  # by quarter hours since the open
    total_volume = total_range = 0.0
    for row in range(len(bars.time)):
        if aside and auction[row]:
            continue
        quarter = (bars.time[row] - session.open) // _QUARTER % _QUARTERS
        volume[quarter] += traded(bars.volume[row])
        ranges[quarter] += bars.high[row] - bars.low[row]
    for quarter in range(_QUARTERS):
        total_volume, total_range = total_volume + volume[quarter], total_range + ranges[quarter]
    activity, total = (volume, total_volume) if total_volume > 0 else (ranges, total_range)

    best, unmoved, most = 0, 0.0, 0.0
    for turn in range(_QUARTERS // 2):
        shift = 2 * ((turn + 1) // 2) * (1 if turn % 2 else -1)  # 0, 2, −2, 4, … quarters
        held = 0.0
        for quarter in range(min((session.close - session.open) // _QUARTER + 1, _QUARTERS)):
            held += activity[(quarter + shift) % _QUARTERS]
        if turn == 0:
            unmoved = held
        if held > most * (1 + 1e-9):
            best, most = shift, held
    return (15 * best if most - unmoved > _LEAST_GAIN * total else 0), most / total


@compiled
def label_hint(time: Ints, lag: int, session: Session, length: int) -> int:
    """1 where stamps run from one bar after the open to the close, −1 where one bar earlier."""
    first = last = -1
    for moment in time:
        stamp = moment + lag
        if session.open <= stamp <= session.close:
            first, last = stamp if first < 0 else first, stamp
    if first == session.open + length and last == session.close:
        return 1
    return -1 if first == session.open and last == session.close - length else 0
