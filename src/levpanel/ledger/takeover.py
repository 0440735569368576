"""When a stored day, whose bars cannot all be read again, gives way to what the files now hold."""

import polars as pl

from levpanel.daily.days import KEY
from levpanel.quality.retention import judge

LEAST_BARS = 0.9
"""The share of the stored day's valid bars that it takes. A correction can drop a few."""
LEAST_SPAN = 0.98
"""And of the stretch of time that they span. A download that is cut loses its ends."""
MUCH_LONGER = 2
"""Bars that span so many times the stored stretch are more whole, even if they are fewer."""
MOST_SPOILT = 0.02
"""The share of its bars that may turn invalid. More are a faulty download, not a correction."""

_c = pl.col
_FACTS = (
    "bars",
    "span",
    "earliest",
    "latest",
    "is_daily",
    "retained",
    "cover",
    "active",
    "invalid",
    "no_open",
)


def compare(stored: pl.DataFrame, offered: pl.DataFrame, enclosed: pl.DataFrame) -> pl.DataFrame:
    """Add verdicts to the key of each offered day. `stored` has all the store's days.

    `as_whole`: it has about the stored day's bars and span, and is retained if that is. The span
    does not matter on the days `enclosed`, which lie in the middle of their file.

    `gives_way`: that, or it is retained where the stored day is not.

    `outranked`: it is a daily bar beside stored intraday ones, and so would not count anyway.
    """
    if offered.is_empty():
        return offered[KEY].with_columns(as_whole=False, gives_way=False, outranked=False)
    history = stored.join(offered, on="symbol", how="semi")
    afterwards = pl.concat([history.join(offered, on=KEY, how="anti"), offered]).sort(KEY)
    new = _facts(afterwards).join(offered, on=KEY, how="semi")
    both = new.join(_facts(history), on=KEY, suffix="_stored")
    both = both.join(enclosed.unique().with_columns(enclosed=True), on=KEY, how="left")

    shared_time = pl.min_horizontal("latest", "latest_stored") - pl.max_horizontal(
        "earliest", "earliest_stored"
    )
    spans = pl.min_horizontal("span", shared_time) >= LEAST_SPAN * _c("span_stored")
    lost = pl.min_horizontal(_c("invalid") - _c("invalid_stored"), _c("bars_stored") - _c("bars"))
    covers = (
        (_c("bars") >= LEAST_BARS * _c("bars_stored"))
        & (_c("active") >= LEAST_BARS * _c("active_stored").fill_null(0))
        & (lost <= MOST_SPOILT * _c("bars_stored"))
        & (spans | _c("enclosed").is_not_null())
    )
    is_filler = _c("active") < LEAST_BARS * _c("bars")
    covers |= spans & (_c("span") > MUCH_LONGER * _c("span_stored")) & ~is_filler
    fills_the_day = _c("is_daily") | (_c("cover") >= LEAST_BARS).fill_null(False)
    as_whole = pl.when("is_daily_stored").then(fills_the_day).otherwise(covers)
    lost_opens = _c("no_open") - _c("no_open_stored").fill_null(0)
    as_whole &= lost_opens <= MOST_SPOILT * _c("bars")
    as_whole |= _c("bars_stored") == 0
    as_whole &= _c("retained") | ~_c("retained_stored")
    return both.select(
        *KEY,
        as_whole=as_whole,
        gives_way=as_whole | (_c("retained") & ~_c("retained_stored")),
        outranked=_c("is_daily") & ~_c("is_daily_stored"),
    )


def _facts(days: pl.DataFrame) -> pl.DataFrame:
    return judge(days).with_columns(retained=_c("dropped").is_null()).select(*KEY, *_FACTS)
