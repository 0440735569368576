"""Leverage of the right size: Heston's parameters with the variance treated as hidden.

The proxy is a noisy measure of a free multiple of the session's average variance. `kalman` states
the model, `scoring` fits it, and this module turns the result into parameters and intervals.
"""

import math
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from levpanel.arrays import Floats, Ints
from levpanel.estimators import heston_filter as kalman
from levpanel.estimators.heston_filter import (
    ATANH_RHO,
    LOG_ETA,
    LOG_KAPPA,
    LOG_LEVEL,
    LOG_NOISE,
    LOG_SCALE,
)
from levpanel.estimators.scoring import error_and_margin, influences, maximise
from levpanel.estimators.series import MIN_DAYS, Series, as_floats, check_step, warn_of_negatives

_MIN_STEPS = 20
_CUSHION = 0.2
# Per step, in the order of `kalman`'s parameters: κ, κθ, η, ρ, scale, noise, loading and mean.
_LOWER = np.array(
    [*np.log([1e-4, 1e-6, 1e-3]), -math.atanh(0.995), *np.log([1e-3, 1e-3]), -10, -10]
)
_UPPER = np.array([*np.log([2.0, 100.0, 30.0]), math.atanh(0.995), *np.log([1e3, 30.0]), 10, 10])
_START_KAPPAS = (0.015, 0.2)


@dataclass(frozen=True)
class StateSpaceFit:
    """One company's fit. `_se` is a standard error; `_low` and `_high` bound a 95% interval.

    What `status` does not support is NaN:

    - ok: everything is given.
    - no_mean_reversion: the sample does not settle κ and θ; the rest is given.
    - boundary: |ρ| reached 1, or the variance shows no persistence or no movement. The estimates
      are where the search stopped, and have no standard errors or intervals.
    - not_converged, too_short, constant, degenerate: nothing is given.
    """

    n_days: int
    status: str
    kappa: float = math.nan
    kappa_se: float = math.nan
    kappa_low: float = math.nan
    kappa_high: float = math.nan
    theta: float = math.nan
    theta_se: float = math.nan
    theta_low: float = math.nan
    theta_high: float = math.nan
    xi: float = math.nan
    xi_se: float = math.nan
    xi_low: float = math.nan
    xi_high: float = math.nan
    rho_xi: float = math.nan
    rho_xi_se: float = math.nan
    rho_xi_low: float = math.nan
    rho_xi_high: float = math.nan
    rho: float = math.nan
    rho_se: float = math.nan
    rho_low: float = math.nan
    rho_high: float = math.nan
    noise: float = math.nan
    """The proxy's relative standard error."""
    multiple: float = math.nan
    """The proxy's level over the open-to-open variance."""
    variance: Floats = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)
    """The spot variance at each day's open, given that day and those before it."""

    def __str__(self) -> str:
        lines = [f"State-space fit of {self.n_days} days: {self.status}"]
        for name in ("kappa", "theta", "xi", "rho_xi", "rho"):
            value, low, high = (getattr(self, name + end) for end in ("", "_low", "_high"))
            if not math.isnan(value):
                interval = "" if math.isnan(low) else f"  [{low:.3g}, {high:.3g}]"
                lines.append(f"  {name:<7}{value:8.3g}{interval}")
        return "\n".join(lines)


def fit_state_space(
    log_price: ArrayLike,
    proxy: ArrayLike,
    dt: float = 1 / 252,
    *,
    segments: ArrayLike | None = None,
    spot: bool = False,
) -> StateSpaceFit:
    """Fit each day's log open and that day's unsmoothed, annualised proxy, such as rv or gk.

    Days with a NaN are dropped, and have NaN in `variance`. No return is taken between days whose
    `segments` differ. Data that cannot be fitted gives a status, not an exception.

    With `spot`, the proxy is the variance at the open itself, plus noise of one size on all days.
    """
    check_step(dt)
    series = Series.single(log_price, proxy, segments)
    if not spot:
        warn_of_negatives(series.variance)
    fit = _fit(series.log_price, series.variance, series.segment, dt, spot)
    known = np.isfinite(as_floats(log_price)) & np.isfinite(as_floats(proxy))
    variance = np.full(len(known), np.nan)
    if len(fit.variance):
        variance[known] = fit.variance
    return replace(fit, variance=variance)


def fit_state_spaces(series: Series, dt: float) -> dict[str, NDArray[Any]]:
    """Fit many companies, and return the columns of the `leverage` table."""
    fits = [
        _fit(series.log_price[a:b], series.variance[a:b], series.segment[a:b], dt)
        for a, b in pairwise(series.bounds)
    ]
    names = [column.name for column in fields(StateSpaceFit) if column.name != "variance"]
    return {name: np.array([getattr(fit, name) for fit in fits]) for name in names}


@np.errstate(all="ignore")
def _fit(
    log_price: Floats, proxy: Floats, segment: Ints, dt: float, spot: bool = False
) -> StateSpaceFit:
    n_days = len(proxy)
    if n_days < MIN_DAYS:
        return StateSpaceFit(n_days, "too_short")
    linked = np.append(segment[1:] == segment[:-1], False)
    returns = np.where(linked, np.diff(log_price, append=0), 0)
    if linked.sum() < _MIN_STEPS:
        return StateSpaceFit(n_days, "degenerate")
    if np.ptp(proxy) <= 1e-12 * abs(proxy[0]) or not returns.any():
        return StateSpaceFit(n_days, "constant")
    mean, rms = float(proxy.mean()), math.sqrt(np.mean(returns[linked] ** 2))
    if not (0 < mean < np.inf and 0 < rms < np.inf):
        return StateSpaceFit(n_days, "degenerate")

    session_share = 1e-3 if spot else min(max(mean * dt / rms**2, 0.05), 1.0)
    y = proxy / mean
    usual_change = float(np.mean(np.diff(y) ** 2 / (np.abs(y[1:]) + np.abs(y[:-1]) + _CUSHION)))
    cushions = _CUSHION * usual_change, _CUSHION
    days = kalman.Days(y, returns / rms, linked, session_share, rms, cushions, spot)
    searches = []
    for kappa in _START_KAPPAS:
        parameters = _start(days.y, kappa)
        cost, converged = maximise(parameters, _LOWER, _UPPER, days)
        if converged:
            searches.append((cost, parameters))
    if not searches:
        return StateSpaceFit(n_days, "not_converged")
    return _result(min(searches, key=lambda search: search[0])[1], days, mean, dt)


def _start(y: Floats, kappa: float) -> Floats:
    """No leverage, and a noise level from the proxy's relative changes."""
    noise = float(np.mean(np.abs(np.diff(y)) / (y[1:] + y[:-1] + 1e-3))) * 1.5
    eta = math.sqrt(2 * kappa * max(min(y.var(), 2) - noise**2, 0.05))
    start = np.array([*np.log([kappa, kappa, eta]), 0, 0, math.log(max(noise, 0.02)), 0, 0])
    return start.clip(_LOWER, _UPPER)


def _result(parameters: Floats, days: kalman.Days, mean: float, dt: float) -> StateSpaceFit:
    n_days = len(days.y)
    unit = math.exp(parameters[LOG_SCALE]) * days.rms**2 / dt  # the variance at state 1
    kappa = math.exp(parameters[LOG_KAPPA]) / dt
    theta = math.exp(parameters[LOG_LEVEL] - parameters[LOG_KAPPA]) * unit
    xi = math.exp(parameters[LOG_ETA]) * math.sqrt(unit / dt)
    rho = math.tanh(parameters[ATANH_RHO])
    out = np.zeros((5, n_days))
    kalman.run_filter(parameters, days, out)
    values: dict[str, Any] = {
        "kappa": kappa,
        "theta": theta,
        "xi": xi,
        "rho_xi": rho * xi,
        "rho": rho,
        "noise": math.exp(parameters[LOG_NOISE]),
        "multiple": mean / unit,
        "variance": out[kalman.STATE] * unit,
    }

    # The likelihood flattens towards these bounds, so the search can end just short of one.
    at_lower, at_upper = parameters < _LOWER + 0.5, parameters > _UPPER - 0.5
    drifting = bool(at_lower[[LOG_KAPPA, LOG_LEVEL]].any())
    if drifting:
        del values["kappa"], values["theta"]
    stuck = at_upper.any() or np.delete(at_lower, [LOG_KAPPA, LOG_LEVEL, LOG_NOISE]).any()
    daily = [] if stuck else influences(parameters, ~at_lower, days)
    if not daily:
        return StateSpaceFit(n_days, "boundary", **values)

    axis = np.eye(kalman.N_PARAMETERS)
    log_gradients = {
        "kappa": axis[LOG_KAPPA],
        "theta": axis[LOG_LEVEL] - axis[LOG_KAPPA] + axis[LOG_SCALE],
        "xi": axis[LOG_ETA] + axis[LOG_SCALE] / 2,
    }

    def report(name: str, standard_error: float, low: float, high: float) -> None:
        values.update({f"{name}_se": standard_error, f"{name}_low": low, f"{name}_high": high})

    def report_on_log_scale(name: str, widening: float = 1.0) -> None:
        se, margin = error_and_margin(daily, widening * log_gradients[name])
        value, factor = values[name], math.exp(min(margin, 50))
        report(name, value * se, value / factor, value * factor)

    report_on_log_scale("xi")
    if not drifting:
        # Over T years, any estimate of κ is too high by about 4/T. Its interval is moved down by
        # that, and θ's error, which goes as 1/κ, is widened to match.
        years = n_days * dt
        se, margin = error_and_margin(daily, kappa * log_gradients["kappa"])
        centre = max(kappa - 4 / years, 0)
        report("kappa", se, max(centre - margin, 0), max(centre + margin, kappa))
        report_on_log_scale("theta", widening=max(kappa / max(centre, 1 / years), 1))

    se, margin = error_and_margin(daily, axis[ATANH_RHO])
    angle = parameters[ATANH_RHO]
    report("rho", (1 - rho**2) * se, math.tanh(angle - margin), math.tanh(angle + margin))
    gradient = xi * ((1 - rho**2) * axis[ATANH_RHO] + rho * log_gradients["xi"])
    se, margin = error_and_margin(daily, gradient)
    report("rho_xi", se, rho * xi - margin, rho * xi + margin)
    return StateSpaceFit(n_days, "no_mean_reversion" if drifting else "ok", **values)
