"""A Wald test for a curved drift. It has the right size, unlike LASSO's selection of v²."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from levpanel.estimators.series import MIN_DAYS, Series, check_step


@dataclass(frozen=True)
class CurvedDriftTest:
    """`curvature` is the drift's v² coefficient. All fields are NaN if the data is too scant."""

    curvature: float = math.nan
    standard_error: float = math.nan
    p_value: float = math.nan


def curved_drift_test(
    variance: ArrayLike, dt: float = 1 / 252, *, segments: ArrayLike | None = None
) -> CurvedDriftTest:
    """A two-sided Wald test of c = 0 in dv/dt = a + bv + cv², with robust errors.

    The increments' variance grows with v, so they are weighted by 1 / (v + mean v / 10), whose
    second term keeps days near zero from taking over. The variance must be observed without much
    noise: a daily proxy's error bends the regression by itself.

    Args:
        variance: Each day's annualised variance. Days with a NaN are dropped.
        dt: One day, in years.
        segments: No increment is taken between days whose segments differ.

    Returns:
        c, its standard error and the p-value. A small p-value says that the drift is curved.

    Example:
        shocks = np.random.default_rng(0).standard_normal((2, 25_000))
        _, variance = Heston(beta=15).path(shocks, dt=1 / 252)
        print(curved_drift_test(variance).p_value)
    """
    check_step(dt)
    steps = Series.single(np.zeros(np.shape(variance)), variance, segments).steps()
    if len(steps.state) < MIN_DAYS or len(np.unique(steps.state)) < 4 or steps.state.mean() <= 0:
        return CurvedDriftTest()
    mean = steps.state.mean()
    state = steps.state / mean
    root_weights = (np.abs(state) + 0.1) ** -0.5
    design = np.vander(state, 3) * root_weights[:, None]
    target = steps.dv / dt * root_weights
    projection = np.linalg.pinv(design)
    residuals = target - design @ (projection @ target)
    curvature, error = projection[0] @ target, np.linalg.norm(projection[0] * residuals)
    p_value = math.erfc(abs(curvature) / error / math.sqrt(2)) if error else math.nan
    return CurvedDriftTest(float(curvature / mean**2), float(error / mean**2), p_value)
