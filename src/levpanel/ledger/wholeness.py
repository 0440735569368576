"""Whether the files at hand give a day about as whole as it is stored."""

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
    "bars", "span", "earliest", "latest", "is_daily", "retained", "cover", "active", "invalid",
    "no_open",
)  # fmt: skip


def compare(stored: pl.DataFrame, offered: pl.DataFrame) -> pl.DataFrame:
    """Hold each offered day against its stored one. `stored` has all the bucket's days.

    Returns:
        The day's key, and whether it is `as_whole`, with about the stored day's bars and span;
        `better`, in being retained where that is not; `shorter`; and `outranked`, as a daily bar is
        by intraday ones. The span does not matter where `offered` says that the day is `enclosed`.
    """
    enclosed, offered = offered.select(*KEY, "enclosed"), offered.select(stored.columns)
    history = stored.join(offered, on="symbol", how="semi")
    afterwards = pl.concat([history.join(offered, on=KEY, how="anti"), offered]).sort(KEY)
    new = _judged(afterwards).join(offered, on=KEY, how="semi")
    both = new.join(_judged(history), on=KEY, suffix="_stored")
    both = both.join(enclosed, on=KEY)

    shared_time = pl.min_horizontal("latest", "latest_stored") - pl.max_horizontal(
        "earliest", "earliest_stored"
    )
    spans = pl.min_horizontal("span", shared_time) >= LEAST_SPAN * _c("span_stored")
    lost = pl.min_horizontal(_c("invalid") - _c("invalid_stored"), _c("bars_stored") - _c("bars"))
    covers = (
        (_c("bars") >= LEAST_BARS * _c("bars_stored"))
        & (_c("active") >= LEAST_BARS * _c("active_stored").fill_null(0))
        & (lost <= MOST_SPOILT * _c("bars_stored"))
        & (spans | _c("enclosed"))
    )
    is_stale = _c("active") < LEAST_BARS * _c("bars")
    covers |= spans & (_c("span") > MUCH_LONGER * _c("span_stored")) & ~is_stale
    fills_the_day = _c("is_daily") | (_c("cover") >= LEAST_BARS).fill_null(False)
    as_whole = pl.when("is_daily_stored").then(fills_the_day).otherwise(covers)
    lost_opens = _c("no_open") - _c("no_open_stored").fill_null(0)
    as_whole &= lost_opens <= MOST_SPOILT * _c("bars")
    as_whole |= _c("bars_stored") == 0
    as_whole &= _c("retained") | ~_c("retained_stored")
    return both.select(
        *KEY,
        as_whole=as_whole,
        better=_c("retained") & ~_c("retained_stored"),
        shorter=_c("bars") < _c("bars_stored"),
        outranked=_c("is_daily") & ~_c("is_daily_stored"),
    )


def _judged(days: pl.DataFrame) -> pl.DataFrame:
    return judge(days).with_columns(retained=_c("dropped").is_null()).select(*KEY, *_FACTS)
