"""Whether a file's bars are daily ones, as far as the file itself can tell.

A bar is daily if it is stamped with a date alone. So are the bars of a symbol that has one on each
of the file's dates, at midnight, or else at one time of day and with a range. With known hours,
that time must suit a daily bar: one at 04:10 is a lone print. `--bar-length` overrules the times.

Some bars can be judged only beside the rest of their day, which `daily.daily_bars` does:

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
_JITTER = 5 * MINUTE
"""How far a daily bar's stamp may stray from its usual minute. Clock changes move only the hour."""
_ROUND = 15 * MINUTE
_BEFORE_OPEN = 30 * MINUTE
"""Outside the hours, vendors stamp daily bars on a quarter of an hour, and no earlier than this."""
_MOST_ROWS_A_DATE = 8
"""A symbol with more has intraday bars, even if a file repeats each daily bar a few times."""

PERIODS = {"weekly": (6, 8), "monthly": (27, 34), "quarterly": (87, 95), "yearly": (361, 370)}
"""The days from one such bar to the next, which holidays move a little."""
FEWEST_PERIODS = 3
LONG_RUN = 8
"""So many periods in a row are no thin trading, even where daily bars follow them."""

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
    beside_intraday = np.bincount(file)[file[rows]] > np.bincount(file[rows])[file[rows]]
    suits = _suits_a_daily_bar(clock[rows], market, beside_intraday)
    some = _judged(some, suits, all_daily=bool(stated))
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
    for stamps in [clock] if np.shares_memory(clock, own_clock) else [clock, own_clock]:
        _mark_doubtful(read_only(stamps), runs, series, doubtful)
    return np.flatnonzero(doubtful[series].repeat(np.diff(runs)) if doubtful.any() else [])


@compiled
def _mark_doubtful(stamps: Ints, runs: Ints, series: Ints, doubtful: Bools) -> None:
    """A midnight is just another stamp where the symbol trades within the hour around it."""
    count, first, last, at_midnight, near_midnight = np.zeros((5, len(doubtful)), np.int64)
    for run, at in enumerate(series):
        own = stamps[runs[run] : runs[run + 1]]
        least, most = (first[at], last[at]) if count[at] else (own[0], own[0])
        eleven, exactly, nearly = -HOUR, 0, 0  # the 23:00 before a stamp, kept to spare divisions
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


def _suits_a_daily_bar(clock: Ints, market: Market, beside_intraday: Bools) -> Bools:
    """The hours do, and the day's end. So does a round time near them, in a file of its own."""
    time, hours = clock % DAY, market.hours(clock // DAY)
    suits: Bools = (hours[:, OPEN] <= time) & (time <= hours[:, CLOSE]) | (time >= DAY - MINUTE)
    suits |= ~beside_intraday & (time % _ROUND == 0) & (time >= hours[:, OPEN] - _BEFORE_OPEN)
    if market.zone:  # the exchange's midnight, written in UTC without saying so
        suits |= (time + utc_offsets(market.zone, clock)) % DAY == 0
    return suits


def _judged(bars: pl.DataFrame, suits: Bools, all_daily: bool) -> pl.DataFrame:
    """Add `kind`. `date` is the one that a bar would have as a daily bar."""
    own_midnight = _c("own") % DAY == 0
    midnight = own_midnight | (_c("clock") % DAY == 0)
    usual_minute = (_c("clock") % HOUR).quantile(0.5, "lower").over(_SERIES).cast(pl.Int64)
    punctual = (_c("clock") - usual_minute + _JITTER) % HOUR <= 2 * _JITTER
    ranging = (_c("high") > _c("low")).mean().over(_SERIES) >= 0.5
    bars = bars.with_columns(
        date=pl.when(own_midnight).then("own").otherwise("clock") // DAY,
        exchange_date=_c("clock") // DAY,
        looks_daily=midnight | (pl.Series(suits) & punctual & ranging),
    )

    def alone_on(date: str) -> pl.Expr:
        return _c("clock").min().over(*_SERIES, date) == _c("clock").max().over(*_SERIES, date)

    bars = bars.with_columns(alone=alone_on("date"))
    one_a_date = (_c("alone") & _c("looks_daily")).mean().over(_SERIES) >= MOSTLY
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
    # Midnight UTC is the evening before in New York. A daily bar keeps the date that it states, and
    # so does one that has no neighbours on either date, and thus is no evening's last bar.
    keeps_date = (_c("kind") == DAILY) | (_c("alone") & alone_on("exchange_date"))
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
    """Weekly, monthly and so on, where day numbers are MOSTLY or for long that far apart."""
    gaps = dates.sort().diff().drop_nulls()

    def are_apart(least: int, most: int) -> pl.Expr:
        fits = gaps.is_between(least, most)
        mostly = (gaps.len() >= FEWEST_PERIODS) & (fits.mean() >= MOSTLY)
        return mostly | (fits.cast(pl.Int32).rolling_sum(LONG_RUN).max() == LONG_RUN)

    return pl.coalesce(
        pl.when(are_apart(*days)).then(pl.lit(name)) for name, days in PERIODS.items()
    )
