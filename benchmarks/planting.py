"""Faults to plant in one symbol's bars. Each takes the bars, a `Place` and a size."""

from datetime import date
from typing import NamedTuple

import polars as pl

PRICES = ["open", "high", "low", "close"]

_c = pl.col
_DATE = _c("timestamp").dt.date()
_ROW = pl.int_range(pl.len())


class Place(NamedTuple):
    date: date
    first: int  # the day's first row, one at random, and its last
    row: int
    last: int


def daily(bars):
    return bars.group_by("symbol", timestamp=_DATE, maintain_order=True).agg(
        pl.first("open"), pl.max("high"), pl.min("low"), pl.last("close"), pl.sum("volume")
    )


def _scaled(bars, rows, factor, columns=PRICES):
    return bars.with_columns(_c(columns) * pl.when(rows).then(factor).otherwise(1))


def one_bar(bars, at, factor):
    return _scaled(bars, at.row == _ROW, factor)


def ten_bars(bars, at, factor):
    return _scaled(bars, _ROW.is_between(at.row, at.row + 9), factor)


def high_or_low(bars, at, factor):
    return _scaled(bars, at.row == _ROW, factor, "high" if factor > 1 else "low")


def first_bar(bars, at, factor):
    return _scaled(bars, at.first == _ROW, factor)


def last_bar(bars, at, factor):
    return _scaled(bars, at.last == _ROW, factor)


def rest_of_day(bars, at, factor):
    return _scaled(bars, _ROW.is_between(at.row, at.last), factor)


def whole_day(bars, at, factor):
    return _scaled(bars, _ROW.is_between(at.first, at.last), factor)


def step_by_day(bars, at, factor):
    return _scaled(bars, at.row <= _ROW, factor)


def step_by_night(bars, at, factor):
    return _scaled(bars, at.first <= _ROW, factor)


def gap(bars, at, factor):
    """To be filled from daily bars that are `factor` times too high."""
    return bars.with_columns(missing=_c("missing") | _ROW.is_between(at.first, at.last))


def _days_from(at, count):
    return (_DATE.rank("dense") - _DATE.rank("dense").get(at.row)).is_between(0, count - 1)


def suspension(days, at, count):
    """Daily bars that repeat the one before, without volume."""
    filled = _days_from(at, count)
    return days.with_columns(
        pl.when(~filled).then(_c(PRICES)).forward_fill(),
        volume=pl.when(filled).then(0).otherwise("volume"),
    )


def copied_opens(days, at, count):
    opens = pl.when(_days_from(at, count)).then(_c("close").shift()).otherwise("open")
    return days.with_columns(
        open=opens, high=pl.max_horizontal(opens, "high"), low=pl.min_horizontal(opens, "low")
    )


def running_volume(bars, at, count):
    total = _c("volume").cum_sum().over(_DATE)
    return bars.with_columns(volume=pl.when(_days_from(at, count)).then(total).otherwise("volume"))


def subtraction(days, at, count):
    """So much comes off every price that `count` days lie below zero."""
    return days.with_columns(_c(PRICES) - 1.0001 * _c("high").sort().get(count - 1))


def cut_short(bars, at, minutes):
    return bars.filter(~_ROW.is_between(at.last - minutes + 1, at.last))
