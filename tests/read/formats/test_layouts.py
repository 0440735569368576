"""Layouts that exchanges, brokers and tools write. Each must give the bars that went into it."""

import io
import json
from datetime import date

import polars as pl
import pytest
from deltalake import write_deltalake

import levpanel

from archives import (
    PRICES,
    as_daily,
    make_bars,
    on,
    weekdays,
    write,
)
from deliveries import (
    STAMP,
    UTC,
    as_csv,
    assert_reads_as,
    by_symbol,
    fields_first,
    records_of,
    refusal_of,
    side_by_side,
    trades_of,
    workbook,
    zipped,
)

DATES = weekdays(3, date(2021, 3, 15))
ONE = make_bars("AAA", DATES, 20)
TWO = pl.concat([ONE, make_bars("BBB", DATES[1:], 20, price=30.0)])
BARE = ONE.drop("symbol")
HOURS = {"hours": "09:30-09:50 America/New_York"}


def assert_gives(folder, bars, files, **settings):
    for name, content in files.items():
        write(folder / "data" / name, content)
    assert_reads_as(folder / "data", bars, **settings)


@pytest.mark.parametrize(
    "header",
    [
        "銘柄コード,日付,始値,高値,安値,終値,出来高",
        "证券代码,交易时间,开盘价（元）,最高价（元）,最低价（元）,收盘价（元）,成交量（股）",
        "股票代號,日 期,開盤,最高,最低,收盤,成交張數",
        "ISU_CD,BAS_DD,TDD_OPNPRC,TDD_HGPRC,TDD_LWPRC,TDD_CLSPRC,ACC_TRDVOL",
        "TckrSymb,RptDt,FrstPric,MaxPric,MinPric,LastPric,FinInstrmQty",
        "CH_SYMBOL,CH_TIMESTAMP,CH_OPENING_PRICE,CH_TRADE_HIGH_PRICE,CH_TRADE_LOW_PRICE,"
        "CH_CLOSING_PRICE,CH_TOT_TRADED_QTY",
        "Ticker,Datetime,Open_X,High_X,Low_X,Close_X,Volume_X",
    ],
)
def test_an_exchanges_own_header_is_understood(tmp_path, header):
    assert_gives(tmp_path, TWO, {"all.csv": f"{header}\n{TWO.write_csv(include_header=False)}"})


def test_turnover_and_average_prices_are_no_volume(tmp_path):
    first, second = by_symbol(TWO).values()
    brazilian = first.with_columns(Quantidade="volume", volume=pl.col("volume") * pl.col("close"))
    averaged = second.select(STAMP, *PRICES, pl.mean_horizontal("high", "low").alias("a"), "volume")
    files = {"AAA.csv": brazilian, "BBB.csv": averaged.write_csv(include_header=False)}
    assert_gives(tmp_path, TWO, files)


def test_a_german_volumen_beside_a_count_of_shares_is_the_turnover(tmp_path):
    bars = BARE.rename({"volume": "Stuecke"}).with_columns(Volumen=pl.col("Stuecke") * 100)
    assert_gives(tmp_path, ONE, {"AAA.csv": bars})


def test_tickers_that_are_spelt_like_fields_are_tickers(tmp_path):
    bars = pl.concat(TWO.filter(symbol="AAA").with_columns(symbol=pl.lit(s)) for s in "CHLOV")
    for layout in (fields_first, side_by_side):
        assert_gives(tmp_path / layout.__name__, bars, {"prices.csv": layout(bars).to_csv()})


def test_categorical_symbols_are_read_as_polars_saves_them(tmp_path):
    saved = TWO.cast({"symbol": pl.Categorical}).write_ipc(None).getvalue()
    assert_gives(tmp_path, TWO, {"all.arrow": saved})


def test_a_zipped_csv_is_named_without_either_ending(tmp_path):
    assert_gives(tmp_path, ONE, {"AAA.csv.zip": zipped({"data.csv": as_csv(BARE)})})


def test_a_time_with_milliseconds_needs_no_header(tmp_path):
    rows = BARE.with_columns(STAMP.dt.strftime("%Y%m%d,%-H%M%S000"))
    assert_gives(
        tmp_path, ONE, {"AAA.csv": rows.write_csv(include_header=False, quote_style="never")}
    )


def as_excel(frame):
    sink = io.BytesIO()
    frame.to_excel(sink, engine="xlsxwriter", startrow=1, startcol=0)
    return sink.getvalue()


def stacked(bars):
    return bars.to_pandas().set_index(["timestamp", "symbol"]).sort_index()


@pytest.mark.parametrize("layout", [fields_first, side_by_side, stacked])
def test_a_merged_cell_labels_all_that_it_spans(tmp_path, layout):
    assert_gives(tmp_path, TWO, {"prices.xlsx": as_excel(layout(TWO))})


def test_symbols_side_by_side_may_have_a_title(tmp_path):
    assert_gives(tmp_path, TWO, {"prices.csv": "Prices, March\n\n" + fields_first(TWO).to_csv()})


def test_a_workbooks_bar_at_midnight_is_no_daily_bar(tmp_path):
    bars = make_bars("AAA", DATES, 20, start="00:00")
    assert_gives(tmp_path, bars, {"all.xlsx": workbook({"Bars": [bars.columns, *bars.rows()]})})


def test_unnamed_sheets_are_one_company_and_a_sheet_of_closes_is_noted(tmp_path):
    sheets = {f"Sheet{n}": [BARE.columns, *BARE.filter(on(d)).rows()] for n, d in enumerate(DATES)}
    sheets["Chart"] = [["Date", "Close"], *BARE["timestamp", "close"].rows()]
    assert_gives(tmp_path, ONE, {"AAA.xlsx": workbook(sheets)})
    assert "sheet Chart" in records_of(tmp_path / "data")[0].note


def test_a_time_may_be_a_part_of_a_day(tmp_path):
    part = (STAMP - STAMP.dt.truncate("1d")).dt.total_seconds() / 86_400
    rows = BARE.with_columns(date=STAMP.dt.date(), time=part).drop("timestamp")
    assert_gives(tmp_path, ONE, {"AAA.csv": rows})


EPOCHS = {s: own.with_columns(UTC.dt.epoch("s")) for s, own in by_symbol(TWO).items()}
RECORDS = {symbol: own.to_dicts() for symbol, own in EPOCHS.items()}
INDEXED = BARE.to_pandas().set_index("timestamp")
CHART = {
    "meta": {"symbol": "AAA"},
    "timestamp": EPOCHS["AAA"]["timestamp"].to_list(),
    "indicators": {
        "quote": [BARE.drop("timestamp").to_dict(as_series=False)],
        "adjclose": [{"adjclose": BARE["close"].to_list()}],
    },
}
ANSWERS = {
    "records by symbol": ("all", TWO, {"bars": RECORDS, "next": None}),
    "lists by symbol": ("all", TWO, {"result": {s: own.rows() for s, own in EPOCHS.items()}}),
    "lists, deep": ("AAA", ONE, {"status": "ok", "data": {"candles": EPOCHS["AAA"].rows()}}),
    "lists and a symbol": ("all", ONE, {"result": {"symbol": "AAA", "list": EPOCHS["AAA"].rows()}}),
    "a symbol in meta": ("all", ONE, {"meta": {"symbol": "AAA"}, "values": RECORDS["AAA"]}),
    "a header": ("AAA", ONE, {"candles": {"columns": BARE.columns, "data": EPOCHS["AAA"].rows()}}),
    "a chart": ("all", ONE, {"chart": {"result": [CHART], "error": None}}),
    "split": ("AAA", ONE, json.loads(INDEXED.to_json(orient="split", date_format="iso"))),
    "by stamp": ("AAA", ONE, json.loads(INDEXED.to_json(orient="index", date_format="iso"))),
}


@pytest.mark.parametrize("layout", ANSWERS)
def test_bars_are_found_within_a_services_answer(tmp_path, layout):
    name, bars, answer = ANSWERS[layout]
    assert_gives(tmp_path, bars, {f"{name}.json": json.dumps(answer)}, **HOURS)


def test_a_transform_may_leave_columns_without_names(tmp_path):
    files = {"all.csv": TWO.write_csv(include_header=False)}
    assert_gives(tmp_path, ONE, files, transform="FROM raw WHERE column0 = 'AAA'")


NOTES = {
    "README.md": "# Bars\n\nOpen, high, low, close and volume, by the minute.\nIn New York.\n",
    "format.txt": "Format: timestamp,open,high,low,close,volume\n",
    "schema.json": json.dumps(dict.fromkeys(PRICES, "double")),
    "Thumbs.db": bytes(900),
    "part-00001-6f1c2a34-0000-4000-8000-000000000001-c000.csv": "",
}


@pytest.mark.parametrize("transform", [None, "SELECT * REPLACE (close * 1 AS close) FROM raw"])
def test_notes_that_speak_of_prices_are_no_data(tmp_path, transform):
    files = {"all.zip": zipped({"AAA.csv": as_csv(BARE)} | NOTES)}
    assert_gives(tmp_path, ONE, files, transform=transform)


def cotahist(days):
    def line(symbol, day, opening, high, low, close, volume):
        prices = "".join(f"{round(100 * p):013}" for p in (opening, high, low, low, close, 0, 0))
        return f"01{day:%Y%m%d}02{symbol:12}010{'':29}{prices}00001{volume:018}{0:040}{1:07}{'':28}"

    return "\r\n".join([f"{'00COTAHIST.2021BOVESPA':245}", *(line(*row) for row in days.rows())])


UNREAD = {
    "trades.csv": EPOCHS["AAA"]["timestamp", "close", "volume"].write_csv(include_header=False),
    "cut.json": json.dumps({"candles": EPOCHS["AAA"].rows()})[:-50],
    "remarked.json": "// exported\n" + BARE.write_json(),
    "page.xls": INDEXED.to_html(),
    "closes.parquet": fields_first(TWO)[["Close"]].to_parquet(),
    "nested.parquet": BARE.select(STAMP, bar=pl.struct(PRICES)),
    "foreign.parquet": ONE.rename(dict(zip(PRICES, "wxyz", strict=True))),
    "COTAHIST.TXT": cotahist(as_daily(TWO)),
}


@pytest.mark.parametrize("name", UNREAD)
def test_data_that_cannot_be_read_is_not_passed_over(tmp_path, name):
    (record,) = records_of(write(tmp_path / name, UNREAD[name]))
    assert record.status == "set_aside"


def test_records_of_fixed_width_are_cut_by_a_transform(tmp_path):
    files = {"COTAHIST.TXT": UNREAD["COTAHIST.TXT"]}
    assert_gives(tmp_path, as_daily(TWO), files, transform="b3-cotahist")


@pytest.mark.parametrize(
    ("bars", "text"),
    [
        (TWO, fields_first(TWO).to_csv()),
        (ONE, fields_first(ONE).to_csv()),
        (ONE, INDEXED.rename_axis(None).to_csv()),
        (ONE, INDEXED.to_csv(index_label=False)),
    ],
    ids=["side by side", "three header rows", "unnamed index", "row names"],
)
def test_a_transform_sees_what_pandas_and_r_saved(tmp_path, bars, text):
    assert_gives(tmp_path, bars, {"AAA.csv": text}, transform="FROM raw WHERE #2 > 0 OR #3 > 0")


def test_a_tables_partitions_may_hold_the_dates(tmp_path):
    days, date_key = as_daily(TWO), STAMP.dt.date().alias("date")
    timed = TWO.with_columns(date_key, time=STAMP.dt.strftime("%H%M%S").cast(int))
    for name, bars, rows in ("days", days, days.with_columns(date_key)), ("bars", TWO, timed):
        write_deltalake(tmp_path / name / "data", rows.drop("timestamp"), partition_by="date")
        assert_gives(tmp_path / name, bars, {})


def test_a_transform_has_the_partitions_that_it_names_and_may_restate_a_column(tmp_path):
    series = [
        ONE.with_columns(pl.col(PRICES) * factor, series=pl.lit(name))
        for name, factor in (("EQ", 2), ("N1", 9))
    ]
    write_deltalake(tmp_path / "data", pl.concat(series), partition_by="series")
    halved = ", ".join(f"{price} / 2 AS {price}" for price in PRICES)
    assert_gives(tmp_path, ONE, {}, transform=f"SELECT *, {halved} FROM raw WHERE series = 'EQ'")


TRADES = trades_of(ONE).drop("symbol")
FINE = TRADES.with_columns(
    STAMP.cast(pl.Datetime("ns")) + pl.duration(nanoseconds=pl.int_range(pl.len()))
)
QUOTES = TRADES.select(STAMP, "size", bidPrice="price", askPrice="price")
TAPES = {
    "named as trades": ("AAA-aggTrades-2021-03.csv", TRADES, {}),
    "nanoseconds, newest first": ("AAA.parquet", FINE.reverse(), {}),
    "nanoseconds as text": ("AAA.csv", FINE.reverse(), {}),
    "a title": ("AAA.csv", "Trades, AAA, March\n" + TRADES.write_csv(), {}),
    "signed sizes": ("AAA.csv", TRADES.with_columns(-pl.col("size")), {}),
    "a running volume": (
        "AAA.csv", TRADES.with_columns(volume=pl.cum_sum("size")).rename({"size": "last_size"}), {},
    ),
    "the day's prices beside": (
        "AAA.csv", TRADES.with_columns(**dict.fromkeys(PRICES, 99)), {"columns": "price=price"},
    ),
    "quotes": ("AAA.csv", QUOTES, {"transform": "midquotes"}),
}  # fmt: skip


@pytest.mark.parametrize("layout", TAPES)
def test_trades_give_the_bars(tmp_path, layout):
    name, content, settings = TAPES[layout]
    assert_gives(tmp_path, ONE, {name: content}, trades="1min", **settings)


def test_trades_of_several_series_are_refused(tmp_path):
    bond = TRADES.gather_every(3).with_columns(pl.col("price") * 9, series=pl.lit("N1"))
    write(
        tmp_path / "data" / "BBB.csv", pl.concat([TRADES.with_columns(series=pl.lit("EQ")), bond])
    )
    write(tmp_path / "data" / "AAA.csv", TRADES)
    detail = refusal_of(tmp_path / "data", trades="1min").detail
    assert "column series tells them apart" in detail and "= 'EQ'" in detail


def test_trades_whose_times_are_not_found_are_refused(tmp_path):
    apart = TRADES.with_columns(date=STAMP.dt.date(), when=STAMP.dt.time()).drop("timestamp")
    with pytest.raises(levpanel.LevpanelError, match="--columns time=NAME"):
        assert_gives(tmp_path, ONE, {"AAA.csv": apart}, trades="1min")
    assert_gives(tmp_path, ONE, {}, trades="1min", columns="time=when")


@pytest.mark.parametrize("transform", [None, "FROM raw"])
def test_a_files_only_row_needs_no_line_ending(tmp_path, transform):
    days = as_daily(ONE)
    files = {f"{at}.csv": days[at].write_csv().strip() for at in range(days.height)}
    assert_gives(tmp_path, days, files, transform=transform)


@pytest.mark.parametrize(
    ("timestamp", "beside", "needed"),
    [
        ("%FT%T", {"date": "%F"}, False),
        ("%T", {"date": "%F"}, True),
        ("1899-12-30 %T", {"date": "%F"}, True),
        ("%F 00:00:00", {"time": "%T"}, True),
    ],
)
def test_a_column_beside_the_timestamp_is_read_only_where_it_is_needed(
    tmp_path, timestamp, beside, needed
):
    stamps = {"timestamp": timestamp, **beside}
    bars = make_bars()
    written = bars.with_columns(
        **{name: pl.col("timestamp").dt.to_string(form) for name, form in stamps.items()}
    )
    assert_gives(tmp_path, bars, {"bars.parquet": written})
    roles = records_of(tmp_path / "data")[0].columns
    assert (beside.keys() <= roles.keys()) == needed


@pytest.mark.parametrize("name", ["AAA.csv", "AAA.parquet"])
def test_rows_with_a_bare_date_among_whole_stamps_take_the_time_beside_them(tmp_path, name):
    bars, stamp = make_bars(), pl.col("timestamp")
    bare = pl.when(stamp.dt.day() == 3).then(stamp.dt.to_string("%F"))
    written = bars.with_columns(
        timestamp=bare.otherwise(stamp.dt.to_string("%F %T")), time=stamp.dt.to_string("%T")
    )
    assert_gives(tmp_path, bars, {name: written})


NAMELESS = ONE.rename({name: f"column{at}" for at, name in enumerate(ONE.columns)})


@pytest.mark.parametrize(
    "content",
    [
        NAMELESS,
        NAMELESS.write_ipc(None).getvalue(),
        NAMELESS.write_csv(include_header=False),
        json.dumps(ONE.with_columns(STAMP.cast(str)).rows()),
    ],
    ids=["Parquet", "Arrow", "text", "JSON"],
)
def test_columns_without_names_get_the_same_roles_in_every_format(tmp_path, content):
    assert_gives(tmp_path, ONE, {"bars": content})
    numbers = map(str, range(1, 8))
    assert records_of(tmp_path)[0].columns == dict(zip(ONE.columns, numbers, strict=True))


def test_files_without_names_are_each_told_by_their_own_values(tmp_path):
    swapped = NAMELESS.with_columns(column3="column4", column4="column3")
    write(tmp_path / "a.parquet", NAMELESS)
    write(tmp_path / "b.parquet", swapped)
    assert refusal_of(tmp_path).source.name.endswith("b.parquet")


def test_numbered_prices_do_not_make_bars_of_a_note(tmp_path):
    files = {
        "AAA.csv": BARE.write_csv(include_header=False),
        "companies.csv": "id,firm,town,staff,founded\n1,Acme,Rome,20,1990\n",
    }
    assert_gives(tmp_path, ONE, files, columns="open=2,high=3,low=4,close=5")
