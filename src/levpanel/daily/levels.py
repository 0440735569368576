"""Measuring the versions of a day whose price leaps. Few days do, so this is not compiled.

The leaps cut the day into stretches. Two stretches share a level if the leaps between them cancel.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, groupby
from typing import Any

import numpy as np

from levpanel.arrays import Bools, Floats, Ints
from levpanel.clock import MINUTE
from levpanel.daily.jumps import Marks
from levpanel.daily.records import Bars, Session, blank_days
from levpanel.daily.summary import summarise
from levpanel.daily.versions import SUMMARY, Levels, Move, Version
from levpanel.measures.realized import measure
from levpanel.read.parse.columns import PRICES

NEVER_TRADED = float(np.log(9))
"""No volume and no halt makes a log move of this size believable."""
SPLIT_MOVE = 0.35
"""A larger log move is more often a split than news. A 3:2 split moves by 0.41."""
RUSH = 3
"""Times the usual volume, on average over the three or five bars from a move on. The largest of
them is left aside, since one block trade is no rush."""
AUCTION_LIMITS = 4
"""Times the day's limit. An auction, at the open or after a halt, can swing so far."""
_ONE_LEAP = 0.75
"""A move is gradual if none of its leaps makes this share of it."""
_AUCTION_VOLUME = 1.5
_BARS_BEFORE = 15
_LATE = 0.9
_HALT = 5 * MINUTE


@dataclass(frozen=True)
class JumpDay:
    """What the compiled pass hands over."""

    bars: Bars
    marks: Marks
    limit: float
    session: Session
    bar_length: int
    lag: int  # a bar's stamp less its time

    @cached_property
    def ranges(self) -> Floats:
        return np.log(self.bars.high / self.bars.low)

    def move(self, row: int, size: float, lasts: bool = False, gradual: bool = False) -> Move:
        """A halt explains a move that `lasts`, but not one that comes back.

        A `gradual` one takes several bars, as a crash does and a change of unit never.
        """
        explained = gradual or self._is_rush(row, size) or self._is_auction(row, size)
        explained = explained or (lasts and self._follows_halt(row))
        traded = explained and abs(float(size)) < NEVER_TRADED
        return Move(int(self.bars.time[row]) + self.lag, float(size), traded)

    def is_one_of_several(self, row: int) -> bool:
        """Whether the bar before or after a leap goes the same way, and about as far."""
        leap = self.marks.leap[row]
        moves = np.diff(np.log(self.bars.close), prepend=np.log(self.bars.open[0]))
        shares = np.delete(moves[max(row - 1, 0) : row + 2], min(row, 1)) / leap
        return abs(leap) < SPLIT_MOVE and bool(((shares > 1 / 3) & (shares < 3)).any())

    def _is_rush(self, row: int, size: float) -> bool:
        """The day's first bars are always busy. A split raises volume but not turnover.

        A price that skips, with no trade on its way, needs more: twice the rush near the close,
        where volume always swells, and no rush at all carries it beyond SPLIT_MOVE.
        """
        volume = np.nan_to_num(self.bars.volume) * min(1, np.exp(size))
        skips, first = 2 * self.ranges[row] < abs(size), min(row, len(volume) - 3)
        if first <= 0 or (skips and abs(size) > SPLIT_MOVE):
            return False
        before = np.nan_to_num(self.bars.volume)
        usual = max(np.median(before), np.median(before[max(first - _BARS_BEFORE, 0) : first]))
        rush = max(np.sort(volume[first : first + bars])[:-1].mean() for bars in (3, 5))
        if skips and row > _LATE * len(volume):
            rush /= 2
        elif not skips and self.marks.leap[row] and abs(size) < SPLIT_MOVE:
            rush = max(rush, volume[row] / RUSH)  # the whole move was traded within this bar
        return bool(rush > RUSH * usual > 0)

    def _is_auction(self, row: int, size: float) -> bool:
        if not 2 * self.ranges[row] > abs(size) < AUCTION_LIMITS * self.limit:
            return False
        if row:
            return self._follows_halt(row)
        return not self.bars.volume[0] <= _AUCTION_VOLUME * np.median(self.bars.volume) > 0

    def _follows_halt(self, row: int) -> bool:
        """A halt is a pause that has no bars, or only filler."""
        time = self.bars.time
        active = time[(self.ranges > 0) | (self.bars.volume > 0)]
        before = active[active < time[row]]
        if not len(before) or len(active) < 2:
            return False
        return bool(time[row] - before[-1] > max(_HALT, 2 * np.median(np.diff(active))))


@dataclass(frozen=True)
class _Stretches:
    """The first is that of the day's open. It has no bars if the first bar leaps from there."""

    start: Ints  # the row of each one's first bar
    level: Ints  # of each
    passing: Bools  # whether the price leaves a level before it, and comes back there after it
    heights: Floats  # of each level: its log distance from the open's
    doubts: list[Move]

    def of_bars(self, count: int) -> Ints:
        return np.searchsorted(self.start, np.arange(count), "right") - 1


def levels_of(day: JumpDay) -> tuple[Levels, list[Bars]]:
    """The day's levels, and the bars from which each of its versions was measured."""
    stretches = _stretches(day)
    level = stretches.level[stretches.of_bars(len(day.bars.time))]
    opens, mostly, closes = 0, int(np.bincount(level).argmax()), int(level[-1])
    chain = [one for one, _ in groupby([opens, mostly, closes])]

    leaps, rows, at = [], [], 0
    for following in chain[1:]:
        count = int(np.argmax(stretches.level[at:] == following))
        way = stretches.heights[stretches.level[at : at + count + 1]]
        size, at = way[-1] - way[0], at + count
        rows.append(int(stretches.start[at]))
        gradual = np.abs(np.diff(way)).max() < _ONE_LEAP * abs(size)
        gradual = bool(gradual or day.is_one_of_several(rows[-1]))
        leaps.append(day.move(rows[-1], size, lasts=True, gradual=gradual))

    strays, doubts = day.marks.stray.copy(), list(stretches.doubts)
    for row in np.flatnonzero(strays).tolist():
        if (stray := day.move(row, strays[row])).traded:
            strays[row] = 0
            doubts.append(stray)

    versions, bars = [], []
    for first, last in combinations_with_replacement(range(len(chain)), 2):
        for spliced in (False, True) if first < last else (False,):
            crossed = [] if spliced else rows[first:last]
            off = _distances(day, stretches, chain[first : last + 1], crossed)
            off = np.where(off == 0, strays, off)
            lift = stretches.heights[chain[last]] - stretches.heights[level]
            if (off == 0).any():
                bars.append(_scaled(day, off == 0, np.exp(lift * spliced)))
                values = _measured(day, bars[-1])
                versions.append(Version(first, last, spliced, _worst(day, off), values))
    doubt = max(doubts, key=lambda move: abs(move.size), default=None)
    return Levels(leaps, versions, doubt), bars


def _stretches(day: JumpDay) -> _Stretches:
    """Leaps cancel within a quarter of their size, or half the limit. Traded ones make no level."""
    start = np.r_[0, np.flatnonzero(day.marks.leap)]
    level, passing = np.zeros(len(start), np.int64), np.zeros(len(start), np.bool_)
    heights, doubts = [0.0], []
    for at in range(1, len(start)):
        leap = day.marks.leap[start[at]]
        height = heights[level[at - 1]] + leap
        misses = np.abs(np.array(heights)[level[:at]] - height)
        if misses.min() > max(day.limit / 2, abs(leap) / 4):
            level[at] = len(heights)
            heights.append(height)
            continue
        left = at - 1 - int(misses[::-1].argmin())  # the last stretch at that level
        level[at], away = level[left], slice(left + 1, at)
        row = start[left + 1]
        gradual = day.is_one_of_several(row) or day.is_one_of_several(start[at])
        departure = day.move(row, day.marks.leap[row], gradual=gradual)
        if departure.traded:
            level[away] = level[left]
            doubts.append(departure)
        else:
            passing[away] = True
    return _Stretches(start, level, passing, np.array(heights), doubts)


def _distances(day: JumpDay, stretches: _Stretches, right: list[int], crossed: list[int]) -> Floats:
    """How far each bar lies off the `right` levels, or 0 if it counts.

    Steps on the way between them count. A bar that has prices of two levels counts only if its row
    is `crossed`, or leads to such a step.
    """
    level, heights = stretches.level, stretches.heights
    counts = np.isin(level, right)
    first, last = np.flatnonzero(counts)[[0, -1]]
    on_the_way = ~counts & ~stretches.passing & (len(right) > 1)
    on_the_way[:first] = on_the_way[last:] = False
    off = np.where(counts | on_the_way, 0.0, heights[level] - heights[right[-1]])
    distances: Floats = off[stretches.of_bars(len(day.bars.time))]
    for at in np.flatnonzero(np.diff(level)) + 1:
        row = stretches.start[at]
        leap = day.marks.leap[row]
        is_way = row in crossed or (crossed and on_the_way[at])
        if distances[row] == 0 and 2 * day.ranges[row] > abs(leap) and not is_way:
            distances[row] = -leap
    return distances


def _worst(day: JumpDay, off: Floats) -> Move | None:
    row = int(np.abs(off).argmax())
    return Move(int(day.bars.time[row]) + day.lag, float(off[row])) if off[row] else None


def _scaled(day: JumpDay, counts: Bools, factors: Floats) -> Bars:
    """The bars that count, each with its prices times its factor."""
    scaled = day.bars._replace(**{name: getattr(day.bars, name) * factors for name in PRICES})
    return Bars._make(column[counts] for column in scaled)


def _measured(day: JumpDay, bars: Bars) -> dict[str, Any]:
    """SUMMARY, from these of the day's bars."""
    record = blank_days(1)[0]
    record["bars"] = len(bars.time)
    summarise(bars, day.session, record)
    measure(bars.time, bars.close, day.bar_length, np.zeros(len(bars.time)), record)
    values = {name: record[name].item() for name in SUMMARY}
    return {name: value if np.isfinite(value) else None for name, value in values.items()}
