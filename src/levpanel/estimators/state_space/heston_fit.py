"""Fitting `heston_filter`: its input, its bounds and starts, and what its parameters mean."""

import math

import numpy as np

from levpanel.arrays import Floats
from levpanel.estimators.state_space.derivatives import derivatives
from levpanel.estimators.state_space.kalman import (
    BASE,
    ELASTICITY,
    LEVEL,
    LOG_ETA,
    LOG_KAPPA,
    LOG_NOISE,
    LOG_SCALE,
    STATE,
    STATE_VARIANCE,
    Days,
)
from levpanel.estimators.state_space.optimum import AXIS, MAX_ANGLE, NEAR_BOUND, Optimum, Sample
from levpanel.estimators.state_space.sandwich import influences_by_proxy, influences_by_return
from levpanel.estimators.state_space.scoring import search

_CUSHION = 0.2
# Per step, in the order of `kalman`'s parameters: κ, κθ, η, ρ, scale, noise, loading, mean and γ.
_LOWER = np.array([*np.log([1e-4, 1e-6, 1e-3]), -MAX_ANGLE, *np.log([1e-3, 1e-3]), -10, -10, 0.5])
_UPPER = np.array([*np.log([2.0, 100.0, 30.0]), MAX_ANGLE, *np.log([1e3, 30.0]), 10, 10, 0.5])
_START_KAPPAS = (0.015, 0.2)


def fit_heston(sample: Sample) -> Optimum | None:
    """None where no search converges."""
    days = _days(sample)
    parameters = search((_start(days.y, kappa) for kappa in _START_KAPPAS), _LOWER, _UPPER, days)
    if parameters is None:
        return None

    at_lower, at_upper = parameters < _LOWER + NEAR_BOUND, parameters > _UPPER - NEAR_BOUND
    harmless = [LOG_KAPPA, LEVEL, LOG_NOISE, ELASTICITY]
    stuck = np.delete(at_upper, ELASTICITY).any() or np.delete(at_lower, harmless).any()
    at = derivatives(parameters, days)
    out = at.out[:, :, BASE]
    state = (out[:, STATE] + np.sqrt(out[:, STATE] ** 2 + out[:, STATE_VARIANCE])) / 2  # positive
    unit = math.exp(parameters[LOG_SCALE]) * sample.rms**2 / sample.dt  # the variance at state 1
    return Optimum(
        parameters,
        days,
        theta=math.exp(parameters[LEVEL] - parameters[LOG_KAPPA]) * unit,
        xi=math.exp(parameters[LOG_ETA]) * math.sqrt(unit / sample.dt),
        noise=math.exp(parameters[LOG_NOISE]),
        multiple=float(sample.proxy.mean()) / unit,
        variance=state * unit,
        log_theta_gradient=AXIS[LEVEL] - AXIS[LOG_KAPPA] + AXIS[LOG_SCALE],
        log_xi_gradient=AXIS[LOG_ETA] + AXIS[LOG_SCALE] / 2,
        drifting=bool(at_lower[[LOG_KAPPA, LEVEL]].any()),
        influences=[] if stuck else influences_by_proxy(parameters, ~at_lower, days, at),
        by_return=None if stuck else influences_by_return(parameters, ~at_lower, days, at),
    )


def _days(sample: Sample) -> Days:
    y = sample.proxy / float(sample.proxy.mean())
    usual_change = float(np.mean(np.diff(y) ** 2 / (np.abs(y[1:]) + np.abs(y[:-1]) + _CUSHION)))
    return Days(
        in_logs=False,
        y=y,
        z=sample.returns / sample.rms,
        linked=sample.linked,
        f=sample.session_share,
        rms=sample.rms,
        cushions=(_CUSHION * usual_change, _CUSHION),
        constant_noise=sample.spot,
    )


def _start(y: Floats, kappa: float) -> Floats:
    """No leverage, and a noise level from the proxy's relative changes."""
    noise = float(np.mean(np.abs(np.diff(y)) / (y[1:] + y[:-1] + 1e-3))) * 1.5
    eta = math.sqrt(2 * kappa * max(min(y.var(), 2) - noise**2, 0.05))
    return np.array([*np.log([kappa, kappa, eta]), 0, 0, math.log(max(noise, 0.02)), 0, 0, 0.5])
