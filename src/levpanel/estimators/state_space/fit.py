"""Leverage of the right size: a stochastic volatility model with the variance treated as hidden.

The proxy is a noisy measure of a free multiple of the session's average variance. There are two
models of that variance. `filters` has their equations, `models` fits them by maximising the
`likelihood`, and `sandwich` gives the errors. This module chooses a model and forms the intervals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from levpanel.arrays import Floats, Ints
from levpanel.estimators.series import MIN_DAYS, Series, as_floats, check_step, warn_of_negatives
from levpanel.estimators.state_space.filters import (
    ATANH_RHO,
    LOG_KAPPA,
)
from levpanel.estimators.state_space.models import (
    AXIS,
    Optimum,
    Sample,
    fit_elasticity,
    fit_heston,
    fit_lognormal,
    log_days,
)
from levpanel.estimators.state_space.sandwich import error_and_margin
from levpanel.settings import LeverageModel

_MIN_STEPS = 20
_DAILY = ("variance", "influence")


@dataclass(frozen=True, repr=False)
class StateSpaceFit:
    """One company's fit. `_se` is a standard error; `_low` and `_high` bound a 95% interval.

    What `status` does not support is NaN:

    - ok: everything is given.
    - no_mean_reversion: the sample does not identify κ and θ; the rest is given.
    - boundary: |ρ| reached 1, or the variance shows no persistence or no movement. The estimates
      are where the search stopped, and have no standard errors or intervals.
    - not_converged, too_short, constant, degenerate: nothing is given.

    Under the log-normal model, κ, θ, ξ and ρξ are Heston's at the mean variance.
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
    variance: Floats = field(default_factory=lambda: np.zeros(0), compare=False)
    """The spot variance at each day's open, given that day and those before it."""
    model: str | None = None
    """heston or lognormal, where there are estimates."""
    elasticity: float = math.nan
    """γ in the variance's diffusion ξ·v^γ: ½ for Heston, 1 for a log-normal variance."""
    elasticity_low: float = math.nan
    elasticity_high: float = math.nan
    influence: Floats = field(default_factory=lambda: np.zeros(0), compare=False)
    """How far each day's return moves `rho`, where that has an interval."""

    def __repr__(self) -> str:
        model = f", {self.model} model" if self.model else ""
        lines = [f"State-space fit of {self.n_days} days{model}: {self.status}"]
        for name in ("kappa", "theta", "xi", "rho_xi", "rho", "elasticity"):
            value, low, high = (getattr(self, name + end) for end in ("", "_low", "_high"))
            if not math.isnan(value):
                interval = "" if math.isnan(low) else f"  [{low:.3g}, {high:.3g}]"
                lines.append(f"  {name:<10}{value:8.3g}{interval}")
        return "\n".join(lines)


def fit_state_space(
    log_price: ArrayLike,
    proxy: ArrayLike,
    dt: float = 1 / 252,
    *,
    segments: ArrayLike | None = None,
    spot: bool = False,
    model: LeverageModel = "auto",
) -> StateSpaceFit:
    """Estimate leverage from each day's log open and that day's variance.

    Args:
        log_price: The log of each day's open.
        proxy: The day's unsmoothed, annualised variance, such as rv or gk. Days with a NaN in
            either array are dropped.
        dt: One day, in years.
        segments: No return is taken between days whose segments differ.
        spot: The proxy is the variance at the open itself, plus noise of a constant size.
            Such noise has no log, so `auto` then means `heston`.
        model: `heston`, `lognormal`, or `auto`. That takes Heston's where the elasticity is
            nearer ½ than 1 and its interval excludes 1, and otherwise the log-normal one.

    Returns:
        The estimates and their intervals. Data that cannot be fitted gives a status, not an
        exception. Dropped days have NaN in `variance` and `influence`.

    Example:
        fit = fit_state_space(np.log(days["open"]), days["rv"])
        print(fit.model, fit.rho, fit.rho_low, fit.rho_high)
    """
    check_step(dt)
    if model not in get_args(LeverageModel):
        raise ValueError(f"model is one of {', '.join(get_args(LeverageModel))}, not {model!r}.")
    series = Series.single(log_price, proxy, segments)
    if not spot:
        warn_of_negatives(series.variance)
    fit = _fit(series.log_price, series.variance, series.segment, dt, model, spot)
    known = np.isfinite(as_floats(log_price)) & np.isfinite(as_floats(proxy))

    def on_every_day(values: Floats) -> Floats:
        every_day = np.full(len(known), np.nan)
        every_day[known] = values if len(values) else np.nan
        return every_day

    return replace(fit, variance=on_every_day(fit.variance), influence=on_every_day(fit.influence))


def fit_each(series: Series, dt: float, model: LeverageModel) -> list[StateSpaceFit]:
    """Fit each company of `series`, in order."""
    return [
        _fit(series.log_price[a:b], series.variance[a:b], series.segment[a:b], dt, model)
        for a, b in pairwise(series.bounds)
    ]


def as_columns(fits: Sequence[StateSpaceFit]) -> dict[str, NDArray[Any]]:
    """The fits as the columns of the `leverage` table, without their daily arrays."""
    names = [column.name for column in fields(StateSpaceFit) if column.name not in _DAILY]
    return {name: np.array([getattr(fit, name) for fit in fits]) for name in names}


@np.errstate(all="ignore")
def _fit(
    log_price: Floats,
    proxy: Floats,
    segment: Ints,
    dt: float,
    model: LeverageModel,
    spot: bool = False,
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
    rms = math.sqrt(np.mean(returns[linked] ** 2))
    if not (0 < proxy.mean() < np.inf and 0 < rms < np.inf):
        return StateSpaceFit(n_days, "degenerate")

    sample = Sample(proxy, returns, linked, rms, dt, spot)
    in_logs = None if spot and model != "lognormal" else log_days(sample)
    gamma, low, high = (math.nan,) * 3 if in_logs is None else fit_elasticity(in_logs)
    if model == "auto":
        model = "heston" if spot or (gamma < 0.75 and high < 1) else "lognormal"
    if model == "heston":
        optimum = fit_heston(sample)
    elif in_logs is None:
        return StateSpaceFit(n_days, "degenerate")
    else:
        optimum = fit_lognormal(sample, in_logs)
    if optimum is None:
        return StateSpaceFit(n_days, "not_converged")
    fit = _result(optimum, dt)
    return replace(fit, model=model, elasticity=gamma, elasticity_low=low, elasticity_high=high)


def _result(optimum: Optimum, dt: float) -> StateSpaceFit:
    values: dict[str, Any] = _estimates(optimum, dt)
    status = "no_mean_reversion" if optimum.no_mean_reversion else "ok"
    if not optimum.influences:
        status = "boundary"
    elif optimum.by_return is not None:
        values["influence"] = (1 - values["rho"] ** 2) * optimum.by_return[:, ATANH_RHO]
    return StateSpaceFit(
        len(optimum.variance),
        status,
        noise=optimum.noise,
        multiple=optimum.multiple,
        variance=optimum.variance,
        **values,
    )


def _estimates(optimum: Optimum, dt: float) -> dict[str, float]:
    """κ, θ, ξ, ρξ and ρ with their errors and intervals, as far as the optimum supports them."""
    angle, xi, daily = float(optimum.parameters[ATANH_RHO]), optimum.xi, optimum.influences
    kappa, rho = math.exp(optimum.parameters[LOG_KAPPA]) / dt, math.tanh(angle)
    values = {"xi": xi, "rho_xi": rho * xi, "rho": rho}
    if not optimum.no_mean_reversion:
        values |= {"kappa": kappa, "theta": optimum.theta}
    if not daily:
        return values

    def report(name: str, standard_error: float, low: float, high: float) -> None:
        values.update({f"{name}_se": standard_error, f"{name}_low": low, f"{name}_high": high})

    def report_on_log_scale(name: str, log_gradient: Floats) -> None:
        se, margin = error_and_margin(daily, log_gradient)
        value, factor = values[name], math.exp(min(margin, 50))
        report(name, value * se, value / factor, value * factor)

    report_on_log_scale("xi", optimum.log_xi_gradient)
    if not optimum.no_mean_reversion:
        # Over T years, any estimate of κ is too high by about 4/T. Its interval is moved down by
        # that, and θ's error, which goes as 1/κ, is widened to match.
        years = len(optimum.days.y) * dt
        se, margin = error_and_margin(daily, kappa * AXIS[LOG_KAPPA])
        centre = max(kappa - 4 / years, 0)
        report("kappa", se, max(centre - margin, 0), max(centre + margin, kappa))
        widening = max(kappa / max(centre, 1 / years), 1)
        report_on_log_scale("theta", widening * optimum.log_theta_gradient)

    by_return = optimum.days.in_logs  # as the log-normal fit groups its influences
    se, margin = error_and_margin(daily, AXIS[ATANH_RHO], by_return)
    report("rho", (1 - rho**2) * se, math.tanh(angle - margin), math.tanh(angle + margin))
    gradient = xi * ((1 - rho**2) * AXIS[ATANH_RHO] + rho * optimum.log_xi_gradient)
    se, margin = error_and_margin(daily, gradient, by_return)
    report("rho_xi", se, rho * xi - margin, rho * xi + margin)
    return values
