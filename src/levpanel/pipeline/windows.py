"""Where rolling windows begin and end, and whether their days have changed."""

from datetime import date
from typing import NamedTuple

import polars as pl

from levpanel.quality.retention import LEAST_COVER

LOOK_BACK = 260
"""A window's days are judged beside so many earlier days of their symbol, and no later ones."""
_FIRST_DAYS = 20

_c = pl.col


class Window(NamedTuple):
    start: date
    end: date
    history: int  # a checksum of all days up to its end


def by_date(kept: pl.DataFrame, judged: pl.DataFrame) -> pl.DataFrame:
    """For each of a bucket's dates, a `checksum` of its days and whether any `counts`.

    A day counts if it was retained at the time. Without hours that goes by the symbol's median
    day, so here only by the days until then, or by its first few.
    """
    is_intraday = _c("cover").is_not_null()
    whole = pl.lit(False)
    for length in (_c("span") + _c("bar_length"), _c("bars") * _c("bar_length")):
        traded = pl.when(is_intraday).then(length.cast(pl.Float64))
        usual = traded.rolling_median(LOOK_BACK, min_samples=_FIRST_DAYS)
        usual = pl.coalesce(usual, traded.head(_FIRST_DAYS).median(), traded).over("symbol")
        whole |= traded >= LEAST_COVER * usual
    goes_by_median = is_intraday & _c("session_length").is_null()
    counts = pl.when(goes_by_median & (_c("dropped").fill_null("short_day") == "short_day"))
    days = judged.select(
        "date",
        counts=counts.then(whole).otherwise(_c("dropped").is_null()),
        checksum=(kept.hash_rows() // 2**8).cast(pl.Int128),
    )
    return days.group_by("date").agg(_c("counts").any(), pl.sum("checksum"))


def windows_of(buckets: list[pl.DataFrame], length: int, step: int) -> list[Window]:
    """From each bucket's `by_date`: windows of `length` dates that count, one for every `step`."""
    dates = pl.concat(buckets).group_by("date").agg(_c("counts").any(), pl.sum("checksum"))
    dates = dates.sort("date").with_columns(_c("checksum").cum_sum()).filter("counts")
    days, history = dates["date"].to_list(), dates["checksum"].to_list()
    return [
        Window(days[last - length + 1], days[last], history[last])
        for last in range(length - 1, len(days), step)
    ]
