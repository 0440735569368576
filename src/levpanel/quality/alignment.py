"""Where the days contradict the settings, and which flag would mend that.

Each rule says which days look odd, and what pattern of them proves a fault. It returns the rows of
`blame`, with `flags` where it knows the ones that would mend it.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from levpanel.clock import DAY, MINUTE, clock_text, utc_offsets
from levpanel.daily.days import KEY
from levpanel.market.sessions import CLOSE, OPEN, Market
from levpanel.quality.check import Evidence
from levpanel.quality.scope import blame, recurs
from levpanel.read.kinds import period_of

RIVALS_PER_STAMP = 1.5
"""A revised download gives a stamp one rival bar. More are other times, or other symbols."""
CLASHING_SHARE = 0.5
"""The share of stamps whose bars close far apart, as two companies' do and revisions do not."""
CHANCE_RIVALS, CHANCE_CLASHES = 5, 1
"""So many prove nothing, even in a symbol with very few stamps."""

EASTERN_MIDNIGHT_HOUR = 11
"""The earliest hour of UTC at which an exchange's next date begins: New Zealand's, in summer."""
SUNDAYS_PER_FRIDAY = 5
"""A market that trades every day has as many Sundays as Fridays. This many means no Fridays."""

SHORTEST_PAUSE, LONGEST_PAUSE = 30, 60
"""Trading goes on through a pause of one bar's length, taken to lie within these minutes."""
CROSSING_SHARE = 0.05
"""Low, because New York's after hours pass midnight UTC only in winter, and only if liquid."""

FEWEST_BARS = 3
"""A day with fewer says nothing about its clock."""
SHIFTED_SHARE = 0.25
"""Of a symbol's days. News moves the volume off the hours on far fewer."""
HELD_BY_MOVED_HOURS = 0.8
"""--hours may leave volume out on purpose, so they are wrong only if, moved, they hold so much."""
UTC_TOLERANCE_MINUTES = 60
"""A shift this near the zone's offset points to UTC. Clock changes blur it by an hour."""
MISLABELLED_SHARE = 0.8
"""Of a symbol's days. A late first trade and a closing auction mimic end stamps on some."""

_c = pl.col
_STAMPS = _c("bars") + _c("outside")
_IS_FULL = ~_c("is_daily") & (pl.max_horizontal("needed", FEWEST_BARS) <= _STAMPS)


def repeated_stamps(evidence: Evidence) -> pl.DataFrame:
    """Most stamps have several bars, because a column of times or of symbols is not being read."""
    rivals = _c("conflicts") - RIVALS_PER_STAMP * _STAMPS
    clashes = _c("clashes") - CLASHING_SHARE * _STAMPS
    days = evidence.days.filter(_STAMPS > 0).with_columns(odd=(rivals > 0) | (clashes > 0))
    return blame(evidence, days, (rivals.sum() > CHANCE_RIVALS) | (clashes.sum() > CHANCE_CLASHES))


def longer_than_a_day(evidence: Evidence) -> pl.DataFrame:
    """Weekly or monthly bars that no file shows by itself, as in one symbol of many."""
    if evidence.reading.bar_length:
        return pl.DataFrame()
    days = evidence.days.filter("is_daily")
    periods = days.group_by("symbol").agg(period=period_of(_c("date").to_physical()))
    days = days.join(periods, on="symbol").with_columns(odd=_c("period").is_not_null())
    return blame(evidence, days, _c("odd").all(), period=pl.first("period"))


def across_midnight(evidence: Evidence) -> pl.DataFrame:
    """Without hours, a day ends at its stamps' midnight. Trading that runs through it is cut."""
    if evidence.market.has_hours:
        return pl.DataFrame()
    next_day = (_c("symbol") == _c("symbol").shift()) & (_c("date").diff().dt.total_days() == 1)
    pause = _c("earliest") + DAY - _c("latest").shift()
    one_bar = _c("bar_length").clip(SHORTEST_PAUSE * MINUTE, LONGEST_PAUSE * MINUTE)
    days = evidence.days.filter(_STAMPS > 0, ~_c("is_daily"))
    days = days.with_columns(odd=next_day & (pause <= one_bar))
    faults = blame(evidence, days, _c("odd").mean() >= CROSSING_SHARE)
    if faults.is_empty():
        return faults
    may_be_utc = pl.when((_c("zone") == "none") & (evidence.reading.timezone is None))
    advice = ", and if these stamps are UTC, add --timezone UTC"
    return faults.with_columns(
        if_utc=may_be_utc.then(pl.lit(advice)).otherwise(pl.lit("")),
        flags="--calendar CODE" + may_be_utc.then(pl.lit(" --timezone UTC")).otherwise(pl.lit("")),
    )


def a_day_early(evidence: Evidence) -> pl.DataFrame:
    """East of Greenwich, the midnight that starts a date is the evening before in UTC."""
    if evidence.market.has_hours or evidence.market.zone:
        return pl.DataFrame()
    tables = evidence.tables
    in_utc = tables.holdings.join(tables.files.filter(zone="UTC"), on="file", how="semi")
    days = evidence.days.filter(_c("is_daily"), _STAMPS > 0).join(in_utc, on=KEY, how="semi")
    late = _c("earliest") >= EASTERN_MIDNIGHT_HOUR * 60 * MINUTE
    sundays, fridays = ((late & (_c("date").dt.weekday() == day)).sum() for day in (7, 5))
    days = days.with_columns(odd=late & (sundays > SUNDAYS_PER_FRIDAY * fridays).over("symbol"))
    faults = blame(evidence, days, _c("odd").any(), stamp=pl.min("earliest"))
    if faults.is_empty():
        return faults
    return faults.with_columns(
        time=pl.Series(map(clock_text, faults["stamp"])), flags=pl.lit("--calendar CODE")
    )


def wrong_bar_label(evidence: Evidence) -> pl.DataFrame:
    """A whole session's stamps touch the open if they mark starts, and the close if ends."""
    if not evidence.market.has_hours:
        return pl.DataFrame()
    if evidence.reading.bar_label == "start":
        label, hint, span = "end", 1, "one bar after the open to the close"
    else:
        label, hint, span = "start", -1, "the open to one bar before the close"
    days = evidence.days.filter(_IS_FULL).with_columns(odd=_c("label_hint") == hint)
    faults = blame(evidence, days, recurs(evidence, MISLABELLED_SHARE))
    if faults.is_empty():
        return faults
    return faults.with_columns(
        span=pl.lit(span), label=pl.lit(label), flags=pl.lit(f"--bar-label {label}")
    )


def is_shifted(market: Market) -> pl.Expr:
    """Whether a day's activity lies off the hours."""
    least = 0.0 if market.custom is None else HELD_BY_MOVED_HOURS
    return _IS_FULL & (_c("shift") != 0) & (_c("shifted_share") >= least)


def wrong_clock(evidence: Evidence) -> pl.DataFrame:
    """The trading lies off the session, so the stamps' zone or the hours are not the true ones."""
    market = evidence.market
    if not market.has_hours:
        return pl.DataFrame()
    days = evidence.days.filter(_IS_FULL).with_columns(odd=is_shifted(market))
    faults = blame(
        evidence,
        days,
        recurs(evidence, SHIFTED_SHARE),
        shift=_c("shift").quantile(0.5, "lower"),
        bar_length=pl.min("bar_length"),
    )
    if faults.is_empty():
        return faults
    described = zip(*faults.select("shift", "bar_length", "zone", "dates"), strict=True)
    remedies = [_clock_remedy(evidence, *fault) for fault in described]
    return faults.with_columns(
        hours=pl.Series(f"{abs(shift) / 60:g}" for shift in faults["shift"]),
        side=pl.when(_c("shift") > 0).then(pl.lit("after")).otherwise(pl.lit("before")),
        session=pl.Series(session_text(market, dates) for dates in faults["dates"]),
        remedy=pl.Series(remedy.text for remedy in remedies),
        flags=pl.Series([remedy.flags for remedy in remedies], dtype=pl.String),
    )


class _Remedy(NamedTuple):
    text: str
    flags: str | None = None


def _clock_remedy(
    evidence: Evidence, shift: float, bar_length: int, stamps_zone: str, dates: pl.Series
) -> _Remedy:
    """What explains trading that lies `shift` minutes after the session on these dates."""
    zone, assumed = evidence.market.zone, evidence.reading.timezone
    if abs(shift) * MINUTE < bar_length:
        return _Remedy("A bar seems to straddle its edge: widen it with --hours.")
    if stamps_zone != "none":
        return _Remedy("Check that --calendar or --hours is this market's, with its zone.")
    if zone is None:
        return _Remedy("Put the market's zone after --hours, and the stamps' in --timezone.")
    noons = dates.to_physical().to_numpy().astype(np.int64) * DAY + DAY // 2
    offset = float(np.median(utc_offsets(zone, noons))) / MINUTE
    doubt = f"Its stamps are probably not {assumed or zone} time."
    if assumed in (None, zone) and offset and abs(shift + offset) <= UTC_TOLERANCE_MINUTES:
        return _Remedy(f"{doubt} If they are UTC, add --timezone UTC.", "--timezone UTC")
    return _Remedy(
        f"{doubt} Name their zone with --timezone, or the right hours with --calendar or --hours.",
        "--timezone ZONE",
    )


def session_text(market: Market, dates: pl.Series) -> str:
    """The usual hours of these dates, as in "09:30 to 16:00 America/New_York time"."""
    hours = np.median(market.hours(dates.to_physical().to_numpy()), axis=0)
    zone = f" {market.zone} time" if market.zone else ""
    return f"{clock_text(hours[OPEN])} to {clock_text(hours[CLOSE])}{zone}"
