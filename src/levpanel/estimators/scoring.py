"""Maximising either filter's quasi-likelihood."""

import math
from collections.abc import Iterable

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.heston_filter import run_heston
from levpanel.estimators.kalman import (
    BASE,
    N_OUTPUTS,
    N_PARAMETERS,
    PROXY_ERROR,
    RETURN_ERROR,
    Days,
    cost,
)
from levpanel.estimators.lanes import WIDTH, load, store
from levpanel.estimators.lognormal_filter import run_lognormal

_N = N_PARAMETERS
_STEP = 1e-6
_MAX_ITERATIONS = 300
_SCORING_STEPS, _RESTART = 6, 50
_TOLERANCE = 1e-4
"""Converged when a full step would gain less log-likelihood than this."""


def search(starts: Iterable[Floats], lower: Floats, upper: Floats, days: Days) -> Floats | None:
    """The best optimum that is reached from any of the starts."""
    found = []
    for start in starts:
        parameters = start.clip(lower, upper)
        value, converged = maximise(parameters, lower, upper, days)
        if converged:
            found.append((value, parameters))
    return min(found, key=lambda optimum: optimum[0])[1] if found else None


@compiled
def run_filter(parameters: Floats, days: Days) -> Floats:
    """The output of the days' filter, at `parameters` and a small step along each of them."""
    lanes, out = np.empty((_N, WIDTH)), np.empty((len(days.y), N_OUTPUTS, WIDTH))
    for k in range(_N):
        store(lanes, k, parameters[k])
        lanes[k, k] += _STEP
    if days.in_logs:
        run_lognormal(lanes, days, out)
    else:
        run_heston(lanes, days, out)
    return out


@compiled
def derivatives(out: Floats, days: Days) -> tuple[Floats, Floats, Floats]:
    """The cost's gradient, the expected information, and each day's share of the gradient.

    Each has a last column for the lane BASE, which is zero.
    """
    gradient, information = np.zeros((1, WIDTH)), np.zeros((_N, WIDTH))
    scores, slopes = np.zeros((len(out), WIDTH)), np.zeros((2, WIDTH))
    for n in range(len(out)):
        for row, cushion in zip((PROXY_ERROR, RETURN_ERROR), days.cushions):  # noqa: B905
            error, variance = out[n, row, BASE], out[n, row + 1, BASE]
            per_sd = 1 / math.sqrt(variance + cushion)
            standard, shortfall = error * per_sd, (variance - error * error) * per_sd * per_sd
            d_error = (load(out, (n, row)) - error) * (per_sd / _STEP)
            d_variance = (load(out, (n, row + 1)) - variance) * (per_sd * per_sd / _STEP)
            store(scores, n, load(scores, n) + (standard * d_error + shortfall * d_variance / 2))
            store(slopes, 0, d_error)
            store(slopes, 1, d_variance)
            for k in range(_N):
                share = slopes[0, k] * d_error + slopes[1, k] * d_variance / 2
                store(information, k, load(information, k) + share)
        store(gradient, 0, load(gradient, 0) + load(scores, n))
    return gradient[0], information, scores


@compiled
def maximise(parameters: Floats, lower: Floats, upper: Floats, days: Days) -> tuple[float, bool]:
    """Move `parameters` to the optimum within the bounds. Returns its cost, and whether it is one.

    Scoring is quick from afar, but crawls where the model is off, so BFGS updates take over.
    Levenberg's damping shortens a step until it gains. A parameter that presses on its bound is
    held there, and so always is one whose bounds are equal.
    """
    out = run_filter(parameters, days)
    current, damping = cost(out, days), 1.0
    trial, free = np.zeros(_N), np.zeros(_N, np.bool_)
    curvature, moved, turned = np.zeros((_N, WIDTH)), np.zeros(_N), np.zeros(_N)
    for iteration in range(_MAX_ITERATIONS):
        gradient, information, _ = derivatives(out, days)
        if iteration % _RESTART < _SCORING_STEPS:
            curvature = information
        else:
            for k in range(_N):
                turned[k] += gradient[k]
            _bfgs(curvature, moved, turned)
        for k in range(_N):
            free[k] = parameters[k] > lower[k] if gradient[k] > 0 else parameters[k] < upper[k]
        if _newton_step(information, gradient, free, 1e-9, trial) < _TOLERANCE:
            return current, True
        while True:
            promised = _newton_step(curvature, gradient, free, damping, trial)
            for k in range(_N):
                step = max(-1.0, min(1.0, trial[k]))
                trial[k] = max(lower[k], min(upper[k], parameters[k] - step))
            out = run_filter(trial, days)
            gain = current - cost(out, days)
            if gain > 0:
                break
            damping = 4 * damping + 0.01
            if damping > 1e12:  # nothing gains: the optimum, if only rounding is in the way
                return current, _newton_step(information, gradient, free, 1e-3, trial) < 0.01
        damping *= 0.2 if gain > 0.6 * promised else 3.0 if gain < 0.25 * promised else 1.0
        current -= gain
        for k in range(_N):
            moved[k], turned[k], parameters[k] = trial[k] - parameters[k], -gradient[k], trial[k]
    return current, False


@compiled
def _bfgs(curvature: Floats, moved: Floats, turned: Floats) -> None:
    """Update `curvature` to agree with how the gradient turned over the last move."""
    pushed = np.zeros(_N)
    expected = found = 0.0
    for k in range(_N):
        for j in range(_N):
            pushed[k] += curvature[k, j] * moved[j]
        expected += moved[k] * pushed[k]
        found += moved[k] * turned[k]
    if found > 1e-3 * expected > 0:
        for k in range(_N):
            for j in range(_N):
                curvature[k, j] += turned[k] * turned[j] / found - pushed[k] * pushed[j] / expected


@compiled
def _newton_step(
    matrix: Floats, gradient: Floats, free: Bools, damping: float, step: Floats
) -> float:
    """Solve (matrix + damping·I) step = gradient on the free parameters. Returns the gain due."""
    system = np.zeros((_N, _N + 1))
    for k in range(_N):
        for j in range(_N):
            system[k, j] = matrix[k, j] if free[k] and free[j] else 0.0
        system[k, k] += damping if free[k] else 1.0
        system[k, _N] = gradient[k] if free[k] else 0.0
    for k in range(_N):
        for row in range(_N):
            factor = system[row, k] / system[k, k] if row != k else 0.0
            for j in range(k, _N + 1):
                system[row, j] -= factor * system[k, j]
    gain = 0.0
    for k in range(_N):
        step[k] = system[k, _N] / system[k, k]
        gain += step[k] * gradient[k] / 2
    return gain if gain >= 0 else np.inf
