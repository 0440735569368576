"""Every exchange that `--calendar` can name, with what is known before its calendar is built."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import HOUR, MINUTE
from levpanel.market.sessions import CLOSE, Market, build_calendar

LARGE = (
    "XNYS", "XSHG", "XTKS", "XBOM", "XHKG", "XLON", "XETR", "XPAR", "XTSE", "XKRX", "XTAI", "XASX",
    "XSWX", "BVMF", "XAMS", "XSTO", "XMIL", "XMAD", "XJSE", "XSAU", "XSES", "XMEX", "XIST", "XMOS",
)  # fmt: skip
"""The large stock markets, in the order in which they are preferred among equals."""

DERIVATIVES = ("XCBF", "XEEE", "XEUR")
"""These are never suggested, because their hours also fit a stock market's extended ones."""

EARLIER_CLOSE = {"BVMF": HOUR}
"""How much earlier than its calendar an exchange closes for part of the year."""


@dataclass(frozen=True)
class Exchange:
    """An exchange. `rules` is a bare instance of its calendar class, with hours but no sessions."""

    code: str
    rules: Any

    @property
    def zone(self) -> str:
        return str(self.rules.tz)

    def usual_hours(self, dates: Ints) -> Ints:
        """Each date's hours as in `Market.hours`, but for half days, which need the calendar."""
        rules = self.rules
        times = rules.open_times, rules.break_start_times, rules.break_end_times, rules.close_times
        hours = np.column_stack([_in_force(changes, dates) for changes in times])
        return np.where(hours < 0, hours[:, CLOSE:], hours)

    def market(self, dates: Ints) -> Market:
        """The market with a calendar of only these sorted dates' years, which is quick to build."""
        first, last = (day.year for day in dates[[0, -1]].astype("datetime64[D]").tolist())
        return _market(self, first, last)


@cache
def exchanges() -> list[Exchange]:
    """The exchanges whose sessions lie within a date, the large ones first."""
    import exchange_calendars

    codes = set(exchange_calendars.get_calendar_names(include_aliases=False))
    kinds = [exchange_calendars.ExchangeCalendar]
    found: dict[str, Exchange] = {}
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
        if kind.name in codes and not kind.__abstractmethods__:
            rules = object.__new__(kind)
            if not rules.open_offset and not rules.close_offset:
                found.setdefault(kind.name, Exchange(kind.name, rules))
    return [found[code] for code in dict.fromkeys([*LARGE, *sorted(found)]) if code in found]


def _in_force(changes: Any, dates: Ints) -> Ints:
    """The time of day on each date, or -1, from pairs of a first date and a time."""
    times = np.full(len(dates), -1)
    for since, time in changes or ():
        applies = slice(None) if since is None else dates >= np.datetime64(since, "D").view(int)
        times[applies] = -1 if time is None else time.hour * HOUR + time.minute * MINUTE
    return times


@cache
def _market(exchange: Exchange, first_year: int, last_year: int) -> Market:
    kind, start, end = type(exchange.rules), date(first_year, 1, 1), date(last_year, 12, 31)
    least, most = kind.bound_min(), kind.bound_max()
    if (least and end <= least.date()) or (most and start >= most.date()):
        return Market(exchange.zone, None, None)
    return Market(exchange.zone, build_calendar(exchange.code, kind, start, end), None)
