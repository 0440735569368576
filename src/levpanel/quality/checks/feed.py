"""Findings on a feed that has gone wrong although every file can be read."""

import polars as pl

from levpanel.clock import latest_today
from levpanel.daily.days import KEY
from levpanel.quality.check import Evidence, Overview

STOPPED_DATES = 5
"""A symbol has stopped once it lacks so many of the newest dates. A late file costs fewer."""

_c = pl.col


def missing_archives(overview: Overview) -> pl.DataFrame:
    """The run's archives that are not there."""
    return pl.DataFrame({"file": overview.missing_archives}, {"file": pl.String})


def stopped(overview: Overview) -> pl.DataFrame:
    """The symbols whose bars end 5 or more of the archive's dates before its newest.

    A symbol whose later days are stored, but left out by the user or a contradiction, has not.
    """
    dates, symbols = _past_dates(overview), overview.summary.symbols.drop_nulls("last_traded")
    lacked = len(dates) - dates.search_sorted(symbols["last_traded"], "right")
    is_left_out = (_c("kept") < _c("chosen")) & (_c("last") > _c("last_traded"))
    symbols = symbols.with_columns(count=lacked).filter(_c("count") >= STOPPED_DATES, ~is_left_out)
    return symbols.select("symbol", "count", date="last_traded", newest=pl.lit(dates.max()))


def deliveries(evidence: Evidence) -> pl.DataFrame:
    """Each `file` with its `last` date, and the `last_valid` one on which it has a valid bar.

    Symbols without any valid bar do not count, since `invalid_prices` reports those.
    """
    days = evidence.days.select(*KEY, "bars").filter((_c("bars") > 0).any().over("symbol"))
    holdings = evidence.tables.holdings.select(*KEY, "file", "valid").join(days, on=KEY, how="semi")
    is_valid = _c("valid").fill_null(1) > 0  # an older snapshot has no such count
    return holdings.group_by("file").agg(
        last=pl.max("date"), last_valid=pl.when(is_valid).then("date").max()
    )


def without_valid_day(overview: Overview) -> pl.DataFrame:
    """The files that have no valid bar at all, or none on the archive's newest date."""
    files = overview.summary.deliveries.group_by("file").max()
    is_newest = _c("last") >= pl.lit(_past_dates(overview).max(), pl.Date)
    ends_invalid = is_newest & (_c("last_valid") < _c("last"))
    files = files.filter(_c("last_valid").is_null() | ends_invalid)
    files = files.join(overview.files.filter(status="read"), on="file", how="semi")
    return files.select("file", since=pl.format(" after {}", "last_valid").fill_null(""))


def _past_dates(overview: Overview) -> pl.Series:
    dates = overview.summary.dates["date"]
    return dates.filter(dates <= latest_today())
