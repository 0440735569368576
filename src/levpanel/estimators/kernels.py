"""The weak system: increments projected on Gaussian kernels in variance space."""

import math
from itertools import pairwise

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled

DRIFT, VV, XX, XV = range(4)
"""The four targets, which project dv, dv², dx² and dx·dv."""


def place_kernels(state: Floats, bounds: Ints, count: int, bandwidth: float) -> Floats:
    """Each company's first centre, the spacing of its centres and its kernels' width.

    Centres run from the state's 5th to its 95th percentile. The width is bandwidth × sd / √count
    with the population sd. A company whose state has no spread gets zeros.
    """
    ordered = state.copy()
    for start, stop in pairwise(bounds.tolist()):
        ordered[start:stop].sort()
    return _place(ordered, bounds, count, bandwidth)


@compiled
def _place(ordered: Floats, bounds: Ints, count: int, bandwidth: float) -> Floats:
    placement = np.zeros((len(bounds) - 1, 3))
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
    return placement


@compiled
def _percentile(ordered: Floats, share: float) -> float:
    position = share * (len(ordered) - 1)
    below = int(position)
    return float(ordered[below] + (position - below) * (ordered[below + 1] - ordered[below]))


@compiled
def weigh(value: float, placement: Floats, weights: Floats) -> None:
    """Fill `weights` with K_j(value) = exp(−(value − c_j)² / 2h²)."""
    for j in range(len(weights)):
        distance = (value - placement[0] - j * placement[1]) / placement[2]
        weights[j] = math.exp(-0.5 * distance * distance)


@compiled
def project(
    state: Floats, dx: Floats, dv: Floats, bounds: Ints, placement: Floats, count: int, degree: int
) -> Floats:
    """Σ K_j(v)·f for each company, f and kernel j.

    f runs over the four targets and then over the powers v⁰ … v^(2·degree). The first degree + 1
    powers make the design; all of them give the projection of the squared drift.
    """
    sums = np.zeros((len(placement), 5 + 2 * degree, count))
    weights = np.empty(count)
    terms = np.empty(5 + 2 * degree)
    for company in range(len(placement)):
        if placement[company, 2] == 0:
            continue
        for n in range(bounds[company], bounds[company + 1]):
            weigh(state[n], placement[company], weights)
            terms[DRIFT] = dv[n]
            terms[VV] = dv[n] * dv[n]
            terms[XX] = dx[n] * dx[n]
            terms[XV] = dx[n] * dv[n]
            terms[4] = 1.0
            for k in range(5, len(terms)):
                terms[k] = terms[k - 1] * state[n]
            for k in range(len(terms)):
                term, row = terms[k], sums[company, k]
                for j in range(count):
                    row[j] += term * weights[j]
    return sums
