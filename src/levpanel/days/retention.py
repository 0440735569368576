"""Which days enter the panel."""

import polars as pl

_MIN_DAYS_OF_A_LENGTH = 5


def judge(days: pl.DataFrame) -> pl.DataFrame:
    """Add `dropped`, the reason why a day is not retained, and `needed`, the bars it takes.

    A day is retained when its bars cover half its session or, without hours, half the symbol's
    median day. A daily bar covers all of it.
    """
    stamps = pl.col("bars") + pl.col("outside")
    mostly_lone = (stamps == 1).filter(stamps > 0).mean().over("symbol") >= 0.9
    # Cut by UTC date, a Friday evening's last bar can be alone in its file, at midnight.
    after_intraday = ((stamps > 1).shift() & (pl.col("date").diff().dt.total_days() == 1)).over(
        "symbol"
    )
    stray = (after_intraday & (pl.col("date").dt.weekday() == 6)).fill_null(False)
    daily = (((pl.col("daily") == 1) & ~stray) | ((stamps == 1) & mostly_lone)).fill_null(False)
    days = days.with_columns(
        is_daily=daily,
        bars=pl.when(daily).then(stamps).otherwise("bars"),
        outside=pl.when(daily).then(0).otherwise("outside"),
    )
    days = days.with_columns(bar_length=_bar_length())

    covered = pl.col("bars").cast(pl.Int64) * pl.col("bar_length")
    median_day = covered.filter(~pl.col("is_daily") & (covered > 0)).median().over("symbol")
    whole = pl.coalesce("session_length", median_day)
    days = days.with_columns(needed=(whole / 2 / pl.col("bar_length")).ceil().cast(pl.Int64))

    filler = (pl.col("high") == pl.col("low")) & (pl.col("volume").fill_null(0) == 0)
    return days.with_columns(
        dropped=pl.when(stamps == 0)
        .then(pl.lit("no_valid_bars"))
        .when(pl.col("bars") == 0)
        .then(pl.lit("outside_hours"))
        .when(~pl.col("is_daily") & (pl.col("bars") < pl.col("needed")))
        .then(pl.lit("short_day"))
        .when(filler)
        .then(pl.lit("suspended_day"))
    )


def _bar_length() -> pl.Expr:
    """The symbol's usual bar length, so that a sparse day does not pass for one of long bars.

    An archive can change its bar length. A day therefore keeps its own where several of the
    symbol's days are evenly spaced at that length.
    """
    own = pl.col("bar_length")
    in_session, any_day = (
        own.filter(own > 0, pl.col("bars") >= least).quantile(0.5, "lower").over("symbol")
        for least in (2, 0)
    )
    usual = pl.coalesce(in_session, any_day, 60_000).cast(pl.Int32)
    even = (own > 0) & (pl.col("bars") > 3) & (pl.col("even_gaps") >= 0.8 * (pl.col("bars") - 1))
    trusted = even & (even.sum().over("symbol", "bar_length") >= _MIN_DAYS_OF_A_LENGTH)
    return pl.when(trusted).then(own).otherwise(usual)
