"""The log-normal fit, and the choice between it and Heston's."""

import math

import numpy as np
import polars as pl
import pytest

from levpanel import fit_state_space
from levpanel.estimators.state_space import filters, sandwich
from levpanel.estimators.state_space.likelihood import derivatives
from levpanel.simulate.heston import Heston
from levpanel.simulate.lognormal import LogNormal
from levpanel.simulate.market import Market

import twins
from archives import make_bars, panel_of, run, simulate, table


@pytest.mark.parametrize(("gamma", "tolerance"), [(1.0, 1e-12), (0.6, 1e-3)])
def test_the_filter_agrees_with_its_plain_twin_in_every_lane(gamma, tolerance):
    rng = np.random.default_rng(0)
    y, z = rng.normal(0, 0.6, 60), rng.standard_normal(60)
    y[[5, 6, 30]] = np.nan
    days = filters.Days(True, y, z, np.ones(60, bool), 0.7, 0.01, (0.0, 0.0), True)
    parameters = np.array([-3, 0.01, -1.5, -0.6, 0.1, -1, -0.05, 0.02, gamma])
    out = derivatives(parameters, days).out[~np.isnan(y)][1:]
    for lane, p in enumerate(parameters + 1e-6 * np.eye(10, 9)):
        kappa, eta, scale, noise = np.exp(p[[0, 2, 4, 5]])
        twin = twins.lognormal_surprises(
            y, z, kappa, p[1], eta, math.tanh(p[3]), scale, noise, *p[6:], f=0.7
        )
        np.testing.assert_allclose(out[:, :2, lane], twin, atol=tolerance)


def test_grouping_by_the_return_moves_evidence_between_days_and_adds_none():
    y, z = np.random.default_rng(1).standard_normal((2, 200))
    z[100] = 0.02  # the mean, so that this day has no shock
    days = filters.Days(True, y, z, np.arange(200) % 70 < 69, 0.7, 0.01, (0.0, 0.0), True)
    parameters = np.array([-3, 0, -1.5, 0, 0, -1, 0, 0.02, 1])
    leverage = np.arange(9) == filters.ATANH_RHO
    at = derivatives(parameters, days)
    by_return = sandwich.influences_by_return(parameters, leverage, days, at)[:, leverage]
    by_proxy = sandwich.influences_by_proxy(parameters, leverage, days, at)[0][:, leverage]
    assert by_return.sum() == pytest.approx(by_proxy.sum() * math.sqrt(192 / 196), rel=1e-6)
    assert abs(by_return[100]) < 1e-4 * abs(by_proxy[100])


@pytest.mark.parametrize("proxy", ["rv", "gk"])
@pytest.mark.parametrize("model", [LogNormal(), LogNormal(12, 0.1, 4, 0.3)])
def test_a_long_sample_recovers_every_parameter_in_hestons_units(model, proxy):
    x, proxies = simulate(model, 0, 10_000)
    fit = fit_state_space(x, proxies[proxy])
    assert (fit.status, fit.model) == ("ok", "lognormal")
    assert fit.rho_se < 0.03
    xi = model.sigma * math.sqrt(model.theta)
    for name, truth in (vars(model) | {"xi": xi, "rho_xi": model.rho * xi}).items():
        if name not in ("sigma", "mu"):
            assert abs(getattr(fit, name) - truth) < 3.5 * getattr(fit, f"{name}_se"), name
    assert fit.elasticity == pytest.approx(1, abs=fit.elasticity_high - fit.elasticity_low)
    assert fit.variance.mean() == pytest.approx(proxies["spot"].mean(), rel=0.07)
    assert np.corrcoef(np.log([fit.variance, proxies["spot"]]))[0, 1] > 0.9


def test_on_market_like_paths_it_is_the_correlation_with_the_whole_return():
    market = Market(fast_sd=0)
    prices = market.trade(np.random.default_rng(2), 10_000, bars=78).prices
    fit = fit_state_space(prices[:, 0], 252 * (np.diff(prices) ** 2).sum(axis=1))
    assert fit.rho == pytest.approx(market.total_rho, abs=3.5 * fit.rho_se)


@pytest.mark.parametrize("model", [Heston(), Heston(2, 0.04, 1, -0.85)])
def test_a_heston_path_is_told_by_its_elasticity_also_where_it_nears_zero(model):
    x, proxies = simulate(model, 3, 2520)
    fit = fit_state_space(x, proxies["rv"])
    assert fit.elasticity == pytest.approx(0.5, abs=0.15)
    assert fit == fit_state_space(x, proxies["rv"], model="heston")
    assert fit_state_space(x, proxies["rv"], model="lognormal").model == "lognormal"


def test_a_sample_that_cannot_tell_gets_the_model_of_real_markets():
    paths = (simulate(Heston(), seed, 120) for seed in range(20))
    fits = [fit_state_space(x, proxies["gk"]) for x, proxies in paths]
    unsure = [fit.model for fit in fits if fit.model and not fit.elasticity_high < 1]
    assert len(unsure) > 10 and set(unsure) == {"lognormal"}


def test_days_at_one_price_count_as_missing():
    x, proxies = simulate(LogNormal(), 4, 1000)
    still = np.where(np.arange(1000) % 50 == 0, 1e-12, proxies["rv"])
    fit, clean = fit_state_space(x, still), fit_state_space(x, proxies["rv"])
    assert (fit.rho, fit.rho_se) == pytest.approx((clean.rho, clean.rho_se), abs=0.02)
    mostly_still = np.where(np.arange(1000) < 980, 1e-12, proxies["rv"])
    assert fit_state_space(x, mostly_still).status == "degenerate"


def test_a_spot_variance_takes_either_model_and_an_unknown_one_is_refused():
    x, proxies = simulate(LogNormal(), 5, 3000, bars=10)
    noisy = proxies["spot"] * np.random.default_rng(6).lognormal(0, 0.2, 3000)
    assert fit_state_space(x, noisy, spot=True).model == "heston"
    fit = fit_state_space(x, noisy, spot=True, model="lognormal")
    assert fit.rho == pytest.approx(-0.7, abs=3.5 * fit.rho_se)
    with pytest.raises(ValueError, match="auto, heston, lognormal, not 'garch'"):
        fit_state_space(x, noisy, model="garch")


def test_a_run_fits_again_when_the_model_changes(tmp_path):
    for model in ("heston", "lognormal"):
        panel = panel_of(
            tmp_path, make_bars(dates=60), leverage_model=model, leverage_proxy="rv", fits=True
        )
        fit = fit_state_space(panel["open"].log(), panel["rv"], model=model)
        assert table(tmp_path / "store", "leverage")["model", "rho"].rows() == [(model, fit.rho)]


def test_the_sp500_is_near_the_options_market():
    from arch.data import sp500

    days = sp500.load().loc["2014":"2018"]
    o, h, low, c = (np.log(days[name].to_numpy()) for name in ("Open", "High", "Low", "Close"))
    fit = fit_state_space(o, 252 * ((h - low) ** 2 / 2 - (2 * math.log(2) - 1) * (c - o) ** 2))
    # Returns and changes in the VIX had a correlation of −0.83 in those years.
    assert fit.rho_low < -0.83 < fit.rho_high < fit.rho_low + 0.2


def test_spys_minutes_and_ranges_agree_with_the_options_market(data, tmp_path):
    run(data / "spy-alpaca", tmp_path, calendar="XNYS", estimator="state-space")
    fits = table(tmp_path, "leverage")
    assert fits["model"].to_list() == ["lognormal"] * 2
    assert fits.select((pl.col("rho_low") < -0.81) & (pl.col("rho_high") > -0.81)).to_series().all()
    assert fits["rho"].max() - fits["rho"].min() < 0.07


def test_one_wrong_open_does_not_set_the_mean_variance():
    x, proxies = simulate(LogNormal(), 7, 1260)
    clean = fit_state_space(x, proxies["rv"])
    fit = fit_state_space(x + 2.0 * (np.arange(1260) == 600), proxies["rv"])
    assert fit.theta == pytest.approx(clean.theta, rel=0.5)
    assert fit.rho == pytest.approx(clean.rho, abs=2 * clean.rho_se)
