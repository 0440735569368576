from datetime import date

import numpy as np
import polars as pl
import pytest

from levpanel.measures import formulas

import twins
from archives import PRICES, edit, findings, make_bars, on, panel_of, run, table, weekdays, write


def test_the_proxies_agree_with_their_plain_twin(tmp_path):
    companies = [make_bars(symbol, 40) for symbol in ("AAA", "BBB")]
    panel = panel_of(tmp_path, pl.concat(companies))
    for bars in companies:
        expected = twins.panel(bars.select("timestamp", *PRICES).rows())
        ours = panel.filter(symbol=bars["symbol"][0]).select(expected[0].keys()).to_dicts()
        assert [day.pop("date") for day in ours] == [day.pop("date") for day in expected]
        assert ours == [pytest.approx(day, abs=1e-12) for day in expected]


@pytest.mark.parametrize("name", ["garman_klass", "parkinson", "rogers_satchell"])
def test_range_estimators_match_the_r_package_ttr(data, name):
    published = pl.read_csv(data / "published" / "ttr_volatility.csv")
    ours = published.select((260 * getattr(formulas, name)().rolling_mean(10)).sqrt()).to_series()
    np.testing.assert_allclose(ours[9:], published[name][9:], rtol=1e-9)


def test_span_and_days_per_year_are_settings(tmp_path):
    usual = panel_of(tmp_path, make_bars())
    changed = panel_of(tmp_path, make_bars(), ewma_span=3, days_per_year=504)
    np.testing.assert_allclose(changed["rv"], 2 * usual["rv"])
    np.testing.assert_allclose(changed["ewma_gk"], changed["gk"].ewm_mean(span=3, adjust=False))


def test_filters_start_at_the_panels_first_date(tmp_path):
    panel = panel_of(tmp_path, make_bars(dates=10), start=date(2021, 3, 3), end=date(2021, 3, 10))
    assert panel["date"].to_list() == weekdays(10)[2:8]
    assert panel["ewma_gk"][0] == panel["gk"][0]
    assert panel["yang_zhang"].is_null().to_list() == [True] * 3 + [False] * 3


def test_invalid_bars_are_dropped_and_counted(tmp_path):
    bars = make_bars()
    faults = [
        {"close": None},
        {"low": 0.0},
        {"open": -1.0},
        {"high": 1.0},
        {"high": np.inf},
        {"low": np.nan},
    ]
    for row, fault in enumerate(faults, 3):
        bars = edit(bars, row, **fault)
    panel = panel_of(tmp_path, bars)
    assert findings(tmp_path / "store", "invalid_bar")["date", "count"].rows() == [
        (weekdays(1)[0], 6)
    ]
    assert panel.equals(panel_of(tmp_path, pl.concat([bars[:3], bars[9:]])))


def test_a_day_needs_half_the_median_day(tmp_path):
    dates = weekdays(6)
    minute = pl.int_range(pl.len()) % 30
    bars = make_bars(dates=dates).filter(
        ~(on(dates[1]) & (minute >= 15)),
        ~(on(dates[2]) & (minute >= 14)),
        ~(on(dates[3]) & (minute % 3 > 0)),  # sparse, but from open to close
    )
    bars = pl.concat([bars, make_bars(dates=weekdays(9)[6:])])
    assert panel_of(tmp_path, bars)["bars"].to_list() == [30, 15, 10, 30, 30, 30, 30, 30]
    assert findings(tmp_path / "store", "short_day")["date"].to_list() == dates[2:3]


def test_a_bar_belongs_to_the_date_on_its_own_clock(tmp_path):
    bars = make_bars()
    written = bars.with_columns(pl.col("timestamp").dt.strftime("%FT%T+1300"))
    typed = bars.with_columns(pl.col("timestamp").dt.replace_time_zone("Pacific/Auckland"))
    expected = panel_of(tmp_path, bars)
    assert expected["date"].to_list() == weekdays(5)
    assert panel_of(tmp_path, written).equals(expected)
    assert panel_of(tmp_path, typed).equals(expected)


def test_a_company_that_cannot_be_fitted_does_not_stop_the_run(tmp_path):
    flat = make_bars("FLAT", 40).with_columns(pl.lit(5.0).alias(name) for name in PRICES)
    void = make_bars("VOID", 40).with_columns(close=0.0)
    bars = pl.concat([make_bars("GOOD", 40), make_bars("NEW", 10), flat, void])
    run(write(tmp_path / "bars.parquet", bars), tmp_path / "store")
    fits = table(tmp_path / "store", "fits").filter(proxy="gk")
    statuses = {"FLAT": "constant", "GOOD": "ok", "NEW": "too_short", "VOID": "too_short"}
    assert dict(fits["symbol", "status"].rows()) == statuses
    rate = table(tmp_path / "store", "sign_rates").filter(proxy="gk")
    assert rate["n_companies", "n_skipped"].row(0) == (2, 2)
