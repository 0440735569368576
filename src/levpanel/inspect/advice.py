"""The settings that suit an archive's trading, with the reasons and the doubts in words."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from levpanel.clock import DAY, HOUR, MINUTE, utc_offsets
from levpanel.daily.hours import AUCTION_WINDOW
from levpanel.inspect.candidates import (
    BUSY_OPEN,
    OTHER_ZONES,
    CalendarFit,
    Candidate,
    best_calendars,
    best_fitting,
    fitting_calendars,
    zone_candidates,
)
from levpanel.inspect.custom_hours import custom_hours, hours_text
from levpanel.inspect.exchanges import EARLIER_CLOSE, exchanges
from levpanel.inspect.trading import Trading
from levpanel.market.sessions import OPEN, Market, market_of
from levpanel.quality.check import listing
from levpanel.quality.checks.symbols import AUCTION_SHARE
from levpanel.read.dates import MOSTLY
from levpanel.settings import ReadOptions

FEW_DATES = 5
"""With fewer dates, what looks like the hours may be where a download began and ended."""
SHORTEST_SESSION = 3 * HOUR
"""Less trading than this, on few dates, is only a part of a day."""


@dataclass
class Advice:
    """Suggested settings. `changes` holds the settings that differ from the `given` ones."""

    given: ReadOptions
    changes: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def options(self) -> ReadOptions:
        return self.given.model_copy(update=self.changes)

    @property
    def flags(self) -> str:
        return flags_text(self.changes)

    def suggest(self, **settings: Any) -> None:
        """Note the settings that differ from the given ones. None is no suggestion."""
        if self.given.trades:  # bars that are built from trades have no label to choose
            settings.pop("bar_label", None)
        for name, value in settings.items():
            self.changes.pop(name, None)
            if value not in (None, getattr(self.given, name)):
                self.changes[name] = value


def flags_text(settings: Mapping[str, Any]) -> str:
    """Settings of `ReadOptions` as a shell would take them."""
    words: list[str] = []
    for name in ReadOptions.model_fields:
        if name in settings:
            flag, value = "--" + name.replace("_", "-"), settings[name]
            words += [flag] if value is True else [flag, value]
    return shlex.join(words)


def advise(trading: Trading, given: ReadOptions) -> Advice:
    """Find the market of an archive, or else the zone and the label that suit the given market."""
    advice, market = Advice(given), market_of(given)
    if market.has_hours:
        _suit_given_market(advice, trading, market)
    elif not (fitting := fitting_calendars(trading)):
        _suggest_custom_hours(advice, trading)
    elif with_the_dates := [fit for fit in fitting if fit.has_the_dates]:
        _suggest_calendar(advice, *best_calendars(with_the_dates))
    else:
        _suggest_hours_of(advice, fitting)
    if len(trading.dates) < FEW_DATES:
        advice.doubts.append(f"With fewer than {FEW_DATES} dates, the hours may be chance.")
    return advice


def advise_on_daily_bars(days: pl.DataFrame, given: ReadOptions) -> Advice:
    """Find the time zone in which daily bars that fall a day early are timestamped at midnight."""
    advice = Advice(given)
    timestamps = days["date"].cast(pl.Int64).to_numpy() * DAY + days["earliest"].to_numpy()
    for zone in (exchange.zone for exchange in exchanges()):
        if np.mean((timestamps + utc_offsets(zone, timestamps)) % DAY == 0) >= MOSTLY:
            advice.suggest(timezone=zone)
            advice.reasons.append(f"The daily bars' timestamps are midnight in {zone}.")
            break
    return advice


def advise_on_bars_outside(advice: Advice, days: pl.DataFrame) -> None:
    """Add what the bars outside the hours show. `days` have been read as `advice` says."""
    days = days.filter(~pl.col("is_daily"), pl.col("bars") > 0)
    if days.is_empty():
        return
    time_outside = days.select((pl.col("outside") * pl.col("bar_length")).median()).item()
    is_extended = time_outside > 2 * AUCTION_WINDOW
    volume, auction_volume = days.select(pl.sum("volume", "auction_volume")).row(0)
    if is_extended and not volume:
        advice.doubts.append("Without volume, regular hours are hard to tell from extended ones.")
    share = auction_volume / (auction_volume + volume) if volume else 0
    if share > AUCTION_SHARE and not is_extended:
        advice.suggest(auctions=True)
        advice.reasons.append(f"The auctions beside the hours hold {share:.0%} of the volume.")


def _suggest_calendar(advice: Advice, best: CalendarFit, *equals: CalendarFit) -> None:
    code, candidate, hours = best.code, best.candidate, best.candidate.usual_hours
    advice.suggest(calendar=code)
    pauses = f", and pauses on {best.holidays_kept} of its holidays" if best.holidays_kept else ""
    advice.reasons.append(
        f"Trading fills {code}'s hours, {hours_text(hours, candidate.zone)}{pauses}."
    )
    if code == "XBOM":
        advice.reasons.append("XBOM is Bombay's exchange. India's NSE keeps the same hours.")
    if code in EARLIER_CLOSE:
        advice.reasons.append(f"{code} closes earlier in one season. Its calendar holds both.")
    if best.closed_dates:
        advice.reasons.append(f"Dates with bars that it lacks are kept: {best.closed_dates}.")
    if best.closed_dates > 1 and not best.holidays_kept:
        advice.doubts.append(f"Trading goes on through {code}'s holidays, so only its hours fit.")

    others: dict[str, str] = {}  # each exchange once, with its likeliest zone
    for fit in equals:
        zone = None if candidate.trading.zone else fit.candidate.timestamp_zone
        if fit.code != code:
            others.setdefault(fit.code, f"{fit.code} in {zone} time" if zone else fit.code)
    if others:
        names = listing(pl.Series(list(others.values())))
        advice.doubts.append(f"Hours and holidays fit these as well: {names}.")
    _suggest_wider_hours(advice, candidate)
    _suggest_zone_and_label(advice, candidate)


def _suggest_hours_of(advice: Advice, fitting: list[CalendarFit]) -> None:
    """Borrow the hours of an exchange whose holidays do not fit."""
    best = best_fitting([fit.candidate for fit in fitting])
    code, candidate = next((fit.code, fit.candidate) for fit in fitting if fit.candidate is best)
    hours, is_local = candidate.usual_hours, candidate.timestamp_zone is None
    hours[OPEN] -= candidate.straddle
    advice.suggest(hours=hours_text(hours, None if is_local else candidate.zone))
    advice.reasons.append(f"No calendar fits: {code} has these hours, but other holidays.")
    if not is_local:
        advice.doubts.append(f"The zone is that of {code}. Put your market's in its place.")
    _suggest_zone_and_label(advice, candidate)


def _suit_given_market(advice: Advice, trading: Trading, market: Market) -> None:
    given = advice.given
    candidates = zone_candidates(trading, market, None if given.hours else given.calendar)
    as_given = candidates[0]
    best = as_given if as_given.fits else best_fitting(candidates)
    if best is None:
        if not given.hours:
            advice.doubts.append(
                f"Trading does not fill {given.calendar}'s hours, or goes on outside them. "
                "Without --calendar, inspect looks for the market."
            )
        if as_given.label == "end":
            advice.suggest(bar_label="end")
        return
    if best.zone != market.zone:
        advice.suggest(hours=f"{given.hours} {best.zone}")
        advice.doubts.append(f"The hours fit in {best.zone}, and in any zone with its local time.")
    if not given.hours:
        _suggest_wider_hours(advice, best)
    _suggest_zone_and_label(advice, best)


def _suggest_wider_hours(advice: Advice, candidate: Candidate) -> None:
    if candidate.straddle:
        opening, *rest = candidate.usual_hours
        advice.suggest(hours=hours_text([opening - candidate.straddle, *rest]))
        advice.reasons.append("The first bar straddles the open, so the hours take it in.")


def _suggest_zone_and_label(advice: Advice, candidate: Candidate) -> None:
    trading, zone = candidate.trading, candidate.timestamp_zone
    if zone and not (trading.zone or trading.named_zone):
        advice.suggest(timezone=zone)
        advice.reasons.append(f"The timestamps name no zone, and fit as {zone} time.")
        if zone in OTHER_ZONES:
            advice.doubts.append("Other zones may have the same local time on these dates only.")

    advice.suggest(bar_label=candidate.label)
    if advice.given.trades:
        return
    if candidate.label == "end":
        advice.reasons.append("Trading starts one bar after the open, so timestamps mark ends.")
    elif candidate.opening_ratio < BUSY_OPEN:
        advice.doubts.append(
            "The open and the close both have a timestamp, and the open's bar is the quieter of "
            "the first two. If timestamps mark the bars' ends, add --bar-label end."
        )


def _suggest_custom_hours(advice: Advice, trading: Trading) -> None:
    """Read the hours off the trading, in a zone of a whole UTC offset if they cross midnight."""
    zone = advice.given.timezone or trading.named_zone
    found = custom_hours(trading, zone)
    if found is None:
        advice.suggest(hours="00:00-24:00")
        advice.reasons.append("Trading goes on around the clock.")
        advice.doubts.append("Days end at midnight as written. A zone after the hours moves that.")
        return
    if found.length < SHORTEST_SESSION and len(trading.dates) < FEW_DATES:
        advice.doubts.append("The bars cover too little of a day to show a market.")
        return

    if found.edges[0] < 0 or found.edges[-1] > DAY:
        advice.suggest(timezone=None if zone else "UTC")
        found, zone = (custom_hours(trading, "UTC") or found).around_noon()
        advice.doubts.append(
            f"Trading runs through midnight as written, so days are taken in {zone}. "
            "Put your market's hours and zone in its place."
        )
    elif zone == "UTC":
        advice.doubts.append("The hours are in UTC. If your market's clocks change, name its zone.")
    is_offset = zone is not None and zone.startswith(("+", "-"))
    advice.suggest(hours=hours_text(found.edges, None if is_offset else zone))
    advice.suggest(bar_label=found.label)
    advice.reasons.append("No calendar fits. These are the hours in which trading is not quiet.")
    advice.doubts.append("Hours know no holidays or half days. Check them against your market's.")
    if trading.bar_length >= 30 * MINUTE:
        advice.doubts.append("Such long bars do not show which end a timestamp marks.")
