"""The settings that suit a profile, with the reasons and the doubts in words."""

import shlex
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from levpanel.clock import DAY, HOUR, MINUTE, utc_offsets
from levpanel.inspect.calendar_choice import OTHER_ZONES, Candidate, candidates, equals
from levpanel.inspect.exchanges import LARGE, SEASONAL, exchanges
from levpanel.inspect.matching import END_STAMPED, START_STAMPED, Match, nearby_dates
from levpanel.inspect.own_hours import hours_text, own_hours
from levpanel.inspect.profile import Profile
from levpanel.market.sessions import OPEN, Market, market_of
from levpanel.quality.check import listing
from levpanel.quality.checks.symbols import AUCTION_SHARE
from levpanel.read.kinds import MOSTLY
from levpanel.settings import ReadOptions

FEW_DATES = 5
"""With fewer, what looks like the hours may be where a download began and ended."""
SHORTEST_SESSION = 3 * HOUR
"""Less than this, on few dates, is a part of a day."""


@dataclass
class Advice:
    """`changes` holds the settings that differ from the `given` ones."""

    given: ReadOptions
    changes: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def reading(self) -> ReadOptions:
        return self.given.model_copy(update=self.changes)

    @property
    def flags(self) -> str:
        """The changes, as a shell would take them."""
        words: list[str] = []
        for name in ReadOptions.model_fields:
            if name in self.changes:
                flag, value = "--" + name.replace("_", "-"), self.changes[name]
                words += [flag] if value is True else [flag, value]
        return shlex.join(words)

    def suggest(self, **settings: Any) -> None:
        """Note the settings that differ from the given ones. None is no suggestion."""
        if self.given.trades:  # bars that are built from trades have no label to choose
            settings.pop("bar_label", None)
        for name, value in settings.items():
            self.changes.pop(name, None)
            if value not in (None, getattr(self.given, name)):
                self.changes[name] = value


def advise(profile: Profile, given: ReadOptions) -> Advice:
    """Find the market of a profile, or else the zone and the label that suit the given market."""
    advice, market = Advice(given), market_of(given)
    if market.has_hours:
        _suit_market(advice, profile, market)
    elif fitting := candidates(profile):
        _choose_calendar(advice, fitting)
    else:
        _find_hours(advice, profile)
    if len(profile.dates) < FEW_DATES:
        advice.doubts.append(f"With fewer than {FEW_DATES} dates, the hours may be chance.")
    return advice


def advise_on_daily_bars(days: pl.DataFrame, given: ReadOptions) -> Advice:
    """Daily bars that fall a day early need a zone in which their stamps are midnight."""
    advice = Advice(given)
    stamps = days["date"].cast(pl.Int64).to_numpy() * DAY + days["earliest"].to_numpy()
    for zone in (exchange.zone for exchange in exchanges()):
        if np.mean((stamps + utc_offsets(zone, stamps)) % DAY == 0) >= MOSTLY:
            advice.suggest(timezone=zone)
            advice.reasons.append(f"The daily bars are stamped at midnight in {zone}.")
            break
    return advice


def _choose_calendar(advice: Advice, fitting: list[Candidate]) -> None:
    dated = [one for one in fitting if one.has_the_dates]
    best, *others = equals(dated) or [min(fitting, key=lambda one: round(one.match.mismatch))]
    code, match = best.exchange.code, best.match
    usual = match.hours[match.has_session][-1].tolist()
    if not dated:
        is_local = match.stamps_zone is None
        advice.suggest(hours=hours_text(usual, None if is_local else match.zone))
        advice.reasons.append(f"No calendar fits: {code} has these hours, but other holidays.")
        if not is_local:
            advice.doubts.append(f"The zone is that of {code}. Put your market's in its place.")
        _suit_match(advice, match)
        return

    advice.suggest(calendar=code)
    pauses = f", and pauses on {best.holidays_kept} of its holidays" if best.holidays_kept else ""
    advice.reasons.append(f"Trading fills {code}'s hours, {hours_text(usual, match.zone)}{pauses}.")
    if code == "XBOM":
        advice.reasons.append("XBOM is Bombay's exchange. India's NSE keeps the same hours.")
    if code in SEASONAL:
        advice.reasons.append(f"{code} closes earlier in one season. Its calendar holds both.")
    if best.closed_dates:
        advice.reasons.append(f"Dates with bars that it lacks are kept: {best.closed_dates}.")
    if best.closed_dates > 1 and not best.holidays_kept:
        advice.doubts.append(f"Trading goes on through {code}'s holidays, so only its hours fit.")
    if len(rivals := _rivals(best, others)):
        advice.doubts.append(f"Hours and holidays fit these as well: {listing(rivals)}.")
    if match.straddle:
        usual[OPEN] -= match.straddle
        advice.suggest(hours=hours_text(usual))
        advice.reasons.append("The first bar straddles the open, so the hours take it in.")
    _suit_match(advice, match)


def _rivals(best: Candidate, others: list[Candidate]) -> pl.Series:
    """Each other exchange once, with the likeliest zone of its stamps."""
    rivals: dict[str, str] = {}
    for other in others:
        code, zone = other.exchange.code, other.match.stamps_zone
        is_guess = zone and not other.match.profile.zone
        rivals.setdefault(code, f"{code} in {zone} time" if is_guess else code)
    rivals.pop(best.exchange.code, None)
    return pl.Series(list(rivals.values()), dtype=pl.String)


def _suit_market(advice: Advice, profile: Profile, market: Market) -> None:
    dates = nearby_dates(profile)
    seasonal = 0 if advice.given.hours else SEASONAL.get(advice.given.calendar or "", 0)
    as_given = Match(profile, dates, market.hours(dates), market.zone, profile.zone, seasonal)
    matches = [as_given]
    if market.zone and not profile.zone:
        matches += [replace(as_given, stamps_zone=zone) for zone in ("UTC", *OTHER_ZONES)]
    elif not market.zone and profile.written in (None, "UTC"):
        zones = (exchange.zone for exchange in exchanges() if exchange.code in LARGE)
        matches += [replace(as_given, zone=zone, stamps_zone="UTC") for zone in zones]
    fitting = [match for match in matches if match.fits]
    if not fitting:
        if not advice.given.hours:
            advice.doubts.append(
                f"Trading does not fill {advice.given.calendar}'s hours, or goes on outside them. "
                "Without --calendar, inspect looks for the market."
            )
        if as_given.label == "end":
            advice.suggest(bar_label=as_given.label)
        return
    best = as_given if as_given.fits else min(fitting, key=lambda match: round(match.mismatch))
    if best.zone != market.zone:
        advice.suggest(hours=f"{advice.given.hours} {best.zone}")
        advice.doubts.append(f"The hours fit in {best.zone}, and in any zone with its clock.")
    _suit_match(advice, best)


def _suit_match(advice: Advice, match: Match) -> None:
    """The zone, the label and the auctions that go with hours that fit."""
    profile = match.profile
    if match.stamps_zone and not (profile.zone or profile.written):
        advice.suggest(timezone=match.stamps_zone)
        advice.reasons.append(f"The stamps name no zone, and fit as {match.stamps_zone} time.")
        if match.stamps_zone in OTHER_ZONES:
            advice.doubts.append("Other zones may keep the same clock on these dates only.")

    advice.suggest(bar_label=match.label)
    if advice.reading.bar_label == match.label == "end":
        advice.reasons.append("Trading starts one bar after the open, so stamps mark bars' ends.")
    elif END_STAMPED <= match.first_stamp < START_STAMPED and not advice.given.trades:
        advice.doubts.append(
            "The open and the close both have a stamp, and the open's is the quieter of the first "
            "two. If stamps mark the bars' ends, add --bar-label end."
        )

    if match.is_extended and not profile.has_volume:
        advice.doubts.append("Without volume, regular hours are hard to tell from extended ones.")

    share = match.auction_share
    wants = profile.has_volume and share > AUCTION_SHARE and not match.straddle
    if wants and not match.is_extended and not advice.given.auctions:
        advice.suggest(auctions=True)
        advice.reasons.append(f"The auctions beside the hours hold {share:.0%} of the volume.")


def _find_hours(advice: Advice, profile: Profile) -> None:
    """Hours on the stamps' own clock, or on one of a whole offset if they cross its midnight."""
    zone = advice.given.timezone or profile.written
    found = own_hours(profile, zone)
    if found is None:
        advice.suggest(hours="00:00-24:00")
        advice.reasons.append("Trading goes on around the clock.")
        advice.doubts.append("Days end at the stamps' midnight. A zone after the hours moves that.")
        return
    if found.length < SHORTEST_SESSION and len(profile.dates) < FEW_DATES:
        advice.doubts.append("The bars cover too little of a day to show a market.")
        return

    if found.edges[0] < 0 or found.edges[-1] > DAY:
        advice.suggest(timezone=None if zone else "UTC")
        found, zone = (own_hours(profile, "UTC") or found).around_noon()
        advice.doubts.append(
            f"Trading runs through the stamps' midnight, so days are taken in {zone}. "
            "Put your market's hours and zone in its place."
        )
    elif zone == "UTC":
        advice.doubts.append("The hours are in UTC. If your market's clocks change, name its zone.")
    is_offset = zone is not None and zone.startswith(("+", "-"))
    advice.suggest(hours=hours_text(found.edges, None if is_offset else zone))
    advice.suggest(bar_label=found.label)
    advice.reasons.append("No calendar fits. These are the hours in which trading is not quiet.")
    advice.doubts.append("Hours know no holidays or half days. Check them against your market's.")
    if profile.length >= 30 * MINUTE:
        advice.doubts.append("Such long bars do not show whether stamps mark starts or ends.")
