"""The sign-flip test and the rolling windows, against refits from scratch."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest

from levpanel import fit_weak_form
from levpanel.estimators.series import Series
from levpanel.estimators.weak_form.fit import WeakForm
from levpanel.estimators.weak_form.sign_flip import count_negatives
from levpanel.estimators.weak_form.tables import sign_rates
from levpanel.simulate.heston import Heston

from archives import assert_same_tables, make_bars, panel_of, run, table, weekdays, write


def test_the_shortcut_counts_what_refitting_from_scratch_counts():
    days, draws, rng = 50, 40, np.random.default_rng(0)
    paths = [Heston(rho=-0.3).path(rng.standard_normal((2, days - 1)), 1 / 252) for _ in range(6)]
    x, v = map(np.concatenate, zip(*paths, strict=True))
    series = Series(x, v, np.zeros(len(x), np.int64), days * np.arange(7))
    counts = count_negatives(series, np.tile(np.arange(days), 6), days, WeakForm(), draws, seed=3)

    def negatives(factors):
        changed = ((np.cumsum(np.r_[0, np.diff(x) * factors[:-1]]), v) for x, v in paths)
        return sum(fit_weak_form(*arrays).rho_corr < 0 for arrays in changed)

    flips = np.random.default_rng(3).choice(np.array([-1, 1], np.int8), (days, draws))
    flipped = [negatives(signs) for signs in flips.T]
    assert counts.flipped.tolist() == flipped
    assert counts.without.tolist() == [negatives(1 - unit) for unit in np.eye(days)]
    assert counts.p_value == (1 + sum(n >= negatives(np.ones(days)) for n in flipped)) / (1 + draws)


def test_no_draws_turns_the_test_off_and_an_estimator_can_be_left_out(tmp_path):
    store = tmp_path / "store"
    panel_of(tmp_path, make_bars(dates=40), draws=0, estimator="weak-form", fits=True)
    assert table(store, "sign_rates")["p_value"].to_list() == [None] * 5
    assert table(store, "leverage").is_empty() and table(store, "influence").is_empty()
    panel_of(tmp_path, make_bars(dates=40), estimator="state-space", fits=True)
    assert (table(store, "fits").height, table(store, "leverage").height) == (0, 2)


def test_zero_and_undefined_correlations_count_and_short_companies_do_not():
    fits = pl.DataFrame(
        {
            "proxy": ["rv"] * 5 + ["gk"],
            "status": ["ok"] * 4 + ["too_short"] * 2,
            "rho_corr": [-0.5, 0.0, 0.25, None, None, None],
        }
    )
    assert sign_rates(fits).sort("proxy").rows() == [
        ("gk", 0, 1, 0, 0, None, None),
        ("rv", 4, 1, 3, 1, 0.0, 0.25),
    ]


DATES = weekdays(45)
BARS = pl.concat([make_bars("AAA", DATES), make_bars("BBB", DATES[4:])])


def test_a_window_is_the_fit_of_its_own_days(tmp_path):
    panel = panel_of(tmp_path, BARS, window=35, window_step=5, fits=True)
    fits = table(tmp_path / "store", "rolling_fits").filter(symbol="AAA", proxy="ewma_gk")
    assert fits["window_start", "window_end"].rows() == [
        (DATES[k], DATES[k + 34]) for k in (0, 5, 10)
    ]
    days = panel.filter(symbol="AAA")[5:40]
    assert fits["rho_xi"][1] == fit_weak_form(days["open"].log(), days["ewma_gk"]).rho_xi
    assert table(tmp_path / "store", "rolling_sign_rates").height == 3 * 5
    assert table(tmp_path / "store", "rolling_leverage").height == 3 * 2 * 2


def test_later_days_change_no_window_even_where_they_move_the_median_day(tmp_path):
    later = make_bars("AAA", weekdays(95)[45:], bars=90)
    for name, bars in {"then": BARS, "now": pl.concat([BARS, later])}.items():
        panel_of(tmp_path / name, bars, window=35, window_step=5, estimator="weak-form", fits=True)
    then, now = (table(tmp_path / name / "store", "rolling_fits") for name in ("then", "now"))
    assert now[: len(then)].equals(then)
    assert table(tmp_path / "now" / "store", "panel").filter(symbol="AAA").height == 50


def test_an_evening_run_computes_only_the_new_windows(tmp_path):
    today = pl.col("timestamp").dt.date() == DATES[-1]
    for name, bars in {"old": BARS.filter(~today), "new": BARS.filter(today)}.items():
        run(
            write(tmp_path / "bars" / f"{name}.parquet", bars).parent, tmp_path / "store", window=40
        )
    assert "5 windows" in json.loads(table(tmp_path / "store", "runs")["steps_reused"][-1])
    assert table(tmp_path / "store", "rolling_fits")["window_end"].n_unique() == 6
    run(tmp_path / "bars", tmp_path / "rebuild", window=40)
    assert_same_tables(tmp_path / "store", tmp_path / "rebuild")


def spans(store):
    return table(store, "rolling_fits")["window_start", "window_end"].unique().sort("*").rows()


@pytest.mark.parametrize("step", [1, 4])
def test_stray_saturday_bars_neither_shorten_a_window_nor_end_one(tmp_path, step):
    stray = make_bars("BBB", [date(2021, 3, 20), date(2021, 4, 24)], bars=2)
    panel_of(
        tmp_path,
        pl.concat([BARS, stray]),
        window=35,
        window_step=step,
        estimator="weak-form",
        fits=True,
    )
    assert spans(tmp_path / "store") == [(DATES[k], DATES[k + 34]) for k in range(0, 11, step)]
    fits = table(tmp_path / "store", "rolling_fits").filter(symbol="AAA", proxy="rv")
    assert set(fits["n_days"]) == {35}


def test_a_date_counts_when_any_company_retains_it(tmp_path):
    bars = pl.concat([make_bars("AAA", DATES[:20] + DATES[21:]), make_bars("BBB", DATES[15:25])])
    panel_of(tmp_path, bars, window=44, estimator="weak-form", fits=True)
    assert spans(tmp_path / "store") == [(DATES[0], DATES[43]), (DATES[1], DATES[44])]


def test_evenings_keep_the_step(tmp_path):
    settings = {"window": 35, "window_step": 3, "estimator": "weak-form"}
    day = pl.col("timestamp").dt.date()
    write(tmp_path / "bars" / "old.parquet", BARS.filter(day <= DATES[38]))
    run(tmp_path / "bars", tmp_path / "store", **settings)

    write(tmp_path / "bars" / "new.parquet", BARS.filter(day > DATES[38]))
    run(tmp_path / "bars", tmp_path / "store", **settings)
    assert spans(tmp_path / "store") == [(DATES[k], DATES[k + 34]) for k in (0, 3, 6, 9)]


def test_a_changed_day_costs_only_the_windows_that_end_on_or_after_it(tmp_path):
    settings = {"window": 40, "estimator": "weak-form"}
    panel_of(tmp_path, BARS, fits=True, **settings)
    revised = BARS.filter(pl.col("timestamp").dt.date() != DATES[42])
    panel_of(
        tmp_path,
        pl.concat([revised, make_bars("AAA", DATES[42:43], seed=1)]),
        fits=True,
        **settings,
    )
    assert "3 windows" in json.loads(table(tmp_path / "store", "runs")["steps_reused"][-1])
    assert spans(tmp_path / "store") == [(DATES[k], DATES[k + 39]) for k in range(6)]
