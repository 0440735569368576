"""Realized measures of one day, from the log returns r between consecutive bar closes.

Each is that day's variance, not yet annualised, and NaN where the day has too few returns.
"""

import math

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled

MEASURES = (
    "rv", "rv5", "bipower", "medrv", "realized_kernel", "semivariance_down", "semivariance_up",
    "quarticity",
)  # fmt: skip
_RV, _RV5, _BIPOWER, _MEDRV, _KERNEL, _DOWN, _UP, _QUARTICITY = range(len(MEASURES))
_FIVE_MINUTES = 300_000


@compiled
def measure(time: Ints, close: Floats, step: int, work: Floats, out: Floats) -> None:
    """Fill `out` with MEASURES, for bars that are `step` milliseconds long."""
    n = len(close) - 1
    if n < 1:
        return
    r = work[:n]
    _log_returns(close, r)
    down = up = fourth = 0.0
    for i in range(n):
        square = r[i] * r[i]
        down += square if r[i] < 0 else 0.0
        up += square if r[i] > 0 else 0.0
        fourth += square * square
    out[_RV] = down + up
    out[_RV5] = _by_the_clock(time, r) if step <= _FIVE_MINUTES else np.nan
    out[_BIPOWER] = _bipower(r)
    out[_MEDRV] = _medrv(r)
    out[_KERNEL] = _parzen_kernel(r, out[_RV], out[_RV5])
    out[_DOWN] = down
    out[_UP] = up
    out[_QUARTICITY] = n / 3 * fourth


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
