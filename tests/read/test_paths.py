"""What a file's place and name say about it."""

import re
import shlex
from datetime import date

import polars as pl
import pytest

import levpanel
from levpanel.errors import UnreadableError
from levpanel.read.paths.meaning import symbol_from_path, why_symbol

from archives import ingest, make_bars, table, weekdays, write
from deliveries import assert_reads_as, refusal_of

BARS = make_bars("NA", bars=20)
STAMP = pl.col("timestamp")
DAY = date(2021, 3, 15), date(2021, 3, 15)
MARCH = date(2021, 3, 1), date(2021, 3, 31)
YEAR = date(2021, 1, 4), date(2021, 12, 31)
DECADE = date(2014, 1, 2), date(2023, 12, 29)


@pytest.mark.parametrize(
    ("path", "symbol"),
    [
        ("AAPL.csv", "AAPL"),
        ("BRK.B.csv.gz", "BRK.B"),
        ("BAJAJ-AUTO_2020-03.parquet", "BAJAJ-AUTO"),
        ("2020-03-02_MSFT_1min.csv", "MSFT"),
        ("000002.txt", "000002"),
        ("2018.csv", "2018"),
        ("3M.csv", "3M"),
        ("DATA.csv", "DATA"),
        ("H02.csv", "H02"),
        ("MAR.csv", "MAR"),
        ("5.csv", "5"),
        ("2020.HK.csv", "2020.HK"),
        ("AAPL/1Min.csv", "AAPL"),
        ("AAPL/M1.csv", "AAPL"),
        ("AAPL/1D/raw/March.csv", "AAPL"),
        ("AAPL/Mar2020.csv", "AAPL"),
        ("AAPL/part.0.parquet", "AAPL"),
        ("AAPL/000000_0", "AAPL"),
        ("AAPL (1).csv", "AAPL"),
        ("AAPL20200302.csv", "AAPL"),
        ("AAPL_20200302093000.csv", "AAPL"),
        ("BATS_AAPL, 1D_3fa2b.csv", "BATS_AAPL"),
        ("SBER_200302_200331.csv", "SBER"),
        ("02-03-2020-TO-31-03-2020-TCS.csv", "TCS"),
        ("AAPL/2020/03.parquet", "AAPL"),
        ("AAPL/year=2020/part-00001-abc.snappy.parquet", "AAPL"),
        ("AAPL/20200302.csv", "AAPL"),
        ("ticker=BRK%2FB/2020/x.parquet", "BRK/B"),
        ("AAA/processed/2020-03.csv", "AAA"),
        ("AAA/hourly/2020-03.csv", "AAA"),
        ("AAPL/0.parquet", "AAPL"),
        ("AAPL/00000000.parquet", "AAPL"),
        ("AAPL/00000001.parquet", "AAPL"),
        ("stocks/5.csv", "5"),
        ("HK/0005.csv", "0005"),
        ("USB/HK/0005.csv", "0005"),
        ("NIFTY_50_minute.csv", "NIFTY_50"),
        ("NIFTY_100_minute.csv", "NIFTY_100"),
        ("NIFTY_50_day.csv", "NIFTY_50"),
        ("NIFTY_50_5_minute.csv", "NIFTY_50"),
        ("AAPL_15_minute.csv", "AAPL"),
        ("extended_intraday_IBM_1min_year1month1.csv", "IBM"),
        ("AAPL_hourly.csv", "AAPL"),
        ("AAPL_weekly.csv", "AAPL"),
        ("AAPL_1wk.csv", "AAPL"),
        ("AAPL_DAILY.csv", "AAPL"),
        ("AAPL_MINUTE.csv", "AAPL"),
        ("AAPL5min.csv", "AAPL"),
        ("AAPL202003.csv", "AAPL"),
        ("AAPL_20-03.csv", "AAPL"),
        ("ABEV3M15.csv", "ABEV3M15"),
        ("SZ200012.csv", "SZ200012"),
        ("tech/aapl/2020-03.csv", "aapl"),
        ("GC=F.csv", "GC=F"),
        ("6M=F_1min.csv", "6M=F"),
        ("EURUSD=X.csv", "EURUSD=X"),
        ("EURUSD=X/YEAR=2020/part-0.parquet", "EURUSD=X"),
        ("SYMBOL=F/part-0.parquet", "F"),
    ],
)
def test_a_path_names_the_symbol(path, symbol):
    assert symbol_from_path(f"/bars/{path}", None, date(2020, 3, 2), date(2020, 3, 31)) == symbol


AWKWARD = (
    "MAR MAY JAN SEP DEC JUNE mar DAY MIN M D H 3M FULL 2020 2021 1928 200012 202103 0005 5 11 "
    "7203 600519 2020.HK mar.us HK_2020 NASDAQ_MAR BRK.B"
)


@pytest.mark.parametrize(
    "layout",
    [
        "{}_%Y-%m.csv",
        "{}_%Y%m.csv",
        "{}_%Y%m%d.csv",
        "{}-1m-%F.csv",
        "{}_%d-%m-%Y.csv",
        "{}_%b%Y.csv",
        "{}_%YQ1.csv",
        "%Y/{}_1min_%Y-%m.csv",
        "{}/%Y/%m.csv",
    ],
)
def test_files_named_alike_get_one_symbol_in_every_month(layout):
    months = [date(year, month, 1) for year in (2020, 2021) for month in range(1, 13)]
    for symbol in AWKWARD.split():
        if symbol in ("5", "11", "202103", "HK_2020") and "{}/" in layout:
            continue  # as folders, these are also periods
        for first in months:
            path = f"/srv/hotels/{first.strftime(layout).format(symbol)}"
            assert symbol_from_path(path, None, first, first.replace(day=28)) == symbol, path


@pytest.mark.parametrize("folder", ["/data", "/hotels", "/AAPL", "s3://bars/2021"])
@pytest.mark.parametrize(
    ("path", "symbol"),
    [
        ("MAR_2021-03.csv", "MAR"),
        ("MAR/2021-03.csv", "MAR"),
        ("2021_2021-03.csv", "2021"),
        ("M1_1min.csv", "M1"),
        ("1D_5m_2021-03.csv", "1D"),
        ("7203/2021/03.csv", "7203"),
        ("MSFT/2021/03/02.csv", "MSFT"),
        ("MSFT/March.csv", "MSFT"),
        ("MSFT/2021Q1.csv", "MSFT"),
        ("MSFT/data/2021-03-15_14.csv", "MSFT"),
        ("reliance/raw/1min/2021-03.csv", "reliance"),
        ("MSFT_2021_MAR.csv", "MSFT"),
        ("MSFT_2021.csv", "MSFT"),
        ("MSFT_DATA_2021.csv", "MSFT"),
        ("2015 APR NIFTY.txt", "NIFTY"),
        ("2021/MSFT.csv", "MSFT"),
        ("2021-03_MAR.csv", "MAR"),
        ("2018 JULY NIFTY.txt", "NIFTY"),
        ("NYSE_MAR.csv", "NYSE_MAR"),
        ("aapl/20210315_trade.zip", "aapl"),
        ("600519_2021.csv", "600519"),
        ("data_7203.csv", "7203"),
        ("SZ#000002.txt", "000002"),
        ("BATS_MAR, 5.csv", "BATS_MAR"),
        ("S&P 500 Historical Data.csv", "S&P 500"),
        ("Russell 2000 Historical Data.csv", "Russell 2000"),
        ("DOW_30.csv", "DOW_30"),
        ("^GSPC.csv", "^GSPC"),
        ("M%26M_2021-03.csv", "M&M"),
    ],
)
def test_neither_the_folder_nor_the_dates_change_a_clear_name(folder, path, symbol):
    for dates in (DAY, MARCH, YEAR, DECADE):
        assert symbol_from_path(f"{folder}/{path}", None, *dates) == symbol


@pytest.mark.parametrize(
    ("path", "dates", "symbol"),
    [
        ("AAPL/2021.csv", YEAR, "AAPL"),
        ("reliance/2021.csv", YEAR, "reliance"),
        ("AAPL/202103.csv", MARCH, "AAPL"),
        ("AAPL/MAR_2021.csv", MARCH, "AAPL"),
        ("AAPL/2021/3/15.csv", DAY, "AAPL"),
        ("tokyo/2021.csv", DECADE, "2021"),
        ("N225/2002.csv", YEAR, "2002"),
        ("tokyo/2002/2021-03.csv", MARCH, "2002"),
        ("hotels/MAR.csv", MARCH, "MAR"),
        ("hotels/MAR_2021.csv", YEAR, "MAR"),
        ("hotels/DATA_2021-03.csv", MARCH, "DATA"),
        ("HK_2020.csv", YEAR, "HK_2020"),
        ("NASDAQ_2021.csv", YEAR, "NASDAQ"),
    ],
)
def test_a_whole_name_is_a_period_only_where_the_bars_confirm_it(path, dates, symbol):
    assert symbol_from_path(f"/bars/{path}", None, *dates) == symbol


@pytest.mark.parametrize(
    ("path", "dates", "symbols"),
    [
        ("tokyo/2021.csv", YEAR, ["2021"]),
        ("tokyo/2021/2021-03.csv", MARCH, ["2021"]),
        ("M1_2021-03.csv", MARCH, ["M1"]),
        ("hotels/1D.csv", YEAR, ["1D", "hotels"]),
        ("hotels/MAR_2021.csv", MARCH, ["MAR", "hotels"]),
        ("AAPL/MAR.csv", MARCH, ["MAR", "AAPL"]),
        ("AAPL/2021/MAR/2021-03-15.csv", DAY, ["MAR", "AAPL"]),
        ("AAPL/DATA.csv", YEAR, ["DATA", "AAPL"]),
        ("AAPL/day/2021.csv", YEAR, ["day", "AAPL"]),
        ("AAPL/7.parquet", YEAR, ["7", "AAPL"]),
        ("AAPL/2020.csv", YEAR, ["2020", "AAPL"]),
        ("thesis/minute_data/2021-03.csv", MARCH, ["thesis"]),
        ("HK_2021.csv", YEAR, ["HK", "HK_2021"]),
        ("XYZ_2002_2021-03.csv", MARCH, ["XYZ", "XYZ_2002"]),
        ("MAR_2021_adj.csv", YEAR, ["adj", "MAR"]),
        ("2021_2002.csv", YEAR, ["2021", "2002"]),
        ("1D_1m_AAPL.csv", DAY, ["1D", "AAPL"]),
        ("AAPL/data_2021.csv", DECADE, ["2021", "AAPL"]),
        ("AAPL_15.csv", DAY, ["AAPL", "AAPL_15"]),
        ("AAA/rth/2021-03.csv", MARCH, ["rth", "AAA"]),
        ("AAA/regular/1min/2021-03.csv", MARCH, ["regular", "AAA"]),
        ("AAA/vetted/regular/2021-03.csv", MARCH, ["regular", "AAA"]),
        ("AAPL/1.parquet", YEAR, ["1", "AAPL"]),
        ("AAPL/32.parquet", YEAR, ["32", "AAPL"]),
        ("AAPL/0001.parquet", YEAR, ["0001", "AAPL"]),
    ],
)
def test_a_doubt_comes_with_a_pattern_for_each_reading(path, dates, symbols):
    path = f"/bars/{path}"
    with pytest.raises(UnreadableError, match="in doubt") as doubt:
        symbol_from_path(path, None, *dates)
    choices = re.findall(r"--symbol (\S+) for ([^,]+)", str(doubt.value))
    assert [symbol for _, symbol in choices] == symbols
    for quoted, symbol in choices:
        assert symbol_from_path(path, *shlex.split(quoted), *dates) == symbol
    patterns = [suggestion.settings["symbol"] for suggestion in doubt.value.suggestions]
    assert [symbol_from_path(path, pattern, *dates) for pattern in patterns] == symbols


@pytest.mark.parametrize(
    "folder",
    ["/data", "/DATA", "/home/al/Downloads", "/Users/JD", "/mnt/us_stocks/NYSE", "s3://bars"],
)
def test_no_company_is_named_after_a_generic_folder(folder):
    with pytest.raises(UnreadableError, match="Add --symbol NAME"):
        symbol_from_path(f"{folder}/2021-03.csv", None, *MARCH)


def test_the_suggested_pattern_reads_the_whole_archive(tmp_path):
    for month in (3, 4):
        bars = make_bars(dates=weekdays(3, date(2021, month, 1))).drop("symbol")
        name = "MAR" if month == 3 else "April"
        write(tmp_path / "bars" / "AAPL" / f"{name}.csv", bars)
    detail = refusal_of(tmp_path / "bars").detail
    pattern = re.search(r"--symbol '(\S+)' for AAPL", detail)[1]
    bars = levpanel.read_bars(tmp_path / "bars", symbol=pattern)
    assert bars["symbol"].to_list() == ["AAPL"] * 6 * 30


@pytest.mark.parametrize(
    "pattern",
    ["{symbol}/*/*", "bars/{symbol}/**", "/bars/{symbol}/????/*.csv", "**/{symbol}/2021/x"],
)
def test_a_pattern_reaches_folders(pattern):
    assert symbol_from_path("/srv/bars/DATA/2021/x.csv", pattern, *YEAR) == "DATA"


@pytest.mark.parametrize(
    ("path", "setting", "why"),
    [
        ("AAPL_2021.csv", None, "the file's name"),
        ("AAPL/2021.csv", None, "the folder AAPL"),
        ("symbol=AAPL/2021.csv", None, "the folder key symbol="),
        ("AAPL/2021.csv", "{symbol}/*", "--symbol"),
    ],
)
def test_a_symbol_has_its_reason(path, setting, why):
    assert why_symbol(f"/bars/{path}", setting, *YEAR) == why


@pytest.mark.parametrize(
    "path", ["NA_%Y%m%d.csv", "date=%F/NA.parquet", "year=%Y/month=%-m/day=%-d/NA.csv"]
)
def test_a_path_names_the_date_of_a_one_day_file(tmp_path, path):
    for (day,), bars in BARS.group_by(STAMP.dt.date()):
        times = STAMP.dt.time() if "date=" in path else STAMP.dt.strftime("%R")
        write(tmp_path / "bars" / day.strftime(path), bars.with_columns(times).drop("symbol"))
    assert_reads_as(tmp_path / "bars", BARS)


def test_a_row_of_totals_does_not_get_that_date(tmp_path):
    text = BARS[:20].with_columns(STAMP.dt.strftime("%R")).write_csv() + "Total,,9,9,9,9,9\n"
    with pytest.warns(UserWarning, match="Total"):
        bars = levpanel.read_bars(write(tmp_path / "2021-03-11.csv", text))
    assert set(bars["symbol"]) == {"NA"}


def test_such_a_file_under_another_date_is_another_day(tmp_path):
    file = write(tmp_path / "bars" / "2021-03-11.csv", BARS[:20].with_columns(STAMP.dt.time()))
    ingest(file.parent, tmp_path / "store")
    file.rename(file.with_name("2021-03-12.csv"))
    ingest(file.parent, tmp_path / "store", prune=True)
    assert table(tmp_path / "store", "panel")["date"].to_list() == [date(2021, 3, 12)]


@pytest.mark.parametrize("name", ["NA", "NA_2021-03-11_2021-03-16", "NA_2021-02-30"])
def test_times_without_one_date_are_refused(tmp_path, name):
    file = write(tmp_path / f"{name}.csv", BARS.with_columns(STAMP.dt.strftime("%R")))
    assert "times of day but no dates" in refusal_of(file).detail


def test_a_pattern_or_a_name_overrides_the_path():
    dates = date(2020, 3, 2), date(2020, 3, 31)
    assert symbol_from_path("/bars/ABEV3M15.csv", "{symbol}M15", *dates) == "ABEV3"
    assert symbol_from_path("/bars/ABEV3M15.csv", "AMBEV", *dates) == "AMBEV"


def test_a_glob_passes_over_stores_and_unfinished_folders(tmp_path):
    write(tmp_path / "bars" / "a.parquet", BARS)
    write(tmp_path / "_temporary" / "0" / "a.parquet", make_bars())
    for _ in range(2):
        ingest(f"{tmp_path}/**/*.parquet", tmp_path / "store")
        assert table(tmp_path / "store", "files").height == 1
