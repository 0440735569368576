"""Data that contradicts the settings."""

from datetime import date, timedelta

import polars as pl
import pytest

from levpanel import LevpanelError

from archives import as_utc, make_bars, new_york, panel_of, run, weekdays, write

STAMP = pl.col("timestamp")


@pytest.mark.parametrize(
    ("bars", "settings", "remedy"),
    [
        (as_utc(new_york()), {}, "across midnight.*--calendar"),
        (as_utc(new_york()), {"calendar": "XNYS"}, "--timezone UTC"),
        (as_utc(new_york()), {"hours": "09:30-16:00 America/New_York"}, "--timezone UTC"),
        (
            new_york().with_columns(STAMP - timedelta(hours=2)),
            {"calendar": "XNYS"},
            "2 hours before",
        ),
        (make_bars(bars=78, start="09:35", minutes=5), {"calendar": "XNYS"}, "--bar-label end"),
        (make_bars(start="05:00"), {"calendar": "XNYS"}, "pre-market data only"),
    ],
)
def test_data_that_contradicts_the_settings_stops_the_run(tmp_path, bars, settings, remedy):
    with pytest.raises(LevpanelError, match=remedy):
        panel_of(tmp_path, bars, **settings)


def test_one_new_file_on_another_clock_stops_the_run(tmp_path):
    dates = weekdays(40)
    write(tmp_path / "bars" / "old.parquet", new_york(dates[:35]))
    write(tmp_path / "bars" / "new.parquet", as_utc(new_york(dates[35:])))
    with pytest.raises(LevpanelError, match=r"new\.parquet.*--timezone UTC"):
        run(tmp_path / "bars", tmp_path / "store", calendar="XNYS")


@pytest.mark.parametrize("remedy", [{"calendar": "XBOM"}, {"timezone": "Asia/Kolkata"}])
def test_daily_bars_at_an_eastern_midnight_are_not_dated_a_day_early(tmp_path, remedy):
    dates = weekdays(10, date(2021, 6, 7))
    utc = STAMP.dt.replace_time_zone("Asia/Kolkata").dt.convert_time_zone("UTC")
    bars = make_bars(dates=dates, bars=1, start="00:00").with_columns(utc)
    with pytest.raises(LevpanelError, match=r"18:30 UTC.*--calendar"):
        panel_of(tmp_path, bars)
    assert panel_of(tmp_path, bars, **remedy)["date"].to_list() == dates
