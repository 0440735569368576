"""Is a sign rate more than chance, and which dates does it rest on?

Companies share their market days, so their signs are not independent coin tosses. The test flips
the sign of every company's return on a random set of dates, the same dates for all, and refits.
Only the cross-variation target changes, and it is linear in the flips. So the kernels, the design,
the solver's plan and each step's share of X'y are computed once per company.
"""

from dataclasses import dataclass, replace

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled
from levpanel.estimators.kernels import weigh
from levpanel.estimators.lasso import FOLDS, fold_edges, fold_moments, make_plan, solve
from levpanel.estimators.series import Series
from levpanel.estimators.weak_form import WeakForm, build_system, fit_weak_forms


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
    fits = fit_weak_forms(series, replace(method, solver="exact"))
    steps = series.steps()
    with np.errstate(all="ignore"):
        system = build_system(steps, method)
    flips = np.random.default_rng(seed).choice(np.array([-1, 1], np.int8), (n_dates, draws))
    flipped, without = np.zeros(draws, np.int64), np.zeros(n_dates, np.int64)
    negative = fits["rho_corr"] < 0
    for company in np.flatnonzero(fits["vv_1"] > 0):
        own = slice(*steps.bounds[company : company + 2])
        dx, days = steps.dx[own], dates[steps.day[own]]
        design = system.design[company]
        shares = _shares(steps.state[own], system.placement[company], design)
        cross, square = (
            shares * (dx * steps.dv[own])[:, None, None],
            shares * (dx * dx)[:, None, None],
        )
        if fits["xx_1"][company] > 0:
            flipped += _slopes(design, _flipped(cross, flips, days)) < 0
        still = _slopes(design, cross.sum(axis=0) - cross) < 0
        still &= _slopes(design, square.sum(axis=0) - square) > 0
        without[days] += still.astype(np.int64) - int(negative[company])
    return NegativeCounts(int(negative.sum()), flipped, without + negative.sum())


@compiled
def _shares(state: Floats, placement: Floats, design: Floats) -> Floats:
    """[step, fold, k]: what a unit of the step's target adds to the fold's X'y."""
    edges = fold_edges(design.shape[1])
    shares, weights = np.zeros((len(state), FOLDS, len(design))), np.zeros(design.shape[1])
    for step in range(len(state)):
        weigh(state[step], placement, weights)
        fold_moments(design, weights, edges, shares[step])
    return shares


@compiled
def _flipped(cross: Floats, flips: Ints, days: Ints) -> Floats:
    """[draw, fold, k]: X'y with each step's sign flipped as its date's is in that draw."""
    _, folds, columns = cross.shape
    moments, total = np.zeros((flips.shape[1], folds, columns)), np.zeros(flips.shape[1])
    for fold in range(folds):
        for k in range(columns):
            total[:] = 0.0
            for step in range(len(days)):
                share, signs = cross[step, fold, k], flips[days[step]]
                for draw in range(len(total)):
                    total[draw] += share * signs[draw]
            for draw in range(len(total)):
                moments[draw, fold, k] = total[draw]
    return moments


@compiled
def _slopes(design: Floats, moments: Floats) -> Floats:
    plan = make_plan(design)
    slopes, coefficients = np.zeros(len(moments)), np.zeros(len(design))
    for case in range(len(moments)):
        solve(plan, moments[case], coefficients)
        slopes[case] = coefficients[1]
    return slopes
