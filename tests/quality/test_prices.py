"""A price stays unless it is proved wrong, and then the least is done that mends it."""

import re
from datetime import datetime, time

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from levpanel import build_panel, read_bars
from levpanel.quality.prices.classifier import likely_ratio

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


def kinds(quality):
    return set(quality.select("kind", "date").rows())


def in_files(*frames):
    return pl.concat(bars.with_columns(file=pl.lit(str(n))) for n, bars in enumerate(frames))


def assert_as_if(panel, bars, columns=MEASURED):
    """The panel is that of other bars, taken as they are."""
    expected = build_panel(bars, bad_prices="keep").panel
    assert_frame_equal(panel[columns], expected[columns], rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("factor", [0.01, 0.93, 1.12, 100])
@pytest.mark.parametrize(
    ("first", "count"),
    [(NOON, 1), (NOON, 2), (NOON, 25), (FIRST, 1), (FIRST, 12), (LAST, 1), (LAST - 11, 12)],
)
def test_bars_that_leave_and_come_back_are_left_out(first, count, factor):
    wrong = ROW.is_between(first, first + count - 1)
    built = build_panel(scaled(BARS, wrong, factor))
    assert built.quality.filter(kind="bad_price")["date", "count"].rows() == [(EVENT, count)]
    assert_as_if(built.panel, BARS.filter(~wrong))


@pytest.mark.parametrize("row", [FIRST, NOON, LAST])
def test_a_wrong_close_costs_its_bar(row):
    bars = scaled(BARS, row == ROW, 1.2, ["high", "close"])
    assert_as_if(build_panel(bars).panel, BARS.filter(row != ROW))


@pytest.mark.parametrize(("column", "factor"), [("high", 1.1), ("high", 100), ("low", 0.1)])
@pytest.mark.parametrize("row", [FIRST, NOON, LAST])
def test_a_wrong_high_or_low_is_cut_back_and_is_one_finding(row, column, factor):
    built = build_panel(scaled(BARS, row == ROW, factor, [column]))
    body = (pl.max_horizontal if column == "high" else pl.min_horizontal)("open", "close")
    assert_as_if(
        built.panel,
        BARS.with_columns(pl.when(row == ROW).then(body).otherwise(column).alias(column)),
    )
    assert built.quality["kind", "date"].rows() == [(f"stray_{column}", EVENT)]


@pytest.mark.parametrize("row", [FIRST, NOON, LAST])
def test_a_wrong_open_leaves_its_bars_close(row):
    built = build_panel(scaled(BARS, row == ROW, 0.8, ["open", "low"]))
    assert_as_if(built.panel, BARS, ["bars", "close", "rv"])
    assert built.panel["low"][30] >= BARS.filter(on(EVENT))["low"].min()


@pytest.mark.parametrize(
    ("wrong", "columns", "factor"),
    [
        (ROW % 3 == 1, PRICES, 100),
        (True, ["high"], 2),
        (True, ["low"], 1e-4),
        (ROW % 5 < 3, ["low"], 0.01),
    ],
)
def test_wrong_prices_on_many_of_a_days_bars_do_no_harm(wrong, columns, factor):
    built = build_panel(scaled(BARS, on(EVENT) & wrong, factor, columns))
    clean = build_panel(BARS).panel
    assert (built.panel["rv", "gk"].max() <= 1.1 * clean["rv", "gk"].max()).to_numpy().all()
    assert kinds(built.quality) & {(k, EVENT) for k in ("bad_price", "stray_high", "stray_low")}


def test_no_volume_excuses_a_misplaced_decimal_point():
    wrong = ROW.is_between(NOON, NOON + 2)
    built = build_panel(busy(scaled(BARS, wrong, 10), wrong, 1000))
    assert_as_if(built.panel, BARS.filter(~wrong))


def test_a_far_high_with_heavy_volume_stays_and_is_reported():
    bars = busy(scaled(BARS, ROW == NOON, 1.1, ["high"]), ROW == NOON, 50)
    built = build_panel(bars)
    assert_as_if(built.panel, bars)
    assert (
        built.quality.filter(kind="stray_high")["detail"].item().startswith("Kept: a high at 12:00")
    )


def test_two_wrong_daily_highs_in_a_row_do_not_hide_each_other():
    built = build_panel(scaled(as_daily(BARS), ROW.is_between(30, 31), 3, ["high"]))
    assert kinds(built.quality) == {("stray_high", day) for day in DATES[30:32]}


@pytest.mark.parametrize("ratio", [5 / 4, 2])
def test_a_daily_bar_that_opens_at_the_old_price_shows_without_volumes(ratio):
    days = scaled(scaled(as_daily(BARS), ROW < 30, ratio), ROW == 30, ratio, ["open", "high"])
    built = build_panel(days.drop("volume"))
    assert {date for _, date in kinds(built.quality)} == {EVENT}
    assert built.panel.height == 40


def test_the_finding_gives_the_time_and_the_size():
    built = build_panel(scaled(BARS, ROW == NOON, 10))
    detail = built.quality.filter(kind="bad_price")["detail"].item()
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
def test_whole_days_at_a_wrong_level_are_dropped(form, count, factor):
    wrong = pl.col("timestamp").dt.date().is_in(DATES[30 : 30 + count])
    built = build_panel(form(scaled(BARS, wrong, factor)))
    assert kinds(built.quality) == {("bad_day", day) for day in DATES[30 : 30 + count]}
    assert_as_if(built.panel, form(BARS.filter(~wrong)), ["date", "bars", *PRICES])
    assert built.panel["overnight"].is_null().arg_true().to_list() == [0, 30]


def test_days_stay_if_news_shows_only_on_the_way_back():
    low = pl.col("timestamp").dt.date().is_in(DATES[30:33])
    built = build_panel(busy(scaled(BARS, low, 0.87), on(DATES[33])))
    assert built.panel.height == 40
    assert ("doubtful_price", EVENT) in kinds(built.quality)


def test_two_overnight_moves_that_cancel_around_a_panic_cost_no_day():
    days = scaled(as_daily(BARS).drop("volume"), ROW.is_between(30, 36), 0.8)
    wide = ROW.is_between(30, 36)
    panic = scaled(scaled(days, wide, 1.04, ["high"]), wide, 0.96, ["low"])
    assert build_panel(panic).panel.height == 40
    assert build_panel(days).panel.height == 33


def market(gapping):
    """Five symbols, of which some fall by a fifth overnight with no more trading than usual."""
    days = [as_daily(make_bars(f"S{n}", DATES, 78, minutes=5)) for n in range(5)]
    return pl.concat(scaled(d, (ROW >= 30) & (n < gapping), 0.8) for n, d in enumerate(days))


@pytest.mark.parametrize(("gapping", "lost"), [(1, 1), (5, 0)])
def test_a_gap_that_the_market_shares_is_no_split(gapping, lost):
    panel = build_panel(market(gapping)).panel
    assert panel.filter(date=EVENT)["overnight"].null_count() == lost


def test_a_day_that_is_locked_at_a_limit_is_no_split():
    days = scaled(as_daily(BARS), ROW >= 30, 0.8)
    locked = days.with_columns(
        pl.when(ROW == 30).then("open").otherwise(name).alias(name) for name in PRICES
    )
    assert_as_if(build_panel(locked).panel, locked)
    assert build_panel(days).panel["segment"].max() == 2


@pytest.mark.parametrize("factor", [0.5, 0.1])
def test_the_user_can_say_that_a_gap_is_true(factor, tmp_path):
    bars = scaled(BARS, ROW >= FIRST, factor)
    vouched = build_panel(bars, splits=write(tmp_path / "splits.csv", f"AAA,{EVENT},1"))
    kept = build_panel(bars, bad_prices="keep")
    for built in vouched, kept:
        assert built.panel["overnight"][30] == pytest.approx(np.log(factor), abs=0.01)
    assert vouched.quality.is_empty()
    assert kept.quality.filter(kind="suspected_split")["detail"].item().startswith("Kept by")


def test_the_user_can_vouch_for_a_whole_day(tmp_path):
    bars = scaled(BARS, on(EVENT) | (ROW == NOON + 5), 0.5)
    splits = write(tmp_path / "splits.csv", f"AAA,{EVENT},1\nAAA,{DATES[31]},1")
    assert_as_if(build_panel(bars, splits=splits).panel, bars)


def test_a_day_that_the_user_vouches_for_stays_among_wrong_ones(tmp_path):
    bars = scaled(as_daily(BARS), ROW.is_between(29, 31), 0.5)
    built = build_panel(bars, splits=write(tmp_path / "splits.csv", f"AAA,{EVENT},1"))
    assert kinds(built.quality) == {("bad_day", DATES[29]), ("bad_day", DATES[31])}


def test_an_absurd_level_on_the_last_day_enters_no_variance():
    bars = scaled(BARS[: LAST + 1], ROW > LAST - 10, 1 / 11)
    assert build_panel(bars).panel["rv"][30] < 1.1 * build_panel(BARS).panel["rv"][30]


@pytest.mark.parametrize("skipped", [1, 5])
def test_no_overnight_return_spans_a_missing_session(skipped):
    days = as_daily(BARS).filter(~ROW.is_between(5, 4 + skipped), ROW < 20)
    overnight = build_panel(days, calendar="XNYS").panel["overnight"]
    assert overnight.is_null().arg_true().to_list() == [0, 5]


def test_the_return_across_a_suspension_that_the_vendor_has_filled_is_true():
    days, idle = as_daily(BARS).head(20), ROW == 5
    filled = days.with_columns(
        *(pl.when(idle).then(pl.col("close").shift()).otherwise(p).alias(p) for p in PRICES),
        volume=pl.when(idle).then(0).otherwise("volume"),
    )
    panel = build_panel(filled, calendar="XNYS").panel
    assert (panel.height, panel["overnight"].null_count()) == (19, 1)


def test_a_small_jump_that_is_undone_overnight_costs_no_day():
    calm = BARS.with_columns(pl.col(PRICES) ** 0.25)
    assert build_panel(scaled(calm, ROW.is_between(FIRST + 5, LAST), 1.02)).panel.height == 40


@pytest.mark.parametrize("factor", [0.994, 1.015])
def test_overlapping_downloads_at_two_levels_are_not_mixed(factor):
    revised = pl.col("volume") + 100 * (ROW % 9 == 0) - 100 * (ROW % 9 == 4)
    built = build_panel(in_files(BARS, scaled(BARS, True, factor).with_columns(revised)))
    assert_as_if(built.panel, BARS, ["bars", "rv", "gk"])


def test_a_daily_bar_fills_a_gap_in_the_minutes_of_its_own_table():
    bars = pl.concat([BARS.filter(~on(DATES[3])), as_daily(BARS)], how="diagonal_relaxed")
    assert build_panel(bars).panel["bars"][2:5].to_list() == [78, 1, 78]


def test_a_wrong_level_can_last_from_one_afternoon_into_the_next_morning():
    wrong = ROW.is_between(LAST - 9, LAST + 10)
    built = build_panel(scaled(BARS, wrong, 100))
    assert_as_if(built.panel, BARS.filter(~wrong))


def test_a_daily_bar_goes_only_if_its_close_is_wrong():
    days = as_daily(BARS)
    built = build_panel(scaled(days, ROW == 30, 0.1, ["low", "close"]))
    assert kinds(built.quality) == {("bad_day", EVENT)}
    assert_as_if(built.panel, days.filter(ROW != 30), ["date", *PRICES])
    built = build_panel(scaled(days, ROW == 30, 1.5, ["high"]))
    assert built.panel["high"][30] == max(days["open", "close"].row(30))


@pytest.mark.parametrize("form", [pl.DataFrame.clone, as_daily])
@pytest.mark.parametrize(("new", "old"), [(5, 4), (4, 3), (3, 2), (7, 1), (1, 10), (1, 100)])
def test_an_unlisted_split_enters_no_return(form, new, old):
    built = build_panel(form(scaled(BARS, ROW < FIRST, new / old)))
    assert kinds(built.quality) == {("suspected_split", EVENT)}
    assert f"{new}:{old}" in built.quality.filter(kind="suspected_split")["detail"].item()
    assert built.panel["segment"].to_list() == [1] * 30 + [2] * 10


@pytest.mark.parametrize("ratio", [5 / 4, 2, 1 / 100])
def test_a_level_shift_within_a_day_enters_no_range(ratio):
    built = build_panel(scaled(BARS, ROW < NOON, ratio))
    assert kinds(built.quality) == {("level_change", EVENT)}
    clean = build_panel(BARS).panel
    for proxy in "rv", "gk", "yang_zhang":
        assert built.panel[proxy][30] == pytest.approx(clean[proxy][30], rel=0.2)
    assert built.panel["overnight"].abs().max() < 0.01


@pytest.mark.parametrize("busy_side", [ROW < NOON, ROW >= NOON])
def test_where_two_levels_meet_the_side_with_more_volume_keeps_its_prices(busy_side):
    bars = busy(scaled(BARS, ROW >= NOON, 0.01), busy_side & on(EVENT), 100)
    traded = bars.filter(busy_side & on(EVENT))
    day = build_panel(bars).panel.row(30, named=True)
    assert day["bars"] == 78
    assert (
        day["low"] <= traded["low"].min() < traded["high"].max() <= day["high"] < 1.1 * day["low"]
    )


@pytest.mark.parametrize("listed", [False, True])
def test_a_split_day_may_open_at_the_old_price(tmp_path, listed):
    bars = scaled(scaled(BARS, ROW < FIRST, 3), ROW == FIRST, 3, ["open", "high"])
    splits = write(tmp_path / "splits.csv", f"AAA,{EVENT},3:1") if listed else None
    built = build_panel(bars, splits=splits)
    assert_as_if(built.panel, BARS, ["bars", "rv"])
    assert built.panel["gk"][30] <= build_panel(BARS).panel["gk"][30] * 1.2
    assert built.panel["overnight"].abs().max() < 0.01
    assert built.panel["segment"].max() == (1 if listed else 2)


@pytest.mark.parametrize(
    ("move", "ratio"), [(0.75, "4:3"), (0.795, "5:4"), (100, "1:100"), (0.9, None), (0.44, None)]
)
def test_the_likely_ratio_is_the_nearest_usual_one(move, ratio):
    assert likely_ratio(np.log(move), slack=0.02) == ratio


@pytest.mark.parametrize(("factor", "segments"), [(1, 1), (0.97, 3), (0.5, 3)])
def test_no_return_joins_daily_bars_that_are_adjusted_otherwise(factor, segments):
    built = build_panel(in_files(BARS.filter(~on(EVENT)), scaled(as_daily(BARS), True, factor)))
    assert (built.panel.height, built.panel["segment"].max()) == (40, segments)
    assert built.quality.filter(kind="sources_disagree").height == segments - 1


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


def surge_into_the_close():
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
        surge_into_the_close,
    ],
)
def test_true_moves_stay(event):
    assert_as_if(build_panel(event()).panel, event())


def test_a_move_that_cannot_be_told_is_reported_and_kept():
    bars = scaled(BARS, ROW >= NOON, 0.9)
    built = build_panel(bars)
    assert_as_if(built.panel, bars)
    assert kinds(built.quality) == {("doubtful_price", EVENT)}


def test_each_evening_equals_a_rebuild_though_the_next_day_changes_a_verdict(tmp_path):
    bars = scaled(scaled(BARS, ROW.is_between(LAST - 9, LAST), 0.5), ROW >= LAST + 200, 0.75)
    archive, settings = tmp_path / "bars", {"window": 30, "window_step": 1, "draws": 0}
    write(
        archive / "past.parquet", bars.filter(pl.col("timestamp") < datetime.combine(EVENT, time()))
    )
    for day in DATES[30:34]:
        write(archive / f"{day}.parquet", bars.filter(on(day)))
        ingest(archive, tmp_path / "store", **settings)
        assert (("bad_price", EVENT) in kinds(table(tmp_path / "store", "quality"))) == (
            day > EVENT
        )
    write(archive / "days.parquet", scaled(as_daily(BARS), True, 0.9))
    ingest(archive, tmp_path / "store", **settings)
    ingest(archive, tmp_path / "rebuilt", **settings)
    assert_same_tables(tmp_path / "store", tmp_path / "rebuilt")


def test_march_2020_raises_no_false_alarm_as_daily_bars(data):
    days = build_panel(read_bars(data / "nse-2020")).panel
    built = build_panel(days.select("symbol", "date", *PRICES, "volume"))
    assert (built.panel.height, built.panel["segment"].max()) == (7300, 1)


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


def liquid_days(folder):
    """The days of stocks that trade a median of $1 million, with their gap and their panel rows."""
    bars = read_bars(folder).with_columns(date=pl.col("timestamp").dt.date())
    money = (pl.col("close") * pl.col("volume")).shift().rolling_median(20).over("symbol")
    gap = (pl.col("open") / pl.col("close").shift().over("symbol")).log()
    days = bars.with_columns(gap=gap).filter(money >= 1e6)
    return days.join(build_panel(bars).panel, on=["symbol", "date"], how="left")


def test_real_splits_lose_their_return_and_news_keeps_it(data):
    actions = pl.read_csv(data / "us-raw" / "actions.csv", try_parse_dates=True)
    gaps = liquid_days(data / "us-raw" / "days").filter(pl.col("gap").abs() > 0.18)
    listed, others = (
        gaps.join(actions, on=["symbol", "date"], how=how) for how in ("semi", "anti")
    )
    assert listed["overnight"].is_null().mean() >= 0.8
    assert others["overnight"].is_null().mean() <= 0.05


def test_adjusted_prices_of_liquid_stocks_lose_next_to_nothing(data):
    assert liquid_days(data / "us-daily")["overnight"].is_null().mean() <= 1e-4
