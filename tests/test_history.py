"""Days survive the ways in which people reuse, rotate and damage their files."""

from datetime import date

import polars as pl
import pytest

from archives import findings, make_bars, panel_of, run, table, weekdays, write

DATES = weekdays(12)
STAMP = pl.col("timestamp")


def test_runs_on_drop_folders_alone_add_up(tmp_path):
    bars = make_bars(dates=DATES)
    for name, part in {"monday": bars[:160], "tuesday": bars[160:]}.items():
        run(write(tmp_path / "drop" / name / "bars.parquet", part).parent, tmp_path / "store")
    run(tmp_path / "drop", tmp_path / "whole")
    assert table(tmp_path / "store", "panel").equals(table(tmp_path / "whole", "panel"))


def test_a_drop_file_that_is_overwritten_with_new_dates_adds_up(tmp_path):
    for day in DATES[:3]:
        run(write(tmp_path / "today.parquet", make_bars(dates=[day])), tmp_path / "store")
    assert table(tmp_path / "store", "panel")["date"].to_list() == DATES[:3]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_file_that_shrinks_to_a_fragment_keeps_its_days(tmp_path, name):
    bars, store = make_bars(), tmp_path / "store"
    file = write(tmp_path / name, bars)
    run(file, store)
    write(file, bars[:40].write_csv()[:-2] if name == "a.csv" else bars.clear())
    for _ in range(2):
        assert run(file, store).exit_code == 3
        assert table(store, "panel").height == 5
    write(file, bars[:60])
    assert run(file, store).exit_code == 0
    assert table(store, "runs")["days_removed"].to_list() == [0, 0, 0, 3]


def test_intraday_bars_take_over_from_a_daily_file_that_is_gone(tmp_path):
    run(write(tmp_path / "daily.parquet", make_bars(bars=1, start="00:00")), tmp_path / "store")
    (tmp_path / "daily.parquet").unlink()
    run(write(tmp_path / "intraday.parquet", make_bars()), tmp_path / "store")
    assert table(tmp_path / "store", "panel")["bars"].to_list() == [30] * 5


def test_a_download_of_the_last_few_days_adds_up(tmp_path):
    bars, store = make_bars(dates=DATES), tmp_path / "store"
    for last in (4, 5, 8, 11):
        recent = bars.filter(STAMP.dt.date().is_between(DATES[last - 4], DATES[last]))
        run(write(tmp_path / "recent.csv", recent), store, strict=True)
    assert table(store, "panel").equals(panel_of(tmp_path / "whole", bars))
    assert set(table(store, "quality")["kind"]) == {"file_gone"}
    run(tmp_path / "recent.csv", store, prune=True)
    assert table(store, "panel")["date"].to_list() == DATES[7:]


@pytest.mark.parametrize("name", ["today.csv", "%F.parquet"])
def test_drops_by_utc_date_add_up_although_each_holds_the_evening_before(tmp_path, name):
    utc = STAMP.dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")
    dates, store = weekdays(7, date(2021, 1, 4)), tmp_path / "store"
    bars = make_bars(dates=dates, bars=42, start="09:30", minutes=15)
    bars = bars.with_columns(utc, volume=pl.when(STAMP.dt.hour() < 16).then(9000).otherwise(5))
    for (day,), drop in bars.group_by(STAMP.dt.date(), maintain_order=True):
        file = write(tmp_path / "drop" / day.strftime(name), drop)
        run(file.parent, store, calendar="XNYS", strict=True)
        file.unlink()
    assert table(store, "panel").equals(panel_of(tmp_path / "whole", bars, calendar="XNYS"))
    assert set(table(store, "quality")["kind"]) == {"file_gone"}


@pytest.mark.parametrize("newest_first", [False, True])
def test_text_cut_at_the_end_of_a_line_keeps_its_days(tmp_path, newest_first):
    bars, store = make_bars(dates=DATES).sort(STAMP, descending=newest_first), tmp_path / "store"
    file = write(tmp_path / "bars" / "a.csv", bars)
    run(file.parent, store)
    write(file, bars[:100])
    assert run(file.parent, store).exit_code == 3
    assert "stops in mid-day" in findings(store, "file_set_aside")["detail"].item()
    file.rename(file.with_name("b.csv"))
    assert run(file.parent, store).exit_code == 0
    assert table(store, "panel")["bars"].to_list() == [30] * 12


def test_a_morning_of_shorter_bars_does_not_replace_a_whole_day(tmp_path):
    store, file = tmp_path / "store", tmp_path / "bars" / "old.parquet"
    run(write(file, make_bars(dates=1, bars=78, minutes=5)).parent, store, calendar="XNYS")
    file.unlink()
    for bars, kept in ((90, 78), (390, 390)):
        write(file.with_name("new.parquet"), make_bars(dates=1, bars=bars))
        run(file.parent, store, calendar="XNYS")
        assert table(store, "panel")["bars"].to_list() == [kept]
        assert findings(store, "incomplete_day").height == (bars != kept)
