"""The paper's estimator: four LASSO regressions on one weak design.

With the library [1, v], the fitted functions are the drift of the variance and the three entries
of the covariance matrix of (x, v):

    drift(v) = κθ − κv      vv(v) = ξ²v      xx(v) = v      xv(v) = ρξv
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from levpanel.arrays import Floats
from levpanel.estimators.series import MIN_DAYS, Series, Steps, check_step, warn_of_negatives
from levpanel.estimators.weak_form.kernels import DRIFT, VV, XV, XX, place_kernels, project
from levpanel.estimators.weak_form.lasso import FOLDS, SOLVERS

FUNCTIONS = ("drift", "vv", "xx", "xv")
_MIN_STEPS = 10


@dataclass(frozen=True)
class WeakForm:
    """The estimator's settings. The defaults are the paper's."""

    dt: float = 1 / 252
    kernels: int = 50
    bandwidth: float = 1.5
    degree: int = 1
    solver: str = "exact"

    def __post_init__(self) -> None:
        check_step(self.dt)
        if self.kernels < FOLDS or not self.bandwidth > 0:
            raise ValueError(f"Use at least {FOLDS} kernels and a positive bandwidth.")
        if self.degree not in (1, 2):
            raise ValueError(f"degree is 1 for [1, v] or 2 for [1, v, v²], not {self.degree}.")
        if self.solver not in SOLVERS:
            raise ValueError(f"solver is 'exact' or 'sklearn', not {self.solver!r}.")


@dataclass(frozen=True)
class WeakSystem:
    """The regressions of many companies. Every array's first index is the company."""

    placement: Floats  # see `place_kernels`
    design: Floats  # [k, kernel], each column of unit length
    lengths: Floats  # [k], before scaling
    targets: Floats  # [target, kernel]
    powers: Floats  # [k, kernel]: Σ K·vᵏ up to twice the degree


@dataclass(frozen=True, repr=False)
class WeakFormFit:
    """One company's fit. A value that is not defined is NaN."""

    n_days: int
    status: str
    kappa: float
    theta: float
    xi: float
    rho_xi: float
    rho_h: float
    rho_corr: float
    feller_ratio: float
    not_mean_reverting: bool
    feller_violated: bool
    rho_out_of_range: bool
    drift: tuple[float, ...]
    vv: tuple[float, ...]
    xx: tuple[float, ...]
    xv: tuple[float, ...]

    def __repr__(self) -> str:
        if self.status != "ok":
            return f"Weak-form fit of {self.n_days} days: {self.status}"
        return (
            f"Weak-form fit of {self.n_days} days: κ {self.kappa:.3f}, θ {self.theta:.4f}, "
            f"ξ {self.xi:.3f}, ρξ {self.rho_xi:.3f}, ρ_H {self.rho_h:.3f}, "
            f"ρ_corr {self.rho_corr:.3f}"
        )


def fit_weak_form(
    log_price: ArrayLike,
    variance: ArrayLike,
    dt: float = WeakForm.dt,
    *,
    kernels: int = WeakForm.kernels,
    bandwidth: float = WeakForm.bandwidth,
    degree: int = WeakForm.degree,
    solver: str = WeakForm.solver,
    segments: ArrayLike | None = None,
) -> WeakFormFit:
    """Fit each day's log open and that day's annualised variance by the paper's method.

    On a daily proxy this finds the sign of leverage. For its size, use `fit_state_space`.

    Args:
        log_price: The log of each day's open.
        variance: The day's annualised variance. Days with a NaN in either array are dropped.
        dt: One day, in years.
        kernels: How many Gaussian kernels are placed over the variance.
        bandwidth: Their width, in units of sd / √kernels.
        degree: 1 for the library [1, v], or 2 for [1, v, v²].
        solver: `exact`, or `sklearn` for the paper's printed digits.
        segments: No return is taken between days whose segments differ.

    Returns:
        The parameters, and the coefficients of the four functions. Data that cannot be fitted
        gives a status other than "ok", not an exception.

    Example:
        fit = fit_weak_form(np.log(days["open"]), days["ewma_gk"])
        print(fit.status, fit.rho_corr)
    """
    method = WeakForm(dt, kernels, bandwidth, degree, solver)
    series = Series.single(log_price, variance, segments)
    warn_of_negatives(series.variance)
    columns = fit_weak_forms(series, method)
    fit = {name: values[0].item() for name, values in columns.items()}
    for function in FUNCTIONS:
        fit[function] = tuple(fit.pop(f"{function}_{k}") for k in range(degree + 1))
    return WeakFormFit(**fit)


def fit_weak_forms(series: Series, method: WeakForm) -> dict[str, NDArray[Any]]:
    """Fit many companies at once, and return the columns of the `fits` table."""
    steps = series.steps()
    with np.errstate(all="ignore"):
        return fit_system(series, steps, build_system(steps, method), method)


def fit_system(
    series: Series, steps: Steps, system: WeakSystem, method: WeakForm
) -> dict[str, NDArray[Any]]:
    """Return the columns of the `fits` table, given the series' steps and their weak system."""
    with np.errstate(all="ignore"):
        status = _status(series, steps, system)
        ok = status == "ok"
        coefficients = np.full((len(ok), 4, method.degree + 1), np.nan)
        coefficients[ok] = _regress(system, ok, method)
        columns = {"n_days": series.n_days, "status": status} | _parameters(coefficients)
    for (target, function), k in product(enumerate(FUNCTIONS), range(method.degree + 1)):
        columns[f"{function}_{k}"] = coefficients[:, target, k]
    return columns


def build_system(steps: Steps, method: WeakForm) -> WeakSystem:
    """Project each company's increments and library on its kernels."""
    placement = place_kernels(steps.state, steps.bounds, method.kernels, float(method.bandwidth))
    sums = project(
        steps.state, steps.dx, steps.dv, steps.bounds, placement, method.kernels, method.degree
    )
    targets, powers = sums[:, :4], sums[:, 4:]
    design = powers[:, : method.degree + 1] * method.dt
    lengths = np.sqrt((design * design).sum(axis=2))
    lengths[lengths == 0] = 1
    return WeakSystem(placement, design / lengths[:, :, None], lengths, targets, powers)


def _status(series: Series, steps: Steps, system: WeakSystem) -> NDArray[np.str_]:
    def moves(increments: Floats) -> NDArray[np.bool_]:
        moved = np.concatenate(([0], np.cumsum(increments != 0)))
        return np.diff(moved[steps.bounds]) > 0

    overflows = ~np.isfinite(system.targets.sum(axis=(1, 2)) + system.lengths.sum(axis=1))
    return np.select(
        [
            series.n_days < MIN_DAYS,
            np.diff(steps.bounds) < _MIN_STEPS,
            ~(moves(steps.dx) & moves(steps.dv)),
            (system.placement[:, 2] == 0) | overflows,
        ],
        ["too_short", "degenerate", "constant", "degenerate"],
        "ok",
    )


def _regress(system: WeakSystem, chosen: NDArray[np.bool_], method: WeakForm) -> Floats:
    """Solve the four regressions. The drift goes first, since its square biases the dv² target."""
    solve = SOLVERS[method.solver]
    design, lengths = system.design[chosen], system.lengths[chosen, None]
    targets, powers = system.targets[chosen], system.powers[chosen]
    drift = solve(design, targets[:, :VV].copy()) / lengths
    for k, m in product(range(method.degree + 1), repeat=2):
        targets[:, VV] -= drift[:, :, k] * drift[:, :, m] * powers[:, k + m] * method.dt**2
    diffusion = solve(design, targets[:, VV:].copy()) / lengths
    return np.concatenate([drift, diffusion], axis=1)


def _parameters(coefficients: Floats) -> dict[str, NDArray[Any]]:
    """Read Heston's parameters from the coefficients [company, target, power of v]."""
    slope = coefficients[:, :, 1]
    level = coefficients[:, DRIFT, 0]
    kappa = 0.0 - slope[:, DRIFT]
    xi = np.sqrt(np.maximum(slope[:, VV], 0))
    defined = (slope[:, VV] > 0) & (slope[:, XX] > 0)
    rho_corr = np.where(defined, slope[:, XV] / np.sqrt(slope[:, XX] * slope[:, VV]), np.nan)
    feller_ratio = np.where((xi > 0) & (kappa != 0), 2 * level / xi**2, np.nan)
    return {
        "kappa": kappa,
        "theta": np.where(kappa != 0, level / kappa, np.nan),
        "xi": xi,
        "rho_xi": slope[:, XV],
        "rho_h": np.where(xi > 0, slope[:, XV] / xi, np.nan),
        "rho_corr": rho_corr,
        "feller_ratio": feller_ratio,
        "not_mean_reverting": kappa <= 0,
        "feller_violated": feller_ratio < 1,
        "rho_out_of_range": np.abs(rho_corr) > 1,
    }
