"""--transform, --trades, and the several series under one symbol that call for a transform."""

import re
import shlex
from datetime import datetime, timedelta

import polars as pl
import pytest

import levpanel
from levpanel.read.formats import transform

from archives import (
    PRICES,
    as_daily,
    assert_same_tables,
    ingest,
    make_bars,
    table,
    write,
)
from deliveries import STAMP, UTC, assert_reads_as, records_of, refusal_of, trades_of

BARS = make_bars()
NEW_YORK = {"timezone": "America/New_York"}
_c = pl.col


def test_a_change_to_the_transforms_file_reads_the_files_again(tmp_path, command):
    write(tmp_path / "bars" / "it's.csv", BARS)
    config = write(tmp_path / "job.toml", 'archive = "bars"\nstore = "store"\ntransform = "t.sql"')
    sql = "SELECT * REPLACE (upper(parse_filename(filename, true)) AS symbol) FROM raw {};"
    for condition, read, bars in [
        ("", 1, 30),
        ("", 0, 30),
        ("WHERE minute(timestamp) > 34", 1, 25),
    ]:
        write(tmp_path / "t.sql", sql.format(condition).encode("utf-16"))
        assert f"{read} read" in command("run", "--config", config, "--direct").stdout
        assert table(tmp_path / "store", "panel")["symbol", "bars"].row(0) == ("IT'S", bars)


def test_raw_keeps_codes_and_offsets_and_reads_decimal_commas(tmp_path):
    bars = BARS.with_columns(STAMP.dt.strftime("%FT%T+09:00"), symbol=pl.lit("0700"))
    file = write(
        tmp_path / "a.csv", bars.write_csv(separator=";", decimal_comma=True) + "Source: us\n"
    )
    sql = "SELECT * REPLACE (close + 0 AS close) FROM raw"
    assert_reads_as(file, BARS.with_columns(symbol=pl.lit("0700")), transform=sql)
    assert records_of(file, sql)[0].zone == "+09:00"


def test_a_typed_zone_passes_through(tmp_path):
    zoned = BARS.with_columns(STAMP.dt.replace_time_zone("Pacific/Auckland"))
    assert_reads_as(write(tmp_path / "a.parquet", zoned), BARS, transform="FROM raw")


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("SELECT prize FROM raw", "prize"),
        ("SELECT * REPLACE (symbol::INT AS volume) FROM raw", "AAA"),
        ("FROM read_csv('{other}')", "disabled"),
        ("SELECT raw.* FROM raw, range(100000)", "rows, the limit"),
        (
            "FROM raw WHERE close < (SELECT sum(hash(range)) FROM range(10_000_000_000_000))",
            "fails",
        ),
    ],
)
def test_a_transform_that_fails_names_the_file(tmp_path, monkeypatch, sql, cause):
    monkeypatch.setattr(transform, "MAX_SECONDS", 2)
    file, other = write(tmp_path / "a.csv", BARS), write(tmp_path / "other.csv", BARS)
    with pytest.raises(levpanel.LevpanelError, match=f"a.csv: --transform.*{cause}"):
        levpanel.read_bars(file, transform=sql.format(other=other))


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("leen", "recipes are .*lean"),
        ("missing.sql", "No such file"),
        ("SELEC * FROM raw", "valid SQL"),
        ("COPY raw TO 'out.csv'", "one query"),
        ("FROM raw; FROM raw", "one query"),
    ],
)
def test_what_is_no_query_is_refused_before_any_work(tmp_path, command, sql, cause):
    file = write(tmp_path / "a.csv", BARS)
    result = command("run", file, "--store", tmp_path / "store", "--direct", "--transform", sql)
    assert result.exit_code == 2 and re.search(cause, result.stderr)
    assert not (tmp_path / "store").exists()


def with_a_bond(days, column="Series"):
    bond = days.with_columns(_c(PRICES) * 11, _c("volume") * 2, pl.lit(" N1").alias(column))
    return pl.concat([days.with_columns(pl.lit(" EQ").alias(column)), bond[1:3]])


@pytest.mark.parametrize("name", ["all.csv", "all.parquet"])
@pytest.mark.parametrize("column", ["Series", "Kind of paper"])
def test_several_series_are_refused_with_a_transform_that_works(tmp_path, name, column):
    file = write(tmp_path / name, with_a_bond(as_daily(BARS), column))
    refusal = refusal_of(file)
    assert f"column {column} tells them apart (EQ, N1)" in refusal.detail
    (sql,) = shlex.split(refusal.detail.partition("--transform ")[2].rstrip("."))
    assert [suggestion.settings for suggestion in refusal.suggestions] == [{"transform": sql}]
    assert_reads_as(file, as_daily(BARS), transform=sql)


def test_a_file_of_several_series_gives_a_run_no_days(tmp_path):
    write(tmp_path / "bars" / "all.csv", with_a_bond(as_daily(BARS)))
    write(tmp_path / "bars" / "other.csv", as_daily(make_bars("BBB")))
    assert ingest(tmp_path / "bars", tmp_path / "store").exit_code == 3
    assert set(table(tmp_path / "store", "days")["symbol"]) == {"BBB"}


def test_revisions_are_no_series():
    revised = BARS[:40].with_columns(_c(PRICES) + 0.01, _c("volume") + 1, source=pl.lit("late"))
    bars = pl.concat([BARS.with_columns(source=pl.lit("live")), revised])
    assert levpanel.build_panel(bars).panel.height == 5


def test_the_shipped_recipes_give_the_bars(tmp_path):
    nse = {"symbol": "TckrSymb", "timestamp": "TradDt", "open": "OpnPric", "high": "HghPric"}
    nse |= {"low": "LwPric", "close": "ClsPric", "volume": "TtlTradgVol", "Series": "SctySrs"}
    quotes = trades_of(BARS).select(
        "symbol", STAMP, "size", bid=_c("price") - 0.5, ask=_c("price") + 0.5
    )
    billionths = BARS.with_columns((_c(PRICES) * 1e9).round().cast(int), UTC.dt.epoch("ns"))
    for recipe, rows, bars, settings in [
        ("nse-equity", with_a_bond(as_daily(BARS)).rename(nse), as_daily(BARS), {}),
        ("databento", billionths.rename({"timestamp": "ts_event"}), BARS, NEW_YORK),
        ("midquotes", quotes, BARS, {"trades": "1min"}),
    ]:
        assert_reads_as(write(tmp_path / f"{recipe}.csv", rows), bars, transform=recipe, **settings)


@pytest.mark.parametrize("overlap", [0, 40])
def test_a_bars_trades_may_lie_in_two_files(tmp_path, overlap):
    trades, archive = trades_of(BARS), tmp_path / "trades"
    write(archive / "a.csv", trades[: 201 + overlap])
    ingest(archive, tmp_path / "store", trades="1min")
    write(archive / "b.csv", trades[200 if overlap else 201 :])
    ingest(archive, tmp_path / "store", trades="1min")
    assert table(tmp_path / "store", "panel").equals(levpanel.build_panel(BARS).panel)
    ingest(archive, tmp_path / "rebuilt", trades="1min")
    assert_same_tables(tmp_path / "store", tmp_path / "rebuilt")


@pytest.mark.parametrize(("length", "bars"), [("1h", 7), ("1d", 1)])
def test_no_bar_of_trades_straddles_the_open_or_the_close(length, bars):
    times = [datetime(2021, 3, 1, 8) + timedelta(minutes=n) for n in range(600)]
    trades = pl.DataFrame({"time": times, "px": range(10_000, 10_600), "qty": 1})
    day = levpanel.build_panel(trades, trades=length, calendar="XNYS").panel.row(0, named=True)
    assert [day[name] for name in ("bars", "open", "close", "volume")] == [
        bars,
        10_090,
        10_479,
        390,
    ]


def test_trades_without_a_header_take_numbers_and_a_zero_price_spoils_no_bar(tmp_path):
    trades = trades_of(BARS).drop("symbol")
    trades = pl.concat([trades, trades[5].with_columns(price=0.0)])
    file = write(tmp_path / "AAA.csv", trades.write_csv(include_header=False))
    with pytest.raises(levpanel.LevpanelError, match="--columns timestamp=1,price=2,size=3"):
        levpanel.read_bars(file, trades="1min")
    settings = {"trades": "1min", "columns": "timestamp=1,price=2,size=3"}
    built = levpanel.build_panel(levpanel.read_bars(file, **settings), **settings)
    assert built.panel.equals(levpanel.build_panel(BARS).panel)
    assert built.quality.filter(kind="invalid_bar")["count"].item() == 1
