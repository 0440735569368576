"""The contradictions: where the days do not agree with the settings, and which would mend that.

Each check says which days look odd and what pattern of them proves a fault, or gives None if the
settings leave nothing to contradict. `scope` then finds the files at fault.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from levpanel.clock import DAY, MINUTE, clock_text, utc_offsets
from levpanel.daily.activity import MARKS_END, MARKS_START
from levpanel.daily.days import KEY
from levpanel.market.sessions import CLOSE, OPEN, Market
from levpanel.quality.check import Evidence
from levpanel.quality.retention import is_all_stale
from levpanel.quality.scope import OddDays, recurs
from levpanel.read.dates import period_of

SETTINGS = pl.Struct({"bar_label": pl.String, "timezone": pl.String})
"""The settings that a check can ask for, by their names in `ReadOptions`."""

CONFLICTS_PER_TIMESTAMP = 1.5
"""A revised download gives a timestamp one conflicting duplicate. More are other times' bars."""
CLASHING_SHARE = 0.5
"""The share of timestamps whose bars close far apart, as two companies' do and revisions do not."""
CHANCE_CONFLICTS, CHANCE_CLASHES = 5, 1
"""So many prove nothing, even in a symbol with very few timestamps."""

EASTERN_MIDNIGHT_HOUR = 11
"""The earliest hour of UTC at which an exchange's next date begins: New Zealand's, in summer."""
SUNDAYS_PER_FRIDAY = 5
"""A market that trades every day has as many Sundays as Fridays. This many means no Fridays."""

SHORTEST_PAUSE, LONGEST_PAUSE = 30, 60
"""Trading goes on through a pause of one bar's length, taken to lie within these minutes."""
CROSSING_SHARE = 0.05
"""This is low, because New York's after hours pass midnight UTC only in winter."""

FEWEST_BARS = 3
"""A day with fewer bars says nothing about its time zone or its label."""
SHIFTED_SHARE = 0.25
"""The share of a symbol's days that proves a shift. News shifts far fewer."""
HELD_BY_MOVED_HOURS = 0.8
"""--hours may leave volume out on purpose, so they are wrong only if, moved, they hold so much."""
UTC_TOLERANCE_MINUTES = 60
"""A shift this near the zone's offset points to UTC. Daylight saving blurs it by an hour."""
MISLABELLED_SHARE = 0.8
"""The share of days that proves a label. A late first trade and an auction mimic ends on some."""

_c = pl.col
_TIMESTAMPS = _c("bars") + _c("outside")
_IS_INTRADAY_TRADING = ~_c("is_daily") & ~is_all_stale()
_IS_FULL = _IS_INTRADAY_TRADING & (pl.max_horizontal("needed", FEWEST_BARS) <= _TIMESTAMPS)


def repeated_timestamps(evidence: Evidence) -> OddDays:
    """Most timestamps have several bars, because a column of times or symbols is not being read."""
    conflicts = _c("conflicts") - CONFLICTS_PER_TIMESTAMP * _TIMESTAMPS
    clashes = _c("clashes") - CLASHING_SHARE * _TIMESTAMPS
    days = evidence.days.filter(_TIMESTAMPS > 0).with_columns(odd=(conflicts > 0) | (clashes > 0))
    return OddDays(days, (conflicts.sum() > CHANCE_CONFLICTS) | (clashes.sum() > CHANCE_CLASHES))


def longer_than_a_day(evidence: Evidence) -> OddDays | None:
    """Weekly or monthly bars that no file shows by itself, as in one symbol of many."""
    if evidence.options.bar_length:
        return None
    days = evidence.days.filter("is_daily")
    periods = days.group_by("symbol").agg(period=period_of(_c("date").to_physical()))
    days = days.join(periods, on="symbol").with_columns(odd=_c("period").is_not_null())
    return OddDays(days, _c("odd").all(), {"period": pl.first("period")})


def across_midnight(evidence: Evidence) -> OddDays | None:
    """Without hours, a day ends at midnight as written, which cuts trading that runs through it."""
    if evidence.market.has_hours:
        return None
    next_day = (_c("symbol") == _c("symbol").shift()) & (_c("date").diff().dt.total_days() == 1)
    pause = _c("earliest") + DAY - _c("latest").shift()
    one_bar = _c("bar_length").clip(SHORTEST_PAUSE * MINUTE, LONGEST_PAUSE * MINUTE)
    days = evidence.days.filter(_TIMESTAMPS > 0, _IS_INTRADAY_TRADING)
    days = days.with_columns(odd=next_day & (pause <= one_bar))

    def explain(faults: pl.DataFrame) -> pl.DataFrame:
        may_be_utc = (_c("zone") == "none") & (evidence.options.timezone is None)
        advice = pl.lit(", and if these timestamps are UTC, add --timezone UTC")
        return faults.with_columns(if_utc=pl.when(may_be_utc).then(advice).otherwise(pl.lit("")))

    return OddDays(days, _c("odd").mean() >= CROSSING_SHARE, explain=explain)


def a_day_early(evidence: Evidence) -> OddDays | None:
    """East of Greenwich, the midnight that starts a date is the evening before in UTC."""
    if evidence.market.has_hours or evidence.market.zone:
        return None
    tables = evidence.tables
    in_utc = tables.holdings.join(tables.files.filter(zone="UTC"), on="file", how="semi")
    days = evidence.days.filter(_c("is_daily"), _TIMESTAMPS > 0).join(in_utc, on=KEY, how="semi")
    late = _c("earliest") >= EASTERN_MIDNIGHT_HOUR * 60 * MINUTE
    sundays, fridays = ((late & (_c("date").dt.weekday() == day)).sum() for day in (7, 5))
    days = days.with_columns(odd=late & (sundays > SUNDAYS_PER_FRIDAY * fridays).over("symbol"))

    def explain(faults: pl.DataFrame) -> pl.DataFrame:
        return faults.with_columns(time=pl.Series(map(clock_text, faults["earliest"])))

    return OddDays(days, _c("odd").any(), {"earliest": pl.min("earliest")}, explain)


def wrong_bar_label(evidence: Evidence) -> OddDays | None:
    """A whole session's timestamps touch the open if they mark starts, and the close if ends."""
    if not evidence.market.has_hours:
        return None
    if evidence.options.bar_label == "start":
        label, hint, span = "end", MARKS_END, "one bar after the open to the close"
    else:
        label, hint, span = "start", MARKS_START, "the open to one bar before the close"
    days = evidence.days.filter(_IS_FULL).with_columns(odd=_c("label_hint") == hint)

    def explain(faults: pl.DataFrame) -> pl.DataFrame:
        settings = pl.Series([{"bar_label": label}] * faults.height, dtype=SETTINGS)
        return faults.with_columns(span=pl.lit(span), label=pl.lit(label), settings=settings)

    return OddDays(days, recurs(MISLABELLED_SHARE), explain=explain)


def is_shifted(market: Market) -> pl.Expr:
    """Whether the hours, moved, would fit a day far better. See `daily.activity`."""
    least = 0.0 if market.custom is None else HELD_BY_MOVED_HOURS
    return _IS_FULL & (_c("shift") != 0) & (_c("shifted_share") >= least)


def shifted_trading(evidence: Evidence) -> OddDays | None:
    """The trading lies off the session, so the timestamps' zone or the hours are wrong."""
    market = evidence.market
    if not market.has_hours:
        return None
    days = evidence.days.filter(_IS_FULL).with_columns(odd=is_shifted(market))
    figures = {"shift": _c("shift").quantile(0.5, "lower"), "bar_length": pl.min("bar_length")}

    def explain(faults: pl.DataFrame) -> pl.DataFrame:
        described = zip(*faults.select("shift", "bar_length", "zone", "dates"), strict=True)
        remedies = [_remedy_for_shift(evidence, *fault) for fault in described]
        return faults.with_columns(
            hours=pl.Series(f"{abs(shift) / 60:g}" for shift in faults["shift"]),
            side=pl.when(_c("shift") > 0).then(pl.lit("after")).otherwise(pl.lit("before")),
            session=pl.Series(session_text(market, dates) for dates in faults["dates"]),
            remedy=pl.Series(remedy.text for remedy in remedies),
            settings=pl.Series([remedy.settings for remedy in remedies], dtype=SETTINGS),
        )

    return OddDays(days, recurs(SHIFTED_SHARE), figures, explain)


class _Remedy(NamedTuple):
    text: str
    settings: dict[str, str] | None = None


def _remedy_for_shift(
    evidence: Evidence, shift: float, bar_length: int, file_zone: str, dates: pl.Series
) -> _Remedy:
    """What explains trading that lies `shift` minutes after the session on these dates."""
    zone, assumed = evidence.market.zone, evidence.options.timezone
    if abs(shift) * MINUTE < bar_length:
        return _Remedy("A bar seems to straddle its edge: widen it with --hours.")
    if file_zone != "none":
        return _Remedy("Check that --calendar or --hours is this market's, with its zone.")
    if zone is None:
        return _Remedy("Put the market's zone after --hours, and the timestamps' in --timezone.")
    noons = dates.to_physical().to_numpy().astype(np.int64) * DAY + DAY // 2
    offset = float(np.median(utc_offsets(zone, noons))) / MINUTE
    doubt = f"Its timestamps are probably not {assumed or zone} time."
    if assumed in (None, zone) and offset and abs(shift + offset) <= UTC_TOLERANCE_MINUTES:
        return _Remedy(f"{doubt} If they are UTC, add --timezone UTC.", {"timezone": "UTC"})
    return _Remedy(
        f"{doubt} Name their zone with --timezone, or the right hours with --calendar or --hours."
    )


def session_text(market: Market, dates: pl.Series) -> str:
    """The usual hours of these dates, as in "09:30 to 16:00 America/New_York time"."""
    hours = np.median(market.hours(dates.to_physical().to_numpy()), axis=0)
    zone = f" {market.zone} time" if market.zone else ""
    return f"{clock_text(hours[OPEN])} to {clock_text(hours[CLOSE])}{zone}"
