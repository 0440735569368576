"""Maximising either filter's quasi-likelihood, with derivatives by finite differences.

One pass of a filter runs the parameters and a small step along each of them, in separate lanes. So
it gives the cost, the gradient and the expected information together.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import WIDTH, filled, load, store
from levpanel.estimators.state_space.filters import (
    BASE,
    N_FOR_COST,
    N_OUTPUTS,
    N_PARAMETERS,
    PROXY_ERROR,
    RETURN_ERROR,
    Days,
    cost,
    run_heston,
    run_lognormal,
)

_N = N_PARAMETERS
_STEP = 1e-6
_OF_ERROR, _OF_VARIANCE = range(2)
_BLOCK = 32
"""The days whose slopes are kept at a time: few enough for the processor's first cache."""
_MAX_ITERATIONS = 300
_SCORING_STEPS, _RESTART = 6, 50
_TOLERANCE = 1e-4
"""A search has converged when a full step would gain less log-likelihood than this."""


class _Workspace(NamedTuple):
    """The arrays that a pass of the filter fills. Every derivative is zero in the lane BASE."""

    lanes: Floats  # [parameter, lane]
    out: Floats
    slopes: Floats  # [term of the block, _OF_ERROR or _OF_VARIANCE, lane]; a day has two terms
    gradient: Floats  # [0, lane]
    information: Floats  # [parameter, lane]
    scores: Floats  # [day, lane]; without days where nobody needs them


class Derivatives(NamedTuple):
    out: Floats  # the filter's output
    gradient: Floats  # of the cost
    information: Floats  # the expected information
    scores: Floats  # each day's share of the gradient


def maximise(starts: Iterable[Floats], lower: Floats, upper: Floats, days: Days) -> Floats | None:
    """The parameters of the best optimum within the bounds, or None if no start leads to one."""
    work, steps = _workspace(days, by_day=False), np.where(lower < upper, _STEP, 0.0)
    optima = []
    for start in starts:
        parameters = start.clip(lower, upper)
        value, converged = search_from(parameters, lower, upper, steps, days, work, _MAX_ITERATIONS)
        if converged:
            optima.append((value, parameters))
    return min(optima, key=lambda optimum: optimum[0])[1] if optima else None


def derivatives(parameters: Floats, days: Days, by_day: bool = True) -> Derivatives:
    """The filter's output at `parameters`, and the derivatives of its cost.

    Without `by_day` there are no scores, and only the outputs that the cost needs.
    """
    work = _workspace(days, by_day)
    # A search of no iterations only evaluates. Calling `_evaluate` would compile the filters again.
    search_from(parameters, parameters, parameters, np.full(_N, _STEP), days, work, 0)
    return Derivatives(
        work.out, work.gradient[0, :_N], work.information[:, :_N], work.scores[:, :_N]
    )


def _workspace(days: Days, by_day: bool) -> _Workspace:
    size = len(days.y)
    return _Workspace(
        lanes=np.empty((_N, WIDTH)),
        out=np.empty((size, N_OUTPUTS if by_day else N_FOR_COST, WIDTH)),
        slopes=np.empty((2 * _BLOCK, 2, WIDTH)),
        gradient=np.empty((1, WIDTH)),
        information=np.empty((_N, WIDTH)),
        scores=np.empty((size if by_day else 0, WIDTH)),
    )


@compiled
def search_from(
    parameters: Floats,
    lower: Floats,
    upper: Floats,
    steps: Floats,
    days: Days,
    work: _Workspace,
    iterations: int,
) -> tuple[float, bool]:
    """Move `parameters` to an optimum in the bounds. Returns the cost, and whether it converged.

    Fisher scoring is quick from afar but crawls where the model is misspecified, so BFGS updates
    take over. Levenberg's damping shortens a step until it gains. A parameter that presses on its
    bound is held there, as is any parameter whose bounds are equal.
    """
    trial, move, gradient_change, free = (
        np.zeros(_N),
        np.zeros(_N),
        np.zeros(_N),
        np.zeros(_N, np.bool_),
    )
    curvature, system = np.zeros((_N, WIDTH)), np.zeros((_N, _N + 1))
    gradient, information = work.gradient[0], work.information
    current, damping = _evaluate(parameters, steps, days, work, np.inf), 1.0
    for iteration in range(iterations):
        if iteration % _RESTART < _SCORING_STEPS:
            for k in range(_N):
                store(curvature, k, load(information, k))
        else:
            for k in range(_N):
                gradient_change[k] += gradient[k]
            _bfgs(curvature, move, gradient_change, trial)
        for k in range(_N):
            free[k] = parameters[k] > lower[k] if gradient[k] > 0 else parameters[k] < upper[k]
            gradient_change[k] = -gradient[k]
        if _newton_step(information, gradient, free, 1e-9, system, trial) < _TOLERANCE:
            return current, True
        while True:
            expected_gain = _newton_step(curvature, gradient, free, damping, system, trial)
            for k in range(_N):
                step = max(-1.0, min(1.0, trial[k]))
                trial[k] = max(lower[k], min(upper[k], parameters[k] - step))
            gain = current - _evaluate(trial, steps, days, work, current)
            if gain > 0:
                break
            damping = 4 * damping + 0.01
            if damping > 1e12:  # No step gains. That is the optimum if only rounding prevents it.
                remaining = _newton_step(information, gradient, free, 1e-3, system, trial)
                return current, remaining < 0.01
        damping *= (
            0.2 if gain > 0.6 * expected_gain else 3.0 if gain < 0.25 * expected_gain else 1.0
        )
        current -= gain
        for k in range(_N):
            move[k], parameters[k] = trial[k] - parameters[k], trial[k]
    return current, False


@compiled
def _bfgs(curvature: Floats, move: Floats, gradient_change: Floats, predicted: Floats) -> None:
    """Update `curvature` to agree with how the gradient changed over the last move."""
    expected = found = 0.0
    for k in range(_N):
        predicted[k] = 0.0
        for j in range(_N):
            predicted[k] += curvature[k, j] * move[j]
        expected += move[k] * predicted[k]
        found += move[k] * gradient_change[k]
    if found > 1e-3 * expected > 0:
        for k in range(_N):
            for j in range(_N):
                curvature[k, j] += (
                    gradient_change[k] * gradient_change[j] / found
                    - predicted[k] * predicted[j] / expected
                )


@compiled
def _newton_step(
    matrix: Floats, gradient: Floats, free: Bools, damping: float, system: Floats, step: Floats
) -> float:
    """Solve (matrix + damping·I) step = gradient for the free parameters, and return the gain."""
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


@compiled
def _evaluate(
    parameters: Floats, steps: Floats, days: Days, work: _Workspace, to_beat: float
) -> float:
    """Run the filter and return the cost. Take derivatives, unless the cost is above `to_beat`."""
    lanes = work.lanes
    for k in range(_N):
        store(lanes, k, parameters[k])
        lanes[k, k] += steps[k]
    if days.in_logs:
        run_lognormal(lanes, days, work.out)
    else:
        run_heston(lanes, days, work.out)
    found = cost(work.out, days)
    if found < to_beat or to_beat == np.inf:
        _differentiate(days, work)
    return found


@compiled
def _differentiate(days: Days, work: _Workspace) -> None:
    """Add up the days' scores and the expected information, from the lanes' differences."""
    _, out, slopes, gradient, information, scores = work
    for k in range(_N):
        store(information, k, 0.0)
    total, kept = filled(0.0), 0
    for n in range(len(out)):
        score = filled(0.0)
        for term in range(2):
            row = RETURN_ERROR if term else PROXY_ERROR
            error, variance = out[n, row, BASE], out[n, row + 1, BASE]
            per_sd = 1 / math.sqrt(variance + days.offsets[term])
            standard, shortfall = error * per_sd, (variance - error * error) * per_sd * per_sd
            d_error = (load(out, (n, row)) - error) * (per_sd / _STEP)
            d_variance = (load(out, (n, row + 1)) - variance) * (per_sd * per_sd / _STEP)
            score = score + (standard * d_error + shortfall * d_variance / 2)
            store(slopes, (kept, _OF_ERROR), d_error)
            store(slopes, (kept, _OF_VARIANCE), d_variance)
            kept += 1
        total = total + score
        if len(scores):
            store(scores, n, score)
        if kept == len(slopes) or n == len(out) - 1:
            _add_information(slopes[:kept], information)
            kept = 0
    store(gradient, 0, total)


@compiled
def _add_information(slopes: Floats, information: Floats) -> None:
    """Add a block's information three rows at a time, so that the sums stay in registers."""
    for k in range(0, _N, 3):
        first, second = load(information, k), load(information, k + 1)
        third = load(information, k + 2)
        for n in range(len(slopes)):
            d_error, half = load(slopes, (n, _OF_ERROR)), load(slopes, (n, _OF_VARIANCE)) / 2
            by_error, by_variance = slopes[n, _OF_ERROR], slopes[n, _OF_VARIANCE]
            first = first + (by_error[k] * d_error + by_variance[k] * half)
            second = second + (by_error[k + 1] * d_error + by_variance[k + 1] * half)
            third = third + (by_error[k + 2] * d_error + by_variance[k + 2] * half)
        store(information, k, first)
        store(information, k + 1, second)
        store(information, k + 2, third)
