"""Rounding to a coarse tick is measured and reported, and does not pass for leverage."""

import numpy as np
import polars as pl
import pytest

import levpanel
from levpanel.cli.summary import print_run
from levpanel.daily.records import blank_days
from levpanel.measures.realized import measure
from levpanel.report.verdict import verdict

from archives import make_bars, run, table, weekdays, write

PENNIES = [make_bars(name, weekdays(80), bars=78, minutes=5, price=2.0) for name in ("P1", "P2")]
BARS = pl.concat([make_bars("DEAR", weekdays(80), bars=78, minutes=5), *PENNIES])


def measured(closes):
    (day,) = blank_days(1)
    measure(np.arange(len(closes)) * 60_000, closes, 60_000, np.zeros(len(closes)), day)
    return {name: day[name] for name in ("rv", "tick_share")}


@pytest.fixture(scope="module")
def built():
    return levpanel.build_panel(BARS)


@pytest.mark.parametrize("price", [5, 10, 100])
def test_tick_share_is_what_rounding_adds_to_rv(price):
    paths = price * np.exp(0.001 * np.random.default_rng(0).standard_normal((500, 391)).cumsum(1))
    exact, rounded = (pl.DataFrame(map(measured, days)) for days in (paths, paths.round(2)))
    added = 1 - exact["rv"].sum() / rounded["rv"].sum()
    assert rounded["tick_share"].mean() == pytest.approx(added, abs=0.02)


def test_few_moves_among_stale_prices_are_no_coarse_tick():
    closes = 100 + np.cumsum([0, 0.1, -0.3, 0.5, -0.2, 0.4, -0.6, 0.3])
    assert measured(closes.repeat(50))["tick_share"] < 0.1
    assert np.isnan(measured(closes[:5].repeat(50))["tick_share"])


def test_each_company_with_a_coarse_tick_has_a_finding(built):
    found = built.quality.filter(kind="coarse_tick")
    assert found["symbol"].to_list() == ["P1", "P2"]
    assert found["size"][0] == pytest.approx(built.panel.filter(symbol="P1")["tick_share"].mean())


@pytest.mark.parametrize(
    ("share", "refused"), [(0.09, set()), (0.11, {"rv"}), (0.41, {"rv", "realized_kernel"})]
)
def test_a_proxy_beyond_its_limit_gives_no_estimate(built, share, refused):
    panel = built.panel.filter(symbol="DEAR").with_columns(tick_share=share)
    fits = levpanel.estimate(
        panel, estimator="state-space", leverage_proxy="rv,realized_kernel,gk"
    ).leverage
    assert set(fits.filter(status="coarse_tick")["proxy"]) == refused
    assert set(fits.filter(pl.col("rho").is_null())["proxy"]) == refused


def test_a_panel_without_tick_share_is_fitted(built):
    fits = levpanel.estimate(built.panel.drop("tick_share"), estimator="state-space").leverage
    assert "coarse_tick" not in fits["status"] and fits.filter(proxy="rv")["rho"].count() == 3


def test_the_verdict_does_not_fall_back_on_the_weak_form_of_an_inflated_proxy(built):
    panel = built.panel.filter(pl.col("symbol") != "DEAR")
    made = levpanel.estimate(panel, proxy="rv", leverage_proxy="rv", draws=0)
    said = verdict(made.leverage, made.pooled_leverage, made.sign_rates, made.influence, [])
    assert "too coarse for rv" in said.answers["Is there leverage?"][1]


def test_a_run_keeps_such_rv_from_its_windows_and_leads_with_gk(tmp_path, capsys):
    result = run(write(tmp_path / "bars.parquet", BARS), tmp_path / "store", draws=0, window=60)
    windows = table(result.store, "rolling_leverage").filter(proxy="rv")
    assert set(windows.filter(status="coarse_tick")["symbol"]) == {"P1", "P2"}
    assert result.pooled_leverage.filter(proxy="rv")["n_companies"].item() <= 1
    assert table(result.store, "fits").filter(proxy="rv", status="ok").height == 3
    print_run(result.store)
    printed = capsys.readouterr().out
    assert "Do not quote rv" in printed and "interval from rv" not in printed
