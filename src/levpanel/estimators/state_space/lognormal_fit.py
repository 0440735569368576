"""Fitting `lognormal_filter`: its input, its bounds and starts, and what its parameters mean."""

import math
from dataclasses import replace

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.estimators.series import FLOOR, MIN_DAYS
from levpanel.estimators.state_space.derivatives import derivatives
from levpanel.estimators.state_space.kalman import (
    BASE,
    ELASTICITY,
    LEVEL,
    LOG_ETA,
    LOG_KAPPA,
    LOG_NOISE,
    LOG_SCALE,
    N_PARAMETERS,
    STATE,
    STATE_VARIANCE,
    Days,
)
from levpanel.estimators.state_space.optimum import AXIS, MAX_ANGLE, NEAR_BOUND, Optimum, Sample
from levpanel.estimators.state_space.sandwich import error_and_margin, influences_by_return
from levpanel.estimators.state_space.scoring import search

# Per step, in the order of `kalman`'s parameters: κ, level, η, ρ, scale, noise, loading, mean, γ.
_LOWER = np.array(
    [math.log(1e-4), -10, math.log(1e-3), -MAX_ANGLE, -7, math.log(1e-3), -10, -10, 1]
)
_UPPER = np.array([math.log(2.0), 10, math.log(30), MAX_ANGLE, 7, math.log(30), 10, 10, 1])
_ELASTICITIES = (-1.0, 3.0)
_UNSETTLED = (math.nan, math.nan, math.nan)
_START_KAPPAS = (0.015, 0.2)

_STILL = 1e-3
"""A proxy under this share of the median is a day without trading. Its log is an outlier."""
_FORECAST_WEIGHT = 2 / 15
"""Of the latest day, in the running mean of log proxies that forecasts the next."""
_MOST_SDS = 3.0
"""Standardised returns are bent towards this size, since a jump says little about leverage."""
_WRONG_SDS = 10.0
"""A larger return is cut to this size, so that one wrong price cannot set the mean variance."""
_LOW, _HIGH_DAYS = 0.01, 0.98
"""Under a hundredth of its 98th percentile, a Heston variance forgets its level within the day."""


def log_days(sample: Sample) -> Days | None:
    """The sample as the filter takes it. None where too few days have a proxy with a useful log."""
    proxy, linked = sample.proxy, sample.linked
    live = proxy > FLOOR
    if live.any():
        live &= proxy > _STILL * np.median(proxy[live])
    if live.sum() < MIN_DAYS or np.ptp(proxy[live]) == 0:
        return None
    y = np.log(np.where(live, proxy, np.nan))
    y -= y[live].mean()
    z = sample.returns * np.exp(-_log_variances(y) / 2)
    limit = _WRONG_SDS * math.sqrt(math.pi / 2) * np.mean(np.abs(z[linked & (z != 0)]))
    share = limit / np.maximum(np.abs(z), limit)
    z, rms = z * share, math.sqrt(np.mean((sample.returns * share)[linked] ** 2))
    z /= math.sqrt(np.mean(z[linked] ** 2))
    z /= np.sqrt(1 + (z / _MOST_SDS) ** 2)
    return Days(True, y, z, linked, replace(sample, rms=rms).session_share, rms, (0.0, 0.0), True)


@compiled
def _log_variances(y: Floats) -> Floats:
    """Of each day's return, up to a constant: halfway between the forecast and the day's own proxy.

    The forecast alone misses the day's news, and the proxy alone is noisy.
    """
    halfway, forecast = np.zeros(len(y)), np.nan
    for n in range(len(y)):
        if math.isnan(y[n]):
            halfway[n] = 0.0 if math.isnan(forecast) else forecast
            continue
        forecast = y[n] if math.isnan(forecast) else forecast
        halfway[n] = (forecast + y[n]) / 2
        forecast += _FORECAST_WEIGHT * (y[n] - forecast)
    return halfway


def fit_lognormal(sample: Sample, days: Days) -> Optimum | None:
    """With the elasticity held at 1. None where no search converges.

    θ is the sample's mean open-to-open variance, and ξ the diffusion there: ξ√θ = σθ, where σ is
    the volatility of the log variance.
    """
    parameters = search((_start(days.y, kappa) for kappa in _START_KAPPAS), _LOWER, _UPPER, days)
    if parameters is None:
        return None

    at_lower, at_upper = parameters < _LOWER + NEAR_BOUND, parameters > _UPPER - NEAR_BOUND
    harmless = [LOG_KAPPA, LOG_NOISE, ELASTICITY]
    stuck = np.delete(at_upper, ELASTICITY).any() or np.delete(at_lower, harmless).any()
    at = derivatives(parameters, days)
    by_return = None if stuck else influences_by_return(parameters, ~at_lower, days, at)
    out = at.out[:, :, BASE]
    path = np.exp(out[:, STATE] + out[:, STATE_VARIANCE] / 2)
    theta = days.rms**2 / sample.dt

    # ln θ = ln scale + E h + var h / 2, with E h = level / κ and var h = η² / 2κ. The sample's own
    # length and spread stand in where κ is too small for those to mean anything.
    kappa = max(math.exp(parameters[LOG_KAPPA]), 2.5 / len(days.y))
    spread = out[:, STATE].var() * (AXIS[LOG_ETA] - AXIS[LOG_KAPPA] / 2)
    log_theta_gradient = AXIS[LOG_SCALE] + AXIS[LEVEL] / kappa + spread
    return Optimum(
        parameters,
        days,
        theta=theta,
        xi=math.exp(parameters[LOG_ETA]) * math.sqrt(theta / sample.dt),
        noise=math.exp(parameters[LOG_NOISE]),
        multiple=float(sample.proxy.mean()) / theta,
        variance=path * (theta / path.mean()),
        log_theta_gradient=log_theta_gradient,
        log_xi_gradient=AXIS[LOG_ETA] + log_theta_gradient / 2,
        drifting=bool(at_lower[LOG_KAPPA]),
        influences=[] if by_return is None else [by_return],
        by_return=by_return,
    )


def fit_elasticity(days: Days) -> tuple[float, float, float]:
    """γ and its 95% interval, or NaN where the sample does not settle them.

    The filter starts afresh after each very low day. Near zero, the log of a Heston variance moves
    by less than v^(−½) would have it, and such days would make any elasticity look like 1.
    """
    ranked = np.sort(days.y[~np.isnan(days.y)])
    low = ranked[int(_HIGH_DAYS * len(ranked))] + math.log(_LOW)
    days = days._replace(linked=days.linked & (days.y > low))
    lower, upper = _LOWER.copy(), _UPPER.copy()
    lower[ELASTICITY], upper[ELASTICITY] = _ELASTICITIES
    parameters = search([_start(days.y, _START_KAPPAS[0])], lower, upper, days)
    if parameters is not None:
        free = (parameters > lower + NEAR_BOUND) & (parameters < upper - NEAR_BOUND)
        if not free[ELASTICITY]:
            return _UNSETTLED
        daily = influences_by_return(parameters, free, days, derivatives(parameters, days))
        if daily is not None:
            gamma, margin = parameters[ELASTICITY], error_and_margin([daily], AXIS[ELASTICITY])[1]
            return float(gamma), float(gamma - margin), float(gamma + margin)
    return _UNSETTLED


def _start(y: Floats, kappa: float) -> Floats:
    """No leverage, and most of the proxy's daily changes taken for noise."""
    y = y[~np.isnan(y)]
    noise = max(float(np.diff(y).std()) / 1.6, 0.02)
    start = np.zeros(N_PARAMETERS)
    start[[LOG_KAPPA, LOG_NOISE, ELASTICITY]] = math.log(kappa), math.log(noise), 1
    start[LOG_ETA] = math.log(2 * kappa * max(y.var() - noise**2, 0.05)) / 2
    return start
