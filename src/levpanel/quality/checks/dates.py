"""Findings on which dates have bars, against the calendar or else the other symbols."""

import polars as pl

from levpanel.arrays import Ints
from levpanel.daily.days import KEY
from levpanel.market.sessions import Market
from levpanel.quality.check import Facts, Overview, Summary
from levpanel.quality.retention import FAULTY, is_all_stale


def unlisted_sessions(facts: Facts) -> pl.DataFrame:
    """The days with bars on which the calendar has the exchange closed."""
    traded = facts.days.filter(pl.col("bars") > 0, ~is_all_stale()).select(KEY)
    return traded.filter(facts.market.is_closed(_numbers(traded["date"])))


def beyond_calendar(overview: Overview) -> pl.DataFrame:
    """One row for all the dates before the calendar's start or past its end."""
    calendar, dates = overview.market.calendar, overview.summary.dates["date"]
    unknown = dates.filter(~overview.market.knows(_numbers(dates)))
    if calendar is None or unknown.is_empty():
        return pl.DataFrame()
    return pl.DataFrame(
        {
            "date": unknown.min(),
            "count": len(unknown),
            "calendar": overview.options.calendar,
            "first": calendar.first,
            "last": calendar.last,
        }
    )


def sessions_of(summary: Summary, market: Market) -> pl.Series:
    """Where no calendar knows, a session is a date on which most symbols then alive have bars."""
    present, lives = summary.dates, summary.symbols.drop_nulls("first_traded")
    born = lives["first_traded"].sort().search_sorted(present["date"], "right")
    ended = lives["last_traded"].sort().search_sorted(present["date"], "left")
    usual = present["date"].filter(2 * present["count"] > born - ended)
    listed = pl.Series([] if market.calendar is None else market.calendar.dates, dtype=pl.Int32)
    return pl.concat([usual.filter(~market.knows(_numbers(usual))), listed.cast(pl.Date)]).sort()


def missing_sessions(facts: Facts) -> pl.DataFrame:
    """Sessions without data between a symbol's first and last date."""
    market, sessions = facts.market, facts.sessions
    lives = _traded(facts).group_by("symbol").agg(first=pl.min("date"), last=pl.max("date"))
    places = pl.int_ranges(
        sessions.search_sorted(lives["first"], "left"),
        sessions.search_sorted(lives["last"], "right"),
    )
    expected = lives.select("symbol", at=places).explode("at").drop_nulls()
    expected = expected.select("symbol", date=sessions.gather(expected["at"]))
    present = facts.tables.days.filter(pl.sum_horizontal("bars", "outside", FAULTY) > 0)
    missing = expected.join(present[KEY], on=KEY, how="anti")
    return missing.with_columns(
        evidence=pl.when(pl.Series(market.knows(_numbers(missing["date"]))))
        .then(pl.lit("The calendar has a session, but the archive"))
        .otherwise(pl.lit("Most other symbols traded, but this one"))
    )


def _traded(facts: Facts) -> pl.DataFrame:
    return facts.days.select(KEY).filter(facts.days["bars"] > 0)


def _numbers(dates: pl.Series) -> Ints:
    return dates.to_physical().to_numpy()
