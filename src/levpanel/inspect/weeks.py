"""Whether each week's mean day of trading agrees with some hours.

Weeks, because one day is noisy, and because clocks change at weekends.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools, Floats, Ints, run_bounds
from levpanel.clock import HOUR, MINUTE
from levpanel.daily.hours import AUCTION_WINDOW
from levpanel.inspect.profile import BUSY, QUARTER, QUIET
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN

CUT_WEEKS = 0.2
"""The share of weeks that may be busy outside the hours. A season of longer hours has more."""
SHIFTED_WEEKS = 0.03
"""The share that may be shifted. Two zones' clock changes lie three weeks a year apart."""
IDLE_SHARE = 0.4
"""So much of a session may be quiet, since some calendars lack their exchange's lunch break."""
EXTENDED = 2 * HOUR
"""Trading in most of this time beyond an edge, past its auction, is an extended session."""
REACH = 3 * HOUR
"""How far from an edge a steeper one is looked for. The morning's rush ends farther away."""
_FULL_WEEK = 3
"""A week with fewer days may consist of a special session."""
_MONDAY = 4
"""In days since 1970."""


class _Side(NamedTuple):
    """What lies beyond the open, or beyond the close."""

    is_extended: bool
    is_sharp: bool  # trading changes most steeply at the edge, in half of the weeks
    beside: Bools  # each week is busy in the step next to the edge
    beyond: Ints  # each week's busy steps past that


@dataclass(frozen=True)
class Weeks:
    """Arrays of [week, step of the day].

    Attributes:
        level: The mean of `Profile.levels`.
        session: From the open to the close.
        lunch: The break.
        expected: Where there must be trading.
        step: In milliseconds.
    """

    level: Floats
    session: Bools
    lunch: Bools
    expected: Bools
    step: int

    @property
    def fit(self) -> bool:
        """Whether trading fills the hours from end to end, and stops or thins at their edges."""
        fills = np.median(self._idle_ends) <= 1 and (
            np.median(self._idle) <= IDLE_SHARE * np.median(self.session.sum(axis=1))
        )
        if not fills or any(side.is_extended and not side.is_sharp for side in self._sides):
            return False
        spills = np.any([side.beside | (side.beyond > 0) for side in self._sides], axis=0)
        shifted = spills & (self._idle_ends * self.step > 2 * QUARTER)
        return bool(np.mean(self._cut > 0) <= CUT_WEEKS and np.mean(shifted) <= SHIFTED_WEEKS)

    @property
    def mismatch(self) -> float:
        """The minutes of a mean day that are quiet within the hours, or busy outside them.

        Extended sessions are no mismatch, nor is a closing auction's quarter of an hour.
        """
        before, after = self._sides
        early = before.beside * (not before.is_extended)
        late = after.beside * (not after.is_extended and self.step > QUARTER)
        return float(np.mean(self._idle + self._cut + early + late)) * self.step / MINUTE

    @cached_property
    def _idle(self) -> Ints:
        idle: Ints = (self.expected & (self.level < QUIET)).sum(axis=1)
        return idle

    @cached_property
    def _idle_ends(self) -> Ints:
        """The steps of the hours before the first trading, and after the last."""
        trading = self.expected & (self.level >= QUIET)
        begun, to_come = trading.cumsum(1) > 0, trading[:, ::-1].cumsum(1)[:, ::-1] > 0
        idle: Ints = (self.expected & ~(begun & to_come)).sum(axis=1)
        return idle

    @cached_property
    def _cut(self) -> Ints:
        """The steps of regular trading that the hours leave out. Those next to them may stray."""
        at_lunch = self.lunch & np.roll(self.lunch, 1, axis=1) & np.roll(self.lunch, -1, axis=1)
        cut: Ints = (at_lunch & (self.level >= QUIET)).sum(axis=1)
        return cut + sum(side.beyond for side in self._sides if not side.is_extended)

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        """The close is the open of the day read backwards.

        Its auction's step may belong to the rush, and so may a long bar that straddles the open.
        """
        return (
            self._side(self.level, self.session, leeway=int(self.step > AUCTION_WINDOW)),
            self._side(self.level[:, ::-1], self.session[:, ::-1], leeway=1),
        )

    def _side(self, level: Floats, session: Bools, leeway: int) -> _Side:
        """`leeway` is by how many steps the steepest rise may come before the session."""
        steps = np.arange(level.shape[1])
        ahead = session.argmax(axis=1)[:, None] - steps  # 1 for the step before the session
        outer = (ahead * self.step > AUCTION_WINDOW) & (ahead * self.step <= EXTENDED)
        has_trading = 2 * (outer & (level > 0)).sum(axis=1) > outer.sum(axis=1)

        hour = max(HOUR // self.step, 1)
        sums = np.pad(level, ((0, 0), (hour + 1, hour))).cumsum(axis=1)
        rise = sums[:, steps + 2 * hour] - 2 * sums[:, steps + hour] + sums[:, steps]
        steepest = np.where(abs(ahead) * self.step <= REACH, rise, -np.inf).argmax(axis=1)
        early = session.argmax(axis=1) - steepest

        busy = level >= BUSY
        return _Side(
            is_extended=bool(has_trading.mean() > 0.5),
            is_sharp=bool(np.mean((early >= 0) & (early <= leeway)) >= 0.5),
            beside=(busy & (ahead == 1)).sum(axis=1) > 0,
            beyond=(busy & (ahead > 1)).sum(axis=1),
        )


def by_week(dates: Ints, levels: Floats, hours: Ints, step: int, seasonal: int) -> Weeks:
    """From each date's hours and levels, whose steps are so laid that one begins at the open.

    `seasonal` is the last part of the hours, in which there need be no trading.
    """
    bounds = run_bounds((dates - _MONDAY) // 7)
    days = np.diff(bounds)
    # A step lies where the middle of its first quarter of an hour does.
    times = hours[:, [OPEN]] % step + step * np.arange(levels.shape[1]) + QUARTER // 2

    def weekly(values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, bounds[:-1]) / days[:, None]
        return means[days >= min(_FULL_WEEK, days.max())]

    def between(start: Ints, end: Ints) -> Bools:
        return weekly(((start[:, None] <= times) & (times < end[:, None])).astype(float)) > 0.5

    session = between(hours[:, OPEN], hours[:, CLOSE])
    lunch = between(hours[:, BREAK_START], hours[:, BREAK_END])
    expected = between(hours[:, OPEN], hours[:, CLOSE] - seasonal) & ~lunch
    return Weeks(weekly(levels), session, lunch, expected, step)
