"""A level that changes for good: a split, a change of unit, or a source that is adjusted otherwise.

The rule: a move that lasts is a step if it has a usual ratio, or is beyond SPLIT_MOVE, and no news
shows in the trading. A night beyond SPLIT_MOVE is one in any case.
"""

import math

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Floats, Ints
from levpanel.days.excursions import NIGHT_RANGES
from levpanel.days.history import History
from levpanel.days.levels import NEVER_TRADED
from levpanel.days.versions import Move

SPLIT_MOVE = 0.35
"""A larger log move is more often a split than news. A 3:2 split moves by 0.41."""

DISAGREEMENT = 0.01
"""Daily and intraday bars that differ by more are adjusted differently. Rounding does far less."""
_SLACK = 0.02
"""How far the true move of a bar or a night may take a step from its ratio, at least."""

_WHOLE = (*range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100, 200, 1000, 10_000)
_RATIOS = [(5, 4), (4, 3), (3, 2), (5, 3), (5, 2), *((new, 1) for new in _WHOLE)]
"""New shares for old. Smaller ones, such as 11:10, look just like news."""


def likely_ratio(move: float, slack: float = _SLACK) -> str | None:
    """The usual ratio nearest to a log move, as --splits takes it. None if none is within `slack`.

    A fall to three quarters gives "4:3", and a hundredfold rise "1:100".
    """
    new, old = min(_RATIOS, key=lambda ratio: abs(math.log(ratio[0] / ratio[1]) - abs(move)))
    if not abs(math.log(new / old) - abs(move)) <= max(slack, _SLACK):
        return None
    return f"{new}:{old}" if move < 0 else f"{old}:{new}"


def are_steps(history: History, days: Ints, moves: Floats) -> Bools:
    """Whether the moves with which these days open are steps."""
    usual = history.usual_range(days)
    has_ratio = [bool(likely_ratio(*pair)) for pair in zip(moves, usual, strict=True)]
    sudden = np.array(has_ratio, np.bool_) & (np.abs(moves) > NIGHT_RANGES * usual)
    return np.asarray((np.abs(moves) > SPLIT_MOVE) | (sudden & ~history.is_eventful(days, moves)))


def is_step_within(history: History, day: int, leap: Move) -> bool:
    """Whether a leap that lasts beyond its day is a step."""
    size = abs(leap.size)
    busy = size < NEVER_TRADED and history.is_busy(np.array([day]), np.array([leap.size]))[0]
    return not (leap.traded or busy) and (size > SPLIT_MOVE or bool(likely_ratio(leap.size)))


def steps_within_bars(history: History, days: Ints) -> dict[int, float]:
    """Those of the days that open at an old level and close at a new one, with the log move.

    For days whose bars could not show it. Only a quiet volume tells such a day from a crash.
    """
    moves = history.close[days] - history.open[days]
    large = np.abs(moves) > math.log(_RATIOS[0][0] / _RATIOS[0][1]) - 2 * _SLACK
    days, moves = days[large], moves[large]
    usual, size = history.usual_range(days), np.abs(moves)
    has_ratio = [bool(likely_ratio(*pair)) for pair in zip(moves, usual, strict=True)]
    calm = history.high[days] - history.low[days] - size < NIGHT_RANGES * usual
    quiet = (history.volume[days] > 0) & ~history.is_busy(days, moves)
    sudden = np.array(has_ratio, np.bool_) & (size > 2 * NIGHT_RANGES * usual) & calm
    found = (sudden & quiet) | (size > NEVER_TRADED)
    return dict(zip(days[found].tolist(), moves[found].tolist(), strict=True))


def disagreeing_joins(history: History, joined: Bools, days: pl.DataFrame) -> dict[int, float]:
    """The days that follow a day from another source at another level, with daily over intraday.

    The intraday day tells, where it has a daily bar too. Otherwise the night has to: it must move
    by more than a usual day's range, which few nights do.
    """
    is_daily = days["is_daily"].to_numpy()
    joins = np.flatnonzero(joined & (is_daily != np.roll(is_daily, 1)))
    intraday = np.where(is_daily[joins], joins - 1, joins)
    seen = np.log(days["daily_ratio"].gather(intraday).to_numpy())
    night = (history.open[joins] - history.close[joins - 1]) * np.where(is_daily[joins], 1, -1)
    guessed = np.where(np.abs(night) > history.usual_range(joins), night, 0)
    sizes = np.where(np.isnan(seen), guessed, seen)
    apart = np.abs(sizes) > DISAGREEMENT
    return dict(zip(joins[apart].tolist(), sizes[apart].tolist(), strict=True))
