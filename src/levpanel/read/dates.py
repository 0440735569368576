"""Which of a file's timestamps are dates, and how far apart a symbol's dates lie.

Most tools write a date as its midnight. Such a timestamp must not move to the exchange's time zone,
where midnight UTC can be the evening before. This is settled for each file, because the date on
which a bar falls may not depend on other files. `daily.lengths` then tells how long the bars are.
"""

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Ints, run_bounds
from levpanel.clock import DAY, HOUR
from levpanel.errors import UnreadableError

MOSTLY = 0.9
"""The share that makes a pattern. It is below 1 because a vendor's last bar is often doubled."""
FEWEST_DATES = 3
"""With fewer dates, one bar on each can be chance."""
QUIET_NIGHT = 3 * HOUR
"""A market that trades through midnight hardly pauses this long."""
_MOST_COPIES = 8
"""A date with more rows has intraday bars, even if a file repeats each daily bar a few times."""

PERIODS = {"weekly": (6, 8), "monthly": (27, 34), "quarterly": (87, 95), "yearly": (361, 370)}
"""The days from one such bar to the next, which holidays move a little."""
FEWEST_PERIODS = 3
LONG_RUN = 8
"""This many periods in a row are not thin trading, even where daily bars follow them."""
TOO_LONG = (
    "It holds {period} bars, and levpanel measures days. Export daily or shorter bars instead. "
    "If each is one day's, add --bar-length 1d."
)

_c = pl.col
_SERIES = ("file", "symbol")


def with_dates(
    bars: pl.DataFrame, written: Ints, date_only: Bools, stated: int | None
) -> pl.DataFrame:
    """Add `dated`, which says that a bar's timestamp is a date, and `keeps_date`.

    A timestamp is a date if it has no time of day, or if it is a midnight that stands apart, and
    90% of the symbol's dates in the file have one. A midnight stands apart if its date has no other
    bars, or none within three hours and two bars' lengths. Any such midnight keeps its date, unless
    the symbol traded on the day before, of which it may be the last bar.

    Args:
        written: The timestamps as the file wrote them.
        date_only: Which of them have no time of day.
        stated: The user's bar length. A day makes every timestamp a date, and less no midnight.
    """
    dated = keeps_date = date_only
    if stated == DAY:
        dated = keeps_date = np.ones_like(date_only)
    elif not stated and (dates := _dates_of(bars, written)) is not None:
        _refuse_longer_than_a_day(dates)
        is_date, may_be_date = _midnights(bars, written, dates)
        dated, keeps_date = date_only | is_date, date_only | is_date | may_be_date
    if keeps_date.any():
        local = bars["local_time"].to_numpy()
        moved = keeps_date & (written % DAY == 0) & (written // DAY != local // DAY)
        bars = bars.with_columns(local_time=np.where(moved, written, local))
    return bars.with_columns(dated=dated, keeps_date=keeps_date)


def _dates_of(bars: pl.DataFrame, written: Ints) -> pl.DataFrame | None:
    """A row for each file, symbol and written date, or None if these are plainly intraday bars."""
    file, symbol, local, close = (
        bars[name].to_numpy() for name in (*_SERIES, "local_time", "close")
    )
    date, midnight = written // DAY, _is_midnight(written, local)
    bounds = run_bounds(file, symbol, date, midnight)
    starts, rows = bounds[:-1], np.diff(bounds)
    if not ((rows <= _MOST_COPIES).any() or midnight.any()):
        return None
    runs = pl.DataFrame(
        {
            "file": file[starts],
            "symbol": symbol[starts],
            "date": date[starts],
            "midnight": midnight[starts],
            "rows": rows,
            "first": np.minimum.reduceat(written, starts),
            "last": np.maximum.reduceat(written, starts),
            "lowest": np.fmin.reduceat(close, starts),
            "highest": np.fmax.reduceat(close, starts),
        }
    )
    timed = pl.when(~_c("midnight"))
    return runs.group_by(*_SERIES, "date").agg(
        midnight=pl.when("midnight").then("first").min(),
        others=timed.then("rows").otherwise(0).sum(),
        first_other=timed.then("first").min(),
        last_other=timed.then("last").max(),
        single=pl.min("first") == pl.max("last"),
        conflicting=pl.min("lowest") != pl.max("highest"),
    )


def _is_midnight(written: Ints, local: Ints) -> Bools:
    """Whether each timestamp is a midnight as it is written, or in local time."""
    midnight: Bools = written // DAY * DAY == written  # NumPy divides faster than it takes `%`
    if not len(written) or np.shares_memory(written, local):
        return midnight
    return midnight | _is_midnight(local, local)


def _midnights(bars: pl.DataFrame, written: Ints, dates: pl.DataFrame) -> tuple[Bools, Bools]:
    """Which bars are at a midnight that is a date, and which at one that may be."""
    is_date, may_be_date = np.zeros((2, bars.height), np.bool_)
    if not dates["midnight"].count():
        return is_date, may_be_date
    after, span = (_c("first_other") - _c("midnight")) % DAY, _c("last_other") - _c("first_other")
    pause = pl.min_horizontal(after, DAY - after - span)
    stands_apart = (pause >= QUIET_NIGHT) & (pause * (_c("others") - 1) > 2 * span)
    apart = _c("midnight").is_not_null() & ((_c("others") == 0) | stands_apart)
    on_most_dates = (_c("apart").mean() >= MOSTLY) & (pl.len() >= FEWEST_DATES)
    follows_trading = (_c("date").diff() == 1) & (_c("others").shift() > 0)
    dates = dates.sort("date").with_columns(apart=apart)
    dates = dates.with_columns(
        is_date=on_most_dates.over(_SERIES) & (_c("apart") | (_c("others") == 1)),
        may_be_date=_c("apart") & ~follows_trading.fill_null(False).over(_SERIES),
    )
    rows = np.flatnonzero(_is_midnight(written, bars["local_time"].to_numpy()))
    midnights = bars.select(_SERIES)[rows].with_columns(date=written[rows] // DAY)
    midnights = midnights.join(dates, on=[*_SERIES, "date"], maintain_order="left")
    is_date[rows], may_be_date[rows] = midnights["is_date"], midnights["may_be_date"]
    return is_date, may_be_date


def _refuse_longer_than_a_day(dates: pl.DataFrame) -> None:
    """Refuse a file of weekly bars, or with weekly bars laid over its daily ones.

    The check `longer_than_a_day` would come too late for a weekly file beside a daily one, as each
    weekly bar would by then have replaced its Monday's.
    """
    daily = dates.filter((_c("single").mean() >= MOSTLY).over(_SERIES))
    for some in (daily, daily.filter("conflicting")):
        if some.height <= FEWEST_PERIODS:
            return
        series = some.group_by(_SERIES).agg(period=period_of(_c("date")))
        longer = series.filter(_c("period").is_not_null().mean().over("file") > 0.5).drop_nulls()
        if longer.height:
            raise UnreadableError(TOO_LONG.format(period=longer["period"].min()))


def period_of(dates: pl.Expr) -> pl.Expr:
    """The period, such as "weekly", of 90% of the gaps between day numbers, or of 8 in a row."""
    gaps = dates.sort().diff().drop_nulls()

    def are_apart(least: int, most: int) -> pl.Expr:
        fits = gaps.is_between(least, most)
        mostly = (gaps.len() >= FEWEST_PERIODS) & (fits.mean() >= MOSTLY)
        return mostly | (fits.cast(pl.Int32).rolling_sum(LONG_RUN).max() == LONG_RUN)

    return pl.coalesce(
        pl.when(are_apart(*days)).then(pl.lit(name)) for name, days in PERIODS.items()
    )
