"""Variance estimators from a day's open, high, low and close. All are daily, not annualised."""

import math

import numpy as np
import polars as pl

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled
from levpanel.measures import FLOOR

YANG_ZHANG_DAYS = 14

_OPEN, _HIGH, _LOW, _CLOSE = (pl.col(name) for name in ("open", "high", "low", "close"))


def ohlc(log_prices: Floats) -> pl.DataFrame:
    """Daily bars from log prices [day, moment]."""
    extremes = log_prices[:, 0], log_prices.max(axis=1), log_prices.min(axis=1), log_prices[:, -1]
    return pl.DataFrame(dict(zip(("open", "high", "low", "close"), np.exp(extremes), strict=True)))


def parkinson() -> pl.Expr:
    """ln(H/L)² / (4 ln 2)."""
    return (_HIGH / _LOW).log() ** 2 * (1 / (4 * math.log(2)))


def garman_klass() -> pl.Expr:
    """ln(H/L)² / 2 − (2 ln 2 − 1) ln(C/O)²."""
    return (_HIGH / _LOW).log() ** 2 * 0.5 - (2 * math.log(2) - 1) * (_CLOSE / _OPEN).log() ** 2


def rogers_satchell() -> pl.Expr:
    """ln(H/O) ln(H/C) + ln(L/O) ln(L/C)."""
    upper = (_HIGH / _OPEN).log() * (_HIGH / _CLOSE).log()
    return upper + (_LOW / _OPEN).log() * (_LOW / _CLOSE).log()


def annualised(daily: pl.Expr, days_per_year: float) -> pl.Expr:
    return (daily * days_per_year).clip(lower_bound=FLOOR)


@compiled
def ewma(values: Floats, bounds: Ints, span: int) -> Floats:
    """The recursion with weight 2 / (span + 1) on today, started at each company's first value."""
    weight = 2 / (span + 1)
    smooth = np.zeros(len(values))
    for company in range(len(bounds) - 1):
        for day in range(bounds[company], bounds[company + 1]):
            before = smooth[day - 1] if day > bounds[company] else values[day]
            smooth[day] = before + weight * (values[day] - before)
    return smooth


@compiled
def yang_zhang(overnight: Floats, intraday: Floats, rs: Floats, bounds: Ints) -> Floats:
    """s²(overnight) + k s²(intraday) + (1 − k) mean(rs), with k = 0.34 / (1.34 + (n+1)/(n−1)).

    The window is the last n ≤ 14 days that have an overnight return. It is NaN while n < 3.
    """
    variance = np.zeros(len(rs))
    usable = np.zeros(len(rs), np.int64)
    for company in range(len(bounds) - 1):
        seen = 0
        for day in range(bounds[company], bounds[company + 1]):
            if not math.isnan(overnight[day]):
                usable[seen] = day
                seen += 1
            window = usable[max(seen - YANG_ZHANG_DAYS, 0) : seen]
            n = len(window)
            k = 0.34 / (1.34 + (n + 1) / (n - 1))
            total = _moments(overnight, window)[1] + k * _moments(intraday, window)[1]
            variance[day] = total + (1 - k) * _moments(rs, window)[0] if n >= 3 else np.nan
    return variance


@compiled
def _moments(values: Floats, window: Ints) -> tuple[float, float]:
    total = squares = 0.0
    for day in window:
        total += values[day]
    mean = total / len(window)
    for day in window:
        squares += (values[day] - mean) * (values[day] - mean)
    return mean, squares / (len(window) - 1)
