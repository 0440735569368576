"""Which days enter the panel."""

import polars as pl

from levpanel.clock import MINUTE
from levpanel.read.kinds import MOSTLY
from levpanel.read.parse.columns import PRICES

LEAST_COVER = 0.5
"""The share of a whole day that a retained one spans. Less is a fragment, whose variance is low."""

_FEWEST_DAYS_OF_A_LENGTH = 5
_FEWEST_REPEATS = 10
_EVEN = 0.8
"""The share of a day's gaps that are one bar long, where its bars are evenly spaced."""

_c = pl.col
_STAMPS = _c("bars") + _c("outside")


def judge(days: pl.DataFrame) -> pl.DataFrame:
    """Add `dropped`, the reason why a day is not retained, to days sorted by symbol and date.

    A day is retained when its bars span half its session, however few they are: quiet days have
    fewer bars, and dropping them would bias every estimate. Without hours, it takes half the span
    or half the bars of the symbol's median day. A daily bar spans all of it.

    Also adds `is_daily`, `cover` (that share) and `needed` (the bars that would fill half a day).
    """
    days = days.with_columns(is_daily=_is_daily())
    days = days.with_columns(
        bars=pl.when("is_daily").then(_STAMPS).otherwise("bars"),
        outside=pl.when("is_daily").then(0).otherwise("outside"),
    )
    days = days.with_columns(bar_length=_usual_bar_length())

    spanned = _c("span") + _c("bar_length")  # to the end of the last bar
    filled = _c("bars").cast(pl.Int64) * _c("bar_length")
    intraday = ~_c("is_daily") & (_c("bars") > 0)
    median_span, median_fill = (
        x.filter(intraday).median().over("symbol") for x in (spanned, filled)
    )
    without_hours = pl.max_horizontal(spanned / median_span, filled / median_fill)
    whole = pl.coalesce("session_length", median_fill)
    days = days.with_columns(
        cover=pl.when(intraday).then(pl.coalesce(spanned / _c("session_length"), without_hours)),
        needed=(LEAST_COVER * whole / _c("bar_length")).ceil().cast(pl.Int64),
    )

    filler = (_c("high") == _c("low")) & (_c("volume").fill_null(0) == 0)
    no_session = (_c("bars") == 1) | (_c("volume") == 0)
    return days.with_columns(
        dropped=pl.when(_STAMPS == 0)
        .then(pl.lit("no_valid_bars"))
        .when(_c("bars") == 0)
        .then(pl.lit("outside_hours"))
        .when(_c("cover") < LEAST_COVER)
        .then(pl.lit("short_day"))
        .when(filler)
        .then(pl.lit("suspended_day"))
        .when(_repeats_a_bar() | (repeats_the_day_before() & no_session))
        .then(pl.lit("repeated_day"))
    )


def _repeats_a_bar() -> pl.Expr:
    """All of a day's bars are the same. A few can be by chance, if they have volume."""
    alike = pl.coalesce(_c("repeats") == _c("bars") - 1, (_c("rv") == 0) & (_c("volume") == 0))
    untraded = _c("volume").fill_null(0) == 0
    return alike & (_c("bars") >= pl.when(untraded).then(2).otherwise(_FEWEST_REPEATS))


def repeats_the_day_before() -> pl.Expr:
    """A day has the last one's prices, and no volume or the very same.

    A thin stock's day at one price can by chance, and without volumes also one of two prices. They
    count only where they repeat twice in a row.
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


def _is_daily() -> pl.Expr:
    """As its file decided. A `lone` bar, whose file could not, goes by the symbol's other days.

    It is daily if MOSTLY they are single bars too, or if it is stamped at midnight. But a midnight
    right after an intraday day is that evening's last bar, in an archive that is cut by UTC date,
    unless that day had a daily bar too.
    """
    mostly_single = (_STAMPS == 1).filter(_STAMPS > 0).mean().over("symbol") >= MOSTLY
    follows = (_c("symbol") == _c("symbol").shift()) & (_c("date").diff().dt.total_days() == 1)
    only_intraday = (_STAMPS > 1) & _c("daily_ratio").fill_nan(None).is_null()
    after_intraday = (follows & only_intraday.shift()).fill_null(False)
    at_midnight = _c("earliest") <= 1  # an end stamp counts a millisecond later
    daily_after_all = mostly_single | (at_midnight & ~after_intraday)
    return pl.when(_c("lone") == 1).then(daily_after_all).otherwise(_c("daily") == 1)


def _usual_bar_length() -> pl.Expr:
    """The symbol's median bar length, so that a few bars far apart do not pass for long ones.

    An archive can change its bar length. A day therefore keeps its own where several of the
    symbol's days are evenly spaced at that length.
    """
    own = _c("bar_length")
    in_session, any_day = (
        own.filter(own > 0, _c("bars") >= least).quantile(0.5, "lower").over("symbol")
        for least in (2, 0)
    )
    usual = pl.coalesce(in_session, any_day, MINUTE).cast(pl.Int32)
    even = (own > 0) & (_c("bars") > 3) & (_c("even_gaps") >= _EVEN * (_c("bars") - 1))
    trusted = even & (even.sum().over("symbol", "bar_length") >= _FEWEST_DAYS_OF_A_LENGTH)
    return pl.when(trusted).then(own).otherwise(usual)
