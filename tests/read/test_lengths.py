"""Whether bars are daily, how long they are, and which count where a date has several lengths."""

import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from levpanel import LevpanelError, build_panel
from levpanel.clock import DAY, HOUR, MINUTE
from levpanel.daily.lengths import with_lengths

from archives import PRICES, ingest, make_bars, table, weekdays, write

STAMP = pl.col("timestamp")
DATES = weekdays(6, date(2021, 3, 10))  # across a clock change
MINUTES = make_bars(dates=DATES, bars=390)
NYSE = {"calendar": "XNYS"}
IN_UTC = STAMP.dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")


def coarser(bars, every, label="left"):
    windows = bars.group_by_dynamic("timestamp", every=every, label=label, group_by="symbol")
    return windows.agg(
        pl.first("open"), pl.max("high"), pl.min("low"), pl.last("close"), pl.sum("volume")
    )


DAILY = coarser(MINUTES, "1d")
DAILY_STAMPS = {
    "midnight": STAMP.dt.replace_time_zone("America/New_York"),
    "UTC midnight": STAMP.dt.replace_time_zone("UTC"),
    "open": (STAMP + timedelta(hours=9.5)).dt.replace_time_zone("America/New_York"),
    "close": (STAMP + timedelta(hours=16)).dt.replace_time_zone("America/New_York"),
}


def built(*files, **settings):
    """What the library makes of frames of bars, each of which stands for a file."""
    named = (bars.with_columns(file=pl.lit(f"{number}")) for number, bars in enumerate(files))
    return build_panel(pl.concat(named, how="vertical_relaxed"), **settings)


def panel_of(*files, **settings):
    return built(*files, **settings).panel


def run_on(folder, *files, **settings):
    """The store of a whole run on these files."""
    for number, bars in enumerate(files):
        write(folder / "bars" / f"{number}.parquet", bars)
    return ingest(folder / "bars", folder / "store", **settings).store


@pytest.fixture(scope="module")
def clean():
    return panel_of(MINUTES)


@pytest.mark.parametrize("settings", [{}, NYSE], ids=["no calendar", "calendar"])
@pytest.mark.parametrize("layout", ["two files", "one table", "a file each night"])
@pytest.mark.parametrize("stamp", DAILY_STAMPS)
def test_daily_bars_never_mix_with_the_minutes(clean, stamp, layout, settings):
    daily = DAILY.with_columns(DAILY_STAMPS[stamp].dt.convert_time_zone("UTC"))
    minutes = MINUTES.with_columns(IN_UTC)
    frames = {
        "two files": [minutes, daily],
        "one table": [pl.concat([minutes, daily])],
        "a file each night": [minutes, *daily.iter_slices(1)],
    }
    assert panel_of(*frames[layout], **settings).equals(clean)


def test_adjusted_daily_bars_yield_to_minutes_and_fill_their_gaps():
    daily = DAILY.with_columns(STAMP + timedelta(hours=16), pl.col(PRICES) * 0.99)
    evening = make_bars(dates=DATES[2:3], bars=5, start="19:00")
    minutes = pl.concat([MINUTES.filter(STAMP.dt.date() != DATES[2]), evening])
    panel = panel_of(minutes, daily, **NYSE)
    assert panel["bars"].to_list() == [390, 390, 1, 390, 390, 390]


@pytest.mark.parametrize("stamp", ["midnight", "UTC midnight"])
def test_one_table_may_turn_from_days_to_minutes_and_mix_its_symbols(tmp_path, stamp):
    daily = DAILY.with_columns(DAILY_STAMPS[stamp].dt.convert_time_zone("UTC"))
    parts = (
        daily[:3],
        MINUTES[3 * 390 :].with_columns(IN_UTC),
        daily.with_columns(symbol=pl.lit("B")),
    )
    store = run_on(tmp_path, pl.concat(parts), **NYSE)
    panel = table(store, "panel")
    assert panel["date"].to_list() == DATES * 2
    assert panel["bars"].to_list() == [1] * 3 + [390] * 3 + [1] * 6
    assert table(store, "files")["bar_length"].item() == "1min, 1d"


@pytest.mark.parametrize("time", ["04:10", "08:00", "19:32"])
def test_lone_prints_outside_the_hours_are_no_daily_bars_unless_stated(time):
    frames = [MINUTES, make_bars("THIN", DATES, bars=1, start=time)]
    assert panel_of(*frames, **NYSE)["symbol"].unique().to_list() == ["AAA"]
    assert panel_of(frames[1], bar_length="1d", **NYSE).height == 6


@pytest.mark.parametrize("lengths", [["5m"], ["1h"], ["5m", "15m", "30m", "1h"]], ids="+".join)
@pytest.mark.parametrize("volume", [True, False])
@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("one_table", [True, False])
def test_the_shortest_bars_count(clean, lengths, volume, label, one_table):
    side, volumes = "left" if label == "start" else "right", pl.when(volume).then("volume")
    frames = [coarser(MINUTES, every, side).with_columns(volumes) for every in ["1m", *lengths]]
    result = built(*([pl.concat(frames)] if one_table else frames), bar_label=label)
    panel = result.panel
    assert panel.drop("volume").equals(clean.drop("volume"))
    assert not volume or panel["volume"].equals(clean["volume"])
    assert result.quality.filter(kind="longer_bars")["date"].to_list() == DATES


def test_longer_bars_of_another_source_yield_too_and_count_on_other_dates(tmp_path, clean):
    other = coarser(MINUTES, "15m").with_columns(pl.col(PRICES) * 1.001, pl.col("volume") + 7)
    store = run_on(tmp_path, MINUTES[2 * 390 :], other, **NYSE)
    panel = table(store, "panel")
    assert panel["bars"].to_list() == [26, 26, 390, 390, 390, 390]
    assert panel["rv"][2:].equals(clean["rv"][2:])
    assert table(store, "files")["bar_length"].to_list() == ["1min", "15min"]


def test_a_thin_stocks_longer_bars_yield_although_few_share_a_stamp():
    thin = MINUTES.filter(np.random.default_rng(0).random(len(MINUTES)) < 0.15)
    panel = panel_of(thin, coarser(thin, "5m"), **NYSE)
    assert panel.equals(panel_of(thin, **NYSE))


@pytest.mark.parametrize("price", [100.0, 2.0])
def test_corrections_at_even_intervals_are_not_taken_for_longer_bars(price):
    bars = make_bars(bars=390, price=price)
    rivals = bars[::5].with_columns(pl.col("high", "close") + 0.01, pl.col("volume") + 1)
    corrected = pl.concat([bars, rivals]).unique("timestamp", keep="last")
    assert panel_of(bars, rivals).equals(panel_of(corrected))


@pytest.mark.parametrize("files", [2, 7, 78, 200])
@pytest.mark.parametrize("order", ["in turn", "at random", "in stretches"])
def test_a_day_may_be_spread_over_many_files(files, order):
    bars = coarser(MINUTES[: 3 * 390], "5m")
    rows = np.arange(len(bars))
    random = np.random.default_rng(0).integers(files, size=len(bars))
    place = {
        "in turn": rows % files,
        "at random": random,
        "in stretches": rows * files // len(bars),
    }
    frames = [bars.filter(place[order] == number) for number in np.unique(place[order])]
    assert panel_of(*frames, **NYSE).equals(panel_of(bars, **NYSE))


@pytest.mark.parametrize(("every", "name"), [("1w", "weekly"), ("1mo", "monthly")])
def test_bars_longer_than_a_day_are_refused_by_name(tmp_path, every, name):
    days = make_bars(dates=200, bars=1, start="00:00")
    for bars in (coarser(days, every), pl.concat([days, coarser(days, "1w")])):
        with pytest.raises(LevpanelError, match=f"holds ({name}|weekly) bars"):
            panel_of(bars)
    store = run_on(tmp_path, days, coarser(days, every))
    assert table(store, "panel").height == 200
    assert name in table(store, "quality").filter(kind="file_set_aside")["detail"].item()
    assert panel_of(coarser(days, every), bar_length="1d").height > 5


def test_one_symbols_weekly_bars_in_a_daily_table_leave_out_that_symbol():
    a, b, c = (make_bars(symbol, 200, bars=1, start="00:00") for symbol in "ABC")
    result = built(pl.concat([a, b, coarser(c, "1w")]))
    assert result.panel["symbol"].unique().sort().to_list() == ["A", "B"]
    assert "weekly" in result.quality.filter(symbol="C")["detail"].item()


@pytest.mark.parametrize(
    ("text", "message"), [("1w", "weekly or monthly"), ("1M", "monthly"), ("2d", "1s to 1d")]
)
def test_a_stated_length_is_a_day_at_most(text, message):
    with pytest.raises(LevpanelError, match=message):
        panel_of(DAILY, bar_length=text)


def test_each_decision_is_recorded_and_shown_with_its_reason(tmp_path, command):
    file = write(tmp_path / "SPY.csv", coarser(MINUTES, "5m").drop("symbol"))
    for settings, length in (({}, "5min"), ({"bar_length": "60 seconds"}, "1min")):
        ingest(file, tmp_path / "store", **NYSE, **settings)
        row = table(tmp_path / "store", "files").row(0, named=True)
        assert (row["symbol"], row["clock"], row["bar_length"]) == (
            "SPY",
            "America/New_York",
            length,
        )
    reasons = json.loads(row["reasons"])
    assert "--bar-length" in reasons["bar_length"] and "exchange's" in reasons["clock"]
    shown = command("inspect", file, "--calendar", "XNYS", "--bar-length", "1min").stdout
    assert all(reason in shown for reason in reasons.values())


@pytest.mark.parametrize("every", ["2m", "5m", "1d"])
@pytest.mark.parametrize("at", ["09:30", "12:00", "16:00"])
def test_longer_bars_in_one_table_yield_although_they_are_no_exact_sums(clean, every, at):
    longer = coarser(MINUTES, every).with_columns(
        pl.col("volume") + 1, pl.col("high", "close") + 0.01
    )
    if every == "1d":
        longer = longer.with_columns(STAMP + timedelta(hours=int(at[:2]), minutes=int(at[3:])))
    assert panel_of(pl.concat([MINUTES, longer])).equals(clean)


def test_a_midnight_bar_is_no_part_of_an_extended_day():
    extended = make_bars(dates=DATES, bars=190, start="04:00", minutes=5)
    daily = coarser(extended.filter(STAMP.dt.hour().is_between(10, 15)), "1d")
    assert panel_of(pl.concat([extended, daily]))["bars"].to_list() == [190] * 6


@pytest.mark.parametrize("hours", [9, 16, 18, 20, 23.99])
def test_a_daily_file_may_be_stamped_outside_the_hours(hours):
    panel = panel_of(DAILY.with_columns(STAMP + timedelta(hours=hours)), **NYSE)
    assert panel["date"].to_list() == DATES


def test_daily_history_at_the_close_may_precede_minutes_in_one_file():
    history = DAILY[:3].with_columns(STAMP + timedelta(hours=16))
    panel = panel_of(pl.concat([history, MINUTES[3 * 390 :]]), **NYSE)
    assert panel["bars"].to_list() == [1] * 3 + [390] * 3


@pytest.mark.parametrize("rows", [range(100, 2340, 390), range(7, 2340, 407)], ids=["fixed", "any"])
@pytest.mark.parametrize("flat", [True, False])
def test_one_bar_a_day_within_the_hours_is_daily_unless_it_is_one_trade(rows, flat):
    prints = MINUTES[list(rows)].with_columns(symbol=pl.lit("THIN"))
    prints = prints.with_columns(**dict.fromkeys(PRICES, "close")) if flat else prints
    panel = panel_of(pl.concat([MINUTES, prints]), **NYSE)
    assert ("THIN" in panel["symbol"]) == (not flat)


def test_a_weekly_history_is_refused_although_daily_bars_follow():
    days = make_bars(dates=100, bars=1, start="00:00")
    with pytest.raises(LevpanelError, match="weekly"):
        panel_of(pl.concat([coarser(days[:60], "1w"), days[60:]]))


def test_a_stated_length_that_the_stamps_contradict_is_reported():
    for length, count in (("1min", 0), ("1h", 1)):
        quality = built(MINUTES, bar_length=length).quality
        assert quality.filter(kind="wrong_bar_length").height == count
    with pytest.raises(LevpanelError, match="--bar-length 1d"):
        panel_of(MINUTES, bar_length="1d")


def daily_at(hours, bars=DAILY):
    return bars.with_columns(STAMP + timedelta(hours=hours))


@pytest.mark.parametrize("settings", [{}, NYSE, NYSE | {"bar_label": "end"}], ids=str)
@pytest.mark.parametrize("hours", [0, 9.5, 16])
@pytest.mark.parametrize("layout", ["two files", "a file each day"])
def test_daily_history_may_precede_minutes_however_it_is_cut_into_files(layout, hours, settings):
    minutes = MINUTES[3 * 390 :]
    if "bar_label" in settings:
        minutes = minutes.with_columns(STAMP + timedelta(minutes=1))
    history = daily_at(hours, DAILY[:3])
    files = [history] if layout == "two files" else history.iter_slices(1)
    assert panel_of(minutes, *files, **settings)["bars"].to_list() == [1] * 3 + [390] * 3


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("stamp", ["midnight", "UTC midnight"])
def test_midnights_in_a_table_of_minutes_keep_their_dates(clean, stamp, label):
    minutes = MINUTES.filter(STAMP.dt.date() != DATES[2])
    minutes = minutes.with_columns(STAMP + timedelta(minutes=int(label == "end")))
    daily = DAILY.with_columns(DAILY_STAMPS[stamp].dt.convert_time_zone("UTC"))
    bars = pl.concat([minutes.with_columns(IN_UTC), daily])
    panel = panel_of(bars, timezone="America/New_York", bar_label=label)
    assert panel["bars"].to_list() == [390, 390, 1, 390, 390, 390]
    assert panel["date", *PRICES].equals(clean["date", *PRICES])


@pytest.mark.parametrize("hours", [1, 4, 8, 12])
def test_a_market_that_never_closes_keeps_its_bar_at_midnight(hours):
    bars = make_bars(dates=40, bars=24 // hours, start="00:00", minutes=60 * hours)
    panel = panel_of(bars.with_columns(volume=None), hours="00:00-24:00")
    assert panel["bars"].to_list() == [24 // hours] * 40


@pytest.mark.parametrize("hours", [0, 9.5])
def test_the_later_version_of_a_doubled_last_daily_bar_counts(hours):
    days = coarser(make_bars(dates=20), "1d")
    latest = days[-1].with_columns(pl.col("volume") + 1)
    result = built(pl.concat([daily_at(hours, days), daily_at(16, latest)]), **NYSE)
    assert result.panel["bars"].to_list() == [1] * 20
    assert result.panel["volume"][-1] == latest["volume"].item()


def test_two_daily_files_with_other_times_of_day_are_not_intraday_bars(clean):
    adjusted = DAILY.with_columns(pl.col(PRICES) * 0.99, pl.col("volume") - 1)
    files = daily_at(9.5), daily_at(16, adjusted)
    assert panel_of(*files).equals(panel_of(DAILY))
    assert panel_of(MINUTES, *files).equals(clean)


def test_daily_bars_yield_to_minutes_although_their_volume_is_in_lots(clean):
    assert panel_of(MINUTES, daily_at(9.5).with_columns(pl.col("volume") // 100)).equals(clean)


def test_a_daily_bar_does_not_yield_to_a_single_print():
    minutes = MINUTES.filter((STAMP.dt.date() != DATES[2]) | (pl.int_range(pl.len()) % 390 == 7))
    assert panel_of(minutes, DAILY, **NYSE)["bars"].to_list() == [390, 390, 1, 390, 390, 390]


def test_the_first_minute_of_a_day_that_has_just_begun_is_no_daily_bar():
    assert panel_of(MINUTES[: 5 * 390 + 1], DAILY[:5], **NYSE)["date"].to_list() == DATES[:5]


def test_a_stated_length_makes_every_bar_with_a_time_of_day_intraday():
    bars = pl.concat([MINUTES, daily_at(16)])
    assert panel_of(bars, bar_length="1min", bad_prices="keep")["bars"].to_list() == [391] * 6


def test_lone_bars_of_earlier_formats_go_by_the_rule_of_their_time():
    """Those formats gave a lone bar no length. It was daily only if most days had one bar."""

    def are_daily(bars, length, high):
        days = pl.DataFrame({"date": DATES, "bars": bars}).with_columns(
            symbol=pl.lit("AAA"),
            lone=(pl.col("bars") == 1).cast(int),
            bar_length=pl.when(bars=1).then(length).otherwise(MINUTE),
            **dict.fromkeys(["outside", "daily", "even_gaps", "auction_volume"], 0),
            daily_ratio=pl.lit(None, pl.Float64),
            earliest=10 * HOUR,
            high=high,
            low=1,
        )
        return with_lengths(days)["is_daily"].sum()

    mixed, single = [1] * 3 + [390] * 3, [1] * 6
    assert (are_daily(mixed, 0, high=2), are_daily(single, 0, high=1)) == (0, 6)
    assert (are_daily(mixed, DAY, high=2), are_daily(single, DAY, high=1)) == (3, 0)
