"""Which exchange an archive comes from, and whose clock its stamps keep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levpanel.clock import DAY, utc_offsets
from levpanel.inspect.exchanges import DERIVATIVES, LARGE, SEASONAL, Exchange, exchanges
from levpanel.inspect.matching import Match, nearby_dates
from levpanel.inspect.profile import Profile

OTHER_ZONES = (
    "America/New_York", "Europe/Athens", "Europe/Berlin", "Europe/London", "America/Chicago",
    "America/Los_Angeles", "Europe/Moscow", "Asia/Shanghai", "Asia/Kolkata", "Asia/Tokyo",
    "Etc/GMT+5",
)  # fmt: skip
"""The clocks of brokers' servers and of vendors' offices. The last is New York's winter time."""

CLOSED_SHARE = 0.1
"""Bars on more of their dates than this, on which it is closed, show another week."""
HOLIDAYS_TRADED = 3
"""Bars on so many of its holidays, and on most, show another country. Fewer may be special days."""
COMPLETE = 0.8
"""Dates without bars tell of holidays only where this share of the sessions has bars."""
SAME_MINUTES = 7.5
"""Hours are measured by quarters, so those that differ by less than half of one suit alike."""


@dataclass(frozen=True)
class Candidate:
    """An exchange whose hours fit. Its calendar is built only when its dates are asked for."""

    exchange: Exchange
    match: Match

    @cached_property
    def closed_dates(self) -> int:
        """The dates with bars on which it is closed."""
        traded = self.match.dates[self.match.has_session]
        return int(self.exchange.market(self.match.dates).is_closed(traded).sum())

    @cached_property
    def holidays_kept(self) -> int:
        """Its holidays on which the bars pause."""
        traded = self.match.dates[self.match.has_session]
        span = np.arange(traded[0], traded[-1] + 1)
        by_weekday = np.bincount(traded % 7, minlength=7)
        working = span[2 * by_weekday[span % 7] >= by_weekday.max()]
        closed = self.exchange.market(self.match.dates).is_closed(working)
        return int((closed & ~np.isin(working, traded)).sum())

    @property
    def is_complete(self) -> bool:
        traded = self.match.dates[self.match.has_session]
        first, last = traded[[0, -1]].astype("datetime64[D]")
        return bool(len(traded) >= COMPLETE * np.busday_count(first, last))

    @property
    def has_the_dates(self) -> bool:
        another_week = self.closed_dates > max(CLOSED_SHARE * self.match.has_session.sum(), 1)
        another_country = self.closed_dates >= max(HOLIDAYS_TRADED, self.holidays_kept + 1)
        return not (another_week or another_country)


def candidates(profile: Profile) -> list[Candidate]:
    """Every exchange whose hours fit, the likeliest first.

    Stamps are more often local than UTC, and more often UTC than another zone's, which is tried
    only for the large markets. Within each of these, the larger market comes first.
    """
    dates, found = nearby_dates(profile), []
    hours = {exchange: exchange.usual_hours(dates) for exchange in exchanges()}
    for exchange, zone in _pairs(profile):
        seasonal = SEASONAL.get(exchange.code, 0)
        match = Match(profile, dates, hours[exchange], exchange.zone, zone, seasonal)
        if match.fits:
            found.append(Candidate(exchange, match))
    return found


def equals(fitting: list[Candidate]) -> list[Candidate]:
    """The best of these, in their order.

    They are those that are closed on the fewest dates with bars, then that trade stocks, then whose
    hours suit best, then that are at home in the zone that the stamps name, then whose holidays
    explain the most gaps.
    """
    best = _least(fitting, lambda one: one.closed_dates)
    best = _least(best, lambda one: one.exchange.code in DERIVATIVES)
    best = _least(best, lambda one: one.match.mismatch, SAME_MINUTES)
    best = _least(best, lambda one: not _is_at_home(one.match))
    return _least(best, lambda one: -one.holidays_kept if one.is_complete else 0)


def _least(
    given: list[Candidate], measure: Callable[[Candidate], float], within: float = 0
) -> list[Candidate]:
    least = min(map(measure, given), default=0)
    return [one for one in given if measure(one) <= least + within]


def _pairs(profile: Profile) -> Iterator[tuple[Exchange, str | None]]:
    for zone in [profile.zone] if profile.zone else [None, "UTC", *OTHER_ZONES]:
        for exchange in exchanges():
            is_tried = profile.zone or zone not in OTHER_ZONES or exchange.code in LARGE
            if is_tried and (profile.zone or zone != exchange.zone):
                yield exchange, zone


def _is_at_home(match: Match) -> bool:
    """Whether the stamps name a zone other than UTC, whose offset is at times the exchange's."""
    named = match.profile.written or match.profile.zone
    if not named or named == "UTC" or not match.zone:
        return False
    noons = match.dates * DAY + DAY // 2
    return bool((utc_offsets(named, noons) == utc_offsets(match.zone, noons)).any())
