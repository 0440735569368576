import shlex
import tomllib
from datetime import date, timedelta
from functools import cache

import exchange_calendars
import numpy as np
import polars as pl
import pytest

from levpanel import build_panel, read_bars
from levpanel.config import read_config
from levpanel.inspect.advice import advise
from levpanel.inspect.saved_settings import save_settings
from levpanel.inspect.trading import Trading
from levpanel.settings import ReadOptions

from archives import PRICES, as_daily, make_bars, table, weekdays, write
from deliveries import DELIVERIES

TIMESTAMP = pl.col("timestamp")
MINUTE = TIMESTAMP.dt.hour().cast(int) * 60 + TIMESTAMP.dt.minute()


@cache
def sessions(code, first="2024-03-04", last="2024-06-14"):
    return tuple(exchange_calendars.get_calendar(code, first, last).sessions.date)


def trading(dates, hours, minutes=5, extended=None):
    """Bars labelled by their local starts. Volume is U-shaped, and thin in `extended` hours."""

    def within(parts):
        edges = [
            [60 * int(edge[:2]) + int(edge[3:]) for edge in part.split("-")]
            for part in parts.split(",")
        ]
        inside = pl.any_horizontal(MINUTE.is_between(a, b, "left") for a, b in edges)
        return inside, edges[0][0], edges[-1][1]

    regular, opening, close = within(hours)
    bars = make_bars(dates=list(dates), bars=1440 // minutes, start="00:00", minutes=minutes)
    shape = 1 + 2 * (2 * (MINUTE - opening) / (close - opening) - 1) ** 4
    volume = (pl.col("volume") + 3000) * pl.when(regular).then(shape).otherwise(0.03)
    return bars.filter(within(extended or hours)[0]).with_columns(volume=volume.round())


def moved(bars, zone, to):
    zoned = TIMESTAMP.dt.replace_time_zone(zone).dt.convert_time_zone(to)
    return bars.with_columns(zoned.dt.replace_time_zone(None))


def ended(bars, minutes=5):
    return bars.with_columns(TIMESTAMP + timedelta(minutes=minutes))


def new_york(**more):
    return trading(sessions("XNYS"), "09:30-16:00", **more)


def flags_in(shown):
    return shown.partition("Suggested flags: ")[2].splitlines()[0]


def advice_on(bars, **given):
    """The advice on one symbol's zone-less bars. The library must get a panel by following it."""
    timestamps = bars["timestamp"].dt.epoch("ms").to_numpy()
    volume, length = bars["volume"].cast(float).to_numpy(), int(np.diff(timestamps).min())
    advice = advise(Trading(timestamps, volume, length, None, None), ReadOptions(**given))
    if advice.changes:
        quality = build_panel(bars, **given | advice.changes).quality
        assert not {"wrong_clock", "wrong_bar_label", "shifted_day"} & set(quality["kind"])
    return advice


def flags_for(bars, **given):
    return advice_on(bars, **given).flags


@pytest.fixture
def inspect(tmp_path, command):
    def shown(bars, *flags):
        result = command("inspect", write(tmp_path / "bars.parquet", bars), *flags)
        assert result.exit_code == 0, result.output
        assert "With these flags" not in result.stdout
        return result.stdout

    return shown


MARKETS = {
    "XLON": ("08:00-16:30", "Europe/London"),
    "XSWX": ("09:00-17:30", "Europe/Zurich"),
    "XTKS": ("09:00-11:30,12:30-15:00", "Asia/Tokyo"),
    "XASX": ("10:00-16:00", "Australia/Sydney"),
    "XTSE": ("09:30-16:00", "America/Toronto"),
    "XBKK": ("10:00-12:30,14:00-16:30", "Asia/Bangkok"),
}


@pytest.mark.slow
@pytest.mark.parametrize("code", MARKETS)
def test_a_market_is_found_from_local_starts_and_from_ends_in_utc(code):
    hours, zone = MARKETS[code]
    bars = trading(sessions(code), hours)
    assert flags_for(bars) == f"--calendar {code}"
    in_utc = ended(moved(bars, zone, "UTC"))
    assert flags_for(in_utc) == f"--calendar {code} --timezone UTC --bar-label end"


@pytest.mark.parametrize("label", ["start", "end"])
def test_volume_shows_the_label_among_extended_hours_and_the_loss_is_stated(inspect, label):
    bars = new_york(extended="04:00-20:00")
    outside = bars.filter(~MINUTE.is_between(570, 959))
    shares = outside.height / bars.height, outside["volume"].sum() / bars["volume"].sum()
    shown = inspect(moved(ended(bars) if label == "end" else bars, "America/New_York", "UTC"))
    wanted = "--calendar XNYS --timezone UTC"
    assert flags_in(shown) == (f"{wanted} --bar-label end" if label == "end" else wanted)
    assert "{:.1%} of the bars and {:.1%} of the volume".format(*shares) in shown


def test_lively_extended_hours_are_not_another_markets_session():
    bars = trading(weekdays(10, date(2024, 4, 8)), "09:30-16:00", extended="04:00-20:00")
    lively = MINUTE.is_between(510, 569) | MINUTE.is_between(960, 1019)
    bars = bars.with_columns(volume=pl.when(lively).then(4500).otherwise("volume"))
    advice = advice_on(moved(bars, "America/New_York", "UTC"))
    assert advice.flags == "--calendar XNYS --timezone UTC"


def test_sao_paulo_keeps_its_last_hour_in_the_season_that_has_it():
    dates = sessions("BVMF", "2024-08-01", "2024-12-13")
    summer = trading([day for day in dates if day.month < 11], "10:00-17:00", 15)
    winter = trading([day for day in dates if day.month >= 11], "10:00-18:00", 15)
    assert flags_for(pl.concat([summer, winter])) == "--calendar BVMF"
    assert flags_for(summer) == "--calendar BVMF"


def test_among_equals_the_large_market_is_chosen_and_the_others_are_named():
    advice = advice_on(trading(weekdays(10, date(2024, 4, 8)), "09:30-16:00"))
    assert advice.flags == "--calendar XNYS"
    assert "Hours and holidays fit these as well: XTSE" in advice.doubts[0]


def test_a_brokers_zone_is_found_unless_no_zone_keeps_it():
    advice = advice_on(moved(new_york(), "America/New_York", "Europe/Athens"))
    assert advice.flags == "--calendar XNYS --timezone Europe/Athens"
    seven_hours_on = new_york().with_columns(TIMESTAMP + timedelta(hours=7))
    assert flags_for(seven_hours_on) == "--hours 16:30-23:00"


def test_bars_without_volume_or_with_few_trades_still_show_their_market(inspect):
    assert flags_in(inspect(ended(new_york()).drop("volume"))) == "--calendar XNYS --bar-label end"
    bars = new_york()
    thin = bars.filter(np.random.default_rng(0).random(bars.height) < 0.3)
    assert flags_in(inspect(thin)) == "--calendar XNYS"


@pytest.mark.parametrize(("volume", "flags"), [(5_000, ""), (500_000, " --auctions")])
def test_auctions_are_suggested_only_where_they_hold_much_volume(inspect, volume, flags):
    bars = trading(sessions("XLON"), "08:00-16:30", extended="08:00-16:30,16:35-16:40")
    bars = bars.with_columns(volume=pl.when(MINUTE > 990).then(volume).otherwise("volume"))
    assert flags_in(inspect(bars)) == "--calendar XLON" + flags


def test_an_hourly_bar_that_straddles_the_open_is_taken_in(inspect):
    shown = inspect(trading(sessions("XNYS"), "09:00-16:00", 60))
    assert "left out   0.0% of the bars" in shown


def test_a_market_without_a_calendar_gets_its_hours(inspect):
    bars = trading(weekdays(20), "10:45-12:00,13:15-14:45")
    hours = "10:45-12:00,13:15-14:45"
    assert flags_in(inspect(ended(bars))) == f"--hours {hours} --bar-label end"
    zoned = bars.with_columns(TIMESTAMP.dt.replace_time_zone("Asia/Dhaka"))
    assert shlex.split(flags_in(inspect(zoned))) == ["--hours", f"{hours} Asia/Dhaka"]


def test_unknown_hours_through_midnight_get_a_zone_and_a_doubt():
    advice = advice_on(moved(trading(weekdays(20), "10:15-13:45"), "Etc/GMT-11", "UTC"))
    assert advice.flags == "--hours '10:15-13:45 Etc/GMT-11' --timezone UTC"
    assert "runs through midnight" in advice.doubts[0]


def test_known_hours_with_other_holidays_are_no_calendar():
    assert flags_for(trading(weekdays(250), "09:15-15:30", 15)) == "--hours 09:15-15:30"


def test_trading_around_the_clock_is_not_cut():
    bars = trading(weekdays(10), "00:00-24:00")
    assert flags_for(bars) == "--hours 00:00-24:00"
    assert flags_for(bars, hours="00:00-24:00") == ""


def test_one_day_gives_a_doubt_and_a_part_of_one_no_flags():
    advice = advice_on(trading(weekdays(1), "09:30-16:00"))
    assert advice.flags == "--calendar XNYS"
    assert "may be chance" in advice.doubts[-1]
    assert flags_for(trading(weekdays(1), "09:38-11:17", 1)) == ""


def test_daily_bars_need_only_the_zone_that_keeps_their_dates(inspect):
    daily = as_daily(make_bars(dates=40))
    assert flags_in(inspect(daily)) == "none"
    in_utc = TIMESTAMP.dt.replace_time_zone("Asia/Tokyo").dt.convert_time_zone("UTC")
    assert flags_in(inspect(daily.with_columns(in_utc))) == "--timezone Asia/Tokyo"


def test_a_given_market_still_gets_its_zone_and_label():
    bars = moved(ended(new_york(extended="04:00-20:00")), "America/New_York", "UTC")
    wanted = "--timezone UTC --bar-label end"
    assert flags_for(bars, calendar="XNYS") == wanted
    assert flags_for(bars, hours="09:30-16:00 America/New_York") == wanted
    assert flags_for(bars, hours="09:30-16:00").startswith("--hours '09:30-16:00 Am")
    assert flags_for(new_york(), hours="11:00-14:00") == ""
    assert "does not fill XTAI's hours" in advice_on(new_york(), calendar="XTAI").doubts[0]


def test_settings_that_are_right_get_no_flags_and_lose_nothing(inspect):
    bars = moved(ended(new_york()), "America/New_York", "UTC")
    shown = inspect(bars, "--calendar", "XNYS", "--timezone", "UTC", "--bar-label", "end")
    assert flags_in(shown) == "none" and "0.0% of the bars and 0.0% of the volume" in shown


def test_a_calendar_with_another_lunch_break_and_close_does_not_fit():
    shanghai = ended(trading(sessions("XSHG"), "09:30-11:30,13:00-15:00"))
    advice = advice_on(shanghai, calendar="XHKG", bar_label="end")
    assert advice.flags == "" and "does not fill XHKG's hours" in advice.doubts[0]


def test_advice_that_would_still_stop_a_run_is_only_a_doubt(inspect):
    bars = new_york()
    shown = inspect(pl.concat([bars, bars.with_columns(pl.col(PRICES) * 7)]))
    assert flags_in(shown) == "none"
    assert "--calendar XNYS seemed to fit, but a run would stop" in shown


@pytest.mark.parametrize("name", ["C:\\xetra", "no\N{NO-BREAK SPACE}break", "two\nlines"])
def test_any_name_is_saved_as_it_is(tmp_path, name):
    settings = {"archive": [name], "columns": {"close": name}}
    save_settings(tmp_path / "saved.toml", settings)
    assert tomllib.loads((tmp_path / "saved.toml").read_text("utf-8")) == settings


def test_saved_settings_run_from_any_folder(tmp_path, command, monkeypatch):
    odd = 'a "b" \\ \x7f é😀'
    bars = moved(new_york(), "America/New_York", "UTC").rename({"close": odd})
    write(tmp_path / odd / "bars.parquet", bars)
    (tmp_path / "etc").mkdir()
    monkeypatch.chdir(tmp_path)
    command("inspect", odd, "--columns", f"close={odd}", "--auctions", "--save", "etc/a.toml")
    assert tomllib.loads((tmp_path / "etc/a.toml").read_text("utf-8")) == {
        "archive": [str(tmp_path / odd)],
        "columns": {"close": odd},
        "auctions": True,
        "calendar": "XNYS",
        "timezone": "UTC",
    }
    monkeypatch.chdir(tmp_path / odd)
    flags = ["--store", tmp_path / "store", "--estimator", "weak-form", "--draws", 0, "--direct"]
    assert command("run", "--config", "../etc/a.toml", *flags).exit_code == 0
    assert table(tmp_path / "store", "panel")["bars"].max() == 78


def test_saving_replaces_only_an_earlier_save_and_loses_nothing_added(tmp_path, command):
    first, other = (write(tmp_path / name, new_york()) for name in ("1.parquet", "2.parquet"))
    notes, saved = write(tmp_path / "notes.toml", "seed = 1\n"), tmp_path / "saved.toml"
    assert command("inspect", first, "--save", notes).exit_code == 2
    assert notes.read_text() == "seed = 1\n"
    assert [command("inspect", first, "--save", saved).exit_code for _ in range(2)] == [0, 0]
    assert "another archive" in command("inspect", other, "--save", saved).output
    saved.write_text(saved.read_text() + 'store = "here"\nstart = 2024-04-01\n')
    assert "would lose its start, store" in command("inspect", first, "--save", saved).output
    assert command("inspect", "--config", saved, "--save", saved).exit_code == 0
    assert read_config(saved)["store"] == str(tmp_path / "here")


@pytest.mark.parametrize(
    ("folder", "flags"),
    [
        ("ninjatrader", "--calendar XNYS --timezone UTC --bar-label end"),
        ("b3-profit", "--calendar BVMF"),
    ],
)
def test_real_files_get_their_flags(data, command, folder, flags):
    assert flags_in(command("inspect", data / "vendors" / folder).stdout) == flags


@pytest.mark.parametrize("form", ["trades", "lean", "series"])
def test_files_that_give_no_bars_as_they_are_get_flags_that_read_them(tmp_path, command, form):
    bars, archive = trading(sessions("XNYS")[:6], "09:30-16:00", 15), tmp_path / "data"
    if form == "series":
        bond = bars[::9].with_columns(pl.col(PRICES) * 9, series=pl.lit("N1"))
        write(archive / "all.csv", pl.concat([bars.with_columns(series=pl.lit("EQ")), bond]))
    else:
        DELIVERIES[form](bars.cast({"volume": int}), archive)
    shown = command("inspect", archive, "--save", tmp_path / "found.toml").stdout
    assert ("--trades 1min" if form == "trades" else "--transform") in flags_in(shown)
    saved = read_config(tmp_path / "found.toml")
    read = read_bars(saved.pop("archive"), **saved)
    assert build_panel(read, **saved).panel["close"].equals(as_daily(bars)["close"])
