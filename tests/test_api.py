"""The library's three functions, held against the tables of a run."""

import subprocess
import sys
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import levpanel

from archives import as_daily, as_utc, edit, ingest, make_bars, new_york, run, table, write

BARS = pl.concat(make_bars(symbol, dates=45) for symbol in ("AAA", "BBB"))
FRAMES = {
    "Polars": lambda bars: bars,
    "lazy": pl.DataFrame.lazy,
    "Arrow": pl.DataFrame.to_arrow,
    "pandas": pl.DataFrame.to_pandas,
    "indexed": lambda bars: bars.to_pandas().set_index(["symbol", "timestamp"]),
    "DuckDB": lambda bars: duckdb.connect().from_arrow(bars.to_arrow()),
    "shuffled": lambda bars: bars.sample(fraction=1, shuffle=True, seed=0),
    "other names": lambda bars: bars.rename({"symbol": "Ticker", "timestamp": "Datetime"}),
    "text": lambda bars: bars.cast(pl.String),
}


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    return run(write(folder / "bars.parquet", BARS), folder / "store", draws=19).store


@pytest.mark.parametrize("kind", FRAMES)
def test_any_frame_gives_the_panel_of_a_run(kind, store):
    assert_same(levpanel.build_panel(FRAMES[kind](BARS)).panel, table(store, "panel"))


@pytest.mark.parametrize("kind", ["Polars", "pandas", "Arrow", "shuffled"])
def test_a_panel_gives_the_estimates_of_a_run(kind, store):
    result = levpanel.estimate(FRAMES[kind](table(store, "panel")), draws=19)
    assert set(result) >= {"fits", "sign_rates", "influence", "leverage", "pooled_leverage"}
    for name in result:
        assert_same(getattr(result, name), table(store, name))
    assert result.leverage["rho"].is_not_null().any()


def test_any_column_of_variances_can_be_fitted(store):
    days = table(store, "panel").select("symbol", "date", "open", mine="rv")
    result = levpanel.estimate(days, estimator="state-space", leverage_proxy="mine")
    assert_same(
        result.leverage.drop("proxy"), table(store, "leverage").filter(proxy="rv").drop("proxy")
    )
    assert result.fits.is_empty()


@pytest.mark.parametrize(
    "dates",
    [pl.col("date").cast(str), pl.col("date").cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")],
)
def test_a_panels_dates_can_be_text_or_zoned(dates, store):
    result = levpanel.estimate(table(store, "panel").with_columns(dates), draws=19)
    assert_same(result.influence, table(store, "influence"))


def test_a_proxy_that_is_not_annualised_gives_a_warning(store):
    days = table(store, "panel").with_columns(mine="rv")
    with pytest.warns(UserWarning, match="daily is typically"):
        levpanel.estimate(
            days, estimator="state-space", define="daily=mine / 252", leverage_proxy="daily"
        )


def test_columns_can_name_one_that_was_added_to_read_bars(store):
    bars = levpanel.read_bars(store.parent.glob("*.parquet")).with_columns(
        mid=(pl.col("high") + pl.col("low")) / 2
    )
    assert (
        levpanel.build_panel(bars, columns={"close": "mid"}).panel["close"][-1] == bars["mid"][-1]
    )


def test_a_universe_gives_the_sectors(store, tmp_path):
    universe = write(tmp_path / "list.csv", "symbol,sector\nAAA,Banks\n")
    result = levpanel.estimate(table(store, "panel"), estimator="state-space", universe=universe)
    assert set(result.leverage["symbol"]) == {"AAA"}
    assert set(result.pooled_leverage["sector"]) == {None, "Banks"}


def test_a_zone_in_a_frame_is_recognised():
    local, expected = new_york(), levpanel.build_panel(new_york(), calendar="XNYS").panel
    zoned = as_utc(local).to_pandas().set_index("timestamp").tz_localize("UTC")
    assert set(expected["bars"]) == {13}
    assert_same(levpanel.build_panel(zoned, calendar="XNYS").panel, expected)
    assert_same(
        levpanel.build_panel(as_utc(local), calendar="XNYS", timezone="UTC").panel, expected
    )


def test_a_frame_that_names_no_symbol_is_given_one():
    bars = make_bars().drop("symbol")
    assert set(levpanel.build_panel(bars).panel["symbol"]) == {"ASSET"}
    assert set(levpanel.build_panel(bars, symbol="SPY").panel["symbol"]) == {"SPY"}


def test_read_bars_gives_the_bars_as_they_were_written(tmp_path):
    file = write(tmp_path / "bars.csv", as_utc(new_york()))
    bars = levpanel.read_bars(tmp_path, calendar="XNYS", timezone="UTC")
    local = pl.col("timestamp").cast(pl.Datetime("ms")).dt.replace_time_zone("America/New_York")
    expected = new_york().with_columns(local, pl.col("volume").cast(float), file=pl.lit(str(file)))
    assert_same(bars, expected)


def test_read_bars_keeps_the_chosen_symbols_and_dates(store):
    bars = levpanel.read_bars(store.with_name("bars.parquet"), universe="BBB", end="2021-03-02")
    assert (set(bars["symbol"]), bars.height) == ({"BBB"}, 60)
    with pytest.raises(levpanel.LevpanelError, match="The archive has AAA, BBB"):
        levpanel.read_bars(store.with_name("bars.parquet"), universe="CCC")


def trades():
    return make_bars(bars=120).select("symbol", "timestamp", price="close", size="volume")


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (as_utc(new_york()), {"calendar": "XNYS", "timezone": "UTC"}),
        (make_bars(bars=390, start="09:31"), {"calendar": "XNYS", "bar_label": "end"}),
        (as_daily(BARS), {"calendar": "XNYS", "bar_label": "end"}),
        (BARS.select(reversed(BARS.columns)).rename({"close": "x"}), {"columns": {"close": 2}}),
        (BARS, {"transform": "SELECT * REPLACE (2 * volume AS volume) FROM raw"}),
        (trades(), {"trades": "5min"}),
        (edit(edit(BARS, 40, low=-1.0), 99, high=900.0), {"start": date(2021, 3, 2)}),
    ],
    ids=["zone", "end labels", "daily", "columns", "transform", "trades", "faults"],
)
def test_one_set_of_settings_serves_reading_and_building(content, settings, tmp_path):
    file = write(tmp_path / "bars.csv", content)
    ingest(file, tmp_path / "store", **settings)
    built = levpanel.build_panel(levpanel.read_bars(file, **settings), **settings)
    assert_same(built.panel, table(tmp_path / "store", "panel"))
    assert_same(built.quality, table(tmp_path / "store", "quality"))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("nifty", {"calendar": "XBOM", "bar_label": "end"}),
        ("spy-alpaca", {"calendar": "XNYS"}),
        ("us-5min", {"calendar": "XNYS"}),
    ],
)
def test_real_files_give_the_panel_of_a_run(name, settings, data, tmp_path):
    ingest(data / name, tmp_path, **settings)
    built = levpanel.build_panel(levpanel.read_bars(data / name, **settings), **settings)
    assert_same(built.panel, table(tmp_path, "panel"))


def test_the_bars_that_counted_give_rv():
    bars = pl.concat([edit(new_york(), 9, low=-1.0), new_york()[12]])
    built = levpanel.build_panel(bars, calendar="XNYS")
    days = built.bars.group_by(pl.col("timestamp").dt.date(), maintain_order=True)
    found = days.agg(bars=pl.len(), rv=252 * (pl.col("close").log().diff() ** 2).sum())
    assert found["bars"].to_list() == built.panel["bars"].to_list() == [12, 13, 13, 13, 13, 13]
    np.testing.assert_allclose(found["rv"], built.panel["rv"], rtol=1e-9)


def test_a_file_that_cannot_be_read_is_never_left_out_in_silence(tmp_path):
    write(tmp_path / "cut.parquet", write(tmp_path / "bars.parquet", BARS).read_bytes()[:999])
    with pytest.warns(UserWarning, match=r"cut\.parquet"):
        assert levpanel.read_bars(tmp_path).height == BARS.height
    with pytest.raises(levpanel.LevpanelError, match=r"cut\.parquet"):
        levpanel.read_bars(tmp_path, strict=True)


def panel():
    return levpanel.build_panel(BARS).panel


def three_levels():
    wide = BARS.to_pandas().pivot(index="timestamp", columns="symbol")
    return pd.concat({"us": wide}, axis=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: levpanel.build_panel("bars"), "call read_bars first"),
        (lambda: levpanel.build_panel(BARS.drop("high")), "high"),
        (lambda: levpanel.build_panel(BARS.clear()), "gave no bars"),
        (lambda: levpanel.build_panel(BARS, calender="XNYS"), "Did you mean calendar"),
        (lambda: levpanel.build_panel(BARS, store="results"), "levpanel.run alone"),
        (lambda: levpanel.estimate(BARS), "build_panel makes a panel"),
        (lambda: levpanel.estimate(pl.concat([panel()] * 2)), "only once"),
        (lambda: levpanel.estimate(panel().with_columns(date=20210301)), "Convert them to dates"),
        (lambda: levpanel.estimate(panel(), leverage_proxy="close"), "should be one of"),
        (lambda: levpanel.build_panel(three_levels()), "over two levels"),
        (lambda: levpanel.run(BARS), "build_panel"),
        (lambda: levpanel.run({"archive": BARS.to_pandas(), "store": "results"}), "build_panel"),
        (lambda: levpanel.read_bars(BARS), "Pass a frame to build_panel"),
    ],
)
def test_a_mistake_gets_its_remedy(call, message):
    with pytest.raises(levpanel.LevpanelError, match=message):
        call()


WITHOUT_THE_SHELL = """
import sys, filelock  # which has a lock for each system
sys.modules.update(dict.fromkeys(["fcntl", "pwd", "grp", "termios", "prefect", "levpanel.store"]))
import levpanel
panel = levpanel.build_panel(levpanel.read_bars(sys.argv[1])).panel
print(levpanel.estimate(panel, draws=0).leverage["n_days"].sum())
"""


def test_the_library_needs_no_store_no_prefect_and_no_posix_module(store):
    words = [sys.executable, "-c", WITHOUT_THE_SHELL, store.with_name("bars.parquet")]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.stdout == "180\n", done.stderr
