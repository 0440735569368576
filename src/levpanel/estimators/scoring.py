"""Maximising the filter's quasi-likelihood, and the sandwich errors of the result."""

import math

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.heston_filter import N_PARAMETERS, Days, cost, run_filter

_N = N_PARAMETERS
_Z95 = 1.959964
_STEP = 1e-6
_MAX_ITERATIONS = 300
_SCORING_STEPS, _RESTART = 6, 50
_TOLERANCE = 1e-4
"""Converged when a full step would gain less log-likelihood than this."""


@compiled
def derivatives(parameters: Floats, days: Days) -> tuple[Floats, Floats, Floats]:
    """The cost's gradient, the expected information, and each day's share of the gradient."""
    size = len(days.y)
    runs = np.zeros((_N + 1, 5, size))
    moved = np.zeros(_N)
    for k in range(_N + 1):
        for j in range(_N):
            moved[j] = parameters[j] + (_STEP if j == k else 0.0)
        run_filter(moved, days, runs[k])

    gradient, information, scores = np.zeros(_N), np.zeros((_N, _N)), np.zeros((size, _N))
    d_error, d_variance = np.zeros(_N), np.zeros(_N)
    for n in range(size):
        for row in (0, 2):  # the proxy, then the return: each an error and its variance
            error, variance = runs[_N, row, n], runs[_N, row + 1, n]
            per_sd = 1 / math.sqrt(variance + days.cushions[row // 2])
            standard, shortfall = error * per_sd, (variance - error * error) * per_sd * per_sd
            for k in range(_N):
                d_error[k] = (runs[k, row, n] - error) * (per_sd / _STEP)
                d_variance[k] = (runs[k, row + 1, n] - variance) * (per_sd * per_sd / _STEP)
                scores[n, k] += standard * d_error[k] + shortfall * d_variance[k] / 2
            for k in range(_N):
                for j in range(_N):
                    information[k, j] += d_error[k] * d_error[j] + d_variance[k] * d_variance[j] / 2
        for k in range(_N):
            gradient[k] += scores[n, k]
    return gradient, information, scores


@compiled
def maximise(parameters: Floats, lower: Floats, upper: Floats, days: Days) -> tuple[float, bool]:
    """Move `parameters` to the optimum within the bounds. Returns its cost, and whether it is one.

    Scoring is quick from afar, but crawls where the model is off, so BFGS updates take over.
    Levenberg's damping shortens a step until it gains. A parameter that presses on its bound is
    held there.
    """
    out = np.zeros((5, len(days.y)))
    run_filter(parameters, days, out)
    current, damping = cost(out, days), 1.0
    trial, free = np.zeros(_N), np.zeros(_N, np.bool_)
    curvature, moved, turned = np.zeros((_N, _N)), np.zeros(_N), np.zeros(_N)
    for iteration in range(_MAX_ITERATIONS):
        gradient, information, _ = derivatives(parameters, days)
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
            run_filter(trial, days, out)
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


def influences(parameters: Floats, free: Bools, days: Days) -> list[Floats]:
    """[day, parameter]: how far each day moves the estimates, H⁻¹ × its score.

    Their sums of squares are the sandwich variances. There is one array for each H that is not
    singular: the expected information, and the cost's own curvature. The first is steadier in
    small samples and the second holds where the model is off, so callers take the larger error.
    """
    gradient, information, scores = derivatives(parameters, days)
    moved = (derivatives(parameters + 1e-4 * unit, days)[0] for unit in np.eye(_N)[free])
    curvature = (np.array(list(moved)) - gradient)[:, free] / 1e-4
    block, size = np.ix_(free, free), len(days.y)
    found = []
    for matrix in (information[block], (curvature + curvature.T) / 2):
        if np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 1e-8:
            bread = np.zeros((_N, _N))  # zero for the parameters that are held
            bread[block] = np.linalg.inv(matrix) * math.sqrt(size / (size - _N))
            found.append(np.einsum("nk,kj->nj", scores, bread))
    return found


def error_and_margin(influences: list[Floats], gradient: Floats) -> tuple[float, float]:
    """The standard error of a function with this gradient, and half its 95% interval.

    Where a few days make most of the error, the error is itself uncertain. The margin therefore
    takes Student's quantile, to second order, at Satterthwaite's degrees of freedom.
    """
    squares = max((np.einsum("nk,k->n", one, gradient) ** 2 for one in influences), key=np.sum)
    variance = float(squares.sum())
    if not variance > 0:
        return 0.0, 0.0
    per_degree, z = float((squares / variance).var()) * len(squares) / 2, _Z95
    quantile = z + (z**3 + z) / 4 * per_degree + (5 * z**5 + 16 * z**3 + 3 * z) / 96 * per_degree**2
    return math.sqrt(variance), quantile * math.sqrt(variance)
