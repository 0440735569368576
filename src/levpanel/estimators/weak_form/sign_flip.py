"""Is a sign rate more than chance, and which dates does it rest on?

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
from levpanel.estimators.weak_form.slope_bound import lasting_signs
from levpanel.estimators.weak_form.slope_sign import slope_is_negative

Bytes = NDArray[np.uint8]
_GROUP, _GROUPS = 6, 6
_STRETCH = _GROUP * _GROUPS
"""Dates are added up in stretches of some groups, whose tables fit the processor's first cache."""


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
    """`dates` numbers each day of `series` from 0 to n_dates − 1, alike in all shards.

    The solver is always the exact one, for the observed count too, so that like meets like.
    """
    steps = series.steps()
    with np.errstate(all="ignore"):
        system = build_system(steps, method)
    fits = fit_system(series, steps, system, replace(method, solver="exact"))
    negative, defined = fits["rho_corr"] < 0, np.flatnonzero(fits["vv_1"] > 0)

    # ρ < 0 takes a negative slope for dx·dv and a positive one for dx², so a negative one for −dx².
    designs, targets = system.design[defined], system.targets[defined]
    folds, moments = make_folds(designs), fold_moments(designs, targets)
    cross_sign, cross_radius = lasting_signs(folds, moments[:, XV])
    square_sign, square_radius = lasting_signs(folds, -moments[:, XX])

    flips = _flips(seed, n_dates, draws)
    flipped, without = np.zeros(draws, np.int64), np.zeros(n_dates, np.int64)
    for at, company in enumerate(defined):
        own, own_folds = slice(*steps.bounds[company : company + 2]), folds.of(at)
        dx, days = steps.dx[own], dates[steps.day[own]]
        shares = np.zeros((FOLDS, method.degree + 1, len(dx)))
        _add_shares(steps.state[own], system.placement[company], designs[at], folds.edges, shares)
        cross, square = shares * (dx * steps.dv[own]), shares * -(dx * dx)
        if fits["xx_1"][company] > 0:
            flipped += slope_is_negative(own_folds, _flipped(cross, days, flips))
        still = _negative_without(own_folds, cross, cross_sign[at], cross_radius[at])
        still &= _negative_without(own_folds, square, square_sign[at], square_radius[at])
        without[days] += still.astype(np.int64) - int(negative[company])
    return NegativeCounts(int(negative.sum()), flipped, without + negative.sum())


@lru_cache(maxsize=1)
def _flips(seed: int, n_dates: int, draws: int) -> Bytes:
    """[stretch, draw, group]: bit b is set where the group's date b keeps its sign."""
    keeps = np.zeros((math.ceil(n_dates / _STRETCH) * _STRETCH, draws), np.bool_)
    keeps[:n_dates] = np.random.default_rng(seed).integers(2, size=(n_dates, draws), dtype=np.int32)
    ways = np.packbits(keeps.reshape(-1, _GROUPS, _GROUP, draws), axis=2, bitorder="little")
    return read_only(ways[:, :, 0].transpose(0, 2, 1).copy())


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
    weighty = np.flatnonzero(np.abs(terms).sum(axis=0).max(axis=0) >= radius)
    if len(weighty):
        moments = terms.sum(axis=2) - terms.transpose(2, 0, 1)[weighty]
        negative[weighty] = slope_is_negative(folds, moments)
    return negative


def _flipped(terms: Floats, days: Ints, flips: Bytes) -> Floats:
    """[draw, fold, k]: X'y with each step's sign flipped as its date's is in that draw."""
    first, last = days.min() // _STRETCH, days.max() // _STRETCH
    columns, draws = terms.reshape(-1, len(days)), flips.shape[1]
    tables, parts = np.zeros((_GROUPS, 1 << _GROUP, WIDTH)), []
    for start in range(0, len(columns), WIDTH):
        part = columns[start : start + WIDTH]
        by_date = np.zeros(((last + 1 - first) * _STRETCH, WIDTH))
        by_date[days - first * _STRETCH, : len(part)] = part.T
        sums = np.zeros((draws, WIDTH))
        _add_flipped(by_date, flips[first : last + 1], tables, sums)
        parts.append(sums[:, : len(part)])
    return np.hstack(parts).reshape(draws, *terms.shape[:2])


@compiled
def _add_flipped(by_date: Floats, flips: Bytes, tables: Floats, sums: Floats) -> None:
    """A group of dates has fewer ways to be flipped than there are draws. So its table gets the
    group's sum for each way, and a draw takes one addition for the whole group."""
    for stretch in range(len(flips)):
        for group in range(_GROUPS):
            store(tables, (group, 0), 0.0)
            for bit in range(_GROUP):
                term, known = load(by_date, stretch * _STRETCH + group * _GROUP + bit), 1 << bit
                for way in range(known):
                    so_far = load(tables, (group, way))
                    store(tables, (group, way), so_far - term)
                    store(tables, (group, known + way), so_far + term)
        for draw in range(len(sums)):
            total = load(sums, draw)
            for group in range(_GROUPS):
                total = total + load(tables, (group, flips[stretch, draw, group]))
            store(sums, draw, total)
