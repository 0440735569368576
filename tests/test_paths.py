"""What a file's place and name say about it."""

from datetime import date

import polars as pl
import pytest

from levpanel.bars.paths import symbol_from_path

from archives import make_bars, panel_of, run, table, write

BARS = make_bars("NA", bars=20)
STAMP = pl.col("timestamp")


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
    ],
)
def test_a_path_names_the_symbol(path, symbol):
    assert symbol_from_path(f"/bars/{path}", None, date(2020, 3, 2), date(2020, 3, 31)) == symbol


@pytest.mark.parametrize(
    "path", ["NA_%Y%m%d.csv", "date=%F/NA.parquet", "year=%Y/month=%-m/day=%-d/NA.csv"]
)
def test_a_path_names_the_date_of_a_one_day_file(tmp_path, path):
    for (day,), bars in BARS.group_by(STAMP.dt.date()):
        times = STAMP.dt.time() if "date=" in path else STAMP.dt.strftime("%R")
        write(tmp_path / "bars" / day.strftime(path), bars.with_columns(times).drop("symbol"))
    run(tmp_path / "bars", tmp_path / "store")
    assert table(tmp_path / "store", "panel").equals(panel_of(tmp_path / "clean", BARS))


def test_a_row_of_totals_does_not_get_that_date(tmp_path):
    text = BARS[:20].with_columns(STAMP.dt.strftime("%R")).write_csv() + "Total,,9,9,9,9,9\n"
    run(write(tmp_path / "2021-03-11.csv", text), tmp_path / "store")
    assert table(tmp_path / "store", "companies")["symbol"].to_list() == ["NA"]


def test_such_a_file_under_another_date_is_another_day(tmp_path):
    file = write(tmp_path / "bars" / "2021-03-11.csv", BARS[:20].with_columns(STAMP.dt.time()))
    run(file.parent, tmp_path / "store")
    file.rename(file.with_name("2021-03-12.csv"))
    run(file.parent, tmp_path / "store", prune=True)
    assert table(tmp_path / "store", "panel")["date"].to_list() == [date(2021, 3, 12)]


@pytest.mark.parametrize("name", ["NA", "NA_2021-03-11_2021-03-16", "NA_2021-02-30"])
def test_times_without_one_date_are_refused(tmp_path, command, name):
    file = write(tmp_path / f"{name}.csv", BARS.with_columns(STAMP.dt.strftime("%R")))
    assert "times of day but no dates" in command("inspect", file).stdout


def test_a_pattern_or_a_name_overrides_the_path():
    dates = date(2020, 3, 2), date(2020, 3, 31)
    assert symbol_from_path("/bars/ABEV3M15.csv", "{symbol}M15", *dates) == "ABEV3"
    assert symbol_from_path("/bars/ABEV3M15.csv", "AMBEV", *dates) == "AMBEV"


def test_a_glob_passes_over_stores_and_unfinished_folders(tmp_path):
    write(tmp_path / "bars" / "a.parquet", BARS)
    write(tmp_path / "_temporary" / "0" / "a.parquet", make_bars())
    for _ in range(2):
        run(f"{tmp_path}/**/*.parquet", tmp_path / "store")
        assert table(tmp_path / "store", "files").height == 1
