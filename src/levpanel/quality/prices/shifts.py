"""A level that changes for good: a split, a change of unit, or a source that is adjusted otherwise.

The rule: a move that lasts is a step if it has a usual ratio, or is beyond SPLIT_MOVE, and no news
shows in the trading. A night beyond SPLIT_MOVE is one in any case.
"""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Floats, Ints
from levpanel.daily.levels import NEVER_TRADED, SPLIT_MOVE
from levpanel.daily.versions import Move
from levpanel.quality.prices.history import History
from levpanel.quality.prices.spikes import LEAST_MOVE, NIGHT_RANGES, PAIR_RANGES, STRAY_RANGES

DISAGREEMENT = 0.01
"""Daily and intraday bars that differ by more are adjusted differently. Rounding does far less."""
_SLACK = 0.02
"""How far the true move of a bar or a night may take a step from its ratio, at least."""
_ONE_LEAP = 0.6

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


def _have_ratios(moves: Floats, slack: Floats) -> Bools:
    return np.array(
        [bool(likely_ratio(*pair)) for pair in zip(moves, slack, strict=True)], np.bool_
    )


def are_steps(history: History, days: Ints, moves: Floats) -> Bools:
    """Whether the moves with which these days open are steps."""
    usual = history.usual_range(days)
    sudden = _have_ratios(moves, usual / 2) & (np.abs(moves) > NIGHT_RANGES * usual)
    return np.asarray((np.abs(moves) > SPLIT_MOVE) | (sudden & ~history.is_eventful(days, moves)))


def is_step_within(history: History, day: int, leap: Move) -> bool:
    """Whether a leap that lasts beyond its day is a step."""
    size = abs(leap.size)
    busy = size < NEVER_TRADED and history.is_busy(np.array([day]), np.array([leap.size]))[0]
    return not (leap.traded or busy) and (size > SPLIT_MOVE or bool(likely_ratio(leap.size)))


def leaps_within_bars(history: History, days: Ints) -> Iterator[tuple[int, float, bool]]:
    """Each of the days that goes from one level to another, its log move, and if that is a step.

    For days whose bars could not show it. Only a quiet volume tells a step from a crash, or, where
    there is no volume, a move beyond SPLIT_MOVE. Where rv is known, it must be that of one leap.
    """
    moves = history.close[days] - history.open[days]
    large = (np.abs(moves) > 2 * LEAST_MOVE) & ~(history.rv[days] < _ONE_LEAP * moves**2)
    days, moves = days[large], moves[large]
    usual, size = history.usual_range(days), np.abs(moves)
    sudden = (size > STRAY_RANGES * usual) & ~history.is_busy(days, moves)
    calm = history.high[days] - history.low[days] - size < NIGHT_RANGES * usual
    # A panic can fall by a fifth from open to close, and a limit then keeps its volume low.
    telling = (history.volume[days] > 0) & (size > 2 * NIGHT_RANGES * usual) | (size > SPLIT_MOVE)
    steps = (sudden & calm & telling & _have_ratios(moves, usual)) | (size > NEVER_TRADED)
    for at in np.flatnonzero(sudden | steps):
        yield int(days[at]), float(moves[at]), bool(steps[at])


def disagreeing_joins(history: History, joined: Bools, days: pl.DataFrame) -> dict[int, float]:
    """The days that follow a day from another source at another level, with daily over intraday.

    The intraday day tells, where it has a daily bar too. Otherwise the night has to: it must move
    by PAIR_RANGES usual daily ranges, which few nights do.
    """
    is_daily = days["is_daily"].to_numpy()
    joins = np.flatnonzero(joined & (is_daily != np.roll(is_daily, 1)))
    intraday = np.where(is_daily[joins], joins - 1, joins)
    seen = np.log(days["daily_ratio"].gather(intraday).to_numpy())
    night = (history.open[joins] - history.close[joins - 1]) * np.where(is_daily[joins], 1, -1)
    guessed = np.where(np.abs(night) > PAIR_RANGES * history.usual_range(joins), night, 0)
    sizes = np.where(np.isnan(seen), guessed, seen)
    apart = np.abs(sizes) > DISAGREEMENT
    return dict(zip(joins[apart].tolist(), sizes[apart].tolist(), strict=True))
