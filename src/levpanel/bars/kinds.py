"""Whether a file's bars are daily ones. This is the one place that decides it from the stamps.

A bar is daily if it is stamped with a date alone, or if its symbol has one bar on each of the
file's dates. With known hours, that bar must be stamped at a midnight or between the open and an
hour after the close: one at 04:10 is a lone print. `--bar-length` overrules all but the date.

Some bars can be judged only beside the rest of their day, which `days.lengths` does:

- LIKELY daily: one bar a date, but not at midnight. The day may be spread over many files.
- UNSURE: the file has only a bar or two of the symbol, or this is a midnight far from the rest.
"""

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Ints, read_only, run_bounds
from levpanel.clock import DAY, HOUR, MINUTE, utc_offsets
from levpanel.compiled import compiled
from levpanel.errors import UnreadableError
from levpanel.market.sessions import CLOSE, OPEN, Market

INTRADAY, DAILY, LIKELY, UNSURE = range(4)

MOSTLY = 0.9
"""The share of a symbol's dates that must have one bar. A vendor's last bar is often doubled."""
FEWEST_DATES = 3
"""With fewer, one bar a date can be chance."""
_AFTER_CLOSE = HOUR
"""Vendors stamp a daily bar up to this long after the close, once the auction is in."""
_MOST_ROWS_A_DATE = 8
"""A symbol with more has intraday bars, even if a file repeats each daily bar a few times."""

PERIODS = {"weekly": (4, 10), "monthly": (26, 35), "quarterly": (85, 95), "yearly": (360, 370)}
"""The days from one such bar to the next, which holidays move a little."""
FEWEST_PERIODS = 4

_c = pl.col
_SERIES = ("file", "symbol")


def classify(
    bars: pl.DataFrame, own_clock: Ints, dated: Bools, market: Market, stated: int | None
) -> pl.DataFrame:
    """Add `kind` to bars whose `clock` is the exchange's.

    `own_clock` has the stamps as the file wrote them, and `dated` says which are dates alone.
    A daily bar at midnight on its own clock keeps that date, whatever the exchange's clock says.
    """
    kind = dated * np.int8(DAILY)  # and INTRADAY elsewhere
    if bars.is_empty() or (stated is not None and stated < DAY):
        return bars.with_columns(kind=kind)
    file, symbol, clock = (bars[name].to_numpy() for name in (*_SERIES, "clock"))
    rows = np.arange(len(kind)) if stated else _worth_a_look(file, symbol, clock, own_clock)
    if not len(rows):
        return bars.with_columns(kind=kind)

    some = bars[rows].with_columns(own=own_clock[rows], dated=dated[rows])
    some = _judged(some, _in_closing_hours(clock[rows], market), all_daily=bool(stated))
    if not stated:
        _refuse_longer_than_a_day(some.filter(_c("kind").is_in([DAILY, LIKELY])))
    kind[rows], clock = some["kind"].to_numpy(), clock.copy()
    clock[rows] = some["clock"].to_numpy()
    return bars.with_columns(kind=kind, clock=clock)


def _worth_a_look(file: Ints, symbol: Ints, clock: Ints, own_clock: Ints) -> Ints:
    """The rows of each file's symbols that have few rows a date, or a midnight on its own."""
    runs = run_bounds(file, symbol)
    pairs = file[runs[:-1]].astype(np.int64) << 32 | symbol[runs[:-1]]
    distinct, series = np.unique(pairs, return_inverse=True)
    doubtful = np.zeros(len(distinct), np.bool_)
    for stamps in [clock] if np.array_equal(clock, own_clock) else [clock, own_clock]:
        _mark_doubtful(read_only(stamps), runs, series, doubtful)
    return np.flatnonzero(doubtful[series].repeat(np.diff(runs)) if doubtful.any() else [])


@compiled
def _mark_doubtful(stamps: Ints, runs: Ints, series: Ints, doubtful: Bools) -> None:
    """A midnight is just another stamp where the symbol trades within the hour around it."""
    count, first, last, at_midnight, near_midnight = np.zeros((5, len(doubtful)), np.int64)
    for run, at in enumerate(series):
        own = stamps[runs[run] : runs[run + 1]]
        least, most = (first[at], last[at]) if count[at] else (own[0], own[0])
        eleven, exactly, nearly = -HOUR, 0, 0  # `eleven` is the latest 23:00
        for stamp in own:
            least, most = min(least, stamp), max(most, stamp)
            if not eleven <= stamp < eleven + DAY:
                eleven = (stamp + HOUR) // DAY * DAY - HOUR
            exactly += stamp == eleven + HOUR
            nearly += stamp <= eleven + 2 * HOUR
        count[at], first[at], last[at] = count[at] + len(own), least, most
        at_midnight[at] += exactly
        near_midnight[at] += nearly
    for at in range(len(doubtful)):
        sparse = count[at] <= _MOST_ROWS_A_DATE * ((last[at] - first[at]) // DAY + 1)
        doubtful[at] |= sparse or 0 < at_midnight[at] == near_midnight[at]


def _in_closing_hours(clock: Ints, market: Market) -> Bools:
    """Whether a daily bar could carry each stamp, other than at a plain midnight."""
    time, hours = clock % DAY, market.hours(clock // DAY)
    possible: Bools = (hours[:, OPEN] <= time) & (time <= hours[:, CLOSE] + _AFTER_CLOSE)
    possible |= time >= DAY - MINUTE
    if market.zone:  # the exchange's midnight, written in UTC without saying so
        possible |= (time + utc_offsets(market.zone, clock)) % DAY == 0
    return possible


def _judged(bars: pl.DataFrame, in_hours: Bools, all_daily: bool) -> pl.DataFrame:
    own_midnight = _c("own") % DAY == 0
    midnight = own_midnight | (_c("clock") % DAY == 0)
    bars = bars.with_columns(
        date=pl.when(own_midnight).then("own").otherwise("clock") // DAY,
        exchange_date=_c("clock") // DAY,
        possible=midnight | pl.Series(in_hours),
    )

    def alone_on(date: str) -> pl.Expr:
        return _c("clock").min().over(*_SERIES, date) == _c("clock").max().over(*_SERIES, date)

    bars = bars.with_columns(alone=alone_on("date"), alone_twice=alone_on("exchange_date"))
    one_a_date = (_c("alone") & _c("possible")).mean().over(_SERIES) >= MOSTLY
    enough = _c("date").n_unique().over(_SERIES) >= FEWEST_DATES
    bars = bars.with_columns(
        kind=pl.when(_c("dated") | (one_a_date & enough & midnight) | all_daily)
        .then(DAILY)
        .when(one_a_date & enough)
        .then(LIKELY)
        .when(one_a_date | midnight)
        .then(UNSURE)
        .otherwise(INTRADAY)
    )
    keeps_date = (_c("kind") == DAILY) | (_c("alone") & _c("alone_twice"))
    moves = keeps_date & (_c("date") != _c("exchange_date"))
    return bars.with_columns(clock=pl.when(moves).then("own").otherwise("clock"))


def _refuse_longer_than_a_day(daily: pl.DataFrame) -> None:
    """A file of weekly bars, or with weekly bars laid over its daily ones."""
    days = daily.group_by(*_SERIES, "date").agg(rival=pl.min("close") != pl.max("close"))
    for dates in (days, days.filter("rival")):
        series = dates.group_by(_SERIES).agg(period=period_of(_c("date")))
        longer = series.filter(_c("period").is_not_null().mean().over("file") > 0.5).drop_nulls()
        if longer.height:
            raise UnreadableError(
                f"It holds {longer['period'].min()!s} bars, and levpanel measures days. Export "
                "daily or shorter bars instead. If each is one day's, add --bar-length 1d."
            )


def period_of(dates: pl.Expr) -> pl.Expr:
    """Weekly, monthly and so on where MOSTLY the distinct day numbers are that far apart."""
    gaps = dates.sort().diff().drop_nulls()
    return pl.coalesce(
        pl.when(gaps.len() >= FEWEST_PERIODS, gaps.is_between(*days).mean() >= MOSTLY).then(
            pl.lit(name)
        )
        for name, days in PERIODS.items()
    )
