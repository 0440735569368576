"""How far X'y can move before the slope that `lasso` gives can lose its sign.

Let each column's X'y change by at most r, summed over the folds. Take a fold with the training Gram
matrix G, and c² the largest s'G⁻¹s over signs s. At the penalty t, its coefficients w then move by
at most c(1 + t)r in the norm of G. That bounds the change of its held-out error w'Hw − 2w'm.
The sign stands if one penalty that is sure to give it is sure to beat all that are not.
"""

import numpy as np

from levpanel.arrays import Floats
from levpanel.estimators.weak_form.lasso import FOLDS, PENALTIES, Folds, training_sums
from levpanel.estimators.weak_form.slope_sign import (
    LEVEL,
    ROUNDING,
    SLOPE,
    has_two_distinct_columns,
)

_HALVINGS = 6
_LEAST_SHARE = 2.0**-12
"""The radius is sought by bisection of its log, between this share of the largest X'y and all."""


@np.errstate(all="ignore")
def stable_signs(folds: Folds, moments: Floats) -> tuple[Floats, Floats]:
    """Each problem's sign of the slope, and a radius r below which it is certain, which may be 0.

    `moments[problem, fold, k]` is X'y over the held-out rows.
    """
    distinct = has_two_distinct_columns(folds)
    if not distinct.any():
        return np.zeros(len(moments)), np.zeros(len(moments))

    # Arrays are [problem, fold, penalty], until the folds are summed.
    sizes, x = np.diff(folds.edges), training_sums(moments)[..., None]
    max_penalty = np.abs(x[:, FOLDS]).max(axis=1)
    penalty = max_penalty[:, None] * (1 - np.append(sizes, 0) / sizes.sum())[:, None] * PENALTIES
    g00, g01, g11 = _entries(folds.training)
    level, slope = _coefficients(folds.training, x[:, :, LEVEL], x[:, :, SLOPE], penalty)
    determinant = g00 * g11 - g01**2
    sensitivity = np.sqrt((g00 + g11 + 2 * np.abs(g01)) / determinant) * (1 + PENALTIES)
    refit, refit_sensitivity = slope[:, FOLDS], (sensitivity * np.sqrt(g00 / determinant))[:, FOLDS]

    level, slope, sensitivity = level[:, :FOLDS], slope[:, :FOLDS], sensitivity[:, :FOLDS]
    i00, i01, i11 = ((entry / determinant)[:, :FOLDS] for entry in (g11, -g01, g00))  # of G⁻¹
    h00, h01, h11 = _entries(folds.held_out)
    held_level, held_slope = moments[..., LEVEL, None], moments[..., SLOPE, None]
    residual_level = h00 * level + h01 * slope - held_level
    residual_slope = h01 * level + h11 * slope - held_slope
    residual = np.sqrt(
        i00 * residual_level**2
        + 2 * i01 * residual_level * residual_slope
        + i11 * residual_slope**2
    )
    trace = i00 * h00 + 2 * i01 * h01 + i11 * h11

    def over_folds(values: Floats) -> Floats:
        summed: Floats = (values / sizes[:, None]).sum(axis=1)
        return summed

    error = over_folds(
        level * (residual_level - held_level) + slope * (residual_slope - held_slope)
    )
    linear = over_folds(2 * (sensitivity * residual + np.abs(level) + np.abs(slope)))
    square = over_folds(sensitivity**2 * (trace + 2))
    sign = np.sign(np.take_along_axis(refit, error.argmin(axis=1)[:, None], axis=1))

    certain = np.zeros_like(max_penalty)
    low, high = _LEAST_SHARE * max_penalty, max_penalty
    for _ in range(_HALVINGS):
        radius = np.sqrt(low * high)
        slack = radius * (linear + radius * square) + ROUNDING * np.abs(error)
        sure = sign * refit > radius * refit_sensitivity
        best = np.where(sure, error + slack, np.inf).min(axis=1, keepdims=True)
        holds = best < np.where(sure, np.inf, error - slack).min(axis=1, keepdims=True)
        certain = np.where(holds, radius, certain)
        low, high = np.where(holds, radius, low), np.where(holds, high, radius)
    return sign[:, 0], np.where(distinct, certain[:, 0], 0.0)


def _entries(grams: Floats) -> tuple[Floats, Floats, Floats]:
    wide = grams[..., None]
    return wide[:, :, LEVEL, LEVEL], wide[:, :, LEVEL, SLOPE], wide[:, :, SLOPE, SLOPE]


def _coefficients(
    grams: Floats, x_level: Floats, x_slope: Floats, penalty: Floats
) -> tuple[Floats, Floats]:
    """The LASSO's level and slope on two columns, in closed form.

    A slope of either sign is the median of three candidates: those with a level that is negative,
    zero and positive.
    """
    g00, g01, g11 = _entries(grams)
    determinant = g00 * g11 - g01**2
    spread = penalty * (np.abs(g01) / determinant)

    def candidate(x: Floats) -> Floats:
        beside_level = (g00 * x - g01 * x_level) / determinant
        return np.minimum(np.maximum(x / g11, beside_level - spread), beside_level + spread)

    slope = np.maximum(candidate(x_slope - penalty), 0) + np.minimum(
        candidate(x_slope + penalty), 0
    )
    rest = x_level - g01 * slope
    return (rest - np.minimum(np.maximum(rest, -penalty), penalty)) / g00, slope
