import math

import numpy as np
import pytest

from levpanel import curved_drift_test, fit_state_space, fit_weak_form
from levpanel.estimators.state_space import likelihood, sandwich
from levpanel.simulate.heston import Heston
from levpanel.simulate.lognormal import LogNormal

from archives import make_bars, panel_of, simulate, table, weekdays


@pytest.mark.parametrize("proxy", ["rv", "gk"])
@pytest.mark.parametrize("model", [Heston(), Heston(8, 0.06, 0.9, -0.8), Heston(5, 0.04, 0.4, 0.3)])
def test_a_long_sample_recovers_every_parameter(model, proxy):
    x, proxies = simulate(model, 0, 10_000)
    fit = fit_state_space(x, proxies[proxy])
    assert fit.status == "ok"
    assert fit.rho_se < 0.06
    truths = vars(model) | {"rho_xi": model.rho * model.xi}
    for name in ("kappa", "theta", "xi", "rho", "rho_xi"):
        assert abs(getattr(fit, name) - truths[name]) < 3.5 * getattr(fit, f"{name}_se"), name


def test_the_noise_level_the_multiple_and_the_filtered_variance_are_right():
    x, proxies = simulate(Heston(), 1, 5000)
    fit = fit_state_space(x, proxies["rv"])
    assert fit.noise == pytest.approx(math.sqrt(2 / 99), rel=0.1)
    assert fit.multiple == pytest.approx(0.75, rel=0.07)
    errors = [
        np.std(v / v.mean() - proxies["spot"] / proxies["spot"].mean())
        for v in (fit.variance, proxies["rv"])
    ]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("model", [Heston, LogNormal])
@pytest.mark.parametrize("rho", [-0.7, 0.0])
def test_intervals_cover_about_95_percent(rho, model):
    paths = (simulate(model(rho=rho), seed, 504) for seed in range(100))
    fits = [fit_state_space(x, proxies["rv"]) for x, proxies in paths]
    # Three binomial errors below 95 of 100; and an interval that always covers must be too wide.
    assert sum(fit.rho_low <= rho <= fit.rho_high for fit in fits) >= 89
    assert np.median([fit.rho_se for fit in fits]) < 1.35 * np.std([fit.rho for fit in fits])


@pytest.mark.parametrize(("days", "quantile"), [(400, 1.960), (20, 2.018), (5, 2.224), (1, 4.292)])
def test_an_error_that_rests_on_few_days_takes_students_quantile(days, quantile):
    # k equal squares among 400 have 2 / (1/k − 1/400) degrees of freedom: ∞, 42.1, 10.1 and 2.005.
    influence = (np.arange(400) < days)[:, None] * 3.0
    se, margin = sandwich.error_and_margin([influence / 2, influence], np.ones(1))
    assert se == pytest.approx(3 * math.sqrt(days))
    assert margin / se == pytest.approx(quantile, abs=0.001)


def test_a_spot_variance_in_constant_noise_is_recovered():
    x, proxies = simulate(Heston(), 7, 10_000, bars=10)
    noisy = proxies["spot"] + 0.005 * np.random.default_rng(8).standard_normal(10_000)
    fit = fit_state_space(x, noisy, spot=True)
    assert abs(fit.rho_xi + 0.21) < 3.5 * fit.rho_xi_se < 0.025


def test_no_return_is_taken_between_segments():
    x, proxies = simulate(Heston(), 2, 600)
    segments = np.arange(600) // 300
    whole = fit_state_space(x, proxies["rv"], segments=segments)
    split = fit_state_space(x - segments, proxies["rv"], segments=segments)
    assert split.rho == pytest.approx(whole.rho, abs=1e-5)


def test_the_filtered_variance_lines_up_with_the_days():
    x, proxies = simulate(Heston(), 3, 300)
    proxies["rv"][[0, 17]] = np.nan
    assert np.flatnonzero(np.isnan(fit_state_space(x, proxies["rv"]).variance)).tolist() == [0, 17]


def test_a_fit_on_a_boundary_has_no_interval():
    x, proxies = simulate(Heston(rho=-1), 4, 1000)
    fit = fit_state_space(x, proxies["spot"])
    assert fit.status == "boundary" and fit.rho < -0.98
    assert math.isnan(fit.rho_low) and math.isnan(fit.rho_xi_se)


def test_a_search_that_does_not_converge_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(likelihood, "_MAX_ITERATIONS", 1)
    x, proxies = simulate(Heston(), 5, 300)
    fit = fit_state_space(x, proxies["rv"])
    assert fit.status == "not_converged" and math.isnan(fit.rho)


def test_what_cannot_be_fitted_gets_a_status():
    x, proxies = simulate(Heston(), 6, 100)
    assert fit_state_space(x[:29], proxies["rv"][:29]).status == "too_short"
    assert fit_state_space(x, np.ones(100)).status == "constant"
    with pytest.warns(UserWarning, match="100 variances are negative"):
        assert fit_state_space(x, -proxies["rv"]).status == "degenerate"


@pytest.mark.parametrize("fit", [fit_state_space, fit_weak_form])
def test_a_masked_value_is_missing_and_a_negative_one_gets_a_warning(fit):
    x, proxies = simulate(Heston(), 6, 300)
    marked = np.where(np.arange(300) == 7, -1, proxies["rv"])
    masked = np.ma.masked_less(marked, 0)
    assert fit(x, masked).rho_xi == fit(x, masked.filled(np.nan)).rho_xi
    with pytest.warns(UserWarning, match="Pass NaN"):
        fit(x, marked)


def test_the_leverage_table_holds_the_fit_of_the_panels_segments(tmp_path):
    dates = weekdays(90)
    panel = panel_of(
        tmp_path, make_bars(dates=dates[:40] + dates[50:]), leverage_proxy="medrv", fits=True
    )
    fit = fit_state_space(panel["open"].log(), panel["medrv"], segments=np.arange(80) // 40)
    assert table(tmp_path / "store", "leverage")["proxy", "status", "rho"].rows() == [
        ("medrv", fit.status, fit.rho)
    ]


def test_the_drift_test_holds_its_size_and_finds_a_curve():
    def rejections(beta, paths):
        model = Heston(1.5, 0.04, 0.45, -0.5, beta=beta)
        shocks = (np.random.default_rng(seed).standard_normal((2, 25_000)) for seed in range(paths))
        return sum(curved_drift_test(model.path(z, 1 / 252)[1]).p_value < 0.05 for z in shocks)

    assert rejections(0, 200) <= 19  # three binomial errors above 5%
    assert rejections(15, 50) >= 36
    assert math.isnan(curved_drift_test(np.ones(100)).p_value)
