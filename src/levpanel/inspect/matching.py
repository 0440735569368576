"""How well some hours, with the stamps taken for some zone's, suit the trading of a profile."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from levpanel.arrays import Bools, Ints
from levpanel.clock import DAY, utc_offsets
from levpanel.daily.hours import AUCTION_WINDOW
from levpanel.inspect.profile import QUARTER, Profile
from levpanel.inspect.weeks import Weeks, by_week
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN

END_STAMPED, START_STAMPED = 0.5, 0.8
"""The stamp at the open against the next one, in activity. Between these, the label is in doubt."""
_LATE_PRINTS = 3
"""So many stamps beyond the auctions on a usual day are no extended session."""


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
        return bool(self.has_session.any()) and self._weeks.fit

    @property
    def mismatch(self) -> float:
        """The minutes of a mean day that are busy outside the hours, or quiet within them."""
        return self._weeks.mismatch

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
        start = self._midnights + self._lag
        before = self.profile.traded(np.maximum(opens - AUCTION_WINDOW, start), opens)
        after = self.profile.traded(closes, np.minimum(closes + AUCTION_WINDOW + 1, start + DAY))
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
        profile, day = self.profile, (self._midnights, self._midnights + DAY)
        stamps = profile.count(*day) * (profile.traded(*day) > 0)
        whole = 2 * stamps >= np.median(stamps[stamps > 0])
        hours = self.hours[whole]
        levels = profile.levels(self._midnights[whole] + hours[:, OPEN] % profile.step + self._lag)
        return by_week(self.dates[whole], levels, hours, profile.step, self.seasonal)


def nearby_dates(profile: Profile) -> Ints:
    """The dates on which the stamps can fall, in any zone."""
    return np.unique(profile.dates[:, None] + np.arange(-1, 2))
