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
    findings,
    ingest,
    make_bars,
    panel_of,
    table,
    write,
)
from deliveries import STAMP, UTC, trades_of

BARS = make_bars()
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
    ingest(file, tmp_path / "through", transform="SELECT * REPLACE (close + 0 AS close) FROM raw")
    ingest(file, tmp_path / "plain")
    assert_same_tables(tmp_path / "through", tmp_path / "plain", besides=["files"])


def test_a_typed_zone_passes_through(tmp_path):
    zoned = BARS.with_columns(STAMP.dt.replace_time_zone("Pacific/Auckland"))
    assert panel_of(tmp_path, zoned, transform="FROM raw").equals(panel_of(tmp_path / "b", zoned))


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
        ingest(file, tmp_path / "store", transform=sql.format(other=other))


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
    archive, store = tmp_path / "bars", tmp_path / "store"
    write(archive / name, with_a_bond(as_daily(BARS), column))
    other = write(archive / "other.csv", as_daily(make_bars("BBB")))
    assert ingest(archive, store).exit_code == 3
    assert set(table(store, "days")["symbol"]) == {"BBB"}
    detail = findings(store, "file_set_aside")["detail"].item()
    assert f"column {column} tells them apart (EQ, N1)" in detail
    (sql,) = shlex.split(detail.partition("--transform ")[2].rstrip("."))
    other.unlink()
    ingest(archive, store, transform=sql, universe="AAA")
    assert table(store, "panel").equals(panel_of(tmp_path / "clean", as_daily(BARS)))


def test_revisions_are_no_series(tmp_path):
    revised = BARS[:40].with_columns(_c(PRICES) + 0.01, _c("volume") + 1, source=pl.lit("late"))
    bars = pl.concat([BARS.with_columns(source=pl.lit("live")), revised])
    assert panel_of(tmp_path, bars).height == 5


def test_the_shipped_recipes_give_the_bars(tmp_path):
    nse = {"symbol": "TckrSymb", "timestamp": "TradDt", "open": "OpnPric", "high": "HghPric"}
    nse |= {"low": "LwPric", "close": "ClsPric", "volume": "TtlTradgVol", "Series": "SctySrs"}
    quotes = trades_of(BARS).select(
        "symbol", STAMP, "size", bid=_c("price") - 0.5, ask=_c("price") + 0.5
    )
    billionths = BARS.with_columns((_c(PRICES) * 1e9).round().cast(int), UTC.dt.epoch("ns"))
    for recipe, rows, bars, settings in [
        ("nse-equity", with_a_bond(as_daily(BARS)).rename(nse), as_daily(BARS), {}),
        ("databento", billionths.rename({"timestamp": "ts_event"}), BARS, {}),
        ("midquotes", quotes, BARS, {"trades": "1min"}),
    ]:
        ingest(
            write(tmp_path / f"{recipe}.csv", rows), tmp_path / recipe, transform=recipe, **settings
        )
        columns = [*PRICES, "volume"]
        got = table(tmp_path / recipe, "panel")[columns].to_numpy()
        assert got == pytest.approx(as_daily(bars)[columns].to_numpy())


@pytest.mark.parametrize("overlap", [0, 40])
def test_a_bars_trades_may_lie_in_two_files(tmp_path, overlap):
    trades, archive = trades_of(BARS), tmp_path / "trades"
    write(archive / "a.csv", trades[: 201 + overlap])
    ingest(archive, tmp_path / "store", trades="1min")
    write(archive / "b.csv", trades[200 if overlap else 201 :])
    ingest(archive, tmp_path / "store", trades="1min")
    assert table(tmp_path / "store", "panel").equals(panel_of(tmp_path / "clean", BARS))
    ingest(archive, tmp_path / "rebuilt", trades="1min")
    assert_same_tables(tmp_path / "store", tmp_path / "rebuilt")


@pytest.mark.parametrize(("length", "bars"), [("1h", 7), ("1d", 1)])
def test_no_bar_of_trades_straddles_the_open_or_the_close(tmp_path, length, bars):
    times = [datetime(2021, 3, 1, 8) + timedelta(minutes=n) for n in range(600)]
    trades = pl.DataFrame({"time": times, "px": range(10_000, 10_600), "qty": 1})
    day = panel_of(tmp_path, trades, trades=length, calendar="XNYS", symbol="A").row(0, named=True)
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
        ingest(file, tmp_path / "store", trades="1min")
    ingest(file, tmp_path / "store", trades="1min", columns="timestamp=1,price=2,size=3")
    assert table(tmp_path / "store", "panel").equals(panel_of(tmp_path / "clean", BARS))
    assert findings(tmp_path / "store", "invalid_bar")["count"].item() == 1
