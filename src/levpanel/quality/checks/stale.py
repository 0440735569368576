"""Findings on values that a vendor has made up or derived: opens, volumes and adjusted prices."""

import polars as pl
from polars.dataframe.group_by import GroupBy

from levpanel.clock import HOUR
from levpanel.daily.cleaning import ROUNDING
from levpanel.quality.check import Facts

COPIED_DAYS = 10
"""So many opens in a row equal a close only if they are copies. Chance gives a few."""
RUNNING_BARS = 20
"""So many volumes in a row never grow by chance."""
NEGATIVE_BARS = 3
NEAR_ZERO = 1 / 20
"""A day below this share of the symbol's median price is not real if it has the usual range."""
_FEWEST_DAYS = 4
_WINDOW, _MOSTLY = 21, 0.8
_DISTINCT = 0.8
"""The share of a run's closes that must differ. A penny stock's opens equal its closes honestly."""
_NEVER_CLOSED = 22 * HOUR

_c = pl.col
_SPAN = {"count": pl.len(), "first": pl.min("date"), "last": pl.max("date")}


def with_copied_opens(facts: Facts) -> pl.DataFrame:
    """The symbols with runs of opens that equal the previous close, or the day's own.

    A market that never closes opens at its close by right. Its daily bars include Saturdays.
    """
    days = facts.days.select("symbol", "date", "open", "high", "low", "close", "span").filter(
        facts.days["dropped"].is_null() & (facts.days["no_open"].fill_null(0) == 0)
    )
    trades_saturdays = (_c("date").dt.weekday() == 6).mean().over("symbol") > 0.1
    off = pl.min_horizontal((_c("open") / c - 1).abs() for c in (_c("close").shift(), _c("close")))
    copies = off < ROUNDING
    copies &= (_c("high") > _c("low")) & (_c("span") < _NEVER_CLOSED) & ~trades_saturdays
    mostly = copies.cast(pl.Float64).rolling_mean(_WINDOW, center=True).over("symbol") >= _MOSTLY
    copies = copies.fill_null(False) | mostly
    runs = _runs(days.with_columns(days=pl.len().over("symbol")), copies).agg(
        pl.first("days"), **_SPAN, distinct=_c("close").n_unique()
    )
    enough = (_c("days") - 1).clip(_FEWEST_DAYS, COPIED_DAYS)
    return _by_symbol(runs.filter(_c("count") >= enough, _c("distinct") >= _DISTINCT * _c("count")))


def with_closes_only(facts: Facts) -> pl.DataFrame:
    """The symbols with runs of days at one price each, as where a vendor's history has no more."""
    days = facts.days.select("symbol", "date", "high", "low").filter(
        facts.days["dropped"].is_null()
    )
    runs = _runs(days, _c("high") == _c("low")).agg(**_SPAN, distinct=_c("high").n_unique())
    moving = _c("distinct") >= _DISTINCT * _c("count")
    return _by_symbol(runs.filter(_c("count") >= COPIED_DAYS, moving))


def with_running_volume(facts: Facts) -> pl.DataFrame:
    """The symbols whose volume grows from each bar to the next, within days or as daily bars."""
    days = facts.days.select("symbol", "date", "bars", "volume", "is_daily", "running_volume")
    grows = pl.when("is_daily").then(_c("volume").diff() > 0).otherwise(_c("running_volume") == 1)
    runs = _runs(days, grows).agg(pl.sum("bars"), **_SPAN)
    return _by_symbol(runs.filter(_c("bars") >= RUNNING_BARS))


def with_negative_prices(facts: Facts) -> pl.DataFrame:
    """The symbols with bars whose prices are in order and below zero, or with days near zero."""
    width = _c("high") - _c("low")
    is_low = _c("high") < NEAR_ZERO * _c("close").median()
    near_zero = (is_low & (width > width.median() / 2) & (width > _c("low") / 2)).over("symbol")
    odd = _c("negative").fill_null(0) + near_zero.fill_null(False)
    days = facts.days.select("symbol", "date", odd=odd)
    symbols = days.filter(_c("odd") > 0).group_by("symbol").agg(pl.sum("odd"), **_SPAN)
    return symbols.filter(_c("odd") >= NEGATIVE_BARS)


def _runs(days: pl.DataFrame, condition: pl.Expr) -> GroupBy:
    """Each symbol's runs of days that meet the condition."""
    marked = days.with_columns(meets=condition.fill_null(False))
    return marked.with_columns(run=_c("meets").rle_id()).filter("meets").group_by("symbol", "run")


def _by_symbol(runs: pl.DataFrame) -> pl.DataFrame:
    return runs.group_by("symbol").agg(pl.sum("count"), pl.min("first"), pl.max("last"))
