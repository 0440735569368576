"""The sign-flip test of a sign rate, and each date's influence on that rate.

Companies share their market days, so their signs are not independent coin tosses. The test flips
the sign of every company's return on a random set of dates, the same dates for all, and refits.
Only the cross-variation target changes, and it is linear in the flips. So the kernels, the design
and each step's share of X'y are computed once per company. Of each refit only a sign is needed,
which `slope_sign` finds. Most dates are too slight to change it, as `slope_bound` proves.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints, read_only
from levpanel.compiled import compiled
from levpanel.estimators.lanes import WIDTH, load, store
from levpanel.estimators.series import Series
from levpanel.estimators.weak_form.fit import WeakForm, build_system, fit_system
from levpanel.estimators.weak_form.kernels import XV, XX, kernel
from levpanel.estimators.weak_form.lasso import FOLDS, Folds, fold_moments, make_folds
from levpanel.estimators.weak_form.slope_bound import stable_signs
from levpanel.estimators.weak_form.slope_sign import slope_is_negative

Bytes = NDArray[np.uint8]
_GROUP, _GROUPS = 6, 6
_BLOCK = _GROUP * _GROUPS
"""Dates are added up in blocks of 6 groups of 6, whose tables fit the processor's first cache."""


@dataclass(frozen=True)
class NegativeCounts:
    """Companies with a negative correlation. The counts of separate shards add up."""

    observed: int
    flipped: Ints  # in each draw
    without: Ints  # with each date's returns set to zero

    def __add__(self, other: "NegativeCounts") -> "NegativeCounts":
        return NegativeCounts(
            self.observed + other.observed,
            self.flipped + other.flipped,
            self.without + other.without,
        )

    @property
    def p_value(self) -> float:
        return (1 + int((self.flipped >= self.observed).sum())) / (1 + len(self.flipped))


def count_negatives(
    series: Series, dates: Ints, n_dates: int, method: WeakForm, draws: int, seed: int
) -> NegativeCounts:
    """Count the companies with ρ < 0: as observed, in each draw, and without each date.

    `dates` numbers each day of `series` from 0 to n_dates − 1, alike in all shards. The solver is
    always the exact one, also for the observed count, so that the counts are comparable.
    """
    steps = series.steps()
    with np.errstate(all="ignore"):
        system = build_system(steps, method)
    fits = fit_system(series, steps, system, replace(method, solver="exact"))
    negative, defined = fits["rho_corr"] < 0, np.flatnonzero(fits["vv_1"] > 0)

    # ρ < 0 takes a negative slope for dx·dv and a positive one for dx², so a negative one for −dx².
    designs, targets = system.design[defined], system.targets[defined]
    folds, moments = make_folds(designs), fold_moments(designs, targets)
    cross_sign, cross_radius = stable_signs(folds, moments[:, XV])
    square_sign, square_radius = stable_signs(folds, -moments[:, XX])

    flips = _flips(seed, n_dates, draws)
    flipped, without = np.zeros(draws, np.int64), np.zeros(n_dates, np.int64)
    for problem, company in enumerate(defined):
        rows, company_folds = slice(*steps.bounds[company : company + 2]), folds.of(problem)
        dx, days = steps.dx[rows], dates[steps.day[rows]]
        shares = np.zeros((FOLDS, method.degree + 1, len(dx)))
        _add_shares(
            steps.state[rows], system.placement[company], designs[problem], folds.edges, shares
        )
        cross, square = shares * (dx * steps.dv[rows]), shares * -(dx * dx)
        if fits["xx_1"][company] > 0:
            flipped += slope_is_negative(company_folds, _flipped(cross, days, flips))
        stays_negative = _negative_without(
            company_folds, cross, cross_sign[problem], cross_radius[problem]
        )
        stays_negative &= _negative_without(
            company_folds, square, square_sign[problem], square_radius[problem]
        )
        without[days] += stays_negative.astype(np.int64) - int(negative[company])
    return NegativeCounts(int(negative.sum()), flipped, without + negative.sum())


@lru_cache(maxsize=1)
def _flips(seed: int, n_dates: int, draws: int) -> Bytes:
    """[block, draw, group]: bit b is set where the group's date b keeps its sign."""
    keeps = np.zeros((math.ceil(n_dates / _BLOCK) * _BLOCK, draws), np.bool_)
    keeps[:n_dates] = np.random.default_rng(seed).integers(2, size=(n_dates, draws), dtype=np.int32)
    patterns = np.packbits(keeps.reshape(-1, _GROUPS, _GROUP, draws), axis=2, bitorder="little")
    return read_only(patterns[:, :, 0].transpose(0, 2, 1).copy())


@compiled
def _add_shares(
    state: Floats, placement: Floats, design: Floats, edges: Ints, shares: Floats
) -> None:
    """`shares[fold, k, step]` is what a unit of the step's target adds to the fold's X'y."""
    first, spacing, width = placement
    weights = np.zeros(len(state))
    for fold in range(FOLDS):
        for j in range(edges[fold], edges[fold + 1]):
            for step in range(len(state)):
                weights[step] = kernel(state[step], j, first, spacing, width)
            for k in range(len(design)):
                entry = design[k, j]
                for step in range(len(state)):
                    shares[fold, k, step] += entry * weights[step]


def _negative_without(folds: Folds, terms: Floats, sign: float, radius: float) -> Bools:
    """For each step, whether the slope is negative without its `terms[fold, k, step]` of X'y."""
    negative = np.full(terms.shape[2], sign < 0)
    influential = np.flatnonzero(np.abs(terms).sum(axis=0).max(axis=0) >= radius)
    if len(influential):
        moments = terms.sum(axis=2) - terms.transpose(2, 0, 1)[influential]
        negative[influential] = slope_is_negative(folds, moments)
    return negative


def _flipped(terms: Floats, days: Ints, flips: Bytes) -> Floats:
    """[draw, fold, k]: X'y with each step's sign flipped as its date's is in that draw."""
    first, last = days.min() // _BLOCK, days.max() // _BLOCK
    columns, draws = terms.reshape(-1, len(days)), flips.shape[1]
    tables, parts = np.zeros((_GROUPS, 1 << _GROUP, WIDTH)), []
    for start in range(0, len(columns), WIDTH):
        part = columns[start : start + WIDTH]
        by_date = np.zeros(((last + 1 - first) * _BLOCK, WIDTH))
        by_date[days - first * _BLOCK, : len(part)] = part.T
        sums = np.zeros((draws, WIDTH))
        _add_flipped(by_date, flips[first : last + 1], tables, sums)
        parts.append(sums[:, : len(part)])
    return np.hstack(parts).reshape(draws, *terms.shape[:2])


@compiled
def _add_flipped(by_date: Floats, flips: Bytes, tables: Floats, sums: Floats) -> None:
    """Add the dates' terms to each draw's sums, with that draw's signs.

    A group of 6 dates has 64 sign patterns, which is fewer than the draws. So a table gets the
    group's sum for each pattern, and a draw takes one addition for the whole group.
    """
    for block in range(len(flips)):
        for group in range(_GROUPS):
            store(tables, (group, 0), 0.0)
            for bit in range(_GROUP):
                term, known = load(by_date, block * _BLOCK + group * _GROUP + bit), 1 << bit
                for pattern in range(known):
                    so_far = load(tables, (group, pattern))
                    store(tables, (group, pattern), so_far - term)
                    store(tables, (group, known + pattern), so_far + term)
        for draw in range(len(sums)):
            total = load(sums, draw)
            for group in range(_GROUPS):
                total = total + load(tables, (group, flips[block, draw, group]))
            store(sums, draw, total)
