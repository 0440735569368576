"""What `LassoCV(cv=5, fit_intercept=False)` defines, solved exactly for a few columns.

Fix the signs s of the coefficients (−, 0 or +). The optimality conditions are then linear, and
give w(t) = u − t·z along the penalty t, wherever w(t) really has those signs. The LASSO solution
is the candidate that lowers the objective most, so no iteration and no tolerance is involved.
All of it needs only each fold's Gram matrix and X'y, never the rows.

Arrays hold the design transposed: `design[k, j]` is column k in row (kernel) j.
"""

import warnings
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from levpanel.arrays import Bools, Floats, Ints
from levpanel.compiled import compiled

FOLDS = 5
PENALTIES = np.geomspace(1, 1e-3, 100)
"""The penalties, as shares of the smallest penalty that zeroes every coefficient."""

_COLLINEAR = 1e-13
"""A column this close to the span of the other active ones cannot be active beside them."""


class Folds(NamedTuple):
    """All that depends on the designs alone. Index FOLDS stands for the refit on all rows."""

    edges: Ints  # fold f holds the rows edges[f]:edges[f + 1]
    held_out: Floats  # [problem, fold, k, l]: the Gram matrix of the held-out rows
    training: Floats  # [problem, fold, k, l]: that of the other rows

    def of(self, problem: int) -> "Folds":
        return Folds(self.edges, self.held_out[problem, None], self.training[problem, None])


class _Workspace(NamedTuple):
    """The arrays that the solver reuses from problem to problem."""

    inverse: Floats  # [fold, pattern, k, l]: of the training Gram matrix on the active columns
    usable: Bools  # [fold, pattern]
    lines: Floats  # X'y, u and z
    curves: Floats  # along the penalties: best gain, its error, summed error


def fold_edges(rows: int) -> Ints:
    """Contiguous folds, of which the first take a row more, as in scikit-learn's KFold."""
    return np.cumsum([0, *(rows // FOLDS + (fold < rows % FOLDS) for fold in range(FOLDS))])


def make_folds(designs: Floats) -> Folds:
    """The folds' Gram matrices, from designs [problem, k, j]."""
    held_out = fold_moments(designs, designs).transpose(0, 2, 1, 3).copy()
    return Folds(fold_edges(designs.shape[2]), held_out, training_sums(held_out))


def fold_moments(designs: Floats, targets: Floats) -> Floats:
    """[problem, target, fold, k]: X'y over the held-out rows, added in their order."""
    moments = np.zeros((*targets.shape[:2], FOLDS, designs.shape[1]))
    for fold, (start, stop) in enumerate(pairwise(fold_edges(designs.shape[2]))):
        products = targets[:, :, None, start:stop] * designs[:, None, :, start:stop]
        moments[:, :, fold] = products.cumsum(axis=3)[..., -1]
    return moments


def training_sums(by_fold: Floats) -> Floats:
    """For each fold of [problem, fold, …], add up the other folds. The sum of all comes last."""
    sums = np.zeros((len(by_fold), FOLDS + 1, *by_fold.shape[2:]))
    for fold in range(FOLDS):
        sums[:, :fold] += by_fold[:, fold, None]
        sums[:, fold + 1 :] += by_fold[:, fold, None]
    return sums


def solve_exact(designs: Floats, targets: Floats) -> Floats:
    """Coefficients [problem, target, k] from designs [problem, k, j] and targets [.., .., j]."""
    return solve_moments(make_folds(designs), fold_moments(designs, targets))


def solve_moments(folds: Folds, moments: Floats) -> Floats:
    """Coefficients [problem, target, k] from the X'y that `fold_moments` gives."""
    problems, targets, _, columns = moments.shape
    patterns = (digits[::-1] for digits in product((0.0, 1.0, -1.0), repeat=columns))
    signs = np.array([pattern for pattern in patterns if any(pattern)])
    work = _Workspace(
        np.zeros((FOLDS + 1, len(signs), columns, columns)),
        np.zeros((FOLDS + 1, len(signs)), np.bool_),
        np.zeros((3, columns)),
        np.zeros((3, len(PENALTIES))),
    )
    coefficients = np.zeros((problems, targets, columns))
    _solve_all(folds, signs, work, np.ascontiguousarray(moments), coefficients)
    return coefficients


@compiled
def _solve_all(
    folds: Folds, signs: Floats, work: _Workspace, moments: Floats, coefficients: Floats
) -> None:
    problems, targets, columns = coefficients.shape
    for problem in range(problems):
        for fold in range(FOLDS + 1):
            for pattern in range(len(signs)):
                gram = work.inverse[fold, pattern]
                for k in range(columns):
                    for m in range(columns):
                        active = signs[pattern, k] * signs[pattern, m] != 0
                        gram[k, m] = folds.training[problem, fold, k, m] if active else 0.0
                work.usable[fold, pattern] = _invert_active(gram, signs[pattern])
        held_out = folds.held_out[problem]
        for target in range(targets):
            xy, solution = moments[problem, target], coefficients[problem, target]
            _solve(folds.edges, held_out, signs, work, xy, solution)


@compiled
def _invert_active(gram: Floats, signs: Floats) -> bool:
    """Invert the active columns in place, by Gauss-Jordan. False if they are collinear or zero."""
    dependence = 1.0  # the determinant of the columns' correlation matrix, once all are swept
    for k in range(len(signs)):
        if signs[k] != 0:
            dependence /= gram[k, k]
    for k in range(len(signs)):
        if signs[k] == 0:
            continue
        pivot, gram[k, k] = gram[k, k], 1.0
        if not pivot > 0:
            return False
        dependence *= pivot
        for m in range(len(signs)):
            gram[k, m] /= pivot
        for row in range(len(signs)):
            if row != k:
                factor, gram[row, k] = gram[row, k], 0.0
                for m in range(len(signs)):
                    gram[row, m] -= factor * gram[k, m]
    return _COLLINEAR < dependence < 2


@compiled
def _solve(
    edges: Ints,
    held_out: Floats,
    signs: Floats,
    work: _Workspace,
    moments: Floats,
    coefficients: Floats,
) -> None:
    """Cross-validate the penalty, refit on all rows, and fill `coefficients`."""
    inverse, usable, lines, curves = work
    columns, rows = len(coefficients), edges[FOLDS]
    xy, u, z = lines[0], lines[1], lines[2]
    best_gain, best_error, total_error = curves[0], curves[1], curves[2]

    max_penalty = 0.0
    for k in range(columns):
        coefficients[k] = total = 0.0
        for fold in range(FOLDS):
            total += moments[fold, k]
        max_penalty = max(max_penalty, abs(total))
    total_error[:] = 0.0
    chosen = refit_gain = 0.0

    for fold in range(FOLDS + 1):
        refit = fold == FOLDS
        size = 0 if refit else edges[fold + 1] - edges[fold]
        penalty = max_penalty * ((rows - size) / rows)
        for k in range(columns):
            xy[k] = 0.0
            for other in range(FOLDS):
                if other != fold:
                    xy[k] += moments[other, k]
        if refit:
            least = 0
            for i in range(len(PENALTIES)):
                if total_error[i] < total_error[least]:  # a tie goes to the larger penalty
                    least = i
            chosen = PENALTIES[least]
        best_gain[:] = 0.0
        best_error[:] = 0.0

        for pattern in range(len(signs)):
            if not usable[fold, pattern]:
                continue
            # The pattern holds for low < t < high, and gains g0 + g1·t + g2·t² over w = 0.
            low, high = 0.0, 2.0
            g0 = g1 = g2 = 0.0
            for k in range(columns):
                uk = zk = 0.0
                for m in range(columns):
                    uk += inverse[fold, pattern, k, m] * xy[m]
                    zk += inverse[fold, pattern, k, m] * (signs[pattern, m] * penalty)
                u[k], z[k], sign = uk, zk, signs[pattern, k]
                if sign * zk > 0:
                    high = min(high, uk / zk)
                elif sign * zk < 0:
                    low = max(low, uk / zk)
                elif sign != 0 and sign * uk <= 0:
                    high = 0.0
                g0 += uk * xy[k]
                g1 -= 2 * zk * xy[k]
                g2 += zk * sign * penalty
            if low >= high:
                continue
            if refit:
                gain = g0 + chosen * (g1 + chosen * g2)
                if low < chosen < high and gain > refit_gain:
                    refit_gain = gain
                    for k in range(columns):
                        coefficients[k] = u[k] - chosen * z[k]
                continue

            # The squared error on the held-out rows, less y'y, is e0 + e1·t + e2·t².
            e0 = e1 = e2 = 0.0
            for k in range(columns):
                e0 -= 2 * u[k] * moments[fold, k]
                e1 += 2 * z[k] * moments[fold, k]
                for m in range(columns):
                    e0 += u[k] * held_out[fold, k, m] * u[m]
                    e1 -= 2 * u[k] * held_out[fold, k, m] * z[m]
                    e2 += z[k] * held_out[fold, k, m] * z[m]
            for i in range(len(PENALTIES)):
                t = PENALTIES[i]
                gain = g0 + t * (g1 + t * g2)
                wins = (low < t) & (t < high) & (gain > best_gain[i])
                best_gain[i] = gain if wins else best_gain[i]
                best_error[i] = e0 + t * (e1 + t * e2) if wins else best_error[i]

        if not refit:
            weight = 1 / size
            for i in range(len(PENALTIES)):
                total_error[i] += best_error[i] * weight


def solve_sklearn(designs: Floats, targets: Floats) -> Floats:
    """Solve the problems of `solve_exact` with LassoCV's default tolerance, as the paper did."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV

    # The early stop is part of what this solver reproduces. The filter is left in place, because
    # `catch_warnings` is not safe across threads.
    warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn.linear_model")
    coefficients = np.zeros((len(designs), targets.shape[1], designs.shape[1]))
    for problem, target in np.ndindex(*targets.shape[:2]):
        # The same iterations as with a Gram matrix, whose validation takes 75% of LassoCV's time.
        model = LassoCV(cv=FOLDS, fit_intercept=False, precompute=False)
        coefficients[problem, target] = model.fit(
            designs[problem].T, targets[problem, target]
        ).coef_
    return coefficients


SOLVERS = {"exact": solve_exact, "sklearn": solve_sklearn}
