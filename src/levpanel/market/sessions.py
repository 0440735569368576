"""A market's zone and the regular hours of each of its dates."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from levpanel.arrays import Bools, Ints
from levpanel.clock import DAY, MINUTE
from levpanel.errors import UsageError, did_you_mean
from levpanel.settings import ReadOptions, parse_hours

OPEN, BREAK_START, BREAK_END, CLOSE = range(4)
"""The columns of an array of hours, in milliseconds of the day.

A day without a break has one of no length at its close.
"""

_YEARS = date(1960, 1, 1), date(2060, 12, 31)
_NEIGHBOURS = 10
_LOADING = Lock()


@dataclass(frozen=True)
class Calendar:
    zone: str
    dates: Ints  # days since 1970
    hours: Ints
    first: date  # of the span for which it knows the holidays
    last: date


@dataclass(frozen=True)
class Market:
    """What the settings say of the market. With neither calendar nor hours, every bar counts."""

    zone: str | None
    calendar: Calendar | None
    custom: Ints | None

    @property
    def has_hours(self) -> bool:
        return self.calendar is not None or self.custom is not None

    def knows(self, dates: Ints) -> Bools:
        """Whether there is a calendar that can tell if each date is a session."""
        if self.calendar is None:
            return np.zeros(len(dates), np.bool_)
        first, last = np.array([self.calendar.first, self.calendar.last], "datetime64[D]").view(int)
        known: Bools = (first <= dates) & (dates <= last)
        return known

    def is_closed(self, dates: Ints) -> Bools:
        """Whether the calendar knows each date, and has no session on it."""
        if self.calendar is None:
            return np.zeros(len(dates), np.bool_)
        return self.knows(dates) & ~np.isin(dates, self.calendar.dates)

    def hours(self, dates: Ints) -> Ints:
        """The hours of each date. One that the calendar lacks has those usual around it."""
        if self.custom is not None or self.calendar is None:
            whole_day = np.array([0, DAY, DAY, DAY])
            return np.tile(whole_day if self.custom is None else self.custom, (len(dates), 1))
        known = self.calendar
        nearest = np.searchsorted(known.dates, dates).clip(max=len(known.dates) - 1)
        hours: Ints = known.hours[nearest]
        lacking = known.dates[nearest] != dates
        for at in np.unique(nearest[lacking]):
            around = known.hours[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
            kinds, counts = np.unique(around, axis=0, return_counts=True)
            hours[lacking & (nearest == at)] = kinds[counts.argmax()]
        return hours


def market_of(options: ReadOptions) -> Market:
    calendar = custom = zone = None
    if options.calendar:
        with _LOADING:
            calendar = _load_calendar(options.calendar)
        zone = calendar.zone
    if options.hours:
        minutes, named = parse_hours(options.hours)
        zone = named or zone
        custom = np.array(minutes + minutes[-1:] * (4 - len(minutes))) * MINUTE
    return Market(zone or options.timezone, calendar, custom)


@cache
def _load_calendar(code: str) -> Calendar:
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if code not in names:
        raise UsageError(
            f"--calendar {code} is not in exchange_calendars.{did_you_mean(code, names)} "
            "India's NSE keeps the hours of XBOM. For a market without a calendar, use --hours."
        )
    # The default span follows today's date, so a short one is built only to learn the bounds.
    kind = type(exchange_calendars.get_calendar(names[code], "2022-03-01", "2022-03-31"))
    return build_calendar(code, kind, *_YEARS)


def build_calendar(code: str, kind: Any, start: date, end: date) -> Calendar:
    """The sessions of a class of exchange_calendars, on those of these dates that it knows."""
    import pandas as pd

    first, last = pd.Timestamp(start), pd.Timestamp(end)
    first, last = max(first, kind.bound_min() or first), min(last, kind.bound_max() or last)
    calendar = kind(first, last)
    schedule = calendar.schedule

    def time_of_day(column: str) -> Any:
        local = schedule[column].fillna(schedule["close"]).dt.tz_convert(calendar.tz)
        return (local.dt.tz_localize(None) - schedule.index) // pd.Timedelta(milliseconds=1)

    hours = np.column_stack([time_of_day(c) for c in ("open", "break_start", "break_end", "close")])
    if hours.min() < 0 or np.median(hours[:, CLOSE]) > DAY:
        raise UsageError(
            f"--calendar {code} has sessions that run through midnight, and levpanel measures "
            "days that end on their own date. Choose the daytime hours with --hours."
        )
    dates = schedule.index.to_numpy().astype("datetime64[D]").astype(np.int64)
    hours = np.minimum(hours, hours[:, CLOSE:])
    return Calendar(str(calendar.tz), dates, hours, first.date(), last.date())
