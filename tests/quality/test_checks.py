"""What is left out, and what stops a run."""

import re
import shlex
from datetime import date, timedelta

import polars as pl
import pytest

from levpanel import LevpanelError, build_panel
from levpanel.config import validate
from levpanel.inspect.inspection import inspect_archive
from levpanel.settings import Settings

from archives import (
    MARCH,
    PRICES,
    as_utc,
    assert_same_tables,
    findings,
    ingest,
    make_bars,
    new_york,
    panel_of,
    run,
    table,
    weekdays,
    write,
)

TIMESTAMP = pl.col("timestamp")
NYSE = {"calendar": "XNYS", "draws": 0}


def session(symbol, dates=MARCH, start="09:30", bars=13, **more):
    return make_bars(symbol, dates, bars=bars, start=start, minutes=30, **more)


def named(symbol, bars):
    return bars.with_columns(symbol=pl.lit(symbol))


def in_files(**files):
    """One frame that says from which file each bar comes, as `read_bars` does."""
    return pl.concat(bars.with_columns(file=pl.lit(name)) for name, bars in files.items())


def panel_dates(built):
    return built.panel["date"].to_list()


def sound(count=3, dates=MARCH):
    return pl.concat(session(f"S{number}", dates) for number in range(count))


@pytest.mark.parametrize(
    ("bars", "settings", "remedy"),
    [
        (as_utc(new_york()), {}, "across midnight.*--calendar"),
        (as_utc(new_york()), {"calendar": "XNYS"}, "--timezone UTC"),
        (as_utc(new_york()), {"hours": "09:30-16:00 America/New_York"}, "--timezone UTC"),
        (
            new_york().with_columns(TIMESTAMP - timedelta(hours=2)),
            {"calendar": "XNYS"},
            "2 hours before",
        ),
        (make_bars(bars=78, start="09:35", minutes=5), {"calendar": "XNYS"}, "--bar-label end"),
        (make_bars(start="05:00"), {"calendar": "XNYS"}, "pre-market data only"),
    ],
)
def test_data_that_contradicts_the_settings_stops_the_run(bars, settings, remedy):
    with pytest.raises(LevpanelError, match=remedy):
        build_panel(bars, **settings)


@pytest.mark.parametrize("remedy", [{"calendar": "XBOM"}, {"timezone": "Asia/Kolkata"}])
def test_daily_bars_at_an_eastern_midnight_are_not_dated_a_day_early(remedy):
    dates = weekdays(10, date(2021, 6, 7))
    utc = TIMESTAMP.dt.replace_time_zone("Asia/Kolkata").dt.convert_time_zone("UTC")
    bars = make_bars(dates=dates, bars=1, start="00:00").with_columns(utc)
    with pytest.raises(LevpanelError, match=r"18:30 UTC.*--calendar"):
        build_panel(bars)
    assert panel_dates(build_panel(bars, **remedy)) == dates


EASTERN = TIMESTAMP.dt.replace_time_zone("Asia/Tokyo").dt.convert_time_zone("UTC")
FAULTS = {
    "wrong_clock": (named("ODD", as_utc(new_york())), NYSE, "--timezone UTC"),
    "wrong_bar_label": (session("ODD", start="10:00"), NYSE, "--bar-label end"),
    "repeated_stamps": (pl.concat([session("ODD"), session("ODD", price=7.0)]), {}, "--symbol"),
    "across_midnight": (named("ODD", as_utc(new_york())), {}, "--calendar"),
    "a_day_early": (session("ODD", start="00:00", bars=1).with_columns(EASTERN), {}, "15:00 UTC"),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_of_one_symbol_leaves_out_that_symbol(tmp_path, kind):
    bars, settings, remedy = FAULTS[kind]
    archive, store = tmp_path / "bars", tmp_path / "store"
    write(archive / "sound.parquet", sound())
    file = write(archive / "odd.parquet", bars)
    result = ingest(archive, store, **settings)

    stored = table(store, "days").filter(symbol="ODD").height
    assert (result.exit_code, result.faulty_symbols, result.days_left_out) == (3, 1, stored)
    (finding,) = table(store, "quality").to_dicts()
    assert (finding["kind"], finding["symbol"], finding["file"]) == (kind, "ODD", str(file))
    assert finding["count"] == stored >= 6 and remedy in finding["detail"]
    assert table(store, "companies")["symbol", "n_days"].row(0) == ("ODD", 0)
    assert "ODD" not in table(store, "panel")["symbol"]
    assert "ODD" not in table(store, "fits")["symbol"]


def test_all_faulty_symbols_are_named_in_one_run_and_strict_publishes_nothing(tmp_path, command):
    faulty = [
        session("END", start="10:00"),
        session("UTC", start="14:30"),
        session("TOO", start="14:30"),
    ]
    file = write(tmp_path / "all.parquet", pl.concat([sound(), *faulty]))
    words = "run", file, "--store", tmp_path / "store", "--direct", "--calendar", "XNYS"
    refused = command(*words, "--strict")
    assert refused.exit_code == 1 and not (tmp_path / "store" / "current").exists()
    assert all(name in refused.stderr for name in ("END in", "TOO in", "Likewise UTC", "--strict"))

    result = command(*words)
    assert result.exit_code == 3
    assert "Left out: 18 company-days" in result.stdout and "(END, TOO, UTC)" in result.stdout
    assert re.search(r"END in \S+all.parquet: .*--bar-label end", result.stderr)
    assert "Left out: 18" in command("status", "--store", tmp_path / "store").stdout


def test_a_fault_of_most_symbols_stops_the_run_and_one_of_half_does_not():
    late = [session(symbol, start="10:00") for symbol in ("A", "B")]
    with pytest.raises(LevpanelError, match=r"A in .*--bar-label end.\s+Likewise B"):
        build_panel(pl.concat([sound(1), *late]), **NYSE)
    assert set(build_panel(pl.concat([sound(2), *late]), **NYSE).panel["symbol"]) == {"S0", "S1"}


def test_different_faults_that_leave_nothing_stop_the_run():
    bars = pl.concat([session("END", start="10:00"), session("UTC", start="14:30")])
    with pytest.raises(LevpanelError, match=r"(?s)No day can be used.*END in.*UTC in"):
        build_panel(bars, **NYSE)


@pytest.mark.parametrize("good", [20, 8])
def test_a_file_in_another_zone_loses_only_the_days_that_it_holds(good):
    dates = weekdays(23)
    bars = in_files(old=new_york(dates[:good]), new=as_utc(new_york(dates[good : good + 3])))
    built = build_panel(bars, **NYSE)
    assert panel_dates(built) == dates[:good]
    assert built.quality.filter(kind="wrong_clock")["file"].item() == "new"


def test_one_evenings_file_is_left_out_whole_until_it_is_corrected(tmp_path):
    archive, store = tmp_path / "bars", tmp_path / "store"
    evenings = [pl.concat([sound(4, [day]), session("THIN", [day])[::3]]) for day in MARCH]
    for day, bars in zip(MARCH, evenings, strict=True):
        write(archive / f"{day}.parquet", as_utc(bars) if day == MARCH[3] else bars)
    result = ingest(archive, store, **NYSE)
    assert (result.faulty_symbols, result.days_left_out) == (5, 5)
    assert set(table(store, "panel")["date"]) == set(MARCH) - {MARCH[3]}
    assert findings(store, "missing_session").is_empty()

    write(archive / f"{MARCH[3]}.parquet", evenings[3])
    assert ingest(archive, store, **NYSE).exit_code == 0
    ingest(archive, tmp_path / "afresh", **NYSE)
    assert_same_tables(store, tmp_path / "afresh")


def test_a_file_a_day_does_not_clear_a_symbol_that_is_nearly_always_odd():
    files = {}
    for number, day in enumerate(weekdays(10)):
        late = session("END", [day], start="10:00")
        files[str(day)] = pl.concat([sound(3, [day]), late if number else late[1:]])
    quality = build_panel(in_files(**files), **NYSE).quality
    assert quality.filter(kind="wrong_bar_label")["symbol", "count"].rows() == [("END", 10)]


def test_one_shifted_day_is_kept():
    dates = weekdays(10)
    late = new_york(dates[9:]).with_columns(TIMESTAMP + timedelta(hours=2))
    built = build_panel(pl.concat([new_york(dates[:9]), late]), **NYSE)
    assert panel_dates(built) == dates
    assert built.quality["kind", "date"].rows() == [("shifted_day", dates[9])]


@pytest.mark.parametrize(
    ("bars", "settings"),
    [
        (as_utc(new_york()), {"timezone": "UTC"}),
        (session("END", start="10:00"), {"bar_label": "end"}),
        (new_york().with_columns(TIMESTAMP - timedelta(hours=2)), {}),
    ],
)
def test_a_stop_carries_the_settings_that_mend_it_where_they_are_known(tmp_path, bars, settings):
    file = write(tmp_path / "bars.parquet", bars)
    given = validate(Settings, {"archive": [str(file)], "store": tmp_path} | NYSE)
    assert inspect_archive(given).given.stop.settings == settings


def test_no_estimate_or_window_sees_what_is_left_out(tmp_path):
    dates = weekdays(42, date(2021, 7, 6))
    for folder in ("with", "without"):
        write(tmp_path / folder / "old.parquet", sound(2, dates[:36]))
    write(tmp_path / "with" / "new.parquet", as_utc(session("S0", dates[36:])))
    for folder in ("with", "without"):
        run(
            tmp_path / folder,
            tmp_path / f"{folder}-store",
            window=32,
            estimator="weak-form",
            **NYSE,
        )
    assert table(tmp_path / "with-store", "rolling_fits")["window_end"].max() == dates[35]
    archive_tables = ["files", "holdings", "days", "quality"]
    assert_same_tables(tmp_path / "with-store", tmp_path / "without-store", archive_tables)


def half_adjusted(bars):
    adjusted = pl.col("open", "high", "low") * 0.9
    return bars.with_columns(adjusted, (pl.col("close") * 0.9).alias("Adj Close"))


ODD = session("ODD")
MISREAD = {
    "adjusted.csv": (half_adjusted(ODD), "--columns 'close=Adj Close'"),
    "adjusted.parquet": (half_adjusted(ODD), "--columns 'close=Adj Close'"),
    "mixed.csv": (
        ODD.with_columns(
            (pl.col("open", "high", "low") * 0.9).name.prefix("adj_"), pl.col("close") * 0.9
        ),
        "--columns open=adj_open,high=adj_high,low=adj_low",
    ),
    "swapped.csv": (ODD.rename({"high": "low", "low": "high"}), "--columns high=low,low=high"),
}
UNUSABLE = {
    "short": (session("ODD", bars=4), "too short for the hours"),
    "evening": (session("ODD", start="18:00", bars=4), "No bar lies within the regular hours"),
    "zero": (ODD.with_columns(low=0.0), "are the right columns"),
    "idle": (ODD.with_columns(**dict.fromkeys(PRICES, 5.0), volume=0), "as in a suspension"),
}


@pytest.mark.parametrize("name", UNUSABLE)
def test_no_usable_day_stops_a_run_and_is_a_finding_among_other_symbols(name):
    bars, remedy = UNUSABLE[name]
    with pytest.raises(LevpanelError, match=f"ODD in {name}: .*{remedy}"):
        build_panel(in_files(**{name: bars}), **NYSE)
    quality = build_panel(pl.concat([bars, sound(1)], how="vertical_relaxed"), **NYSE).quality
    assert quality["detail"].str.contains(remedy).sum() == 1


@pytest.mark.parametrize("name", MISREAD)
def test_misread_price_columns_stop_a_run_with_the_flag_that_mends_them(tmp_path, command, name):
    bars, remedy = MISREAD[name]
    file, store = write(tmp_path / name, bars), tmp_path / "store"
    refused = command("run", file, "--store", store, "--direct", "--calendar", "XNYS")
    assert refused.exit_code == 1 and not (store / "current").exists()
    assert name in refused.stderr and remedy in refused.stderr
    columns = dict(pair.split("=") for pair in shlex.split(remedy)[1].split(","))
    assert panel_dates(build_panel(bars, columns=columns, **NYSE)) == MARCH


def test_unusable_symbols_among_others_are_in_the_summary_with_their_remedies(tmp_path, command):
    (adjusted, flag), (short, cause) = MISREAD["adjusted.csv"], UNUSABLE["short"]
    archive = tmp_path / "bars"
    write(archive / "adjusted.csv", adjusted)
    write(archive / "others.parquet", pl.concat([sound(1), named("SHORT", short)]))
    flags = "--direct", "--calendar", "XNYS", "--draws", 0, "--estimator", "weak-form"
    result = command("run", archive, "--store", tmp_path / "store", *flags)
    assert result.exit_code == 0 and flag in result.stdout and cause in result.stdout


def test_a_wrong_decimal_mark_is_named(tmp_path):
    """Read with a decimal comma, 100.125 is a hundred thousand, and 103 stays what it is."""
    rows = [f"{day},100.125,103,99.875,101.{100 + k}" for k, day in enumerate(MARCH)]
    file = write(tmp_path / "AAA.csv", "\n".join(["date,open,high,low,close", *rows, ""]))
    with pytest.raises(LevpanelError, match=r"use --decimal \. instead"):
        run(file, tmp_path / "store", decimal=",")


def test_an_adjusted_close_is_named_even_where_it_does_not_mend_the_bars(tmp_path):
    with pytest.raises(LevpanelError, match="It also has Adj Close"):
        panel_of(tmp_path, half_adjusted(ODD).with_columns(low=0.0))


def test_an_unusable_run_leaves_the_last_snapshot(tmp_path):
    before = panel_of(tmp_path, sound(1), **NYSE)
    with pytest.raises(LevpanelError, match="No day can be used"):
        panel_of(tmp_path, sound(1), columns={"high": "low", "low": "high"}, **NYSE)
    assert table(tmp_path / "store", "panel").equals(before)
