"""Prices that leave and come back, judged across days.

The rule: where two leaps cancel, the prices between them are wrong, unless trading explains the
leaps. A leap lies within a day, as `levels` found it, or in the night before one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from levpanel.arrays import Bools, Ints
from levpanel.daily.levels import NEVER_TRADED, SPLIT_MOVE
from levpanel.daily.versions import Levels
from levpanel.quality.prices.history import History
from levpanel.quality.retention import LEAST_COVER

LEAST_MOVE = 0.05
NIGHT_RANGES = 3
"""A night leaps if its log move is beyond LEAST_MOVE and so many usual daily ranges."""
PAIR_RANGES = 2
"""It takes only so many where the next night undoes it, which chance does far less often."""
STRAY_RANGES = 4
"""A day strays if it lies so many ranges, the usual and the calmer neighbour's, off its nights."""
LONGEST_DAYS = 10
"""Leaps that lie farther apart can cancel by chance, as two results' do. Each is judged alone."""
_CANCEL = 1 / 3
"""Of the smaller leap: what the true moves of their bars or nights may leave over."""
_WORTH_A_DAY = 0.03
"""An ordinary night undoes a smaller move too often for that to condemn most of a day."""


@dataclass(frozen=True, order=True)
class Leap:
    """The leap into a level of a day. That into level 0 is the night's."""

    day: int
    level: int
    size: float
    traded: bool
    place: float  # the day's number, plus the share of its bars that lie before
    slight: bool = False  # an ordinary night, which counts only beside a leap within a day


@dataclass
class Excursions:
    """`wrong` gives the log distance of each day and level that lies between cancelling leaps."""

    wrong: dict[tuple[int, int], float] = field(default_factory=dict)
    traded: list[Leap] = field(default_factory=list)  # nights that cancel, but stay


def find_excursions(history: History, joined: Bools, levels: Mapping[int, Levels]) -> Excursions:
    """`joined` says of each day whether its night can be judged. The shortest ones go first."""
    leaps = sorted([*_nights(history, joined, levels), *_within_days(levels)])
    found, used = Excursions(), np.zeros(len(leaps), np.bool_)
    pairs = _cancelling(leaps, np.cumsum(~joined))
    for a, b in sorted(pairs, key=lambda pair: leaps[pair[1]].place - leaps[pair[0]].place):
        if used[a] or used[b]:
            continue
        used[a : b + 1] = True
        out, back = leaps[a], leaps[b]
        # The range of a day that leaps says nothing of its night.
        witnesses = [leap for leap in (out, back) if leap.level] or [out, back]
        if any(leap.traded for leap in witnesses) or _spans_a_panic(history, out, back):
            found.traded += [] if out.level or back.level else [out]
            continue
        for day in range(out.day, back.day + 1):
            for level in range(len(levels[day].leaps) + 1 if day in levels else 1):
                if (out.day, out.level) <= (day, level) < (back.day, back.level):
                    found.wrong.setdefault((day, level), out.size)
    return found


def _spans_a_panic(history: History, out: Leap, back: Leap) -> bool:
    """Whether several whole days lie between two leaps, so wide that those are none beside them."""
    between = slice(out.day + bool(out.level), back.day)
    ranges = history.high[between] - history.low[between]
    return len(ranges) > 1 and abs(out.size) < min(PAIR_RANGES * np.median(ranges), SPLIT_MOVE)


def _nights(history: History, joined: Bools, levels: Mapping[int, Levels]) -> Iterator[Leap]:
    moves = np.where(joined, history.open - np.roll(history.close, 1), 0)
    beside = np.zeros(len(moves) + 1, np.bool_)
    for day in (day for day, own in levels.items() if own.leaps):
        beside[day : day + 2] = True
    days = np.flatnonzero(joined & (beside[:-1] | (np.abs(moves) > LEAST_MOVE)))
    moves = moves[days]
    usual, sizes = history.usual_range(days), np.abs(moves)
    large = sizes > np.maximum(LEAST_MOVE, NIGHT_RANGES * usual)
    fair = sizes > np.maximum(LEAST_MOVE, PAIR_RANGES * usual)
    undone = (np.diff(days) == 1) & fair[:-1] & fair[1:] & (moves[:-1] * moves[1:] < 0)
    large[:-1] |= undone
    large[1:] |= undone
    traded = history.is_eventful(days, moves) & (np.abs(moves) < NEVER_TRADED)
    for at in np.flatnonzero(large | beside[days]):
        day = int(days[at])
        yield Leap(day, 0, float(moves[at]), bool(traded[at]), day, slight=not large[at])


def _within_days(levels: Mapping[int, Levels]) -> Iterator[Leap]:
    for day, own in levels.items():
        alone = (own.version(level, level) for level in range(len(own.leaps) + 1))
        bars = np.cumsum([version.values["bars"] if version else 0 for version in alone])
        for level, leap in enumerate(own.leaps, 1):
            yield Leap(day, level, leap.size, leap.traded, day + bars[level - 1] / max(bars[-1], 1))


def _cancelling(leaps: list[Leap], stretch: Ints) -> Iterator[tuple[int, int]]:
    """The pairs that add up to nothing, with the leaps between them."""
    for a, out in enumerate(leaps):
        total = out.size
        for b in range(a + 1, len(leaps)):
            back = leaps[b]
            if back.place - out.place > LONGEST_DAYS or stretch[back.day] != stretch[out.day]:
                break
            beside = b == a + 1 and bool(out.level or back.level)
            beside &= back.place - out.place < LEAST_COVER or abs(out.size) > _WORTH_A_DAY
            cancels = abs(total + back.size) <= _CANCEL * min(abs(out.size), abs(back.size))
            if cancels and (beside or not (out.slight or back.slight)):
                yield a, b
            total += 0 if back.slight else back.size


def find_strays(history: History, joined: Bools, days: Ints) -> dict[int, float]:
    """Those of the days whose high or low lies far from the close before and the open after.

    Where a night is lacking, the day's own price stands in.
    """
    after = np.minimum(days + 1, len(joined) - 1)
    has_before, has_after = joined[days], joined[after] & (after > days)
    start = np.where(has_before, history.close[days - 1], history.open[days])
    end = np.where(has_after, history.open[after], history.close[days])
    above = history.high[days] - np.maximum(start, end)
    below = history.low[days] - np.minimum(start, end)
    sizes = np.where(above > -below, above, below)

    ranges = history.high - history.low
    nearby = np.minimum(ranges[days - has_before], ranges[days + has_after])
    nearby[~has_before & ~has_after] = 0
    far = np.abs(sizes) > (STRAY_RANGES * nearby).clip(LEAST_MOVE, SPLIT_MOVE)
    days, sizes = days[far], sizes[far]
    far = np.abs(sizes) > STRAY_RANGES * history.usual_range(days)
    return dict(zip(days[far].tolist(), sizes[far].tolist(), strict=True))


def is_in_calm(history: History, day: int, size: float) -> bool:
    """Whether a stray is far beyond the range of both neighbours. In a panic, one is as wide."""
    beside = [k for k in (day - 1, day + 1) if 0 <= k < len(history.company)]
    own = [k for k in beside if history.company[k] == history.company[day]]
    return all(abs(size) > STRAY_RANGES * (history.high[k] - history.low[k]) for k in own)
