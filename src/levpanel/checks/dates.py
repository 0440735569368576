"""Findings on which dates have bars, against the calendar or else the other symbols."""

import polars as pl

from levpanel.arrays import Ints
from levpanel.checks.check import Facts
from levpanel.days.harvest import KEY


def unlisted_sessions(facts: Facts) -> pl.DataFrame:
    """The days with bars on which the calendar has the exchange closed."""
    traded = _traded(facts)
    return traded.filter(facts.market.is_closed(_numbers(traded["date"])))


def beyond_calendar(facts: Facts) -> pl.DataFrame:
    """One row for all the dates before the calendar's start or past its end."""
    calendar, dates = facts.market.calendar, _traded(facts)["date"].unique()
    unknown = dates.filter(~facts.market.knows(_numbers(dates)))
    if calendar is None or unknown.is_empty():
        return pl.DataFrame()
    return pl.DataFrame(
        {
            "date": unknown.min(),
            "count": len(unknown),
            "calendar": facts.reading.calendar,
            "first": calendar.first,
            "last": calendar.last,
        }
    )


def missing_sessions(facts: Facts) -> pl.DataFrame:
    """Sessions without data between a symbol's first and last date.

    Where no calendar knows, a session is a date on which most of the symbols then alive have bars.
    """
    market, traded = facts.market, _traded(facts)
    lives = traded.group_by("symbol").agg(first=pl.min("date"), last=pl.max("date"))
    usual = _dates_of_most(traded, lives)
    listed = pl.Series([] if market.calendar is None else market.calendar.dates, dtype=pl.Int32)
    sessions = pl.concat([usual.filter(~market.knows(_numbers(usual))), listed.cast(pl.Date)])
    sessions = sessions.sort()

    places = pl.int_ranges(
        sessions.search_sorted(lives["first"], "left"),
        sessions.search_sorted(lives["last"], "right"),
    )
    expected = lives.select("symbol", at=places).explode("at").drop_nulls()
    expected = expected.select("symbol", date=sessions.gather(expected["at"]))
    missing = expected.join(facts.ledger.days, on=KEY, how="anti")
    return missing.with_columns(
        evidence=pl.when(pl.Series(market.knows(_numbers(missing["date"]))))
        .then(pl.lit("The calendar has a session, but the archive"))
        .otherwise(pl.lit("Most other symbols traded, but this one"))
    )


def _dates_of_most(traded: pl.DataFrame, lives: pl.DataFrame) -> pl.Series:
    present = traded["date"].value_counts().sort("date")
    born = lives["first"].sort().search_sorted(present["date"], "right")
    ended = lives["last"].sort().search_sorted(present["date"], "left")
    return present["date"].filter(2 * present["count"] > born - ended)


def _traded(facts: Facts) -> pl.DataFrame:
    return facts.days.select(KEY).filter(facts.days["bars"] > 0)


def _numbers(dates: pl.Series) -> Ints:
    return dates.to_physical().to_numpy()
