"""Realized measures of one day, from the log returns r between consecutive bar closes.

Variances are the day's, not yet annualised. Each measure is NaN where there are too few returns.
"""

import math
from typing import Any

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled
from levpanel.tables.contracts import measures

MEASURES = tuple(column.name for column in measures("realized"))
_FIVE_MINUTES = 300_000
_FEWEST_SLOW_RETURNS = 5
"""The two-scale estimator needs the day to be this many times as long as its slow scale."""
_FEWEST_MOVES = 5
"""Of fewer changes of the close, the smallest says nothing about the tick."""
_MEAN_POWER = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)
"""E|Z|^(4/3) of a standard normal Z."""


@compiled
def measure(time: Ints, close: Floats, bar_length: int, work: Floats, day: Any) -> None:
    """Fill in the MEASURES of a day's record. `bar_length` is in milliseconds."""
    n = len(close) - 1
    if n < 1:
        return
    r = work[:n]
    _log_returns(close, r)
    down = up = third = fourth = 0.0
    for i in range(n):
        square = r[i] * r[i]
        down += square if r[i] < 0 else 0.0
        up += square if r[i] > 0 else 0.0
        third += square * r[i]
        fourth += square * square
    day.rv = down + up
    day.rv5 = _by_the_clock(time, r) if bar_length <= _FIVE_MINUTES else np.nan
    day.bipower = _bipower(r)
    day.medrv = _medrv(r)
    day.realized_kernel = _parzen_kernel(r, day.rv, day.rv5)
    day.semivariance_down = down
    day.semivariance_up = up
    day.quarticity = n / 3 * fourth
    day.two_scale_rv = _two_scale(r, day.rv, bar_length)
    day.realized_skewness = math.sqrt(n / day.rv) * third / day.rv if n > 2 else np.nan
    day.tick_share = _tick_share(r, day.rv)
    day.jump_z = _jump_z(r, day.rv, day.bipower)


@compiled
def _log_returns(close: Floats, r: Floats) -> None:
    """ln(b / a) = 2 atanh x with x = (b − a) / (b + a).

    Up to a move of 1%, four terms of its series are exact to the last bit, and vectorise.
    """
    later = close[1:]
    for i in range(len(r)):
        x = (later[i] - close[i]) / (later[i] + close[i])
        square = x * x
        r[i] = x * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
    for i in range(len(r)):
        if abs(r[i]) > 0.01:
            r[i] = math.log(later[i] / close[i])


@compiled
def _by_the_clock(time: Ints, r: Floats) -> float:
    """Σ r² between the first close and the last close before each five-minute mark."""
    total = move = 0.0
    mark = (time[0] // _FIVE_MINUTES + 1) * _FIVE_MINUTES
    for i in range(len(r)):
        if time[i + 1] >= mark:
            total += move * move
            move = 0.0
            mark = (time[i + 1] // _FIVE_MINUTES + 1) * _FIVE_MINUTES
        move += r[i]
    return total + move * move


@compiled
def _bipower(r: Floats) -> float:
    """π/2 × Σ |rᵢ||rᵢ₋₁|."""
    total = 0.0
    for i in range(len(r) - 1):
        total += abs(r[i] * r[i + 1])
    return math.pi / 2 * total if len(r) > 1 else np.nan


@compiled
def _medrv(r: Floats) -> float:
    """π / (6 − 4√3 + π) × n / (n − 2) × Σ median(|rᵢ₋₁|, |rᵢ|, |rᵢ₊₁|)²."""
    n, total = len(r), 0.0
    for i in range(n - 2):
        a, b, c = abs(r[i]), abs(r[i + 1]), abs(r[i + 2])
        median = max(min(a, b), min(max(a, b), c))
        total += median * median
    scale = math.pi / (6 - 4 * math.sqrt(3) + math.pi)
    return scale * n / (n - 2) * total if n > 2 else np.nan


@compiled
def _parzen_kernel(r: Floats, rv: float, sparse: float) -> float:
    """γ₀ + 2 Σ k(h / (H + 1)) γₕ, which Parzen's k keeps from being negative.

    The bandwidth is H = 3.5134 (ω²/IV)^0.4 n^0.6, with the noise variance ω² taken as rv / 2n and
    IV as the five-minute rv, or as rv where there is none.
    """
    n = len(r)
    noise = (rv / sparse if sparse > 0 else 1.0) / (2 * n)
    lags = int(min(math.ceil(min(3.5134 * noise**0.4 * n**0.6, n)), n - 1))
    total = rv
    for lag in range(1, lags + 1):
        x = lag / (lags + 1)
        weight = 1 - 6 * x * x + 6 * x * x * x if x <= 0.5 else 2 * (1 - x) * (1 - x) * (1 - x)
        total += 2 * weight * _dot(r[lag:], r[: n - lag])
    return max(total, 0.0)


@compiled
def _two_scale(r: Floats, rv: float, bar_length: int) -> float:
    """(slow − share × rv) / (1 − share), of Zhang, Mykland and Aït-Sahalia (2005).

    `slow` is the mean rv of the K grids that take every Kth close, and share = (n − K + 1) / (K n).
    K bars make five minutes, and K is at least 2. The result is scaled by n / (n − K + 1), since
    each grid misses the day's ends.
    """
    n, k = len(r), max(2, _FIVE_MINUTES // max(bar_length, 1))
    k = min(k, n // _FEWEST_SLOW_RETURNS)
    if k < 2:
        return np.nan
    move = total = 0.0
    for i in range(k - 1):
        move += r[i]
    entering = r[k - 1 :]
    for i in range(len(entering)):
        move += entering[i]
        total += move * move
        move -= r[i]
    share = (n - k + 1) / (k * n)
    return max((total / k - share * rv) / (1 - share) * n / (n - k + 1), 0.0)


@compiled
def _tick_share(r: Floats, rv: float) -> float:
    """min(n/6, m) δ² / rv, where m of the n returns are not zero, and δ is the smallest of those.

    Rounding to a tick δ gives each price an error of variance δ²/12, and so each return δ²/6. But
    it can explain no more than one tick of each move, which matters where most bars do not move.
    """
    tick, moves = np.inf, 0
    for i in range(len(r)):
        tick = min(tick, abs(r[i]) if r[i] else np.inf)
        moves += r[i] != 0
    if moves < _FEWEST_MOVES:
        return np.nan
    return min(min(len(r) / 6, moves) * tick * tick / rv, 1.0)


@compiled
def _jump_z(r: Floats, rv: float, bipower: float) -> float:
    """√n (1 − BV/RV) / √((π²/4 + π − 5) max(1, TQ/BV²)): standard normal without jumps.

    The ratio form of Barndorff-Nielsen and Shephard's (2006) test. BV is bipower variation times
    n / (n − 1), and TQ = n² / (n − 2) × Σ |rᵢ rᵢ₋₁ rᵢ₋₂|^(4/3) / (E|Z|^(4/3))³.
    """
    n = len(r)
    if n < 3 or not bipower > 0:
        return np.nan
    bv = bipower * n / (n - 1)
    tq = n * n / (n - 2) * _tripower(r) / _MEAN_POWER**3
    spread = (math.pi**2 / 4 + math.pi - 5) * max(1.0, tq / (bv * bv))
    return (1 - bv / rv) * math.sqrt(n / spread)


@compiled
def _tripower(r: Floats) -> float:
    """Σ |rᵢ rᵢ₋₁ rᵢ₋₂|^(4/3), in separate loops so that the power vectorises."""
    terms = np.empty(len(r) - 2)
    for i in range(len(terms)):
        terms[i] = abs(r[i] * r[i + 1] * r[i + 2])
    for i in range(len(terms)):
        terms[i] = _four_thirds(terms[i])
    total = 0.0
    for i in range(len(terms)):
        total += terms[i]
    return total


@compiled
def _four_thirds(x: float) -> float:
    """x^(4/3), in operations that vectorise. `pow` would double the time of the whole pass.

    A float's bits are nearly its logarithm, so a third of them gives y ≈ x^(−1/3) within 4%. Each
    of Newton's steps then doubles the right digits.
    """
    high_bits = np.uint64(np.float64(x).view(np.uint64) >> np.uint64(32))
    third = np.uint64(high_bits * np.uint64(0x55555556)) >> np.uint64(32)
    y = np.uint64((np.uint64(0x553EF0FE) - third) << np.uint64(32)).view(np.float64)
    for _ in range(4):
        y += y * (1 - x * y * y * y) * (1 / 3)
    return float(x * (x * y * y))


@compiled
def _dot(a: Floats, b: Floats) -> float:
    """In four running sums, which the processor can work on at once."""
    s0 = s1 = s2 = s3 = 0.0
    whole = len(a) // 4
    for i in range(whole):
        s0 += a[4 * i] * b[4 * i]
        s1 += a[4 * i + 1] * b[4 * i + 1]
        s2 += a[4 * i + 2] * b[4 * i + 2]
        s3 += a[4 * i + 3] * b[4 * i + 3]
    for i in range(4 * whole, len(a)):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)
