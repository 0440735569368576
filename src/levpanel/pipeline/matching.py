"""How well some hours, with the stamps taken for some zone's, suit the trading of a profile."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from levpanel.arrays import Bools, Floats, Ints, run_bounds
from levpanel.clock import DAY, MINUTE, utc_offsets
from levpanel.days.hours import AUCTION_WINDOW
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN
from levpanel.pipeline.profile import BUSY, QUARTER, QUIET, Profile

CUT_WEEKS = 0.2
"""The share of weeks that may be busy outside the hours. A season of longer hours has more."""
SHIFTED_WEEKS = 0.03
"""The share that may be shifted. Two zones' clock changes lie three weeks a year apart."""
IDLE_SHARE = 0.4
"""So much of a session may be quiet, since some calendars lack their exchange's lunch break."""
OPENING_RISE = 1.5
"""Where there is trading before the hours, it grows by this factor at the true open."""
END_STAMPED, START_STAMPED = 0.5, 0.8
"""The stamp at the open against the next one, in activity. Between these, the label is in doubt."""
_LATE_PRINTS = 3
"""So many stamps beyond the auctions on a usual day are no extended session."""
_FULL_WEEK = 3
"""A week with fewer days may consist of a special session."""
_MONDAY = 4
"""In days since 1970."""


@dataclass(frozen=True)
class Weeks:
    """Where the hours and the trading disagree on each week's mean day, in milliseconds."""

    cut: Ints  # busy, though outside the hours and not next to them
    beside: Ints  # busy next to the hours, and too early or too long for a closing auction
    idle: Ints  # quiet within the hours
    idle_ends: Ints  # of that, before the first trading and after the last
    opens_unnoticed: Bools  # trading has begun before the auction, and does not rise at the open


@dataclass(frozen=True)
class Match:
    """A profile laid over some hours.

    Attributes:
        dates: Days since 1970 on the exchange's clock, among which are all that have bars.
        hours: Of each date.
        zone: The exchange's, if it is known.
        stamps_zone: What the profile's stamps are taken for. None is the exchange's clock.
        seasonal: How much earlier than `hours` the market may close.
    """

    profile: Profile
    dates: Ints
    hours: Ints
    zone: str | None
    stamps_zone: str | None
    seasonal: int = 0

    @cached_property
    def fits(self) -> bool:
        """Whether trading fills the hours from end to end, and is not busy outside them."""
        if not self.has_session.any():
            return False
        weeks, session = self._weeks, np.median(self.hours[:, CLOSE] - self.hours[:, OPEN])
        shifted = (weeks.cut + weeks.beside > 0) & (weeks.idle_ends > 2 * QUARTER)
        return bool(
            np.mean(weeks.cut > 0) <= CUT_WEEKS
            and np.mean(shifted) <= SHIFTED_WEEKS
            and np.mean(weeks.opens_unnoticed) <= 0.5
            and np.median(weeks.idle_ends) <= self.profile.step
            and np.median(weeks.idle) <= IDLE_SHARE * session
        )

    @property
    def mismatch(self) -> float:
        """The minutes of a mean day that are busy outside the hours, or quiet within them."""
        return float(np.mean(self._weeks.cut + self._weeks.beside + self._weeks.idle)) / MINUTE

    @cached_property
    def has_session(self) -> Bools:
        """Whether each date has a stamp within its hours. One on their edge may be another's."""
        return self.profile.count(self._edges[:, OPEN] + 1, self._edges[:, CLOSE]) > 0

    @property
    def label(self) -> Literal["start", "end"]:
        """A session opens with a burst, which end stamps put one bar after the open."""
        return "end" if self.first_stamp < END_STAMPED else "start"

    @cached_property
    def first_stamp(self) -> float:
        """The activity stamped at the open, or after lunch if less, against that a bar later.

        It is infinite where no bar is stamped at the close, as then no stamp marks an end.
        """
        profile, length = self.profile, self.profile.length
        edges = self._edges[self.has_session]
        lunch = edges[edges[:, BREAK_START] < edges[:, BREAK_END]]
        spells = [
            (edges[:, OPEN], edges[:, CLOSE]),
            (edges[:, OPEN], edges[:, CLOSE] - self.seasonal),
            (lunch[:, BREAK_END], lunch[:, BREAK_START]),
        ]
        ratios = [np.inf]
        for opens, closes in spells:
            first = profile.traded(opens, opens + length).sum()
            second = profile.traded(opens + length, opens + 2 * length).sum()
            at_close = profile.count(closes, closes + length).sum()
            if second and at_close and 2 * at_close >= profile.count(closes - length, closes).sum():
                ratios.append(first / second)
        return float(min(ratios))

    @property
    def auction_share(self) -> float:
        """The share of the activity that `--auctions` would add, at most."""
        opens, closes = (self._edges[:, edge] + self._lag for edge in (OPEN, CLOSE))
        before = self.profile.traded(opens - AUCTION_WINDOW, opens)
        after = self.profile.traded(closes, closes + AUCTION_WINDOW + 1)
        return float((before + after).sum() / self.profile.activity.sum())

    @property
    def is_extended(self) -> bool:
        """Whether trading goes on beyond the auctions on a usual day."""
        opens, closes = self._edges[:, OPEN], self._edges[:, CLOSE]
        near = self.profile.count(opens - AUCTION_WINDOW, closes + AUCTION_WINDOW + 1)
        beyond = self.profile.count(self._midnights, self._midnights + DAY) - near
        return bool(np.median(beyond[self.has_session]) > _LATE_PRINTS)

    @property
    def straddle(self) -> int:
        """By how long a usual day's first bar begins before the open."""
        opens, stamps = self._edges[self.has_session, OPEN], self.profile.stamps
        first = stamps[stamps.searchsorted(opens + 1)]
        early = int(np.quantile((opens - first) % self.profile.length, 0.5, method="lower"))
        return early if early >= QUARTER else 0

    @property
    def _lag(self) -> int:
        """An end stamp lies a millisecond past its bar."""
        return int(self.label == "end")

    @cached_property
    def _midnights(self) -> Ints:
        """When each date begins, on the profile's clock."""
        midnights = self.dates * DAY
        if self.zone is None or self.stamps_zone in (None, self.zone):
            return midnights
        opens = midnights + self.hours[:, OPEN]
        lead = utc_offsets(self.zone, opens, local=True)
        return midnights - lead + utc_offsets(self.stamps_zone or self.zone, opens - lead)

    @cached_property
    def _edges(self) -> Ints:
        return self._midnights[:, None] + self.hours

    @cached_property
    def _weeks(self) -> Weeks:
        """Weeks, because one day is noisy, and clocks change at weekends."""
        profile, step = self.profile, self.profile.step
        day = self._midnights, self._midnights + DAY
        stamps = profile.count(*day) * (profile.traded(*day) > 0)
        whole = 2 * stamps >= np.median(stamps[stamps > 0])
        hours = self.hours[whole]
        first = hours[:, OPEN] % step
        times = first[:, None] + step * np.arange(DAY // step)
        bounds = run_bounds((self.dates[whole] - _MONDAY) // 7)
        days = np.diff(bounds)

        def weekly(values: Floats | Bools) -> Floats:
            means: Floats = np.add.reduceat(values.astype(float), bounds[:-1]) / days[:, None]
            return means[days >= min(_FULL_WEEK, days.max())]

        def between(start: Ints, end: Ints) -> Bools:
            """A step lies where the middle of its first quarter of an hour does."""
            middle = times + QUARTER // 2
            return weekly((start[:, None] <= middle) & (middle < end[:, None])) > 0.5

        level = weekly(profile.levels(self._midnights[whole] + first + self._lag))
        busy, quiet = level >= BUSY, level < QUIET
        opens, closes = hours[:, OPEN], hours[:, CLOSE]
        lunch = between(hours[:, BREAK_START], hours[:, BREAK_END])
        at_lunch = between(hours[:, BREAK_START] + step, hours[:, BREAK_END] - step)
        near = between(opens - step, closes + step)
        with_auction = between(opens, closes + QUARTER * (step == QUARTER))
        expected = between(opens, closes - self.seasonal) & ~lunch
        trading = expected & ~quiet
        begun, to_come = trading.cumsum(1) > 0, trading[:, ::-1].cumsum(1)[:, ::-1] > 0
        steps = np.array(
            [
                (busy & ~near) | (at_lunch & ~quiet),
                busy & ((near & ~with_auction) | (lunch & ~at_lunch)),
                expected & quiet,
                expected & ~(begun & to_come),
            ]
        )
        cut, beside, idle, idle_ends = step * steps.sum(axis=2)
        at_open = expected.argmax(axis=1)[:, None] - np.arange(3)
        opening, before, earlier = np.take_along_axis(level, at_open, axis=1).T
        unnoticed = (earlier > 0) & (opening < OPENING_RISE * before) & (step <= AUCTION_WINDOW)
        return Weeks(cut, beside, idle, idle_ends, unnoticed)


def nearby_dates(profile: Profile) -> Ints:
    """The dates on which the stamps can fall, in any zone."""
    return np.unique(profile.dates[:, None] + np.arange(-1, 2))
