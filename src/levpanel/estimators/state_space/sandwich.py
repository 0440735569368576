"""Standard errors that hold where the model does not: sums of each day's squared influence.

A day's influence is how far it moves the estimates, −H⁻¹ × its share of the gradient. Arrays of
them are [day, parameter], with zeros for the parameters that are held.
"""

import math

import numpy as np
from scipy.special import stdtrit

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.state_space.filters import (
    ATANH_RHO,
    BASE,
    GAIN,
    LOADING,
    LOG_ETA,
    LOG_KAPPA,
    LOG_SCALE,
    N_PARAMETERS,
    PROXY_ERROR,
    PROXY_VARIANCE,
    SHOCK,
    Days,
)
from levpanel.estimators.state_space.likelihood import Derivatives, derivatives

_N = N_PARAMETERS
_ALL_PARAMETERS = 8
_MEAN_PARAMETERS = 4
"""κ, level, ρ and loading fit the proxy's expected value, and so shrink its errors."""


def influences_by_proxy(
    parameters: Floats, free: Bools, days: Days, at: Derivatives
) -> list[Floats]:
    """The influence of each day's surprise in the proxy and in the return, `at` the parameters.

    There is one array for each H that is not singular: the expected information, and the cost's
    Hessian. The first is steadier in small samples and the second holds where the model is
    misspecified, so `error_and_margin` takes the larger error.
    """
    _, gradient, information, scores = at
    steps = parameters + 1e-4 * np.eye(_N)[free]
    moved = np.array([derivatives(step, days, by_day=False).gradient for step in steps])
    curvature = (moved - gradient)[:, free] / 1e-4
    matrices = information[np.ix_(free, free)], (curvature + curvature.T) / 2
    found = (_influences(scores, matrix, free, _ALL_PARAMETERS) for matrix in matrices)
    return [influences for influences in found if influences is not None]


def influences_by_return(
    parameters: Floats, free: Bools, days: Days, at: Derivatives
) -> Floats | None:
    """Each day's influence, with the evidence on leverage grouped by the day of its return.

    That evidence is a sum of products: a return times a later surprise in the proxy. In a crisis
    the surprises come in runs and are shared by companies, so squaring by the surprise's day gives
    too small an error. Returns are uncorrelated from day to day whatever the variance does.
    """
    information, scores = at.information, at.scores.copy(order="F")
    leverage, loading = _regrouped_scores(at.out, math.exp(parameters[LOG_KAPPA]), days)
    eta, rho = math.exp(parameters[LOG_ETA]), math.tanh(parameters[ATANH_RHO])
    scores[:, ATANH_RHO] += leverage * eta * (1 - rho**2)
    scores[:, LOG_ETA] += leverage * eta * rho
    scores[:, LOADING] += loading
    scores[:, LOG_SCALE] -= (leverage * eta * rho + loading * parameters[LOADING]) / 2
    return _influences(scores, information[np.ix_(free, free)], free, _MEAN_PARAMETERS)


@compiled
def _regrouped_scores(out: Floats, kappa: float, days: Days) -> tuple[Floats, Floats]:
    """What each day's score gains by that grouping, for rho·eta and the loading. Each sums to 0.

    A pass forwards takes off the day's surprise times all earlier returns. A pass backwards adds
    the day's return times all later surprises.
    """
    phi, a = math.exp(-kappa), -math.expm1(-kappa) / kappa
    a_f = -math.expm1(-kappa * days.f) / (kappa * days.f)
    size = len(out)
    leverage, loading, surprise = np.zeros(size), np.zeros(size), np.zeros(size)

    by_leverage = by_loading = 0.0  # the state's slopes in the two
    for n in range(size):
        w, gain = out[n, SHOCK, BASE], out[n, GAIN, BASE]
        surprise[n] = out[n, PROXY_ERROR, BASE] / (out[n, PROXY_VARIANCE, BASE] + days.offsets[0])
        leverage[n], loading[n] = (
            surprise[n] * a_f * by_leverage,
            surprise[n] * (a_f * by_loading + w),
        )
        carry = phi - gain * a_f
        by_leverage = carry * by_leverage + a * w if days.linked[n] else 0.0
        by_loading = carry * by_loading - gain * w if days.linked[n] else 0.0

    later = 0.0  # minus the slope of the later days' cost in the next state
    for n in range(size - 1, -1, -1):
        w, gain = out[n, SHOCK, BASE], out[n, GAIN, BASE]
        later = later if days.linked[n] else 0.0
        leverage[n] -= w * a * later
        loading[n] -= w * (surprise[n] - gain * later)
        later = a_f * surprise[n] + (phi - gain * a_f) * later
    return leverage, loading


def _influences(scores: Floats, matrix: Floats, free: Bools, fitted: int) -> Floats | None:
    """−H⁻¹ × each day's score, corrected for `fitted` parameters. None if H is singular."""
    if not (np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 1e-8):
        return None
    bread = np.zeros((_N, _N))
    bread[np.ix_(free, free)] = np.linalg.inv(matrix) * math.sqrt(
        len(scores) / (len(scores) - fitted)
    )
    # With the days as the inner axis, which is several times faster. BLAS would use threads.
    influences: Floats = np.einsum("kj,kn->jn", -bread, np.ascontiguousarray(scores.T)).T
    return influences


def error_and_margin(
    influences: list[Floats], gradient: Floats, by_return: bool = False
) -> tuple[float, float]:
    """The largest error and margin of a function of the parameters that has this gradient."""
    each = (np.einsum("nk,k->n", daily, gradient) for daily in influences)
    return max(error_and_margin_of(influence, by_return) for influence in each)


def error_and_margin_of(influence: Floats, by_return: bool) -> tuple[float, float]:
    """The standard error of one estimate, and half its 95% interval, from each day's influence.

    Where a few days make most of the error, the error is itself uncertain. The margin therefore
    takes Student's quantile at Satterthwaite's degrees of freedom. Evidence on leverage that is
    grouped `by_return` gets twice as many: a return that inflates the estimate inflates its error
    too. The factor is calibrated by flipping the signs of real returns.
    """
    squares = influence**2
    variance = float(squares.sum())
    if not variance > 0:
        return 0.0, 0.0
    concentration = float(((squares / variance) ** 2).sum()) - 1 / len(squares)
    degrees = (4 if by_return else 2) / concentration if concentration > 0 else math.inf
    return math.sqrt(variance), float(stdtrit(degrees, 0.975)) * math.sqrt(variance)
