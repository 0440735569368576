"""The paper's Indian table, from its own archive."""

import json
from datetime import date

import duckdb
import pytest

from archives import run, table

WINDOW = {"start": "2020-02-01", "end": "2020-06-30"}
PUBLISHED = {
    "rv": (50, -0.320, 0.92),
    "gk": (49, -0.424, 0.90),
    "parkinson": (50, -0.229, 0.80),
    "ewma_gk": (41, -0.204, 0.58),
    "yang_zhang": (50, 0.000, 0.38),
}


@pytest.fixture(scope="module")
def store(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("india")
    run(data / "nse-2020", folder, **WINDOW)
    return folder


def test_the_panel_has_5000_company_days(store):
    query = "SELECT count(*), count(DISTINCT symbol), min(bars), max(bars) FROM read_parquet(?)"
    counts = duckdb.connect().execute(query, [f"{store}/current/panel/*.parquet"]).fetchall()
    assert counts == [(5000, 50, 316, 376)]


def test_a_known_day_has_its_known_proxies(store):
    day = table(store, "panel").filter(symbol="RELIANCE", date=date(2020, 3, 13))
    assert day["bars", "open", "high", "low", "close"].row(0) == (316, 471.2, 538.2, 445.3, 527.3)
    expected = (2.847926868, 3.292080041, 0.605256824, 3.263255868, 0.529362337)
    proxies = day["rv", "gk", "ewma_gk", "parkinson", "yang_zhang"].row(0)
    assert proxies == pytest.approx(expected, abs=5e-10)


def test_the_exact_solver_gives_the_table_within_a_thousandth(store):
    rates = table(store, "sign_rates")
    for proxy, (n_valid, median, rate) in PUBLISHED.items():
        row = rates.filter(proxy=proxy)["n_valid", "median_rho", "negative_rate"].row(0)
        assert row == (n_valid, pytest.approx(median, abs=0.001), rate)


def test_the_sign_rates_are_more_than_chance_but_lean_on_one_day(store):
    p_values = dict(table(store, "sign_rates")["proxy", "p_value"].rows())
    # An independent implementation found these with 500 draws; the bound is about two joint errors.
    assert [p_values[name] for name in ("rv", "gk", "parkinson")] == pytest.approx(
        [0.03, 0.02, 0.08], abs=0.025
    )
    first = table(store, "influence").filter(proxy="rv", rank=1)
    assert first["date", "rate_without"].row(0) == (date(2020, 3, 12), 0.66)


def test_every_state_space_fit_has_an_estimate_or_a_reason(store):
    fits = table(store, "leverage")
    assert fits.height == 100
    for status, rho, low in fits["status", "rho", "rho_low"].rows():
        assert (low is not None) == (status in ("ok", "no_mean_reversion"))
        assert (rho is not None) == (status not in ("not_converged", "coarse_tick"))
    assert set(fits.filter(status="coarse_tick")["proxy"]) <= {"rv"}


def test_sklearn_gives_the_table_to_the_digit(data, tmp_path, command):
    dates = ["--start", WINDOW["start"], "--end", WINDOW["end"]]
    flags = ["--solver", "sklearn", "--estimator", "weak-form", "--direct"]
    assert command("run", data / "nse-2020", "--store", tmp_path, *dates, *flags).exit_code == 0
    rates = table(tmp_path, "sign_rates")["proxy", "n_valid", "median_rho", "negative_rate"]
    assert {p: (n, round(median, 3), rate) for p, n, median, rate in rates.rows()} == PUBLISHED
    assert json.loads(table(tmp_path, "runs")["settings"][0])["solver"] == "sklearn"
