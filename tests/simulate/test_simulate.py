import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from levpanel.errors import UsageError
from levpanel.simulate.archive import MARKET_SHARE, MODELS, OVERNIGHT, simulate_archive
from levpanel.simulate.heston import Heston, shock_shape, trade
from levpanel.simulate.lognormal import LogNormal
from levpanel.simulate.market import Market

from archives import run, table

OFF = dict.fromkeys(["fast_sd", "jump_rate", "event_gap_sd", "event_variance", "pattern"], 0)
STEADY = LogNormal(theta=0.04, sigma=0, mu=0.02)
"""A constant variance, and a log price without drift."""


def only(slow=STEADY, **ingredients):
    return Market(slow, **OFF | ingredients)


def ordinary_day(market):
    return market.slow.theta * market.ordinary_share / 252


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@pytest.mark.parametrize("model", [Heston(), Heston(6, 0.09, 0.6, 0.4)])
def test_the_variance_has_its_closed_form_moments(model):
    years, steps = 4000, 250
    _, v = model.path(np.random.default_rng(0).standard_normal((2, years * steps)), 1 / steps)
    variance = model.xi**2 * model.theta / (2 * model.kappa)
    # 4,000 years hold at least 4,000 independent draws, so these bounds are about three errors.
    assert v.mean() == pytest.approx(model.theta, rel=0.035)
    assert v.var() == pytest.approx(variance, rel=0.1)
    assert np.corrcoef(v[:-50], v[50:])[0, 1] == pytest.approx(math.exp(-model.kappa / 5), abs=0.03)
    skewness = np.mean((v - v.mean()) ** 3) / v.std() ** 3
    assert skewness == pytest.approx(2 * math.sqrt(variance) / model.theta, rel=0.15)


@pytest.mark.parametrize("rho", [-0.7, 0, 0.3])
def test_the_shocks_have_their_correlation_and_size(rho):
    model, dt = Heston(rho=rho, beta=15), 1e-3
    x, v = model.path(np.random.default_rng(1).standard_normal((2, 200_000)), dt, floor=1e-9)
    state, gap = v[:-1], model.theta - v[:-1]
    price = (np.diff(x) - (model.mu - state / 2) * dt) / np.sqrt(state * dt)
    drift = model.kappa * gap - model.beta * gap**2
    variance = (np.diff(v) - drift * dt) / (model.xi * np.sqrt(state * dt))
    sound = state > 1e-3
    np.testing.assert_allclose(
        np.cov(price[sound], variance[sound]), [[1, rho], [rho, 1]], atol=0.01
    )


@pytest.mark.parametrize("steps", [2, 50])
def test_log_normal_variance_has_its_closed_form_moments_at_any_step(steps):
    model, years = LogNormal(), 10_000
    _, v = model.path(np.random.default_rng(0).standard_normal((2, years * steps)), 1 / steps)
    log, lag = np.log(v), steps // 2
    # 10,000 years hold about 17,000 independent draws, so these bounds are three or four errors.
    assert v.mean() == pytest.approx(model.theta, rel=0.025)
    assert log.var() == pytest.approx(model.sigma**2 / (2 * model.kappa), rel=0.035)
    assert correlation(log[:-lag], log[lag:]) == pytest.approx(
        math.exp(-model.kappa / 2), abs=0.025
    )
    assert np.mean((log - log.mean()) ** 4) / log.var() ** 2 == pytest.approx(3, abs=0.12)


@pytest.mark.parametrize("rho", [-0.7, 0, 0.3])
def test_log_normal_shocks_have_their_correlation_and_the_size_of_xi(rho):
    model, dt = LogNormal(rho=rho), 1e-4
    x, v = model.path(np.random.default_rng(1).standard_normal((2, 200_000)), dt)
    price = np.diff(x) / np.sqrt(v[:-1] * dt)
    at_the_mean = model.theta * np.diff(v) / v[:-1]
    variance = at_the_mean / (model.xi * math.sqrt(model.theta * dt))
    np.testing.assert_allclose(np.cov(price, variance), [[1, rho], [rho, 1]], atol=0.01)


@pytest.mark.parametrize("night", [0, 0.25])
def test_a_market_without_ingredients_is_log_normal(night):
    rng, market = np.random.default_rng(2), only(LogNormal())
    shocks = rng.standard_normal(shock_shape(100, 20, night))
    actual = market.trade(rng, 100, 20, night, shared=shocks, share=1)
    expected = trade(LogNormal(), shocks, night)
    np.testing.assert_allclose(actual.prices, expected.prices, atol=1e-12)
    np.testing.assert_allclose(actual.variance, expected.variance)
    assert market.total_rho == market.diffusive_rho == LogNormal().rho


@pytest.mark.parametrize("night", [0, 0.25])
@pytest.mark.parametrize("market", [Market(), Market(fast_sd=1, jump_rate=100, pattern=10)])
def test_a_markets_whole_return_has_the_slow_variance_and_the_total_rho(market, night):
    trading = market.trade(np.random.default_rng(3), 50_000, 10, night)
    v = trading.slow_variance[:, 0]
    standardised = np.diff(trading.prices[:, 0]) / np.sqrt(v[:-1] / 252)
    shock = np.log(v[1:]) - math.exp(-market.slow.kappa / 252) * np.log(v[:-1])
    # With a kurtosis near 8, the errors are 0.012 and 0.004.
    assert standardised.var() == pytest.approx(1, abs=0.04)
    assert correlation(standardised, shock) == pytest.approx(market.total_rho, abs=0.015)


def test_the_fast_factor_has_its_half_life_and_has_no_leverage():
    trading = only(fast_sd=0.5, fast_half_life=1).trade(np.random.default_rng(4), 40_000, 4, 0)
    fast = trading.variance[:, 0] / STEADY.theta
    log = np.log(fast)
    # The errors are at most 0.005.
    assert [fast.mean(), log.std()] == pytest.approx([1, 0.5], abs=0.015)
    assert correlation(log[:-1], log[1:]) == pytest.approx(0.5, abs=0.015)
    assert correlation(np.diff(trading.prices[:, 0]), np.diff(log)) == pytest.approx(0, abs=0.015)


def test_jumps_come_at_their_rate_and_size():
    market, years, bars = only(jump_rate=12, jump_sd=100), 200, 20
    returns = np.diff(market.trade(np.random.default_rng(5), 252 * years, bars, 0).prices)
    sizes = returns / math.sqrt(ordinary_day(market))
    jumps = sizes[np.abs(sizes) > 6 / math.sqrt(bars)]  # misses one jump in a hundred
    # 2,400 jumps give errors of 2% and 1.5%.
    assert len(jumps) / years == pytest.approx(12, rel=0.07)
    assert jumps.std() == pytest.approx(100, rel=0.05)


def test_an_event_is_a_gap_and_then_a_wild_session_every_quarter():
    market = only(event_gap_sd=3, event_variance=2)
    trading = market.trade(np.random.default_rng(6), 63_000, 10, 0.25)
    assert set(np.diff(np.flatnonzero(trading.events))) == {63}
    events, unit = trading.events[1:], ordinary_day(market)
    nights = (trading.prices[1:, 0] - trading.prices[:-1, -1]) ** 2 / unit
    sessions = (np.diff(trading.prices[1:]) ** 2).sum(axis=1) / unit
    # 1,000 events give errors of 4.5% and 1.4%.
    assert nights[events].mean() == pytest.approx(0.25 + 9, rel=0.14)
    assert sessions[events].mean() == pytest.approx(0.75 + 2, rel=0.05)
    assert [nights[~events].mean(), sessions[~events].mean()] == pytest.approx(
        [0.25, 0.75], rel=0.02
    )


def test_companies_have_their_own_event_days():
    rng = np.random.default_rng(7)
    firsts = {Market().trade(rng, 63, 1).events.argmax() for _ in range(63)}
    assert len(firsts) == pytest.approx(63 * (1 - 1 / math.e), abs=8)  # the error is 2.5


def test_the_pattern_is_a_u_that_keeps_the_sessions_variance():
    trading = only(pattern=4).trade(np.random.default_rng(8), 5000, 390, 0.25)
    spot = trading.variance[0, :-1] / STEADY.theta
    assert spot.mean() == pytest.approx(1)
    assert spot[0] > spot[-1] > 3 * spot.min()
    assert spot[0] / spot.min() == pytest.approx(5, rel=0.1)  # midday is a little above the floor
    realised = (np.diff(trading.prices) ** 2).mean(axis=0) / (0.75 * STEADY.theta / (252 * 390))
    np.testing.assert_allclose(realised, spot, rtol=0.08)  # four errors, as there are 390 bars


def test_shared_shocks_correlate_companies():
    rng = np.random.default_rng(9)
    shared = rng.standard_normal(shock_shape(10_000, 2))
    pair = (only().trade(rng, 10_000, 2, 0, shared, 0.3).prices[:, 0] for _ in range(2))
    assert correlation(*map(np.diff, pair)) == pytest.approx(0.3, abs=0.03)


def test_more_days_extend_a_market_wherever_its_events_fall():
    long = Market().trade(np.random.default_rng(10), 70, 5)
    for days in range(1, 70):
        short = Market().trade(np.random.default_rng(10), days, 5)
        np.testing.assert_array_equal(short.prices, long.prices[:days])


def test_impossible_models_are_refused(tmp_path):
    rng = np.random.default_rng(11)
    with pytest.raises(UsageError, match="kappa > 0"):
        replace(STEADY, kappa=0)
    with pytest.raises(UsageError, match="jump_rate is -1"):
        Market(jump_rate=-1)
    with pytest.raises(UsageError, match="overnight=1"):
        Market().trade(rng, 5, overnight=1)
    with pytest.raises(UsageError, match="shared shocks have the shape"):
        Market().trade(rng, 5, shared=np.zeros(shock_shape(1, 390, 0.25)))
    with pytest.raises(UsageError, match="Choose from heston, lognormal, market"):
        simulate_archive(tmp_path / "bars", 1, 1, model="garch")
    assert not (tmp_path / "bars").exists()


def test_a_simulated_archive_has_its_nights_and_its_market(tmp_path):
    simulate_archive(tmp_path / "bars", 2, 500)
    run(tmp_path / "bars", tmp_path / "store", draws=0)
    panel = table(tmp_path / "store", "panel")
    assert panel["bars"].unique().to_list() == [390]
    night = 252 * (panel["overnight"] ** 2).mean()
    assert night / (night + panel["rv"].mean()) == pytest.approx(OVERNIGHT, abs=0.04)
    nights = [days["overnight"].to_numpy()[1:] for days in panel.partition_by("symbol")]
    assert np.corrcoef(nights)[0, 1] == pytest.approx(MARKET_SHARE, abs=0.13)


@pytest.mark.parametrize("model", MODELS)
def test_more_days_and_symbols_extend_an_archive(tmp_path, model):
    small = simulate_archive(tmp_path / "small", 1, 70, seed=4, model=model)
    large = simulate_archive(tmp_path / "large", 2, 75, seed=4, model=model)
    short, long = (pl.read_parquet(tmp_path / f"{name}/*/*.parquet") for name in ("small", "large"))
    assert long[: len(short)].equals(short)
    assert large[:1].equals(small)


def test_no_folder_is_overwritten(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(UsageError, match="not an empty folder"):
        simulate_archive(tmp_path, 1, 1)


def test_the_command_writes_each_model_and_heston_by_default(tmp_path, command):
    closes = {}
    for model in (None, *MODELS):
        folder, flags = tmp_path / str(model), ["--model", model] if model else []
        assert command("simulate", folder, "--symbols", 1, "--days", 2, *flags).exit_code == 0
        truth = pl.read_csv(folder / "metadata" / "truth.csv")
        assert truth.columns == ["symbol", "name", "sector", "kappa", "theta", "xi", "rho"]
        closes[model] = tuple(pl.read_parquet(folder / "*/*.parquet")["close"])
    assert closes[None] == closes["heston"]
    assert len(set(closes.values())) == len(MODELS)


def test_a_long_archive_begins_earlier_instead_of_ending_in_the_future(tmp_path):
    simulate_archive(tmp_path, 1, 1530)
    months = sorted(file.stem for file in tmp_path.glob("symbol=*/*.parquet"))
    assert (months[0], months[-1]) == ("2020-11", "2026-10")
