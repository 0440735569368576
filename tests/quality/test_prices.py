"""Wrong prices and steps: each is reported and kept from the panel, and true moves stay."""

import re
from datetime import datetime, time

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from levpanel.quality.prices.shifts import likely_ratio

from archives import (
    PRICES,
    as_daily,
    assert_same_tables,
    findings,
    ingest,
    make_bars,
    on,
    panel_of,
    run,
    scaled,
    table,
    weekdays,
    write,
)

DATES = weekdays(40)
EVENT = DATES[30]
BARS = make_bars(dates=DATES, bars=78, minutes=5)
FIRST, NOON, LAST = 30 * 78, 30 * 78 + 30, 31 * 78 - 1
ROW = pl.int_range(pl.len())
MEASURED = ["date", "bars", *PRICES, "rv", "gk", "overnight", "yang_zhang"]


def kinds(folder):
    return set(table(folder / "store", "quality").select("kind", "date").rows())


def assert_as_if(folder, panel, bars, columns=MEASURED):
    """The panel is that of other bars, taken as they are."""
    expected = panel_of(folder / "expected", bars, bad_prices="keep")
    assert_frame_equal(panel[columns], expected[columns], rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("factor", [0.01, 0.93, 1.12, 100])
@pytest.mark.parametrize(
    ("first", "count"),
    [(NOON, 1), (NOON, 2), (NOON, 25), (FIRST, 1), (FIRST, 12), (LAST, 1), (LAST - 11, 12)],
)
def test_bars_that_leave_and_come_back_are_left_out(tmp_path, first, count, factor):
    wrong = ROW.is_between(first, first + count - 1)
    panel = panel_of(tmp_path, scaled(BARS, wrong, factor))
    assert findings(tmp_path / "store", "bad_price")["date", "count"].rows() == [(EVENT, count)]
    assert_as_if(tmp_path, panel, BARS.filter(~wrong))


@pytest.mark.parametrize(
    "faulty", [{"high": 1.2}, {"low": 0.1}, {"high": 1.2, "close": 1.2}, {"low": 0.8, "open": 0.8}]
)
@pytest.mark.parametrize("row", [FIRST, NOON, LAST])
def test_one_wrong_price_costs_its_bar(tmp_path, row, faulty):
    bars = scaled(BARS, row == ROW, max(faulty.values()), list(faulty))
    assert_as_if(tmp_path, panel_of(tmp_path, bars), BARS.filter(row != ROW))


@pytest.mark.parametrize(
    ("wrong", "columns", "factor"),
    [
        (ROW % 3 == 1, PRICES, 100),
        (True, ["high"], 2),
        (True, ["low"], 1e-4),
        (ROW % 5 < 3, ["low"], 0.01),
    ],
)
def test_wrong_prices_on_many_of_a_days_bars_do_no_harm(tmp_path, wrong, columns, factor):
    panel = panel_of(tmp_path, scaled(BARS, on(EVENT) & wrong, factor, columns))
    clean = panel_of(tmp_path / "clean", BARS)
    assert (panel["rv", "gk"].max() <= 1.1 * clean["rv", "gk"].max()).to_numpy().all()
    assert kinds(tmp_path) & {("bad_price", EVENT), ("bad_day", EVENT)}


def test_no_volume_excuses_a_price_that_skips_to_twice_its_level_and_back(tmp_path):
    wrong = ROW.is_between(NOON, NOON + 2)
    panel = panel_of(tmp_path, busy(scaled(BARS, wrong, 2), wrong))
    assert_as_if(tmp_path, panel, BARS.filter(~wrong))


def test_wrong_daily_highs_in_a_row_do_not_hide_each_other(tmp_path):
    panel_of(tmp_path, scaled(as_daily(BARS), ROW.is_between(30, 32), 3, ["high"]))
    assert kinds(tmp_path) == {("bad_day", day) for day in DATES[30:33]}


@pytest.mark.parametrize(("ratio", "kind"), [(5 / 4, "doubtful_price"), (2, "level_change")])
def test_a_daily_bar_that_opens_at_the_old_price_shows_without_volumes(tmp_path, ratio, kind):
    days = scaled(scaled(as_daily(BARS), ROW < 30, ratio), ROW == 30, ratio, ["open", "high"])
    panel_of(tmp_path, days.drop("volume"))
    assert (kind, EVENT) in kinds(tmp_path)


def test_the_finding_gives_the_time_and_the_size(tmp_path):
    panel_of(tmp_path, scaled(BARS, ROW == NOON, 10))
    detail = findings(tmp_path / "store", "bad_price")["detail"].item()
    assert float(re.search(r"at 12:00 at (\S+) times", detail)[1]) == pytest.approx(10, rel=0.01)


def test_keep_reports_them_changes_nothing_and_reads_no_file_again(tmp_path):
    bars = scaled(BARS, ROW == NOON, 0.9)
    dropped = panel_of(tmp_path, bars)
    assert ingest(tmp_path / "bars.parquet", tmp_path / "store", bad_prices="keep").files_read == 0
    kept = table(tmp_path / "store", "panel")
    returns = np.diff(np.log(bars.filter(on(EVENT))["close"]))
    assert kept["rv"][30] == pytest.approx(252 * returns @ returns)
    assert kept["rv"][30] > 10 * dropped["rv"][30]
    assert "12:00" in findings(tmp_path / "store", "kept_price")["detail"].item()


@pytest.mark.parametrize("form", [pl.DataFrame.clone, as_daily])
@pytest.mark.parametrize(("count", "factor"), [(1, 0.8), (1, 100), (4, 1 / 12), (2, 1.3)])
def test_whole_days_at_a_wrong_level_are_dropped(tmp_path, form, count, factor):
    wrong = pl.col("timestamp").dt.date().is_in(DATES[30 : 30 + count])
    panel = panel_of(tmp_path, form(scaled(BARS, wrong, factor)))
    assert kinds(tmp_path) == {("bad_day", day) for day in DATES[30 : 30 + count]}
    assert_as_if(tmp_path, panel, form(BARS.filter(~wrong)))


def test_days_stay_if_news_shows_only_on_the_way_back(tmp_path):
    low = pl.col("timestamp").dt.date().is_in(DATES[30:33])
    assert panel_of(tmp_path, busy(scaled(BARS, low, 0.87), on(DATES[33]))).height == 40
    assert ("doubtful_price", EVENT) in kinds(tmp_path)


def test_two_nights_that_cancel_around_a_panic_cost_no_day(tmp_path):
    days = scaled(as_daily(BARS).drop("volume"), ROW.is_between(30, 36), 0.85)
    wide = ROW.is_between(31, 36)
    panic = scaled(scaled(days, wide, 1.04, ["high"]), wide, 0.96, ["low"])
    assert panel_of(tmp_path, panic).height == 40
    assert panel_of(tmp_path / "calm", days).height == 33


def test_a_small_leap_that_the_night_undoes_costs_no_day(tmp_path):
    calm = BARS.with_columns(pl.col(PRICES) ** 0.25)
    assert panel_of(tmp_path, scaled(calm, ROW.is_between(FIRST + 5, LAST), 1.02)).height == 40


@pytest.mark.parametrize("factor", [0.994, 1.015])
def test_overlapping_downloads_at_two_levels_are_not_mixed(tmp_path, factor):
    revised = pl.col("volume") + 100 * (ROW % 9 == 0) - 100 * (ROW % 9 == 4)
    write(tmp_path / "bars" / "a.parquet", BARS)
    write(tmp_path / "bars" / "b.parquet", scaled(BARS, True, factor).with_columns(revised))
    ingest(tmp_path / "bars", tmp_path / "store")
    assert_as_if(tmp_path, table(tmp_path / "store", "panel"), BARS, ["bars", "rv", "gk"])


def test_a_daily_bar_fills_a_gap_in_the_minutes_of_its_own_table(tmp_path):
    bars = pl.concat([BARS.filter(~on(DATES[3])), as_daily(BARS)], how="diagonal_relaxed")
    assert panel_of(tmp_path, bars)["bars"][2:5].to_list() == [78, 1, 78]


def test_a_wrong_level_can_last_from_one_afternoon_into_the_next_morning(tmp_path):
    wrong = ROW.is_between(LAST - 9, LAST + 10)
    panel = panel_of(tmp_path, scaled(BARS, wrong, 100))
    assert_as_if(tmp_path, panel, BARS.filter(~wrong))


@pytest.mark.parametrize(("columns", "factor"), [(["high"], 1.4), (["low", "close"], 0.1)])
def test_a_daily_bar_with_a_stray_price_is_dropped(tmp_path, columns, factor):
    days = as_daily(BARS)
    panel = panel_of(tmp_path, scaled(days, ROW == 30, factor, columns))
    assert kinds(tmp_path) == {("bad_day", EVENT)}
    assert_as_if(tmp_path, panel, days.filter(ROW != 30))


@pytest.mark.parametrize("form", [pl.DataFrame.clone, as_daily])
@pytest.mark.parametrize(("new", "old"), [(5, 4), (4, 3), (3, 2), (7, 1), (1, 10), (1, 100)])
def test_an_unlisted_split_enters_no_return(tmp_path, form, new, old):
    panel = panel_of(tmp_path, form(scaled(BARS, ROW < FIRST, new / old)))
    assert kinds(tmp_path) == {("suspected_split", EVENT)}
    assert f"{new}:{old}" in findings(tmp_path / "store", "suspected_split")["detail"].item()
    assert panel["segment"].to_list() == [1] * 30 + [2] * 10


@pytest.mark.parametrize("ratio", [5 / 4, 2, 1 / 100])
def test_a_step_within_a_day_enters_no_range(tmp_path, ratio):
    panel = panel_of(tmp_path, scaled(BARS, ROW < NOON, ratio))
    assert kinds(tmp_path) == {("level_change", EVENT)}
    clean = panel_of(tmp_path / "clean", BARS)
    for proxy in "rv", "gk", "yang_zhang":
        assert panel[proxy][30] == pytest.approx(clean[proxy][30], rel=0.2)
    assert panel["overnight"].abs().max() < 0.01


@pytest.mark.parametrize("listed", [False, True])
def test_a_split_day_may_open_at_the_old_price(tmp_path, listed):
    bars = scaled(scaled(BARS, ROW < FIRST, 3), ROW == FIRST, 3, ["open", "high"])
    splits = write(tmp_path / "splits.csv", f"AAA,{EVENT},3:1") if listed else None
    panel = panel_of(tmp_path, bars, splits=splits)
    assert_as_if(tmp_path, panel, BARS.filter(ROW != FIRST), ["rv", "gk"])
    assert panel["overnight"].abs().max() < 0.01
    assert panel["segment"].max() == (1 if listed else 2)


@pytest.mark.parametrize(
    ("move", "ratio"), [(0.75, "4:3"), (0.795, "5:4"), (100, "1:100"), (0.9, None), (0.44, None)]
)
def test_the_likely_ratio_is_the_nearest_usual_one(move, ratio):
    assert likely_ratio(np.log(move)) == ratio


@pytest.mark.parametrize(("factor", "segments"), [(1, 1), (0.97, 3), (0.5, 3)])
def test_no_return_joins_daily_bars_that_are_adjusted_otherwise(tmp_path, factor, segments):
    write(tmp_path / "bars" / "minutes.parquet", BARS.filter(~on(EVENT)))
    write(tmp_path / "bars" / "days.parquet", scaled(as_daily(BARS), True, factor))
    ingest(tmp_path / "bars", tmp_path / "store")
    panel = table(tmp_path / "store", "panel")
    assert (panel.height, panel["segment"].max()) == (40, segments)
    assert findings(tmp_path / "store", "sources_disagree").height == segments - 1


def busy(bars, rows, times=10):
    usual = pl.col("volume").median()
    return bars.with_columns(volume=pl.when(rows).then(times * usual).otherwise("volume"))


def crash():
    fall = 0.8 ** ((ROW - NOON + 1) / 6).clip(0, 1)
    return busy(BARS.with_columns(pl.col(PRICES) * fall), ROW.is_between(NOON, NOON + 15))


def crash_without_volumes():
    return crash().drop("volume")


def flash_crash():
    return busy(scaled(BARS, ROW.is_between(NOON, NOON + 3), 0.9), ROW.is_between(NOON, NOON + 6))


def plunge_at_the_open():
    depth = (2 - (ROW - FIRST - 1).abs()).clip(0)
    return busy(BARS.with_columns(pl.col(PRICES) * 0.9**depth), ROW.is_between(FIRST, FIRST + 5))


def fall_within_the_last_bar():
    fallen = scaled(scaled(BARS, ROW > LAST, 0.8), ROW == LAST, 0.8, ["low", "close"])
    return busy(fallen, ROW == LAST, 50)


def earnings_gap():
    return busy(scaled(BARS, ROW >= FIRST, 0.8), on(EVENT), 3)


def halt():
    return scaled(BARS, ROW >= NOON, 0.75).filter(~ROW.is_between(NOON - 9, NOON - 1))


def rush_into_the_close():
    return busy(scaled(BARS, ROW == LAST, 1.1, ["high"]), ROW.is_between(LAST - 1, LAST))


@pytest.mark.parametrize(
    "event",
    [
        crash,
        crash_without_volumes,
        flash_crash,
        plunge_at_the_open,
        fall_within_the_last_bar,
        earnings_gap,
        halt,
        rush_into_the_close,
    ],
)
def test_true_moves_stay(tmp_path, event):
    assert_as_if(tmp_path, panel_of(tmp_path, event()), event())


def test_a_move_that_cannot_be_told_is_reported_and_kept(tmp_path):
    bars = scaled(BARS, ROW >= NOON, 0.9)
    assert_as_if(tmp_path, panel_of(tmp_path, bars), bars)
    assert kinds(tmp_path) == {("doubtful_price", EVENT)}


def test_two_doubts_that_read_the_same_are_one_finding(tmp_path):
    reopening = scaled(BARS, ROW >= NOON, 1.06).filter(~ROW.is_between(NOON - 9, NOON - 1))
    panel_of(tmp_path, scaled(reopening, ROW == NOON - 9, 0.945, ["open", "low"]))
    assert findings(tmp_path / "store", "doubtful_price").height == 1


def test_each_evening_equals_a_rebuild_though_the_next_day_changes_a_verdict(tmp_path):
    bars = scaled(scaled(BARS, ROW.is_between(LAST - 9, LAST), 0.5), ROW >= LAST + 200, 0.75)
    archive, settings = tmp_path / "bars", {"window": 30, "window_step": 1, "draws": 0}
    write(
        archive / "past.parquet", bars.filter(pl.col("timestamp") < datetime.combine(EVENT, time()))
    )
    for day in DATES[30:34]:
        write(archive / f"{day}.parquet", bars.filter(on(day)))
        ingest(archive, tmp_path / "store", **settings)
        assert (("bad_price", EVENT) in kinds(tmp_path)) == (day > EVENT)
    write(archive / "days.parquet", scaled(as_daily(BARS), True, 0.9))
    ingest(archive, tmp_path / "store", **settings)
    ingest(archive, tmp_path / "rebuilt", **settings)
    assert_same_tables(tmp_path / "store", tmp_path / "rebuilt")


def test_march_2020_raises_no_false_alarm_as_daily_bars(data, tmp_path):
    ingest(data / "nse-2020", tmp_path / "minutes", draws=0, estimator="weak-form")
    days = table(tmp_path / "minutes", "panel").select("symbol", "date", *PRICES, "volume")
    panel = panel_of(tmp_path, days, draws=0, estimator="weak-form")
    assert (panel.height, panel["segment"].max()) == (7300, 1)


def test_the_real_days_at_a_twelfth_of_the_price_are_dropped(data, tmp_path):
    run(data / "nifty", tmp_path, calendar="XBOM", bar_label="end", draws=0)
    assert findings(tmp_path, "bad_day")["date"].cast(str).to_list() == ["2015-03-30", "2015-06-24"]
    assert table(tmp_path, "leverage")["rho"].max() < 0


@pytest.mark.parametrize(
    ("folder", "calendar", "days"), [("nse-2020", None, 7300), ("spy-alpaca", "XNYS", 505)]
)
def test_march_2020_raises_no_false_alarm(data, tmp_path, folder, calendar, days):
    ingest(data / folder, tmp_path, calendar=calendar, draws=0, estimator="weak-form")
    panel = table(tmp_path, "panel")
    assert (panel.height, panel["segment"].max()) == (days, 1)
    assert panel["bars"].sum() == table(tmp_path, "days")["bars"].sum()
