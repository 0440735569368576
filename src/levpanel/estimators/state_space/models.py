"""Fitting Heston's model and the log-normal one: each filter's input, bounds and starting values,
and what its parameters mean in Heston's units.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.series import MIN_DAYS
from levpanel.estimators.state_space.filters import (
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
from levpanel.estimators.state_space.likelihood import derivatives, maximise
from levpanel.estimators.state_space.sandwich import (
    error_and_margin,
    influences_by_proxy,
    influences_by_return,
)
from levpanel.measures import FLOOR

AXIS = np.eye(N_PARAMETERS)
"""AXIS[k] is the gradient of parameter k."""

_MAX_ATANH_RHO = math.atanh(0.995)
_NEAR_BOUND = 0.5
"""The likelihood flattens towards the bounds, so the search can end this far short of one."""

# Bounds are per step, in the filters' order: κ, level, η, ρ, scale, noise, loading, mean and γ.
_HESTON_LOWER = np.array(
    [*np.log([1e-4, 1e-6, 1e-3]), -_MAX_ATANH_RHO, *np.log([1e-3, 1e-3]), -10, -10, 0.5]
)
_HESTON_UPPER = np.array(
    [*np.log([2.0, 100.0, 30.0]), _MAX_ATANH_RHO, *np.log([1e3, 30.0]), 10, 10, 0.5]
)
_LOGNORMAL_LOWER = np.array(
    [math.log(1e-4), -10, math.log(1e-3), -_MAX_ATANH_RHO, -7, math.log(1e-3), -10, -10, 1]
)
_LOGNORMAL_UPPER = np.array(
    [math.log(2.0), 10, math.log(30), _MAX_ATANH_RHO, 7, math.log(30), 10, 10, 1]
)
_ELASTICITIES = (-1.0, 3.0)
_UNIDENTIFIED = (math.nan, math.nan, math.nan)
_START_KAPPAS = (0.015, 0.2)

_STALE_SHARE = 1e-3
"""A proxy under this share of the median is a day without trading. Its log is an outlier."""
_FORECAST_WEIGHT = 2 / 15
"""The latest day's weight in the EWMA of log proxies that forecasts the next day's."""
_SOFT_LIMIT_SDS = 3.0
"""Standardised returns are shrunk to at most this size, since a jump says little about leverage."""
_WINSOR_SDS = 10.0
"""A larger return is cut to this size, so that one wrong price cannot set the mean variance."""
_LOW_SHARE, _HIGH_QUANTILE = 0.01, 0.98
"""Under a hundredth of its 98th percentile, a Heston variance forgets its level within the day."""
_OFFSET = 0.2
"""Heston's fit adds this to the return's variance, and likewise to the proxy's. See `cost`."""


@dataclass(frozen=True)
class Sample:
    """One company's days. There are at least 30, and neither price nor proxy is constant."""

    proxy: Floats
    returns: Floats  # to the next day's open, or 0
    linked: Bools  # whether the day has such a return
    rms: float  # of those returns
    dt: float
    spot: bool

    @property
    def session_share(self) -> float:
        """The part of a step's variance that falls in the session, and so in the proxy."""
        share = float(self.proxy.mean()) * self.dt / self.rms**2
        return 1e-3 if self.spot else min(max(share, 0.05), 1.0)


@dataclass(frozen=True)
class Optimum:
    """Where a model's search ended, in Heston's units."""

    parameters: Floats
    days: Days
    theta: float
    xi: float
    noise: float
    multiple: float
    variance: Floats
    log_theta_gradient: Floats
    log_xi_gradient: Floats
    no_mean_reversion: bool  # the sample does not identify κ and θ
    influences: list[Floats]  # none on a boundary
    by_return: Floats | None  # see `influences_by_return`


def fit_heston(sample: Sample) -> Optimum | None:
    """Fit Heston's model, or return None if no search converges."""
    days = _heston_days(sample)
    parameters = maximise(
        (_heston_start(days.y, kappa) for kappa in _START_KAPPAS),
        _HESTON_LOWER,
        _HESTON_UPPER,
        days,
    )
    if parameters is None:
        return None

    at_lower, at_upper = (
        parameters < _HESTON_LOWER + _NEAR_BOUND,
        parameters > _HESTON_UPPER - _NEAR_BOUND,
    )
    harmless = [LOG_KAPPA, LEVEL, LOG_NOISE, ELASTICITY]
    on_boundary = np.delete(at_upper, ELASTICITY).any() or np.delete(at_lower, harmless).any()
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
        no_mean_reversion=bool(at_lower[[LOG_KAPPA, LEVEL]].any()),
        influences=[] if on_boundary else influences_by_proxy(parameters, ~at_lower, days, at),
        by_return=None if on_boundary else influences_by_return(parameters, ~at_lower, days, at),
    )


def _heston_days(sample: Sample) -> Days:
    y = sample.proxy / float(sample.proxy.mean())
    usual_change = float(np.mean(np.diff(y) ** 2 / (np.abs(y[1:]) + np.abs(y[:-1]) + _OFFSET)))
    return Days(
        in_logs=False,
        y=y,
        z=sample.returns / sample.rms,
        linked=sample.linked,
        f=sample.session_share,
        rms=sample.rms,
        offsets=(_OFFSET * usual_change, _OFFSET),
        constant_noise=sample.spot,
    )


def _heston_start(y: Floats, kappa: float) -> Floats:
    """Start without leverage, and with a noise level from the proxy's relative changes."""
    noise = float(np.mean(np.abs(np.diff(y)) / (y[1:] + y[:-1] + 1e-3))) * 1.5
    eta = math.sqrt(2 * kappa * max(min(y.var(), 2) - noise**2, 0.05))
    return np.array([*np.log([kappa, kappa, eta]), 0, 0, math.log(max(noise, 0.02)), 0, 0, 0.5])


def log_days(sample: Sample) -> Days | None:
    """The log-normal filter's input, or None if fewer than 30 days have a usable log proxy."""
    proxy, linked = sample.proxy, sample.linked
    live = proxy > FLOOR
    if live.any():
        live &= proxy > _STALE_SHARE * np.median(proxy[live])
    if live.sum() < MIN_DAYS or np.ptp(proxy[live]) == 0:
        return None
    y = np.log(np.where(live, proxy, np.nan))
    y -= y[live].mean()
    z = sample.returns * np.exp(-_log_variances(y) / 2)
    limit = _WINSOR_SDS * math.sqrt(math.pi / 2) * np.mean(np.abs(z[linked & (z != 0)]))
    share = limit / np.maximum(np.abs(z), limit)
    z, rms = z * share, math.sqrt(np.mean((sample.returns * share)[linked] ** 2))
    z /= math.sqrt(np.mean(z[linked] ** 2))
    z /= np.sqrt(1 + (z / _SOFT_LIMIT_SDS) ** 2)
    f = replace(sample, rms=rms).session_share
    return Days(True, y, z, linked, f, rms, offsets=(0.0, 0.0), constant_noise=True)


@compiled
def _log_variances(y: Floats) -> Floats:
    """Each return's log variance, up to a constant: the mean of the forecast and the day's proxy.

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
    """Fit the log-normal model, whose elasticity is 1, or return None if no search converges.

    θ is the sample's mean open-to-open variance, and ξ the diffusion there: ξ√θ = σθ, where σ is
    the volatility of the log variance.
    """
    parameters = maximise(
        (_lognormal_start(days.y, kappa) for kappa in _START_KAPPAS),
        _LOGNORMAL_LOWER,
        _LOGNORMAL_UPPER,
        days,
    )
    if parameters is None:
        return None

    at_lower, at_upper = (
        parameters < _LOGNORMAL_LOWER + _NEAR_BOUND,
        parameters > _LOGNORMAL_UPPER - _NEAR_BOUND,
    )
    harmless = [LOG_KAPPA, LOG_NOISE, ELASTICITY]
    on_boundary = np.delete(at_upper, ELASTICITY).any() or np.delete(at_lower, harmless).any()
    at = derivatives(parameters, days)
    by_return = None if on_boundary else influences_by_return(parameters, ~at_lower, days, at)
    out = at.out[:, :, BASE]
    path = np.exp(out[:, STATE] + out[:, STATE_VARIANCE] / 2)
    theta = days.rms**2 / sample.dt

    # ln θ = ln scale + E h + var h / 2, with E h = level / κ and var h = η² / 2κ. The sample's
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
        no_mean_reversion=bool(at_lower[LOG_KAPPA]),
        influences=[] if by_return is None else [by_return],
        by_return=by_return,
    )


def fit_elasticity(days: Days) -> tuple[float, float, float]:
    """γ and its 95% interval, or NaN where the sample does not identify them.

    The filter starts afresh after each very low day. Near zero, the log of a Heston variance moves
    by less than v^(−½) would have it, and such days would make any elasticity look like 1.
    """
    ranked = np.sort(days.y[~np.isnan(days.y)])
    low = ranked[int(_HIGH_QUANTILE * len(ranked))] + math.log(_LOW_SHARE)
    days = days._replace(linked=days.linked & (days.y > low))
    lower, upper = _LOGNORMAL_LOWER.copy(), _LOGNORMAL_UPPER.copy()
    lower[ELASTICITY], upper[ELASTICITY] = _ELASTICITIES
    parameters = maximise([_lognormal_start(days.y, _START_KAPPAS[0])], lower, upper, days)
    if parameters is not None:
        free = (parameters > lower + _NEAR_BOUND) & (parameters < upper - _NEAR_BOUND)
        if not free[ELASTICITY]:
            return _UNIDENTIFIED
        daily = influences_by_return(parameters, free, days, derivatives(parameters, days))
        if daily is not None:
            gamma, margin = parameters[ELASTICITY], error_and_margin([daily], AXIS[ELASTICITY])[1]
            return float(gamma), float(gamma - margin), float(gamma + margin)
    return _UNIDENTIFIED


def _lognormal_start(y: Floats, kappa: float) -> Floats:
    """Start without leverage, and take most of the proxy's daily changes for noise."""
    y = y[~np.isnan(y)]
    noise = max(float(np.diff(y).std()) / 1.6, 0.02)
    start = np.zeros(N_PARAMETERS)
    start[[LOG_KAPPA, LOG_NOISE, ELASTICITY]] = math.log(kappa), math.log(noise), 1
    start[LOG_ETA] = math.log(2 * kappa * max(y.var() - noise**2, 0.05)) / 2
    return start
