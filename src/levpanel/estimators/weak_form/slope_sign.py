"""Whether `lasso` gives a negative slope, found without solving for it.

With the two columns [1, v], the coefficients move along at most four straight pieces as the penalty
falls. So the cross-validation error is a quadratic between a few known penalties, and the slope is
negative on one run of them. It remains to see whether the least error lies in that run. Close calls
and other designs go to `lasso` itself.
"""

import math
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools, Floats, Ints
from levpanel.compiled import compiled
from levpanel.estimators.weak_form.lasso import FOLDS, PENALTIES, Folds, solve_moments

LEVEL, SLOPE = 0, 1
ROUNDING = 1e-8
"""Errors that differ by less than this share of their terms are too close to call."""
_DISTINCT = 1e-6
"""The least 1 − correlation² of two columns at which rounding stays well below that."""

_NO, _YES, _TOO_CLOSE = range(3)
_COUNT = len(PENALTIES)
_CELLS = 1 << 14
"""With (0, 1) cut into this many cells, no cell holds two penalties."""
_ABOVE_CELL = np.searchsorted(-PENALTIES, -np.arange(1, _CELLS + 1) / _CELLS, "right").astype(
    np.uint8
)
"""How many penalties lie above each cell."""


class _Piece(NamedTuple):
    """Below the penalty `begins`, the coefficients are u − penalty·z."""

    begins: float
    u_lead: float  # of the column that enters first
    z_lead: float
    u_other: float
    z_other: float


class _Gram(NamedTuple):
    lead: float
    cross: float
    other: float


def has_two_distinct_columns(folds: Folds) -> Bools:
    """Whether each problem has the two well-conditioned columns that the short cuts need."""
    gram = folds.training
    if gram.shape[2] != 2:
        return np.zeros(len(gram), np.bool_)
    diagonal = gram[..., LEVEL, LEVEL] * gram[..., SLOPE, SLOPE]
    return np.asarray((gram[..., LEVEL, SLOPE] ** 2 < (1 - _DISTINCT) * diagonal).all(axis=1))


def slope_is_negative(folds: Folds, moments: Floats) -> Bools:
    """Whether each case's slope is negative, for one problem and X'y as [case, fold, k]."""
    answers = np.full(len(moments), _TOO_CLOSE, np.int8)
    if len(moments) and has_two_distinct_columns(folds)[0]:
        changes = np.zeros((_COUNT + 1, 3))
        cases = np.ascontiguousarray(moments)
        _classify(folds.edges, folds.held_out[0], folds.training[0], cases, changes, answers)
    negative: Bools = answers == _YES
    if (unsettled := answers == _TOO_CLOSE).any():
        negative[unsettled] = solve_moments(folds, moments[None, unsettled])[0, :, SLOPE] < 0
    return negative


@compiled
def _classify(
    edges: Ints, held_out: Floats, training: Floats, cases: Floats, changes: Floats, answers: Ints
) -> None:
    """Set each case's answer to _YES or _NO, unless it is too close to call.

    `changes[i]` is what the error's three coefficients gain at penalty i. It is left at zero.
    """
    rows = edges[FOLDS]
    for case in range(len(cases)):
        level = slope = 0.0
        for fold in range(FOLDS):
            level, slope = level + cases[case, fold, LEVEL], slope + cases[case, fold, SLOPE]
        max_penalty = max(abs(level), abs(slope))
        start, stop = _negative_run(training, level, slope, max_penalty)
        if start >= stop:
            answers[case] = _NO
            continue

        magnitude = 0.0
        for fold in range(FOLDS):
            size = edges[fold + 1] - edges[fold]
            held = cases[case, fold, LEVEL], cases[case, fold, SLOPE]
            others = level - held[LEVEL], slope - held[SLOPE]
            penalty = max_penalty * (rows - size) / rows
            magnitude += _add_error(training, held_out, fold, others, held, penalty, size, changes)

        constant = linear = square = 0.0
        inside = outside = np.inf
        for i in range(_COUNT):
            constant, linear = constant + changes[i, 0], linear + changes[i, 1]
            square += changes[i, 2]
            changes[i, 0] = changes[i, 1] = changes[i, 2] = 0.0
            error = constant + PENALTIES[i] * (linear + PENALTIES[i] * square)
            if start <= i < stop:
                inside = error if error < inside else inside
            else:
                outside = error if error < outside else outside
        if abs(inside - outside) > ROUNDING * magnitude:
            answers[case] = _YES if inside < outside else _NO


@compiled
def _negative_run(
    training: Floats, level: float, slope: float, max_penalty: float
) -> tuple[int, int]:
    """The penalties start:stop at which the refit's slope is negative."""
    slope_leads = abs(slope) > abs(level)
    x_lead, x_other = (slope, level) if slope_leads else (level, slope)
    first, second, third, fourth = _path(_ordered(training, FOLDS, slope_leads), x_lead, x_other)
    if not slope_leads:
        begins, ends = second.begins if second.u_other < 0 else 0.0, 0.0
    elif slope < 0:
        begins, ends = first.begins, third.begins
    else:
        begins, ends = fourth.begins, 0.0
    return _first_below(begins / max_penalty), _first_below(ends / max_penalty)


@compiled
def _add_error(
    training: Floats,
    held_out: Floats,
    fold: int,
    others: tuple[float, float],
    held: tuple[float, float],
    penalty: float,
    size: int,
    changes: Floats,
) -> float:
    """Add a fold's mean squared error, less y'y, to `changes`. Returns the size of its terms.

    `others` and `held` are X'y over the training and held-out rows. `penalty` is the largest.
    """
    slope_leads = abs(others[SLOPE]) > abs(others[LEVEL])
    x_lead, x_other = (others[SLOPE], others[LEVEL]) if slope_leads else others
    held_lead, held_other = (held[SLOPE], held[LEVEL]) if slope_leads else held
    gram, weight, per_penalty = _ordered(held_out, fold, slope_leads), 1 / size, 1 / penalty
    before, magnitude = (0.0, 0.0, 0.0), 0.0
    for piece in _path(_ordered(training, fold, slope_leads), x_lead, x_other):
        begins, u_lead, z_lead, u_other, z_other = piece
        at = _first_below(begins * per_penalty)
        if at == _COUNT:
            break
        residual_lead = gram.lead * u_lead + gram.cross * u_other - held_lead
        residual_other = gram.cross * u_lead + gram.other * u_other - held_other
        curvature = (
            z_lead * (gram.lead * z_lead + 2 * gram.cross * z_other)
            + gram.other * z_other * z_other
        )
        constant = weight * (
            u_lead * (residual_lead - held_lead) + u_other * (residual_other - held_other)
        )
        linear = -2 * weight * penalty * (z_lead * residual_lead + z_other * residual_other)
        square = weight * penalty * penalty * curvature
        changes[at, 0] += constant - before[0]
        changes[at, 1] += linear - before[1]
        changes[at, 2] += square - before[2]
        before = constant, linear, square
        magnitude += abs(constant) + abs(linear) + square
    return magnitude


@compiled
def _ordered(grams: Floats, fold: int, slope_leads: bool) -> _Gram:
    level, slope = grams[fold, LEVEL, LEVEL], grams[fold, SLOPE, SLOPE]
    lead, other = (slope, level) if slope_leads else (level, slope)
    return _Gram(lead, grams[fold, LEVEL, SLOPE], other)


@compiled
def _path(gram: _Gram, x_lead: float, x_other: float) -> tuple[_Piece, _Piece, _Piece, _Piece]:
    """The lead enters, and then the other. The lead may then leave, and return with the other sign.

    A piece that does not occur begins at 0.
    """
    per_determinant = 1 / (gram.lead * gram.other - gram.cross * gram.cross)
    rest_lead = gram.other * x_lead - gram.cross * x_other
    rest_other = gram.lead * x_other - gram.cross * x_lead
    u_lead, u_other = rest_lead * per_determinant, rest_other * per_determinant
    lead, other = math.copysign(1.0, x_lead), math.copysign(1.0, rest_other)  # their signs

    first = _Piece(abs(x_lead), x_lead / gram.lead, lead / gram.lead, 0.0, 0.0)
    pull_lead = gram.other * lead - gram.cross * other
    pull_other = gram.lead * other - gram.cross * lead
    z_lead, z_other = pull_lead * per_determinant, pull_other * per_determinant
    second = _Piece(rest_other / pull_other, u_lead, z_lead, u_other, z_other)
    if lead * u_lead >= 0:
        never = _Piece(0.0, 0.0, 0.0, 0.0, 0.0)
        return first, second, never, never

    third = _Piece(rest_lead / pull_lead, 0.0, 0.0, x_other / gram.other, other / gram.other)
    pull_lead = -gram.other * lead - gram.cross * other
    pull_other = gram.lead * other + gram.cross * lead
    z_lead, z_other = pull_lead * per_determinant, pull_other * per_determinant
    return first, second, third, _Piece(rest_lead / pull_lead, u_lead, z_lead, u_other, z_other)


@compiled
def _first_below(share: float) -> int:
    """The index of the first of PENALTIES that is below `share`, or their number."""
    if not share > PENALTIES[-1]:
        return _COUNT
    if share >= 1:
        return 1 if share == 1 else 0
    above = _ABOVE_CELL[np.int64(share * _CELLS)]
    return int(above + (PENALTIES[above] >= share))
