"""The short cuts of the sign-flip test, against solving every case."""

import operator
from functools import reduce

import numpy as np
import pytest

from levpanel.estimators.series import Series
from levpanel.estimators.weak_form.fit import WeakForm, fit_weak_forms
from levpanel.estimators.weak_form.kernels import kernel
from levpanel.estimators.weak_form.lasso import fold_moments, make_folds, solve_exact, solve_moments
from levpanel.estimators.weak_form.sign_flip import count_negatives
from levpanel.estimators.weak_form.slope_bound import stable_signs
from levpanel.estimators.weak_form.slope_sign import slope_is_negative
from levpanel.simulate.lognormal import LogNormal

import twins

DATES, DRAWS = 300, 199


def company(seed):
    """Its dates, log prices and noisy proxy. It lists late, skips dates, and has stale prices."""
    rng = np.random.default_rng(seed)
    x, v = LogNormal(rho=-0.9 * rng.random()).path(rng.standard_normal((2, DATES - 1)), 1 / 252)
    dates = np.flatnonzero((rng.random(DATES) < 0.95) & (np.arange(DATES) >= 17 * seed))
    return dates, x[dates].round(2), (v * rng.lognormal(0, rng.uniform(0, 0.6), DATES))[dates]


def joined(companies):
    dates, x, v = map(np.concatenate, zip(*companies, strict=True))
    bounds = np.cumsum([0, *(len(days) for days, _, _ in companies)])
    return Series(x, v, dates // 200, bounds), dates


@pytest.mark.parametrize(
    "method", [WeakForm(), WeakForm(kernels=7), WeakForm(bandwidth=30), WeakForm(degree=2)]
)
def test_the_counts_equal_those_of_a_solve_for_every_draw_and_date(method):
    series, dates = joined([company(seed) for seed in range(12)])
    counts = count_negatives(series, dates, DATES, method, DRAWS, seed=5)

    fits, steps = fit_weak_forms(series, method), series.steps()
    flips = np.random.default_rng(5).choice(np.array([-1, 1], np.int8), (DATES, DRAWS))
    factors = np.hstack([np.ones((DATES, 1)), flips, 1 - np.eye(DATES)])
    expected = 0
    for fitted in np.flatnonzero(fits["vv_1"] > 0):
        rows = slice(*steps.bounds[fitted : fitted + 2])
        returns = steps.dx[rows, None] * factors[dates[steps.day[rows]]]
        expected += twins.has_leverage(
            steps.state[rows], returns, steps.dv[rows], method, solve_exact
        )
    assert [counts.observed, *counts.flipped, *counts.without] == expected.tolist()
    assert len(set(counts.flipped)) > 3


def test_shards_add_up_to_the_whole():
    companies = [company(seed) for seed in range(9)]
    whole, *parts = (
        count_negatives(*joined(companies[shard]), DATES, WeakForm(), DRAWS, seed=1)
        for shard in (slice(9), slice(1), slice(1, 4), slice(4, 9))
    )
    np.testing.assert_equal(vars(reduce(operator.add, parts)), vars(whole))


def test_companies_that_cannot_be_fitted_count_for_nothing():
    dates, x, v = company(0)
    unfit = joined([(dates[:5], x[:5], v[:5]), (dates, x, 0 * v + 1)])
    counts = count_negatives(*unfit, DATES, WeakForm(), DRAWS, seed=1)
    assert not (counts.observed or counts.flipped.any() or counts.without.any())


def problem(seed, cases):
    """Two columns, from unrelated to the same, and targets from pure noise to nearly exact."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(5, 60)
    shared = rng.standard_normal(rows) * [[1], [rng.choice([-1, 1])]]
    distinct = rng.choice([0, 1e-4, 0.01, 0.1, 0.3, 1, 5]) * rng.standard_normal((2, rows))
    design = (shared + distinct) * rng.lognormal(0, 0.5, (2, 1))
    noise = 10 ** rng.uniform(-2, 1, (cases, 1)) * rng.standard_normal((cases, rows))
    targets = rng.standard_normal((cases, 2)) @ design + noise
    return make_folds(design[None]), fold_moments(design[None], targets[None])[0]


def test_the_sign_is_that_of_the_solved_slope():
    for seed in range(200):
        folds, moments = problem(seed, 300)
        moments[0], moments[1, 1:] = 0, 0
        solved = solve_moments(folds, moments[None])[0, :, 1]
        assert (slope_is_negative(folds, moments) == (solved < 0)).all(), seed


def test_no_change_within_the_radius_changes_the_sign():
    rng, certain = np.random.default_rng(0), 0
    for seed in range(300):
        folds, moments = problem(seed, 1)
        (sign,), (radius,) = stable_signs(folds, moments)
        changes = rng.standard_normal((200, 5, 2)) ** 5  # mostly in one fold, which does most harm
        changes *= radius / np.abs(changes).sum(axis=1, keepdims=True)
        if radius:
            certain += 1
            assert (np.sign(solve_moments(folds, (moments + changes)[None])[..., 1]) == sign).all()
    assert certain > 100


def test_a_kernel_is_the_gaussian_to_rounding():
    values = np.r_[0, np.random.default_rng(0).uniform(-34, 34, 5000)]
    found = [kernel(value, 0, 0.0, 1.0, 1.0) for value in values]
    np.testing.assert_allclose(found, np.exp(-0.5 * values * values), rtol=5e-16)
    assert kernel(1e200, 0, 0.0, 1.0, 1.0) == 0
    assert np.isnan(kernel(np.nan, 0, 0.0, 1.0, 1.0))
