"""--exclude: reading the list, and what it does to a run."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from levpanel import build_panel
from levpanel.errors import LevpanelError, UsageError
from levpanel.market.exclusions import load_exclusions
from levpanel.settings import ReadOptions

from archives import assert_same_tables, ingest, make_bars, table, weekdays, write

FIRST, LAST = date(2020, 3, 2), date(2020, 3, 31)
ONE_DAY, MARCH, ALL_DAYS = ("AAA", FIRST, FIRST), ("AAA", FIRST, LAST), ("AAA", None, None)
FROM, UP_TO = ("AAA", FIRST, None), ("AAA", None, LAST)
EVERYONE, EVERYONE_IN_MARCH = (None, FIRST, FIRST), (None, FIRST, LAST)
DATES = weekdays(45)


def entries(folder, content, name="exclude.csv", **options):
    loaded = load_exclusions(write(folder / name, content), ReadOptions(**options))
    return loaded["symbol", "start", "end"].rows()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("symbol,date\nAAA,2020-03-02\n", [ONE_DAY]),
        ("Date,Ticker,Why\n2020-03-02,AAA,bad print\n", [ONE_DAY]),
        ("symbol,start,end\nAAA,2020-03-02,2020-03-31\nAAA,2020-03-02,\n", [MARCH, FROM]),
        ("symbol,start,end\nAAA,2020-03-02,9999-12-31\n", [FROM]),
        ("ticker\tfrom\tto\nAAA\t\t2020-03-31\nAAA\t\t\n", [UP_TO, ALL_DAYS]),
        ("To leave out\n\nCode;First;Last\nAAA;02.03.2020;31.03.2020\n".encode("utf-16"), [MARCH]),
        ("symbol,date,until\nAAA,2020-03-02,2020-03-31\nAAA,2020-03-02,\n", [MARCH, ONE_DAY]),
        ("symbol,date,start,end\nAAA,2020-03-02,,\nAAA,,2020-03-02,\n", [ONE_DAY, FROM]),
        ("symbol,date\n*,2020-03-02\n,2020-03-02..2020-03-31\n", [EVERYONE, EVERYONE_IN_MARCH]),
        ("symbol,date\nAAA\n2020-03-02 to 2020-03-31\n", [ALL_DAYS, EVERYONE_IN_MARCH]),
        ("symbol,name,reason\nAAA,Acme,delisted in 2020\n", [ALL_DAYS]),
        ("date\n2020-03-02\n", [EVERYONE]),
        ("START,END,NOTE\n2020-03-02,2020-03-31,covid\n", [EVERYONE_IN_MARCH]),
        ("AAA\n2020-03-02\nAAA,2020-03-02\n", [ALL_DAYS, EVERYONE, ONE_DAY]),
        ("AAA,2020-03-02,2020-03-31,halt\nAAA,,2020-03-31\n", [MARCH, UP_TO]),
        ("AAA,2020-03-02,halt\n*,2020-03-02,\nAAA,,delisted\n", [ONE_DAY, EVERYONE, ALL_DAYS]),
        ("2020-03-02,2020-03-31,the crash\n", [EVERYONE_IN_MARCH]),
        ("AAA,delisted\n", [ALL_DAYS]),
        ("AAA,BRK.B\n", [ALL_DAYS, ("BRK.B", None, None)]),
        ("DAY\nAAA\n", [("DAY", None, None), ALL_DAYS]),
        ("7203.0\n20200302\n", [("7203", None, None), EVERYONE]),
        (
            "AAA 2020-03-02\nAAA 2020-03-02 2020-03-31\nAAA from 2020-03-02\n",
            [ONE_DAY, MARCH, FROM],
        ),
        ("# Bad days\nAAA,2020-03-02  # a halt, we think\n#BBB\nAAA,2020-03-02\n", [ONE_DAY]),
        ("# Nothing yet\n", []),
        ("symbol,date\n", []),
    ],
)
def test_a_list_is_read_as_people_write_it(tmp_path, content, expected):
    assert entries(tmp_path, content) == expected


@pytest.mark.parametrize("header", ["", "symbol,dates\n"])
@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2020-03-02..2020-03-31", MARCH),
        ("2020-03-02 to 2020-03-31", MARCH),
        ("2020-03-02/2020-03-31", MARCH),
        ("20200302-20200331", MARCH),
        ("03/02/2020 - 03/31/2020", MARCH),
        ("from 2 Mar 2020 – 31 Mar 2020", MARCH),
        ("2020-03-02..", FROM),
        ("2020-03-02-", FROM),
        ("..2020-03-31", UP_TO),
        ("until 2020-03-31", UP_TO),
    ],
)
def test_one_cell_can_hold_a_range(tmp_path, header, cell, expected):
    assert entries(tmp_path, f"{header}AAA,{cell}\n") == [expected]


def test_parquet_goes_by_its_columns_names(tmp_path):
    frame = pl.DataFrame({"end": [LAST, None], "start": FIRST})
    assert entries(tmp_path, frame, "x.parquet") == [EVERYONE_IN_MARCH, (None, FIRST, None)]
    assert entries(tmp_path, frame.with_columns(ticker=pl.lit("AAA")), "x.parquet") == [MARCH, FROM]


def test_the_bars_date_order_settles_an_open_one(tmp_path):
    assert entries(tmp_path, "AAA,02/03/2020\n", date_order="dmy") == [ONE_DAY]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("AAA,02/03/2020", "several ways"),
        ("symbol,date\nAAA,soon", "'soon' is not a date"),
        ("symbol,date\nAAA,2020-02-30", "'2020-02-30' is not a date"),
        ("symbol,date\nAAA,2020-03-02..31", "is not a date"),
        ("symbol,date\nAAA,2020-03-02 09:31", "only whole days"),
        ("AAA,2020-03-31,2020-03-02", "after its end"),
        ("symbol,when\nAAA,2020-03-02", "a date under 'when'"),
        ("symbol,month\nAAA,2020-03", "a date under 'month'"),
        ("symbol,start,finish\nAAA,2020-03-02,2020-03-31", "a date under 'finish'"),
        ("company,date\nAAA,2020-03-02", "a symbol under 'company'"),
        ("symbol,date,start\nAAA,2020-03-02,2020-03-03", "both a date and a start"),
        ("symbol,date,reason\n,,oops", "neither a symbol nor a date"),
        ("*", "neither a symbol nor a date"),
        ("AAA,March 2020", "where a date belongs"),
        ("AAA,last week", "where a date belongs"),
        ("AAA,since the merger", "where a date belongs"),
        ("AAA,Yesterday", "where a date belongs"),
        ("AAA,2020-03-02\nBBB,soon", "where a date belongs"),
        ("AAA,BBB\nCCC", "where a date belongs"),
        ("AAA,2020-03-02,2020-03-31\nBBB,2020-03-02,", "one day, or all days from then on"),
        ("AAA,2020-03-02,2020-03-03,2020-03-04", "a row of its own"),
        ("AAA,2020-03-02,2020-04", "a date or a reason"),
        ("2020-03-02,AAA", "a symbol or a reason"),
    ],
)
def test_an_unclear_list_is_refused_before_any_work(tmp_path, content, message):
    with pytest.raises(UsageError, match=f"^--exclude .*{message}"):
        ingest(tmp_path, tmp_path / "store", exclude=write(tmp_path / "x.txt", content + "\n"))
    assert not (tmp_path / "store").exists()


@pytest.fixture
def bars():
    return pl.concat(make_bars(symbol, DATES) for symbol in ("AAA", "BBB", "CCC"))


def excluding(folder, bars, content, **settings):
    archive = write(folder / "bars.parquet", bars)
    ingest(archive, folder / "store", exclude=write(folder / "x.txt", content), draws=0, **settings)
    return folder / "store"


def test_the_results_are_those_of_an_archive_without_the_days(tmp_path, bars):
    content = f"AAA,{DATES[3]}..{DATES[5]},a halt\n{DATES[5]}\nCCC\n"
    settings = {"window": 40, "window_step": 2, "universe": "AAA,BBB,CCC"}
    store = excluding(tmp_path, bars, content, **settings)
    symbol, day = pl.col("symbol"), pl.col("timestamp").dt.date()
    fewer = bars.filter(
        symbol != "CCC", day != DATES[5], (symbol != "AAA") | ~day.is_in(DATES[3:5])
    )
    ingest(write(tmp_path / "fewer.parquet", fewer), tmp_path / "other", draws=0, **settings)
    assert_same_tables(store, tmp_path / "other", ["days", "files", "holdings", "quality"])

    assert table(store, "days").height == 3 * 45
    assert table(store, "quality")["kind", "symbol", "date", "count"].rows() == [
        ("excluded_day", "AAA", DATES[3], 3),
        ("excluded_day", "BBB", DATES[5], 1),
        ("excluded_day", "CCC", DATES[0], 44),
        ("excluded_day", "CCC", DATES[5], 1),
    ]
    assert table(store, "quality")[0, "detail"] == (
        "Left out by --exclude: 3 days, 2021-03-04 to 2021-03-08. Reason: a halt"
    )


def test_no_file_is_read_again_and_removing_the_line_brings_the_days_back(tmp_path, bars):
    archive, store = write(tmp_path / "bars.parquet", bars), tmp_path / "store"
    ingest(archive, store, draws=0)
    whole, file = table(store, "panel"), write(tmp_path / "x.txt", f"BBB,{DATES[40]}..\n")
    assert ingest(archive, store, draws=0, exclude=file).files_read == 0
    assert table(store, "companies")["n_days"].to_list() == [45, 40, 45]
    assert ingest(archive, store, draws=0, exclude=write(file, "")).files_read == 0
    assert_frame_equal(table(store, "panel"), whole)


def test_an_excluded_symbol_contradicts_nothing(tmp_path):
    sound = make_bars("AAA", bars=13, minutes=30)
    in_utc = make_bars("UTC", bars=13, minutes=30, start="14:30")
    file = write(tmp_path / "x.txt", "UTC\n")
    built = build_panel(pl.concat([sound, in_utc]), exclude=file, calendar="XNYS", strict=True)
    assert built.quality["kind"].to_list() == ["excluded_day"]


def test_only_an_entry_that_matches_nothing_in_the_archive_is_reported(tmp_path, bars):
    content = f"aaa\nBBB,2021-03-06\n2030-01-01..\nCCC\nAAA,{DATES[1]}\nAAA,..{DATES[2]}\n"
    file = write(tmp_path / "x.txt", content)
    quality = build_panel(bars, exclude=file, universe="AAA,BBB", start=DATES[5]).quality
    span = "no bars then. Its days run from 2021-03-01 to 2021-04-30."
    assert set(quality.filter(kind="exclusion_without_data")["detail"]) == {
        "--exclude lists aaa, but the archive has no such symbol. Near matches: AAA.",
        f"--exclude lists BBB on 2021-03-06, but it has {span}",
        f"--exclude lists all symbols from 2030-01-01, but the archive has {span}",
    }
    assert quality.filter(kind="excluded_day").is_empty()


def test_excluding_everything_publishes_nothing(tmp_path, bars):
    with pytest.raises(LevpanelError, match="leaves out every day"):
        excluding(tmp_path, bars, "2021-01-01..\n")
    assert not (tmp_path / "store" / "current").exists()


def test_a_path_in_a_config_counts_from_its_folder(tmp_path, bars, command):
    write(tmp_path / "bars.parquet", bars)
    write(tmp_path / "x.txt", "AAA\nBBBB\n")
    settings = 'archive = "bars.parquet"\nstore = "store"\nexclude = "x.txt"\ndraws = 0\n'
    result = command("run", "--config", write(tmp_path / "run.toml", settings), "--direct")
    assert result.exit_code == 0
    assert "Left out: 45 company-days (45 excluded_day)." in result.stdout
    assert "Near matches: BBB." in result.stdout
