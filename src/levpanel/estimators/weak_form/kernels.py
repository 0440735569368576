"""The weak system: increments projected on Gaussian kernels in variance space."""

import math
from itertools import pairwise

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled

DRIFT, VV, XX, XV = range(4)
"""The four targets, which project dv, dv², dx² and dx·dv."""

_TAYLOR = np.array([1 / math.factorial(power) for power in range(14)])
_LN2_HEAD, _LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
"""ln 2 in two parts, so that a whole multiple of the first is exact."""
_ROUNDER = 1.5 * 2**52
"""Adding this rounds to a whole number, which then stands in the float's last bits."""
_NEGLIGIBLE = 600.0
"""exp(−600) is 1e-261. Products of smaller weights would be subnormal floats, which are slow."""


def place_kernels(state: Floats, bounds: Ints, count: int, bandwidth: float) -> Floats:
    """Each company's first centre, the spacing of its centres and its kernels' width.

    Centres run from the state's 5th to its 95th percentile. The width is bandwidth × sd / √count
    with the population sd. A company whose state has no spread gets zeros.
    """
    ordered = state.copy()
    for start, stop in pairwise(bounds.tolist()):
        ordered[start:stop].sort()
    placement = np.zeros((len(bounds) - 1, 3))
    _place(ordered, bounds, count, bandwidth, placement)
    return placement


@compiled
def _place(ordered: Floats, bounds: Ints, count: int, bandwidth: float, placement: Floats) -> None:
    for company in range(len(placement)):
        values = ordered[bounds[company] : bounds[company + 1]]
        if len(values) < 2:
            continue
        first, last = _percentile(values, 0.05), _percentile(values, 0.95)
        if last - first <= 1e-12 * abs(last):
            continue
        mean = squares = 0.0
        for value in values:
            mean += value / len(values)
        for value in values:
            squares += (value - mean) * (value - mean)
        placement[company, 0] = first
        placement[company, 1] = (last - first) / (count - 1)
        placement[company, 2] = bandwidth * math.sqrt(squares / len(values) / count)


@compiled
def _percentile(ordered: Floats, share: float) -> float:
    position = share * (len(ordered) - 1)
    below = int(position)
    return float(ordered[below] + (position - below) * (ordered[below + 1] - ordered[below]))


@compiled
def kernel(value: float, j: int, first: float, spacing: float, width: float) -> float:
    """K_j(value) = exp(−(value − c_j)² / 2h²)."""
    distance = (value - first - j * spacing) / width
    return _exp_minus(0.5 * distance * distance)


@compiled
def _exp_minus(x: float) -> float:
    """exp(−x) for x ≥ 0, to the last bit or two, in operations that vectorise.

    It is 2⁻ⁿ exp(r) with a whole n and |r| ≤ ln 2 / 2, where Taylor's series is short.
    """
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = (n * _LN2_HEAD - x) + n * _LN2_TAIL
    square = r * r
    even = odd = 0.0
    for power in range(len(_TAYLOR) - 2, -1, -2):
        even, odd = even * square + _TAYLOR[power], odd * square + _TAYLOR[power + 1]
    exponent = np.int64(1023) - np.float64(rounded).view(np.int64)
    halvings = np.int64(exponent << 52).view(np.float64)
    return 0.0 if x > _NEGLIGIBLE else float((even + r * odd) * halvings)


def project(
    state: Floats, dx: Floats, dv: Floats, bounds: Ints, placement: Floats, count: int, degree: int
) -> Floats:
    """Σ K_j(v)·f for each company, f and kernel j.

    f runs over the four targets and then over the powers v⁰ … v^(2·degree). The first degree + 1
    powers make the design; all of them give the projection of the squared drift.
    """
    sums = np.zeros((len(placement), 5 + 2 * degree, count))
    add_projections(state, dx, dv, bounds, placement, sums)
    return sums


@compiled
def add_projections(
    state: Floats, dx: Floats, dv: Floats, bounds: Ints, placement: Floats, sums: Floats
) -> None:
    _, functions, count = sums.shape
    weights, terms = np.zeros(count), np.zeros(functions)
    for company in range(len(placement)):
        first, spacing, width = placement[company]
        if width == 0:
            continue
        for n in range(bounds[company], bounds[company + 1]):
            value = state[n]
            for j in range(count):
                weights[j] = kernel(value, j, first, spacing, width)
            terms[DRIFT] = dv[n]
            terms[VV] = dv[n] * dv[n]
            terms[XX] = dx[n] * dx[n]
            terms[XV] = dx[n] * dv[n]
            terms[4] = 1.0
            for k in range(5, functions):
                terms[k] = terms[k - 1] * value
            for k in range(functions):
                term = terms[k]
                for j in range(count):
                    sums[company, k, j] += term * weights[j]
