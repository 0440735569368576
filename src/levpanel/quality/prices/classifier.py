"""Which prices are wrong. A price is true until it is proved wrong.

A move from one price to the next, within a day or overnight, is *unexplained* if it is many times
the range that is to be expected there. That is the usual range times the surge in money traded, the
range of the bars or days around it, or the other symbols' move, whichever is largest. Two things
are proof. Where an unexplained move is undone by another, the prices between them are wrong, and so
is an unexplained high or low. Where one lasts and has a split's ratio, the price has only changed
its unit. Every other move stays, and is reported if it is large, and unexplained or nearly so.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools, Floats, Ints
from levpanel.daily.jumps import ABSURD, LEAST_GAP, NEARLY, Move
from levpanel.quality.prices.evidence import DailyPrices

LONGEST_DAYS = 10
"""Moves that lie farther apart can cancel by chance, as two results' do."""
LEAST_DAILY_MOVE = 0.1
"""No smaller log move condemns a whole day, or a daily bar's high or low."""
WAY_BACK_RANGES = 2
"""An overnight move of so many usual ranges can undo an unexplained move within a day."""
CHANGE_OF_UNIT = math.log(50)
"""No news makes a lasting move of this size."""
_LEFT_OVER = 1 / 4
"""The share of two moves that may remain where they cancel, as the price moves on meanwhile."""
OVERNIGHT_SLACK = 1 / 8
"""The share of an overnight move by which it may miss a ratio. Spin-offs have only rough ones."""
_BAR_SLACK = 0.02
"""The log distance by which a move within a day may miss a ratio."""

_WHOLE = (*range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100, 200, 1000, 10_000)
_RATIOS = [(5, 4), (4, 3), (3, 2), (5, 3), (5, 2), *((new, 1) for new in _WHOLE)]
"""New shares for old. Smaller ones, such as 11:10, look just like news."""


class Jump(NamedTuple):
    """The move to a price of a day. `point` 0 is its open, and k the close of its kth bar."""

    day: int
    point: int
    size: float
    excess: float

    @property
    def is_unexplained(self) -> bool:
        return self.excess > 1 or abs(self.size) > ABSURD


@dataclass
class Judgement:
    """What the moves are taken for.

    Attributes:
        wrong: Pairs of jumps. The prices from the first up to the second are wrong.
        shifts: The jumps at which the price changes its unit.
        doubts: The jumps that stay and are to be reported.
    """

    wrong: list[tuple[Jump, Jump]] = field(default_factory=list)
    shifts: list[Jump] = field(default_factory=list)
    doubts: list[Jump] = field(default_factory=list)


def classify(prices: DailyPrices, within: Mapping[int, Sequence[Move]], judged: Bools) -> Judgement:
    """Judge the overnight moves of the `judged` days, with the jumps `within` some days."""
    jumps = [Jump(day, row + 1, *move) for day in within for row, *move in within[day]]
    jumps = sorted([*jumps, *_overnight_jumps(prices, judged)])
    result, is_used = Judgement(), np.zeros(len(jumps), np.bool_)
    for first, last in _cancelling(jumps, np.cumsum(~prices.joined)):
        if is_used[first] or is_used[last]:
            continue
        out, back = jumps[first], jumps[last]
        # The range of a day that jumps says nothing about its overnight move.
        telling = [jump for jump in (out, back) if jump.point] or [out, back]
        if not any(jump.is_unexplained for jump in telling):
            continue
        if all(jump.is_unexplained for jump in telling):
            is_used[first : last + 1] = True
            result.wrong.append((out, back))
        elif out.day == back.day:  # it came back, so it is no change of unit either
            is_used[[first, last]] = True
            result.doubts.append(out)

    for jump, used in zip(jumps, is_used, strict=True):
        if used:
            continue
        if _changes_unit(jump, prices):
            result.shifts.append(jump)
        elif abs(jump.size) > LEAST_GAP and (jump.is_unexplained or jump.excess > NEARLY):
            result.doubts.append(jump)
    return result


def daily_jumps(prices: DailyPrices, days: Ints) -> dict[int, list[Move]]:
    """The moves from open to close of days that are judged as one bar, where they are in doubt."""
    moves = prices.close[days] - prices.open[days]
    return {day: [move] for day, move in _in_doubt(prices, days, moves)}


def daily_wicks(prices: DailyPrices, days: Ints) -> Iterator[tuple[int, Move]]:
    """The highs and lows of these days that lie far beyond their open, close and previous close."""
    ends = prices.open[days], prices.close[days], prices.open[days] - prices.overnight[days]
    yield from _in_doubt(prices, days, (prices.high[days] - np.max(ends, axis=0)).clip(min=0))
    yield from _in_doubt(prices, days, (prices.low[days] - np.min(ends, axis=0)).clip(max=0))


def likely_ratio(move: float, slack: float) -> str | None:
    """The usual ratio near a log move, as --splits takes it: "4:3" for a fall by a quarter."""
    new, old = min(_RATIOS, key=lambda ratio: abs(math.log(ratio[0] / ratio[1]) - abs(move)))
    if abs(math.log(new / old) - abs(move)) > slack:
        return None
    return f"{new}:{old}" if move < 0 else f"{old}:{new}"


def _in_doubt(prices: DailyPrices, days: Ints, moves: Floats) -> Iterator[tuple[int, Move]]:
    large = np.abs(moves) > LEAST_DAILY_MOVE
    days, moves = days[large], moves[large]
    excess = prices.daily_bar_excess(days, moves)
    for at in np.flatnonzero((excess > NEARLY) | (np.abs(moves) > ABSURD)):
        yield int(days[at]), Move(0, float(moves[at]), float(excess[at]))


def _overnight_jumps(prices: DailyPrices, judged: Bools) -> Iterator[Jump]:
    days = np.flatnonzero(judged & (np.abs(prices.overnight) > LEAST_GAP))
    least = np.fmin(WAY_BACK_RANGES * prices.usual_range(days), ABSURD)
    days = days[np.abs(prices.overnight[days]) > least]
    moves = prices.overnight[days]
    excess = np.where(np.abs(moves) > LEAST_DAILY_MOVE, prices.overnight_excess(days), 0)
    for day, move, over in zip(days.tolist(), moves.tolist(), excess.tolist(), strict=True):
        yield Jump(day, 0, move, over)


def _cancelling(jumps: Sequence[Jump], stretch: Ints) -> list[tuple[int, int]]:
    """The places of the jumps that undo each other, with those between them, nearest first."""
    pairs = []
    for first, out in enumerate(jumps):
        total = out.size
        for last in range(first + 1, len(jumps)):
            back = jumps[last]
            if back.day - out.day > LONGEST_DAYS or stretch[back.day] != stretch[out.day]:
                break
            left_over = abs(total + back.size) / min(abs(out.size), abs(back.size))
            if left_over <= _LEFT_OVER and _may_pair(out, back):
                pairs.append((back.day - out.day, back.point - out.point, first, last))
            total += back.size if back.is_unexplained else 0
    return [(first, last) for *_, first, last in sorted(pairs)]


def _may_pair(out: Jump, back: Jump) -> bool:
    """An overnight move that trading explains pairs only with a jump in the day beside it."""
    if out.point == 0 and not out.is_unexplained:
        return back.day == out.day
    return back.point > 0 or back.is_unexplained or back.day == out.day + 1


def _changes_unit(jump: Jump, prices: DailyPrices) -> bool:
    """A move within a day must be unexplained by that whole day's trading too."""
    if abs(jump.size) > CHANGE_OF_UNIT:
        return True
    slack = _BAR_SLACK if jump.point else OVERNIGHT_SLACK * abs(jump.size)
    if not (jump.excess > 1 and (likely_ratio(jump.size, slack) or abs(jump.size) > ABSURD)):
        return False
    day, size = np.array([jump.day]), np.array([jump.size])
    return not jump.point or bool(prices.excess_within(day, size)[0] > 1)
