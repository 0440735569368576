"""The cost of either filter, and its derivatives by finite differences across the lanes."""

import math
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import WIDTH, filled, load, store
from levpanel.estimators.state_space.heston_filter import run_heston
from levpanel.estimators.state_space.kalman import (
    BASE,
    N_FOR_COST,
    N_OUTPUTS,
    N_PARAMETERS,
    PROXY_ERROR,
    RETURN_ERROR,
    Days,
    cost,
)
from levpanel.estimators.state_space.lognormal_filter import run_lognormal

_N = N_PARAMETERS
STEP = 1e-6
_OF_ERROR, _OF_VARIANCE = range(2)
_BLOCK = 32
"""The days whose slopes are kept at a time: few enough for the processor's first cache."""


class Work(NamedTuple):
    """Room for the filter's pass and its derivatives, whose last column, BASE's, is zero."""

    lanes: Floats  # [parameter, lane]
    out: Floats
    slopes: Floats  # [term of the block, _OF_ERROR or _OF_VARIANCE, lane]; a day has two terms
    gradient: Floats  # [0, lane]
    information: Floats  # [parameter, lane]
    scores: Floats  # [day, lane]; without days where nobody needs them


class Derivatives(NamedTuple):
    out: Floats  # the filter's output
    gradient: Floats  # of the cost
    information: Floats  # the expected one
    scores: Floats  # each day's share of the gradient


def room_for(days: Days, by_day: bool) -> Work:
    size = len(days.y)
    return Work(
        lanes=np.empty((_N, WIDTH)),
        out=np.empty((size, N_OUTPUTS if by_day else N_FOR_COST, WIDTH)),
        slopes=np.empty((2 * _BLOCK, 2, WIDTH)),
        gradient=np.empty((1, WIDTH)),
        information=np.empty((_N, WIDTH)),
        scores=np.empty((size if by_day else 0, WIDTH)),
    )


def derivatives(parameters: Floats, days: Days, by_day: bool = True) -> Derivatives:
    """The days' filter at `parameters` and a small step along each of them, and what follows.

    Without `by_day` there are no scores, and only the outputs that the cost needs.
    """
    work = room_for(days, by_day)
    evaluate(parameters, np.full(_N, STEP), days, work, np.inf)
    return Derivatives(
        work.out, work.gradient[0, :_N], work.information[:, :_N], work.scores[:, :_N]
    )


@compiled
def evaluate(parameters: Floats, steps: Floats, days: Days, work: Work, to_beat: float) -> float:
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
def _differentiate(days: Days, work: Work) -> None:
    _, out, slopes, gradient, information, scores = work
    for k in range(_N):
        store(information, k, 0.0)
    total, kept = filled(0.0), 0
    for n in range(len(out)):
        score = filled(0.0)
        for term in range(2):
            row = RETURN_ERROR if term else PROXY_ERROR
            error, variance = out[n, row, BASE], out[n, row + 1, BASE]
            per_sd = 1 / math.sqrt(variance + days.cushions[term])
            standard, shortfall = error * per_sd, (variance - error * error) * per_sd * per_sd
            d_error = (load(out, (n, row)) - error) * (per_sd / STEP)
            d_variance = (load(out, (n, row + 1)) - variance) * (per_sd * per_sd / STEP)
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
    """Three rows at a time, so that their sums stay in the processor's registers."""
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
