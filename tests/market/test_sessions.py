from datetime import date, timedelta

import polars as pl
import pytest

from levpanel import build_panel, read_bars

from archives import (
    MARCH,
    as_utc,
    assert_same_tables,
    ingest,
    make_bars,
    new_york,
    run,
    table,
    weekdays,
    write,
)

STAMP = pl.col("timestamp")


def test_a_calendar_knows_half_days_holidays_and_missing_sessions():
    dates = [date(2020, 11, day) for day in (23, 25, 27, 28, 30)]
    built = build_panel(new_york(dates), calendar="XNYS")
    assert built.panel["bars"].to_list() == [13, 13, 7, 13, 13]
    assert built.quality.filter(kind="missing_session")["date"].to_list() == [date(2020, 11, 24)]
    assert built.quality.filter(kind="unlisted_session")["date"].to_list() == [date(2020, 11, 28)]


def test_utc_stamps_follow_the_clock_change():
    local = build_panel(new_york(), calendar="XNYS").panel
    assert build_panel(as_utc(new_york()), calendar="XNYS", timezone="UTC").panel.equals(local)


def test_hours_may_be_narrower_than_the_trading():
    assert build_panel(new_york(), hours="11:00-14:00").panel["bars"].to_list() == [6] * 6


@pytest.mark.parametrize(
    "stamp",
    [STAMP.dt.date(), STAMP, STAMP.dt.replace_time_zone("UTC"), STAMP + timedelta(hours=16)],
)
def test_daily_bars_give_every_proxy_but_the_intraday_ones(stamp):
    bars = make_bars(dates=MARCH, bars=1, start="00:00").with_columns(stamp)
    panel = build_panel(bars, calendar="XNYS").panel
    assert panel["date"].to_list() == MARCH
    assert (panel["rv"].count(), panel["gk"].count(), panel["yang_zhang"].count()) == (0, 6, 3)


def test_an_archive_may_change_its_bar_length():
    dates = weekdays(14)
    bars = [make_bars(dates=dates[:6], bars=12, minutes=5), make_bars(dates=dates[6:], bars=60)]
    assert build_panel(pl.concat(bars)).panel.height == 14


def test_a_day_outside_the_hours_does_not_set_the_usual_bar_length():
    evening = make_bars(dates=MARCH[:1], bars=10, start="19:00")
    session = make_bars(dates=MARCH[1:2], bars=78, minutes=5)
    assert build_panel(pl.concat([evening, session]), calendar="XNYS").panel.height == 1


def test_the_machines_zone_and_locale_change_nothing(tmp_path, process):
    file = write(tmp_path / "bars.csv", as_utc(new_york()).write_csv(datetime_format="%d %b %Y %R"))
    run(file, tmp_path / "here", calendar="XNYS", timezone="UTC")
    flags = ["--store", tmp_path / "there", "--calendar", "XNYS", "--timezone", "UTC", "--direct"]
    process(
        "run",
        file,
        *flags,
        TZ="Pacific/Kiritimati",
        LC_ALL="C",
        PYTHONUTF8=0,
        PYTHONCOERCECLOCALE=0,
    )
    assert_same_tables(tmp_path / "here", tmp_path / "there")


def test_inspect_describes_and_writes_nothing(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "SPY_30min.csv", as_utc(new_york()).drop("symbol"))
    shown = command("inspect", ".").stdout
    for fact in (
        "close=close",
        "SPY, from",
        "30min: the usual gap",
        "--calendar XNYS --timezone UTC",
    ):
        assert fact in shown
    assert [path.name for path in tmp_path.iterdir()] == ["SPY_30min.csv"]


@pytest.mark.parametrize("settings", [{"calendar": "XNYS"}, {"bar_label": "end"}])
def test_daily_bars_keep_their_dates_in_one_file_per_date(tmp_path, settings):
    bars = make_bars(dates=MARCH, bars=1, start="00:00").with_columns(
        STAMP.dt.replace_time_zone("UTC")
    )
    for row in range(len(bars)):
        write(tmp_path / "bars" / f"{row}.parquet", bars[row])
    assert (
        build_panel(read_bars(tmp_path / "bars", **settings), **settings).panel["date"].to_list()
        == MARCH
    )


def test_fridays_last_bar_alone_in_saturdays_file_is_no_day(tmp_path):
    dates = weekdays(5, date(2021, 6, 7))
    for number, bars in enumerate(as_utc(new_york(dates)).group_by(STAMP.dt.date())):
        write(tmp_path / "bars" / f"{number}.parquet", bars[1])
    ingest(tmp_path / "bars", tmp_path / "store", calendar="XNYS", timezone="UTC")
    assert table(tmp_path / "store", "panel")["date"].to_list() == dates
