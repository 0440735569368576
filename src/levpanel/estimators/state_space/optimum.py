"""What the fit of either model starts from and arrives at, and the intervals that follow."""

import math
from dataclasses import dataclass

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.estimators.state_space.kalman import ATANH_RHO, LOG_KAPPA, N_PARAMETERS, Days
from levpanel.estimators.state_space.sandwich import error_and_margin

AXIS = np.eye(N_PARAMETERS)
"""AXIS[k] is the gradient of parameter k."""

MAX_ANGLE = math.atanh(0.995)
NEAR_BOUND = 0.5
"""The likelihood flattens towards the bounds, so the search can end this far short of one."""


@dataclass(frozen=True)
class Sample:
    """One company's days, which are known to be enough and to move."""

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
    drifting: bool  # the sample does not settle κ and θ
    influences: list[Floats]  # none on a boundary
    by_return: Floats | None  # see `influences_by_return`


def estimates(optimum: Optimum, dt: float) -> dict[str, float]:
    """κ, θ, ξ, ρξ and ρ with their errors and intervals, as far as the optimum supports them."""
    angle, xi, daily = float(optimum.parameters[ATANH_RHO]), optimum.xi, optimum.influences
    kappa, rho = math.exp(optimum.parameters[LOG_KAPPA]) / dt, math.tanh(angle)
    values = {"xi": xi, "rho_xi": rho * xi, "rho": rho}
    if not optimum.drifting:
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
    if not optimum.drifting:
        # Over T years, any estimate of κ is too high by about 4/T. Its interval is moved down by
        # that, and θ's error, which goes as 1/κ, is widened to match.
        years = len(optimum.days.y) * dt
        se, margin = error_and_margin(daily, kappa * AXIS[LOG_KAPPA])
        centre = max(kappa - 4 / years, 0)
        report("kappa", se, max(centre - margin, 0), max(centre + margin, kappa))
        widening = max(kappa / max(centre, 1 / years), 1)
        report_on_log_scale("theta", widening * optimum.log_theta_gradient)

    by_return = optimum.days.in_logs  # as the log-normal fit books its own influences
    se, margin = error_and_margin(daily, AXIS[ATANH_RHO], by_return)
    report("rho", (1 - rho**2) * se, math.tanh(angle - margin), math.tanh(angle + margin))
    gradient = xi * ((1 - rho**2) * AXIS[ATANH_RHO] + rho * optimum.log_xi_gradient)
    se, margin = error_and_margin(daily, gradient, by_return)
    report("rho_xi", se, rho * xi - margin, rho * xi + margin)
    return values
