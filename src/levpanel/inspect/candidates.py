"""Which exchange an archive comes from, and which time zone its timestamps are in.

A candidate is a market's hours together with a time zone for the timestamps. Each candidate is
scored by `daily.activity`, and the calendar's holidays decide among those that fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from levpanel.arrays import Bools, Ints
from levpanel.clock import DAY, HOUR, utc_offsets
from levpanel.daily.activity import MARKS_END, MARKS_START, QUARTER, hours_score
from levpanel.daily.records import Session
from levpanel.inspect.exchanges import DERIVATIVES, EARLIER_CLOSE, LARGE, Exchange, exchanges
from levpanel.inspect.trading import ScoredDays, Trading
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market

OTHER_ZONES = (
    "America/New_York", "Europe/Athens", "Europe/Berlin", "Europe/London", "America/Chicago",
    "America/Los_Angeles", "Europe/Moscow", "Asia/Shanghai", "Asia/Kolkata", "Asia/Tokyo",
    "Etc/GMT+5",
)  # fmt: skip
"""The zones of brokers' servers and of vendors' offices. The last is New York's winter time."""

MOST_MISPLACED = 1.5
"""An open or close is misplaced if moving it gains more than so many quarter hours cost."""
FARTHEST_EDGE = 4 * HOUR
"""How far a better open or close is looked for."""
TIED = 0.5
"""Scores that differ by less than the cost of so many quarter hours are equal."""
MOST_SHIFTED = 0.03
"""The share of dates that may be shifted. Two zones' daylight saving differs on 5% or more."""
QUIET_OPEN, BUSY_OPEN = 0.5, 0.8
"""The activity at the open's timestamp over the next one's. Between these, the label is unsure."""
MOST_CLOSED = 0.1
"""An exchange that is closed on a larger share of the dates with bars has another working week."""
HOLIDAYS_TRADED = 3
"""Bars on so many of its holidays, and on most, show another country. Fewer may be special days."""
COMPLETE = 0.8
"""Dates without bars are a sign of holidays only if this share of the weekdays has bars."""


@dataclass(frozen=True)
class Candidate:
    """Some hours, laid over an archive's trading.

    Attributes:
        trading: The archive's.
        hours: The hours of each of `trading.nearby_dates`, in the market's local time.
        zone: The market's time zone, if it is known.
        timestamp_zone: The zone that the timestamps are taken to be in. None is local time.
    """

    trading: Trading
    hours: Ints
    zone: str | None
    timestamp_zone: str | None

    @property
    def score(self) -> float:
        """The mean score of the dates."""
        return float(self._days.scores.mean())

    @property
    def quarter_cost(self) -> float:
        """The score that one misplaced quarter hour costs, or one bar if bars are longer."""
        opening, close = self.usual_hours[OPEN], self.usual_hours[CLOSE]
        return self.score * max(QUARTER, self.trading.bar_length) / (2 * (close - opening))

    @cached_property
    def fits(self) -> bool:
        """Whether the hours hold most activity, few dates are shifted, and no edge is misplaced.

        A shift counts only if the date before has it too, because news can shift a single day.
        """
        trading, edges = self.trading, self._midnights[:, None] + self.hours
        held = trading.between(edges[:, OPEN], edges[:, CLOSE] + QUARTER)
        if 2 * held <= trading.activity.sum() or not self._has_session.any():
            return False
        shifts = self._days.shifts
        shifted = (shifts[1:] != 0) & (shifts[1:] == shifts[:-1])
        if shifted.sum() > MOST_SHIFTED * len(shifts):
            return False
        return self._possible_gain() <= MOST_MISPLACED * self.quarter_cost

    @cached_property
    def label(self) -> Literal["start", "end"]:
        """The label that a run would find on most dates, or else the one that the open suggests."""
        if not self._has_session.any():
            return "start"
        hints = self._start_labelled.label_hints
        if np.mean(hints == MARKS_START) > 0.5:
            return "start"
        marks_ends = np.mean(hints == MARKS_END) > 0.5 or self.opening_ratio < QUIET_OPEN
        return "end" if marks_ends else "start"

    @cached_property
    def opening_ratio(self) -> float:
        """The activity at the open's timestamp over that one bar later.

        Trading opens with a burst, which timestamps of bars' ends put one bar after the open. The
        end of a lunch break counts as an open too, and the lower ratio is the result. It is
        infinite unless the close usually has a timestamp, as it must if timestamps mark ends.
        """
        trading, bar = self.trading, self.trading.bar_length
        edges = (self._midnights[:, None] + self.hours)[self._is_full]
        lunches = edges[edges[:, BREAK_START] < edges[:, BREAK_END]]
        ratios = [np.inf]
        for opens, closes in edges[:, [OPEN, CLOSE]].T, lunches[:, [BREAK_END, BREAK_START]].T:
            at_close = trading.count(closes, closes + bar).sum()
            before_close = trading.count(closes - bar, closes).sum()
            second = trading.between(opens + bar, opens + 2 * bar)
            if second and 2 * at_close > before_close:
                ratios.append(trading.between(opens, opens + bar) / second)
        return min(ratios)

    @cached_property
    def straddle(self) -> int:
        """How long before the open a usual day's first bar begins, if a quarter hour or more."""
        timestamps = self.trading.timestamps
        opens = (self._midnights + self.hours[:, OPEN])[self._is_full]
        after_open = timestamps[timestamps.searchsorted(opens + 1)]
        early = int(
            np.quantile((opens - after_open) % self.trading.bar_length, 0.5, method="lower")
        )
        return early if early >= QUARTER else 0

    @property
    def usual_hours(self) -> list[int]:
        """The hours of the latest date with bars."""
        return list(map(int, self.hours[self._is_full][-1]))

    @property
    def traded_dates(self) -> Ints:
        """The dates with bars within the hours, in days since 1970."""
        return self.trading.nearby_dates[self._has_session]

    def _possible_gain(self) -> float:
        """How much better the mean day would score with another open or close, or no break."""
        profile, bar_length = self._days.profiles.mean(axis=0), self.trading.bar_length
        usual = Session(*self.usual_hours)
        usual = usual._replace(open=usual.open - self.straddle)
        if usual.pause == usual.resumption:
            usual = usual._replace(pause=0, resumption=0)
        others = [usual._replace(pause=0, resumption=0)]
        step = max(bar_length // QUARTER, 1) * QUARTER
        for move in range(-FARTHEST_EDGE // step * step, FARTHEST_EDGE + 1, step):
            if 0 < usual.close - usual.open + move <= DAY:
                others.append(usual._replace(open=usual.open - move))
                others.append(usual._replace(close=usual.close + move))
        best = max(
            hours_score(profile, other, bar_length, (other.open - usual.open) // QUARTER)
            for other in others
        )
        return best - hours_score(profile, usual, bar_length, 0)

    @cached_property
    def _days(self) -> ScoredDays:
        if self.label == "start" and not self.straddle:
            return self._start_labelled
        hours = self.hours[self._is_full]
        hours[:, OPEN] -= self.straddle
        return self.trading.scored(self._midnights[self._is_full], hours, int(self.label == "end"))

    @cached_property
    def _start_labelled(self) -> ScoredDays:
        return self.trading.scored(self._midnights[self._is_full], self.hours[self._is_full])

    @cached_property
    def _has_session(self) -> Bools:
        """A timestamp at the very open does not count, as it may end another date's last bar."""
        edges = self._midnights[:, None] + self.hours
        return self.trading.count(edges[:, OPEN] + 1, edges[:, CLOSE]) > 0

    @cached_property
    def _is_full(self) -> Bools:
        """Whether each date has a session, and half as many timestamps as the median such date."""
        counts = self.trading.count(self._midnights, self._midnights + DAY)
        return self._has_session & (2 * counts >= np.median(counts[self._has_session]))

    @cached_property
    def _midnights(self) -> Ints:
        """When each local date begins, in the timestamps' zone."""
        midnights = self.trading.nearby_dates * DAY
        if self.zone is None or self.timestamp_zone is None or self.timestamp_zone == self.zone:
            return midnights
        opens = midnights + self.hours[:, OPEN]
        offset = utc_offsets(self.zone, opens, local=True)
        return midnights - offset + utc_offsets(self.timestamp_zone, opens - offset)


class CalendarFit(NamedTuple):
    """An exchange whose hours fit, and how its holidays compare with the dates that have bars."""

    code: str
    candidate: Candidate
    closed_dates: int  # the dates with bars on which it is closed
    holidays_kept: int  # its holidays on which the bars pause

    @property
    def has_the_dates(self) -> bool:
        """Whether the bars keep this exchange's working week and most of its holidays."""
        another_week = self.closed_dates > max(MOST_CLOSED * len(self.candidate.traded_dates), 1)
        another_country = self.closed_dates >= max(HOLIDAYS_TRADED, self.holidays_kept + 1)
        return not (another_week or another_country)


def fitting_calendars(trading: Trading) -> list[CalendarFit]:
    """Every exchange whose hours fit, with each time zone in which they do, the likeliest first.

    Timestamps are more often local than UTC, and more often UTC than in another zone, which is
    tried only for the large markets. Within each of these, the larger market comes first.
    """
    hours = {exchange: exchange.usual_hours(trading.nearby_dates) for exchange in exchanges()}
    found = []
    for zone in [trading.zone] if trading.zone else [None, "UTC", *OTHER_ZONES]:
        for exchange in exchanges():
            is_unlikely = zone in OTHER_ZONES and exchange.code not in LARGE
            is_skipped = not trading.zone and (is_unlikely or zone == exchange.zone)
            if is_skipped or exchange.code in DERIVATIVES:
                continue
            seasons = _seasons(hours[exchange], exchange.code)
            candidates = [Candidate(trading, times, exchange.zone, zone) for times in seasons]
            if best := best_fitting(candidates):
                found.append(_with_holidays(exchange, best))
    return found


def best_calendars(fitting: list[CalendarFit]) -> list[CalendarFit]:
    """Those that no other beats, in their order. The first test that tells two apart decides."""

    def highest(fits: list[CalendarFit], merit: Callable[[CalendarFit], int]) -> list[CalendarFit]:
        most = max(map(merit, fits))
        return [fit for fit in fits if merit(fit) == most]

    best = highest(fitting, lambda fit: -fit.closed_dates)
    top_score = max(fit.candidate.score for fit in best)
    best = [fit for fit in best if _ties(fit.candidate, top_score)]
    best = highest(best, lambda fit: _is_in_named_zone(fit.candidate))
    return highest(best, lambda fit: fit.holidays_kept if _is_complete(fit.candidate) else 0)


def zone_candidates(trading: Trading, market: Market, code: str | None) -> list[Candidate]:
    """A given market's hours with each time zone that the settings leave open, as given first.

    `code` is the calendar from which the hours come, if they do.
    """
    zones = [(market.zone, trading.zone)]
    if market.zone and not trading.zone:
        zones += [(market.zone, zone) for zone in ("UTC", *OTHER_ZONES)]
    elif not market.zone and trading.named_zone in (None, "UTC"):
        zones += [(exchange.zone, "UTC") for exchange in exchanges() if exchange.code in LARGE]
    seasons = _seasons(market.hours(trading.nearby_dates), code)
    if (seasons[0][:, CLOSE] - seasons[0][:, OPEN] == DAY).all():
        del zones[1:]  # whole days hold the trading in any zone
    return [Candidate(trading, hours, *pair) for pair in zones for hours in seasons]


def best_fitting(candidates: list[Candidate]) -> Candidate | None:
    """The first candidate that fits and ties with the best score, if any fits."""
    fitting = [candidate for candidate in candidates if candidate.fits]
    top_score = max((candidate.score for candidate in fitting), default=0)
    return next((candidate for candidate in fitting if _ties(candidate, top_score)), None)


def _ties(candidate: Candidate, top_score: float) -> bool:
    return top_score - candidate.score <= TIED * candidate.quarter_cost


def _seasons(hours: Ints, code: str | None) -> list[Ints]:
    """A calendar's hours, and its shorter ones if it closes earlier for part of the year."""
    if code not in EARLIER_CLOSE:
        return [hours]
    return [hours, np.minimum(hours, hours[:, CLOSE:] - EARLIER_CLOSE[code])]


def _with_holidays(exchange: Exchange, candidate: Candidate) -> CalendarFit:
    market, traded = exchange.market(candidate.trading.nearby_dates), candidate.traded_dates
    span = np.arange(traded[0], traded[-1] + 1)
    by_weekday = np.bincount(traded % 7, minlength=7)
    working_days = span[2 * by_weekday[span % 7] >= by_weekday.max()]
    kept = market.is_closed(np.setdiff1d(working_days, traded))
    return CalendarFit(
        exchange.code, candidate, int(market.is_closed(traded).sum()), int(kept.sum())
    )


def _is_complete(candidate: Candidate) -> bool:
    first, last = candidate.traded_dates[[0, -1]].astype("datetime64[D]")
    return bool(len(candidate.traded_dates) >= COMPLETE * np.busday_count(first, last))


def _is_in_named_zone(candidate: Candidate) -> bool:
    """Whether the timestamps name a zone other than UTC, whose offset the market has at times."""
    named = candidate.trading.named_zone or candidate.trading.zone
    if not named or named == "UTC" or not candidate.zone:
        return False
    noons = candidate.trading.dates * DAY + DAY // 2
    return bool((utc_offsets(named, noons) == utc_offsets(candidate.zone, noons)).any())
