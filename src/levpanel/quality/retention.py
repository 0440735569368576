"""Which days enter the panel."""

import polars as pl

from levpanel.daily.lengths import with_lengths
from levpanel.read.parse.columns import PRICES

LEAST_COVER = 0.5
"""The share of a whole day that a retained day spans. A fragment's variance is too low."""

_FEWEST_REPEATS = 10

_c = pl.col
_TIMESTAMPS = _c("bars") + _c("outside")

FAULTY = _c("invalid") - _c("empty").fill_null(0)
"""A day's invalid bars, less the empty rows that resampling leaves where nothing was traded."""


def judge(days: pl.DataFrame) -> pl.DataFrame:
    """Add `dropped`, the reason why a day is not retained, to days sorted by symbol and date.

    A day is retained when its bars span half its session, however few they are: quiet days have
    fewer bars, and dropping them would bias every estimate. Without hours, it takes half the span
    or half the bars of the symbol's median day. A daily bar spans all of it. Stale bars show that
    no trade was missed, as on a day locked at its price limit, so they can make up that half.

    Also adds `is_daily`, `cover` (that share) and `needed` (the bars that would fill half a day).
    """
    days = with_lengths(days)
    spanned = _c("span") + _c("bar_length")  # to the end of the last bar
    filled = _c("bars").cast(pl.Int64) * _c("bar_length")
    intraday = ~_c("is_daily") & (_c("bars") > 0)
    median_span, median_fill = (
        x.filter(intraday & ~_repeats_a_bar()).median().over("symbol") for x in (spanned, filled)
    )
    without_hours = pl.max_horizontal(spanned / median_span, filled / median_fill)
    whole = pl.coalesce("session_length", median_fill)
    days = days.with_columns(
        cover=pl.when(intraday).then(pl.coalesce(spanned / _c("session_length"), without_hours)),
        needed=(LEAST_COVER * whole / _c("bar_length")).ceil().cast(pl.Int64),
    )

    stale_time = pl.when(_c("bars") > 1).then(_c("stale").cast(pl.Int64) * _c("bar_length"))
    watched = _c("cover") * (1 + stale_time.fill_null(0) / spanned)
    suspended = (_c("high") == _c("low")) & (_c("volume").fill_null(0) == 0)
    no_session = (_c("bars") == 1) | (_c("volume") == 0)
    return days.with_columns(
        dropped=pl.when(_TIMESTAMPS == 0)
        .then(pl.lit("no_valid_bars"))
        .when(_c("bars") == 0)
        .then(pl.lit("outside_hours"))
        .when(watched < LEAST_COVER)
        .then(pl.lit("short_day"))
        .when(suspended)
        .then(pl.lit("suspended_day"))
        .when(_repeats_a_bar() | (repeats_the_day_before() & no_session))
        .then(pl.lit("repeated_day"))
    )


def is_all_stale() -> pl.Expr:
    """Whether a judged day was only filled in, and so says nothing about hours or sessions."""
    return _c("dropped").is_in(["suspended_day", "repeated_day"]).fill_null(False)


def _repeats_a_bar() -> pl.Expr:
    """Whether all of a day's bars are the same. Under 10 can be by chance, if they have volume."""
    alike = pl.coalesce(_c("repeats") == _c("bars") - 1, (_c("rv") == 0) & (_c("volume") == 0))
    untraded = _c("volume").fill_null(0) == 0
    enough = _c("bars") >= pl.when(untraded).then(2).otherwise(_FEWEST_REPEATS)
    return (alike & enough).fill_null(False)


def repeats_the_day_before() -> pl.Expr:
    """Whether a day has the previous day's prices, and either no volume or the very same.

    A thin stock can repeat a day at one price by chance, or without volumes a day at two prices.
    Such days count only where they repeat twice in a row.
    """
    same = pl.all_horizontal(_c(name) == _c(name).shift() for name in ("symbol", *PRICES))
    same &= _c("rv").eq_missing(_c("rv").shift())
    volume = _c("volume")
    copy = (same & ((volume == 0) | volume.eq_missing(volume.shift()))).fill_null(False)
    has_third_price = pl.any_horizontal(
        _c(name).is_between("low", "high", "none") for name in ("open", "close")
    )
    telling = pl.when(volume.is_null()).then(has_third_price).otherwise(_c("high") > _c("low"))
    in_a_row = copy.shift(fill_value=False) | copy.shift(-1, fill_value=False)
    return copy & (telling | in_a_row)
