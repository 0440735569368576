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


def whole_day(bars, at, factor):
    return _scaled(bars, _ROW.is_between(at.first, at.last), factor)


def shift_within_day(bars, at, factor):
    return _scaled(bars, at.row <= _ROW, factor)


def shift_overnight(bars, at, factor):
    return _scaled(bars, at.first <= _ROW, factor)
