import math

import numpy as np
import pytest

from levpanel import fit_weak_form
from levpanel.simulate.heston import Heston

import twins


def path(seed, days=600):
    return Heston().path(np.random.default_rng(seed).standard_normal((2, days)), 1 / 252)


@pytest.mark.parametrize(
    "settings", [{}, {"degree": 2}, {"kernels": 23, "bandwidth": 0.8, "dt": 1 / 250}]
)
def test_the_fit_agrees_with_its_plain_twin(settings):
    for seed in range(2):
        x, v = path(seed)
        fit = fit_weak_form(x, v, **settings)
        expected = twins.weak_form(v[:-1], np.diff(x), np.diff(v), **settings)
        np.testing.assert_allclose([fit.drift, fit.vv, fit.xx, fit.xv], expected, 1e-6, 1e-10)


def test_the_parameters_follow_from_the_coefficients():
    fit = fit_weak_form(*path(1, 25_000))
    assert fit.kappa == -fit.drift[1]
    assert fit.theta == pytest.approx(fit.drift[0] / fit.kappa)
    assert fit.rho_h == pytest.approx(fit.xv[1] / math.sqrt(fit.vv[1]))
    assert fit.rho_corr == pytest.approx(fit.rho_h / math.sqrt(fit.xx[1]))
    assert fit.feller_ratio == pytest.approx(2 * fit.kappa * fit.theta / fit.xi**2)
    # Over 100 years the paper finds each of these within 5% on every path.
    assert (fit.xi, fit.rho_corr, fit.rho_xi) == pytest.approx((0.3, -0.7, -0.21), rel=0.05)


def test_no_return_is_taken_between_segments():
    x, v = path(2)
    segments = np.arange(len(x)) >= 300
    fit = fit_weak_form(x + segments, v, segments=segments)
    steps = (np.delete(values, 299) for values in (v[:-1], np.diff(x), np.diff(v)))
    np.testing.assert_allclose(fit.xv, twins.weak_form(*steps)[3], 1e-6, 1e-10)


def test_days_without_a_proxy_are_dropped():
    x, v = path(3)
    assert fit_weak_form(x, np.r_[[np.nan] * 3, v[3:]]) == fit_weak_form(x[3:], v[3:])


@pytest.mark.parametrize("solver", ["exact", "sklearn"])
def test_what_cannot_be_fitted_gets_a_status(solver):
    x, v = path(4, 99)
    cases = {
        "too_short": [(x[:29], v[:29]), ([], [])],
        "constant": [(x, np.full(100, 0.04)), (np.zeros(100), v)],
        "degenerate": [(x, np.r_[np.full(98, 0.04), 0.05, 0.04]), (x, v * 1e200)],
    }
    for status, inputs in cases.items():
        for fit in (fit_weak_form(*arrays, solver=solver) for arrays in inputs):
            assert fit.status == status
            assert math.isnan(fit.rho_corr)


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="equal length"):
        fit_weak_form([1, 2], [1])
    with pytest.raises(ValueError, match="solver"):
        fit_weak_form([1], [1], solver="ols")
