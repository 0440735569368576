"""A store of several buckets: the same tables as one, in parts that an evening mostly links."""

import shutil
from datetime import date
from pathlib import Path

import duckdb
import polars as pl
import pytest

import levpanel
from levpanel.pipeline import rolling, windows
from levpanel.report.payload import page_data
from levpanel.store import parts, spill
from levpanel.store.draft import Draft
from levpanel.store.layout import published
from levpanel.tables.contracts import table_names

from archives import (
    PRICES,
    as_utc,
    assert_same_tables,
    findings,
    make_bars,
    on,
    run,
    scaled,
    table,
    weekdays,
    write,
)

DATES = weekdays(45, date(2020, 11, 30))
DAY = pl.col("timestamp").dt.date()
SYMBOLS = [f"S{number:02}" for number in range(12)]
QUICK = {"draws": 50, "proxy": "rv,ewma_gk", "leverage_proxy": "rv"}


def session(symbol, dates=DATES):
    return make_bars(symbol, dates, bars=13, minutes=30)


BARS = pl.concat(map(session, SYMBOLS))


@pytest.fixture
def small_buckets(monkeypatch):
    """From the call on, stores get buckets of about 100 days, and rows spill to disk."""

    def shrink():
        monkeypatch.setattr(parts, "BUCKET_DAYS", 100)
        monkeypatch.setattr(spill, "HELD_ROWS", 70)

    return shrink


def messy(folder):
    """Each kind of finding that looks across symbols, with the settings that show them."""
    bars = scaled(BARS, (pl.col("symbol") == "S03") & on(DATES[20]), 10)
    bars = bars.filter(~((pl.col("symbol") == "S04") & on(DATES[7])))
    write(folder / "bars" / "past.parquet", bars.filter(DATES[-3] > DAY))
    write(folder / "bars" / "overlap.csv", bars.filter(DAY.is_in(DATES[-5:-1])))
    thin = session("THIN", DATES[-1:])[::5]  # too few bars to show the wrong clock
    write(folder / "bars" / "utc.parquet", as_utc(pl.concat([bars.filter(on(DATES[-1])), thin])))
    write(folder / "bars" / "old.csv", session("S05")[:260].with_columns(symbol=pl.lit("OLD")))
    write(folder / "bars" / "s-06.csv", session("s-06"))
    write(folder / "bars" / "void.csv", session("VOID").with_columns(high=1.0))
    write(
        folder / "bars" / "flat.csv",
        session("FLAT").with_columns(pl.col(*PRICES) * 0 + 5, volume=0),
    )
    listed = [*SYMBOLS, "THIN", "OLD", "s-06", "VOID", "FLAT", "NONE"]
    universe = "symbol,sector\n" + "".join(f"{s},{'AB'[len(s) % 2]}\n" for s in listed)
    return {
        "hours": "09:30-16:00 America/New_York",
        "universe": write(folder / "universe.csv", universe),
        "splits": write(folder / "splits.csv", f"S07,{DATES[30]},2\nGONE,{DATES[3]},2\n"),
        "exclude": write(folder / "exclude.csv", f"S08,{DATES[5]}\nS09,2001-02-03\n"),
        "window": 35,
        "window_step": 4,
    }


@pytest.mark.slow
@pytest.mark.parametrize("reachable", [True, False])
def test_the_tables_and_the_report_do_not_depend_on_the_buckets(
    tmp_path, small_buckets, monkeypatch, command, reachable
):
    settings = QUICK | messy(tmp_path)
    run(tmp_path / "bars", tmp_path / "one", **settings)
    assert set(table(tmp_path / "one", "quality")["kind"]) >= {
        "wrong_clock", "missing_session", "similar_symbols", "invalid_prices", "no_retained_day",
        "symbol_without_data", "split_without_data", "exclusion_without_data", "bad_day",
    }  # fmt: skip
    assert "THIN" in findings(tmp_path / "one", "wrong_clock")["symbol"]

    small_buckets()
    monkeypatch.setattr(Draft, "is_reachable", lambda _: reachable)
    run(tmp_path / "bars", tmp_path / "several", **settings)
    assert len(published(tmp_path / "several").buckets) == 8
    assert_same_tables(tmp_path / "several", tmp_path / "one")
    pages = [page_data(published(tmp_path / name)) for name in ("one", "several")]
    assert pages[0] == pages[1]
    said = [command("status", "--store", tmp_path / name).stdout for name in ("one", "several")]
    assert said[0].splitlines()[1:] == said[1].splitlines()[1:]


def test_a_file_that_is_odd_in_a_few_buckets_only_is_not_spoilt_whole(tmp_path, small_buckets):
    small_buckets()
    odd = pl.col("symbol").is_in(SYMBOLS[:2])
    write(tmp_path / "all.parquet", pl.concat([as_utc(BARS.filter(odd)), BARS.filter(~odd)]))
    result = run(tmp_path / "all.parquet", tmp_path / "store", calendar="XNYS", **QUICK)
    assert result.faulty_symbols == 2


@pytest.mark.slow
def test_an_evening_writes_only_the_open_year_and_equals_a_rebuild(tmp_path, small_buckets):
    small_buckets()
    archive, store, settings = tmp_path / "bars", tmp_path / "store", QUICK | {"window": 30}
    write(archive / "past.parquet", BARS.filter(DATES[-1] > DAY))
    run(archive, store, **settings)
    write(archive / "today.parquet", BARS.filter(on(DATES[-1])))
    run(archive, store, **settings)
    for name in "days", "holdings", "panel":
        links = {(f.stem[-4:], f.stat().st_nlink) for f in (store / "current" / name).iterdir()}
        assert links == {("2020", 2), ("2021", 1)}
    run(archive, tmp_path / "rebuilt", **settings)
    assert_same_tables(store, tmp_path / "rebuilt")


@pytest.mark.slow
def test_a_growing_store_gains_buckets_and_a_renamed_symbol_changes_its_own(
    tmp_path, small_buckets
):
    small_buckets()
    file, store = tmp_path / "all.parquet", tmp_path / "store"
    run(write(file, BARS.filter(DATES[12] > DAY)), store, **QUICK)
    assert len(published(store).buckets) == 2
    run(write(file, BARS.with_columns(pl.col("symbol").str.replace("S0", "T0"))), store, **QUICK)
    assert len(published(store).buckets) == 8
    run(file, tmp_path / "rebuilt", **QUICK)
    assert_same_tables(store, tmp_path / "rebuilt")


def test_plain_duckdb_reads_every_table_after_the_store_has_moved(tmp_path, small_buckets):
    small_buckets()
    run(write(tmp_path / "all.parquet", BARS), tmp_path / "store", window=40, **QUICK)
    moved = (tmp_path / "store").rename(tmp_path / "elsewhere")
    for name in table_names():
        rows = duckdb.connect().sql(f"FROM '{moved}/current/{name}/*.parquet' ORDER BY ALL").pl()
        assert rows.equals(levpanel.connect(moved).sql(f'FROM "{name}" ORDER BY ALL').pl())
        assert rows.height == table(moved, name).height
    assert table(moved, "panel").height == len(SYMBOLS) * len(DATES)


@pytest.mark.parametrize(
    "harm", [Path.unlink, lambda part: shutil.copy(part, part.with_stem("copy"))]
)
def test_a_lost_or_stray_part_is_damage_that_a_run_mends(tmp_path, small_buckets, command, harm):
    small_buckets()
    file, store = write(tmp_path / "all.parquet", BARS), tmp_path / "store"
    run(file, store, **QUICK)
    sound = shutil.copytree(store, tmp_path / "sound", symlinks=True)
    harm(max((store / "current" / "days").iterdir()))
    assert command("status", "--verify", "--store", store).exit_code == 1
    run(file, store, **QUICK)
    assert_same_tables(store, sound)


def test_a_window_costs_the_same_however_long_the_history_before_it():
    days = pl.DataFrame({"symbol": "AAA", "date": weekdays(5000)})
    late = windows.Window(days["date"][-60], days["date"][-1], history=0)
    (stacked,) = rolling._stacked(days, [late], windows.LOOK_BACK)
    assert stacked["date"].equals(days["date"].tail(60 + windows.LOOK_BACK))
