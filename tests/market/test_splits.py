"""Reading a file of splits."""

from datetime import UTC, date, datetime

import polars as pl
import pytest

from levpanel import build_panel
from levpanel.errors import UsageError
from levpanel.market.splits import load_splits
from levpanel.settings import ReadOptions

from archives import PRICES, make_bars, weekdays, write

DATES = weekdays(20)


def split_on(day, ratio, bars):
    factor = pl.when(pl.col("timestamp").dt.date() < day).then(ratio).otherwise(1)
    return bars.with_columns(pl.col(PRICES) * factor)


@pytest.mark.parametrize(
    "content",
    [
        "symbol,date,ratio\nAAA,2021-03-15,1.5\nAAA,2021-03-22,0.5\n",
        "AAA,2021-03-22,1-for-2\nAAA,2021-03-15,3:2\n",
        "Splits\n\nTicker;Ex-Date;Ratio\nAAA;15.03.2021;1,5\nAAA;22.03.2021;0,5\n".encode("utf-16"),
    ],
)
def test_known_splits_are_adjusted(tmp_path, content):
    bars = make_bars(dates=20)
    clean = build_panel(bars).panel
    raw = split_on(DATES[10], 1.5, split_on(DATES[15], 0.5, bars))
    built = build_panel(raw, splits=write(tmp_path / "splits.csv", content))
    assert built.quality.is_empty()
    for column in ("open", "close", "yang_zhang", "overnight"):
        assert built.panel[column].to_list() == pytest.approx(clean[column].to_list(), abs=1e-10)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("AAA,03/04/2021,2", "--date-order"),
        ("AAA,2021-03-04,0", "is not a symbol, a date and a ratio"),
        ("AAA,soon,2", "is not a symbol, a date and a ratio"),
        ("AAA,2021-03-04,2\nAAA,2021-03-04,3", "two ratios"),
    ],
)
def test_an_unclear_split_gets_a_message(tmp_path, rows, message):
    with pytest.raises(UsageError, match=message):
        load_splits(write(tmp_path / "s.csv", f"symbol,date,ratio\n{rows}"), ReadOptions())


def splits_of(folder, dates, ratios, **options):
    rows = [
        f"S{k}\t{day}\t{ratio}" for k, (day, ratio) in enumerate(zip(dates, ratios, strict=True))
    ]
    file = write(folder / "s.tsv", "\n".join(["symbol\tdate\tratio", *rows]))
    return load_splits(file, ReadOptions(**options))


def ratios_of(folder, written, decimal):
    cells = written.split()
    return splits_of(folder, [DATES[0]] * len(cells), cells, decimal=decimal)["ratio"].to_list()


def dates_of(folder, written, **options):
    return splits_of(folder, written, [2] * len(written), **options)["date"].to_list()


@pytest.mark.parametrize(
    ("written", "decimal", "ratios"),
    [
        ("0.125", ",", [0.125]),
        ("0,125", ".", [0.125]),
        ("1.125 0.5", ",", [1.125, 0.5]),
        ("1,125 1,5:1", None, [1.125, 1.5]),
        ("1,125", ",", [1.125]),
        ("1.125", None, [1.125]),
        ("1:1,000 0.5", ",", [0.001, 0.5]),
        ("9:8 1.25E-01 2-For-1", ",", [1.125, 0.125, 2]),
    ],
)
def test_a_lists_own_numbers_settle_its_decimal_mark(tmp_path, written, decimal, ratios):
    assert ratios_of(tmp_path, written, decimal) == ratios


@pytest.mark.parametrize(
    ("written", "decimal", "message"),
    [
        ("1.125", ",", "9:8 for the one, 1125 for the other"),
        ("1,500", None, "3:2 for the one, 1500 for the other"),
        ("1,500", ".", "3:2"),
        ("1.125 0,5", None, "9:8"),
        ("1.5 0,5", ",", "mixes decimal marks"),
        ("01:10:00", None, "is not a symbol, a date and a ratio"),
    ],
)
def test_a_ratio_that_could_be_two_numbers_is_refused(tmp_path, written, decimal, message):
    with pytest.raises(UsageError, match=message):
        ratios_of(tmp_path, written, decimal)


@pytest.mark.parametrize(
    ("written", "order"),
    [
        (["03/04/2021", "03/15/2021"], "dmy"),
        (["04/03/2021", "15/03/2021"], "mdy"),
        (["04/03/2021"], "dmy"),
        (["21/03/04"], "ymd"),
        (["4-Mar-21"], None),
    ],
)
def test_a_lists_own_dates_settle_their_order(tmp_path, written, order):
    assert dates_of(tmp_path, written, date_order=order)[0] == date(2021, 3, 4)


def test_dates_are_not_read_in_the_order_that_puts_them_closest(tmp_path):
    with pytest.raises(UsageError, match="Write the dates as 2021-03-04"):
        dates_of(tmp_path, ["15/03/10", "15/06/21"])


@pytest.mark.parametrize(
    ("zone", "stamps"),
    [
        ("Asia/Tokyo", ["2021-03-14T15:00:00Z", "2021-03-14 19:00-04:00", "1615734000"]),
        ("America/New_York", ["2021-03-16T01:00:00Z", "2021-03-15T00:00:00Z", "1615766400000"]),
        ("America/New_York", ["2021-03-15T00:00:00+09:00", "2021-03-15 01:00", "2021-03-15"]),
    ],
)
def test_a_zoned_stamp_gives_the_exchanges_date_and_midnight_its_own(tmp_path, zone, stamps):
    assert dates_of(tmp_path, stamps, hours=f"09:00-15:00 {zone}") == [date(2021, 3, 15)] * 3


def test_a_stamp_in_utc_gets_a_warning_where_the_exchange_is_unknown(tmp_path, caplog):
    assert dates_of(tmp_path, ["2021-03-14T15:00:00Z"]) == [date(2021, 3, 14)]
    assert "--calendar" in caplog.text


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", "America/New_York"])
def test_typed_columns_keep_their_meaning(tmp_path, zone):
    stamp = pl.Series([datetime(2021, 3, 14, 15, tzinfo=UTC)]).dt.convert_time_zone(zone)
    file = write(
        tmp_path / "s.parquet", pl.DataFrame({"code": 7203.0, "date": stamp, "ratio": 1.125})
    )
    options = ReadOptions(hours="09:00-15:00 Asia/Tokyo", decimal=",")
    assert load_splits(file, options).rows() == [("7203", date(2021, 3, 15), 1.125)]


@pytest.mark.parametrize("symbol", ["SYM", "sym", "Code", "TICKER"])
def test_a_first_split_is_no_header(tmp_path, symbol):
    file = write(tmp_path / "s.csv", f"{symbol},2021-03-04,2\nAAA,2021-03-04,3\n")
    assert set(load_splits(file, ReadOptions())["symbol"]) == {symbol, "AAA"}


@pytest.mark.parametrize(
    ("written", "symbol"),
    [("7203.0", "7203"), ("\uff21\u200b", "A"), ('="0700"', "0700"), ("BRK  B", "BRK  B")],
)
def test_bars_universes_and_splits_spell_a_symbol_alike(tmp_path, written, symbol):
    bars = make_bars(written)
    lists = {
        "universe": write(tmp_path / "u.csv", f"symbol\n{written}\n"),
        "splits": write(tmp_path / "s.csv", f"symbol,date,ratio\n{written},{DATES[2]},2\n"),
    }
    panel = build_panel(split_on(DATES[2], 2, bars), **lists).panel
    assert panel["symbol", "open"].row(0) == (symbol, bars["open"][0])


def test_a_header_alone_lists_no_splits(tmp_path, caplog):
    assert load_splits(write(tmp_path / "s.csv", "ticker,date,ratio\n"), ReadOptions()).is_empty()
    assert "lists no splits" in caplog.text
