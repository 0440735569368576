"""Maximising either filter's quasi-likelihood."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import WIDTH, load, store
from levpanel.estimators.state_space.derivatives import STEP, Work, evaluate, room_for
from levpanel.estimators.state_space.kalman import (
    N_PARAMETERS,
    Days,
)

_N = N_PARAMETERS
_MAX_ITERATIONS = 300
_SCORING_STEPS, _RESTART = 6, 50
_TOLERANCE = 1e-4
"""Converged when a full step would gain less log-likelihood than this."""


class _Climb(NamedTuple):
    """Room for one search."""

    trial: Floats  # the parameters that are tried next
    moved: Floats  # the last move
    turned: Floats  # the gradient's change over it
    free: Bools
    curvature: Floats
    system: Floats  # the equations of a step


def search(starts: Iterable[Floats], lower: Floats, upper: Floats, days: Days) -> Floats | None:
    """The best optimum that is reached from any of the starts."""
    found = []
    for start in starts:
        parameters = start.clip(lower, upper)
        value, converged = maximise(parameters, lower, upper, days)
        if converged:
            found.append((value, parameters))
    return min(found, key=lambda optimum: optimum[0])[1] if found else None


def maximise(parameters: Floats, lower: Floats, upper: Floats, days: Days) -> tuple[float, bool]:
    """Move `parameters` to the optimum within the bounds. Returns its cost, and whether it is one.

    Scoring is quick from afar, but crawls where the model is off, so BFGS updates take over.
    Levenberg's damping shortens a step until it gains. A parameter that presses on its bound is
    held there, and so always is one whose bounds are equal.
    """
    work, steps = room_for(days, by_day=False), np.where(lower < upper, STEP, 0.0)
    trial, moved, turned = np.zeros((3, _N))
    curvature, system = np.zeros((_N, WIDTH)), np.zeros((_N, _N + 1))
    climb = _Climb(trial, moved, turned, np.zeros(_N, np.bool_), curvature, system)
    return climb_from(parameters, lower, upper, steps, days, work, climb, _MAX_ITERATIONS)


@compiled
def climb_from(
    parameters: Floats,
    lower: Floats,
    upper: Floats,
    steps: Floats,
    days: Days,
    work: Work,
    climb: _Climb,
    iterations: int,
) -> tuple[float, bool]:
    """`maximise`, in the room that it has made."""
    trial, moved, turned, free, curvature, system = climb
    gradient, information = work.gradient[0], work.information
    current, damping = evaluate(parameters, steps, days, work, np.inf), 1.0
    for iteration in range(iterations):
        if iteration % _RESTART < _SCORING_STEPS:
            for k in range(_N):
                store(curvature, k, load(information, k))
        else:
            for k in range(_N):
                turned[k] += gradient[k]
            _bfgs(curvature, moved, turned, trial)
        for k in range(_N):
            free[k] = parameters[k] > lower[k] if gradient[k] > 0 else parameters[k] < upper[k]
            turned[k] = -gradient[k]
        if _newton_step(information, gradient, free, 1e-9, system, trial) < _TOLERANCE:
            return current, True
        while True:
            promised = _newton_step(curvature, gradient, free, damping, system, trial)
            for k in range(_N):
                step = max(-1.0, min(1.0, trial[k]))
                trial[k] = max(lower[k], min(upper[k], parameters[k] - step))
            gain = current - evaluate(trial, steps, days, work, current)
            if gain > 0:
                break
            damping = 4 * damping + 0.01
            if damping > 1e12:  # nothing gains: the optimum, if only rounding is in the way
                return current, _newton_step(
                    information, gradient, free, 1e-3, system, trial
                ) < 0.01
        damping *= 0.2 if gain > 0.6 * promised else 3.0 if gain < 0.25 * promised else 1.0
        current -= gain
        for k in range(_N):
            moved[k], parameters[k] = trial[k] - parameters[k], trial[k]
    return current, False


@compiled
def _bfgs(curvature: Floats, moved: Floats, turned: Floats, pushed: Floats) -> None:
    """Update `curvature` to agree with how the gradient turned over the last move."""
    expected = found = 0.0
    for k in range(_N):
        pushed[k] = 0.0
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
    matrix: Floats, gradient: Floats, free: Bools, damping: float, system: Floats, step: Floats
) -> float:
    """Solve (matrix + damping·I) step = gradient on the free parameters. Returns the gain due."""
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
