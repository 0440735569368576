"""The realized measures beyond the paper's, against closed forms and published values."""

import math

import numpy as np
import polars as pl
import pytest

from levpanel.daily.records import blank_days
from levpanel.measures.realized import MEASURES, measure
from levpanel.simulate.market import Market

import twins
from archives import PRICES, make_bars, panel_of, table


def walk(returns, **options):
    """One day whose closes have these log returns."""
    closes = pl.Series(100 * np.exp(np.cumsum([0, *returns])))
    return make_bars(dates=1, bars=len(closes), **options).with_columns(
        **dict.fromkeys(PRICES, closes)
    )


def test_a_zigzag_has_its_closed_forms(tmp_path):
    up, down, n = 0.002, 0.001, 40
    day = panel_of(tmp_path, walk([up, -down] * (n // 2)), days_per_year=1).row(0, named=True)
    medians = (n - 2) / 2 * (up**2 + down**2)
    # From 09:30 the marks fall after 4, 9, …, 39 returns; one return is left over.
    five_minute = (
        [2 * up - 2 * down] + [3 * up - 2 * down, 2 * up - 3 * down] * 3 + [3 * up - 2 * down, down]
    )
    expected = {
        "semivariance_up": n / 2 * up**2,
        "semivariance_down": n / 2 * down**2,
        "bipower": math.pi / 2 * (n - 1) * up * down,
        "medrv": math.pi / (6 - 4 * math.sqrt(3) + math.pi) * n / (n - 2) * medians,
        "quarticity": n / 3 * n / 2 * (up**4 + down**4),
        "rv5": sum(r * r for r in five_minute),
        "realized_skewness": math.sqrt(2) * (up**3 - down**3) / (up**2 + down**2) ** 1.5,
        # TQ/BV² is below 1 where returns differ so little in size.
        "jump_z": (1 - math.pi * up * down / (up**2 + down**2))
        * math.sqrt(n / (math.pi**2 / 4 + math.pi - 5)),
    }
    assert {name: day[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)


def test_two_scale_rv_of_a_steady_rise_has_its_closed_form(tmp_path):
    move, n, k = 0.001, 60, 5
    day = panel_of(tmp_path, walk([move] * n), days_per_year=1).row(0, named=True)
    share = (n - k + 1) / (k * n)
    assert day["two_scale_rv"] == pytest.approx(n * move**2 * (k - 1 / k) / (1 - share), rel=1e-9)


def measured(closes, minutes=1):
    out, length = blank_days(1)[0], minutes * 60_000
    measure(np.arange(len(closes)) * length, closes, length, np.zeros(len(closes)), out)
    return {name: out[name] for name in MEASURES}


@pytest.mark.parametrize("scale", [1e-7, 1e-3, 0.05])
@pytest.mark.parametrize(("bars", "minutes", "k"), [(390, 1, 5), (78, 5, 2), (17, 1, 3)])
def test_the_three_measures_equal_their_plain_twins(bars, minutes, k, scale):
    rng = np.random.default_rng(bars)
    moves = scale * rng.standard_t(3, bars) * (rng.random(bars) > 0.1)  # fat tails and stale bars
    closes = np.exp(np.cumsum(moves))
    day, r = measured(closes, minutes), np.diff(np.log(closes))
    assert day["two_scale_rv"] == pytest.approx(twins.two_scale_rv(closes, k), rel=1e-7, abs=0)
    assert day["jump_z"] == pytest.approx(twins.jump_z(r), rel=1e-7)
    assert day["realized_skewness"] == pytest.approx(twins.realized_skewness(r), rel=1e-7)


def test_two_scale_rv_sees_through_bounce():
    rng = np.random.default_rng(0)
    prices = 0.001 * (rng.standard_normal((300, 391)).cumsum(1) + rng.standard_normal((300, 391)))
    days = pl.DataFrame([measured(np.exp(day)) for day in prices]).mean()
    assert days["two_scale_rv"].item() == pytest.approx(390e-6, rel=0.05)
    assert days["rv"].item() == pytest.approx(3 * 390e-6, rel=0.05)


@pytest.mark.parametrize(("bars", "pattern"), [(78, 0), (390, 0), (390, Market.pattern)])
def test_jump_z_rejects_3_to_8_percent_of_days_without_jumps_and_most_with_one(bars, pattern):
    prices = (
        Market(jump_rate=0, pattern=pattern).trade(np.random.default_rng(0), 10_000, bars).prices
    )

    def rejected(days):
        return np.mean([measured(np.exp(day), 390 // bars)["jump_z"] > 1.645 for day in days])

    assert 0.03 <= rejected(prices) <= 0.08
    daily_sd = np.sqrt((np.diff(prices) ** 2).sum(axis=1, keepdims=True))
    assert rejected(prices + daily_sd * (np.arange(bars + 1) > bars // 2)) > 0.9


def test_five_minute_sampling_goes_by_the_clock_and_not_by_the_count(tmp_path):
    bars = make_bars(dates=1, bars=60, start="09:32").filter(pl.int_range(60) % 7 != 3)
    marks = bars.group_by_dynamic("timestamp", every="5m").agg(pl.last("close"))["close"]
    expected = 252 * np.sum(np.diff(np.log([bars["close"][0], *marks])) ** 2)
    assert panel_of(tmp_path, bars)["rv5"].item() == pytest.approx(expected)
    assert panel_of(tmp_path, make_bars(minutes=15, bars=20))["rv5"].count() == 0


def test_the_realized_kernel_is_parzens_quadratic_form(tmp_path):
    r = np.diff(0.001 * np.random.default_rng(0).standard_normal(200))  # nothing but bounce
    day = panel_of(tmp_path, walk(r), days_per_year=1).row(0, named=True)
    lags = math.ceil(3.5134 * (day["rv"] / (2 * len(r)) / day["rv5"]) ** 0.4 * len(r) ** 0.6)
    x = np.abs(np.subtract.outer(*[np.arange(len(r))] * 2)) / (lags + 1)
    weights = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.clip(1 - x, 0, None) ** 3)
    assert day["realized_kernel"] == pytest.approx(r @ weights @ r, rel=1e-8)
    assert 0 < day["realized_kernel"] < day["rv"] / 20


@pytest.mark.parametrize(
    ("series", "total"), [("stock", 0.003387052289), ("market", 0.001451676499)]
)
def test_medrv_matches_the_r_package_highfrequency(data, tmp_path, series, total):
    prices = pl.read_csv(data / "published" / "highfrequency_one_minute.csv", try_parse_dates=True)
    marks = prices.filter(pl.col("timestamp").dt.minute() % 5 == 0)
    # That package puts a zero return before each day's first.
    opening = marks.filter(pl.col("timestamp").dt.date().is_first_distinct())
    marks = pl.concat([opening.with_columns(pl.col("timestamp") - pl.duration(minutes=5)), marks])
    bars = marks.select("timestamp", **dict.fromkeys(PRICES, pl.col(series)))
    assert panel_of(tmp_path, bars, days_per_year=1)["medrv"].sum() == pytest.approx(
        total, abs=1e-12
    )


def test_each_measure_can_be_the_proxy(tmp_path):
    panel_of(tmp_path, make_bars(dates=40), proxy="rv5,medrv,rogers_satchell,two_scale_rv")
    fits = table(tmp_path / "store", "fits")
    assert fits["proxy", "status"].rows() == [
        (p, "ok") for p in ("medrv", "rogers_satchell", "rv5", "two_scale_rv")
    ]


@pytest.mark.parametrize("move", [1e-7, -0.0099, 0.0099, 0.0101, -0.5])
def test_a_return_is_exact_on_both_sides_of_the_series_limit(move):
    close, out = np.array([1024, 1024 * (1 + move)]), blank_days(1)[0]
    measure(np.array([0, 60_000]), close, 60_000, np.zeros(2), out)
    assert out["rv"] == pytest.approx(math.log1p(close[1] / 1024 - 1) ** 2, rel=1e-14, abs=0)
