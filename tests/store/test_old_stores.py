"""Stores that earlier releases wrote. A fixture is never rewritten once its format is released.

stores/format-1 is a run on `levpanel simulate --symbols 2 --days 40`.

stores/format-1-gone is two runs with `--calendar XNYS` on simulated bars from 2021-11-15 to 12-01.
dated.csv and the first version of latest.csv had gone by the second run, and the rest have since.

    MINUTE   minute.parquet  Minute bars from 08:00 to 18:00. 11-17 stops at 10:30 and was dropped,
                             11-19 lacks every third bar, 11-26 is a half day, and 12-01 has one bar
                             in 13 and was dropped.
    DATED    dated.csv       Daily bars stamped with a date.
    CLOSING  closing.csv     Daily bars stamped at 16:00.
    SLIDING  latest.csv      Minute bars of 11-15 to 11-19, overwritten by those of 11-18 to 11-24.

stores/format-2 is two runs of 0.2.0 with `--calendar XNYS` on simulated bars from 2021-11-08 to
11-29. deleted.parquet and the first version of latest.csv had gone by the second run, and the rest
have since. Each symbol's prices are ten times too high on 11-16, which was dropped. The minute bars
also halve for good at 12:00 on 11-09, and have a bad print at 11:00 on 11-12, which was removed.
`daily.levels` is filled on those two days.

    MINUTE   minute.parquet   Minute bars. 11-26 is a half day.
    DAILY    daily.csv        Daily bars stamped with a date.
    DELETED  deleted.parquet  Minute bars up to 11-23.
    SLIDING  latest.csv       Minute bars of 11-08 to 11-19, overwritten by those of 11-18 to 11-29.
"""

import errno
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal, assert_series_equal

import levpanel
from levpanel.panel import builder
from levpanel.sql.queries import named_queries
from levpanel.store import layout, parts, spill
from levpanel.store.layout import FAILURE, FORMAT, NEXT, published, stated_format
from levpanel.store.writer import open_for_writing
from levpanel.tables import migration
from levpanel.tables.contracts import Column, contract, table_names

from archives import assert_same_tables, findings, make_bars, publish, run, table, write

STORES = Path(__file__).parents[1] / "stores"
HEIGHTS = {
    "format-1": {"panel": 80, "fits": 10, "companies": 2, "files": 5, "runs": 1},
    "format-1-gone": {"panel": 42, "fits": 20, "companies": 4, "files": 5, "runs": 2},
    "format-2": {"panel": 53, "fits": 20, "companies": 4, "files": 5, "runs": 2},
}


@pytest.fixture(params=sorted(folder.name for folder in STORES.glob("format-*")))
def store(request, tmp_path):
    return shutil.copytree(STORES / request.param, tmp_path / request.param, symlinks=True)


@pytest.fixture
def format_1(tmp_path):
    return shutil.copytree(STORES / "format-1", tmp_path / "store", symlinks=True)


@pytest.fixture
def gone(tmp_path):
    return shutil.copytree(STORES / "format-1-gone", tmp_path / "store", symlinks=True)


@pytest.fixture
def format_2(tmp_path):
    return shutil.copytree(STORES / "format-2", tmp_path / "store", symlinks=True)


@pytest.fixture
def archive(tmp_path):
    return write(tmp_path / "new.parquet", make_bars("NEW"))


def contents(store):
    own = layout.LOCK, FAILURE
    files = (path for path in store.rglob("*") if path.is_file() and path.name not in own)
    return {path: path.read_bytes() for path in files} | {"current": (store / "current").readlink()}


def assert_same_days(panel, released):
    """All is as released, except that no overnight return spans a session that was dropped."""
    same = [name for name in released.columns if name not in ("overnight", "segment", "yang_zhang")]
    assert_frame_equal(panel[same], released[same], rel_tol=1e-12, abs_tol=1e-15)
    taken = panel["overnight"].is_not_null()
    assert_series_equal(panel["overnight"].filter(taken), released["overnight"].filter(taken))
    lost = panel.filter(~taken & released["overnight"].is_not_null())
    assert set(lost["date"]) <= {date(2021, 11, 17), date(2021, 11, 18)}


def test_it_opens_whole(store):
    db, snapshot = levpanel.connect(store), published(store)
    tables = {name: snapshot.read(name) for name in table_names()}
    assert {name: tables[name].height for name in HEIGHTS[store.name]} == HEIGHTS[store.name]
    for name, rows in tables.items():
        contract(name).validate(rows)
        assert_frame_equal(db.sql(f"FROM {name}").pl(), rows)
        assert db.sql(f"FROM previous.{name}").pl().schema == rows.schema
    for name in tables:
        files = sorted(store.glob(f"snapshots/*/{name}/part-0.parquet"))[-2:-1]
        earlier = pl.read_parquet(files) if files else tables[name].clear()
        assert_frame_equal(db.sql(f"FROM previous.{name}").pl()[:, : earlier.width], earlier)
    for name in snapshot.manifest["tables"]:
        written = table(store, name)
        assert_frame_equal(tables[name][:, : written.width], written, check_exact=True)


def test_every_reader_takes_it_and_changes_nothing(store, tmp_path, command):
    before = contents(store)
    readers = [["status"], ["report", "--out", tmp_path / "report.html"]]
    symbol = table(store, "companies")["symbol"][0]
    for name, query in named_queries().items():
        needs = ["--param", f"symbol={symbol}"] if "symbol" in query.parameters else []
        readers.append(["query", name, *needs])
    for words in readers:
        result = command(*words, "--store", store)
        assert result.exit_code == 0, result.stderr
    assert contents(store) == before


def test_the_estimates_of_format_1_are_hestons(format_1):
    leverage = table(format_1, "leverage")[:2].with_columns(rho=pl.Series([-0.5, None]))
    leverage.write_parquet(format_1 / "current/leverage/part-0.parquet")
    expected = [("heston", None), (None, None)]
    assert published(format_1).read("leverage", ["model", "elasticity"]).rows() == expected
    db = levpanel.connect(format_1)
    assert db.sql("SELECT model, elasticity FROM leverage").fetchall() == expected
    assert db.sql("FROM pooled_leverage").fetchall() == []


@pytest.mark.parametrize(
    ("kind", "older", "value"),
    [
        ("integer", "2 * n_days", 80),
        ("boolean", "false", False),
        ("text", "'none'", "none"),
        ("float", "0", 0.0),
        ("date", None, None),
        ("timestamp", None, None),
    ],
)
def test_a_declaration_is_all_that_a_new_column_needs(format_1, monkeypatch, kind, older, value):
    companies = contract("companies")
    grown = replace(companies, columns=[*companies.columns, Column("new", kind, "", older=older)])
    for module in (layout, migration):
        monkeypatch.setattr(module, "contract", lambda n: grown if n == grown.name else contract(n))
    through_sql = levpanel.connect(format_1).sql("FROM companies").pl()
    for rows in (published(format_1).read("companies"), through_sql):
        assert rows.schema == grown.schema
        assert rows["new"].to_list() == [value, value]


def test_a_lost_file_is_damage_and_not_an_empty_table(store, tmp_path, command):
    shutil.rmtree(store / "current" / "leverage")
    for words in (["query", "SELECT 1"], ["report", "--out", tmp_path / "report.html"]):
        result = command(*words, "--store", store)
        assert result.exit_code == 1 and "cannot be read" in result.stderr


def test_a_run_adds_to_it_and_keeps_its_history(format_1, archive, command):
    before = {name: published(format_1).read(name) for name in table_names()}
    run(archive, format_1)
    written = pl.read_parquet(format_1 / "snapshots/000001/panel/part-0.parquet")
    # The panel is built afresh from the days, and another machine's logarithm can differ by a bit.
    after = table(format_1, "panel")[5:].select(written.columns)
    assert_frame_equal(after, written, rel_tol=1e-12, abs_tol=1e-15)
    assert table(format_1, "runs")["run_id"].to_list() == [1, 2]
    assert stated_format(format_1) == FORMAT

    db = levpanel.connect(format_1)
    for name, rows in before.items():
        assert_frame_equal(db.sql(f"FROM previous.{name}").pl(), rows)
    changes = command("query", "changes", "--store", format_1, "--format", "json")
    added = {row["symbol"]: row["days_added"] for row in json.loads(changes.stdout)}
    assert added["NEW"] == 5


def test_another_evening_keeps_every_published_day_of_gone_files(gone, tmp_path):
    released, files = table(gone, "panel"), table(gone, "files")["file"]
    evening = make_bars("MINUTE", [date(2021, 12, 2)], bars=600, start="08:00")
    new = write(tmp_path / "bars" / "2021-12-02.parquet", evening)
    result = run(new.parent, gone, calendar="XNYS")
    assert (result.run_id, result.files_read, result.files_set_aside) == (3, 1, 0)

    panel = table(gone, "panel")
    kept = panel.join(released, on=["symbol", "date"], how="semi", maintain_order="left")
    assert_same_days(kept, released)
    assert panel.filter(date=date(2021, 12, 2)).select("symbol", "bars").rows() == [("MINUTE", 390)]
    assert set(table(gone, "files").filter(status="gone")["file"]) == set(files)
    assert set(findings(gone, "file_gone")["file"]) == set(files)
    assert findings(gone, "stale_settings").is_empty()


def test_another_evening_keeps_the_cleaned_days_of_gone_files(format_2, tmp_path):
    def cleaning():
        kinds = pl.col("kind").is_in(["bad_price", "bad_day", "level_change"])
        return table(format_2, "quality").filter(kinds).select("kind", "symbol", "date", "count")

    released, files = table(format_2, "panel"), table(format_2, "files")["file"]
    cleaned, today = cleaning(), date(2021, 11, 30)
    assert cleaned.height == 10
    last_close = released.filter(symbol="MINUTE")["close"][-1]
    evening = make_bars("MINUTE", [today], bars=390, price=last_close)
    new = write(tmp_path / "bars" / f"{today}.parquet", evening)
    result = run(new.parent, format_2, calendar="XNYS")
    assert (result.run_id, result.files_read, result.files_set_aside) == (3, 1, 0)

    panel = table(format_2, "panel")
    kept = panel.filter(pl.col("date") < today).select(released.columns)
    assert_same_days(kept, released)
    assert panel.filter(date=today).select("symbol", "bars").rows() == [("MINUTE", 390)]
    assert_frame_equal(cleaning(), cleaned)
    assert set(table(format_2, "files").filter(status="gone")["file"]) == set(files)
    assert findings(format_2, "stale_settings").is_empty()


def test_a_file_that_lacks_columns_is_not_shared_with_the_next_snapshot(format_1):
    with open_for_writing(format_1) as writer:
        tables = {name: writer.read(name) for name in table_names()}
        publish(writer, tables)
    # The second time, the manifest promises the new columns and the file does not have them.
    lacking = format_1 / "snapshots/000001/leverage/part-0.parquet"
    assert table(format_1, "leverage").schema == contract("leverage").schema
    shutil.copy(lacking, format_1 / "current/leverage")
    with open_for_writing(format_1) as writer:
        publish(writer, tables)
    for name in table_names():
        assert table(format_1, name).schema == contract(name).schema


def test_a_failed_run_leaves_it_as_its_own_release_wrote_it(store, archive, monkeypatch):
    before, build = contents(store), builder.panel_columns
    monkeypatch.setattr(
        builder, "panel_columns", lambda *a, **k: build(*a, **k).with_columns(-pl.col("parkinson"))
    )
    with pytest.raises(levpanel.LevpanelError, match="panel breaks its contract"):
        run(archive, store)
    assert contents(store) == before


def test_the_format_is_raised_before_the_link_moves_and_only_if_it_does(
    store, archive, monkeypatch
):
    before, stated = contents(store), []

    def full_disk(link, *_):
        if link.name == NEXT:
            stated.append(stated_format(store))
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "symlink_to", full_disk)
    with pytest.raises(levpanel.LevpanelError, match="Nothing was published"):
        run(archive, store)
    assert stated == [FORMAT]
    assert contents(store) == before


KILLED_AT_A_PART = """
import itertools, os, sys
import levpanel
from levpanel.store import draft
from levpanel.store import spill
from levpanel.store import parts

parts.BUCKET_DAYS, spill.HELD_ROWS = 20, 10
put, calls = draft.Draft.put, itertools.count()
draft.Draft.put = lambda *given: os._exit(9) if next(calls) == 3 else put(*given)
levpanel.run({"archive": sys.argv[1], "store": sys.argv[2], "direct": True})
"""


@pytest.mark.slow
def test_it_is_migrated_into_buckets_although_a_first_try_is_killed(store, archive, monkeypatch):
    days, whole = published(store).read("days"), store.with_name("whole")
    released_format = stated_format(store)
    run(archive, shutil.copytree(store, whole, symlinks=True))
    assert subprocess.run([sys.executable, "-c", KILLED_AT_A_PART, archive, store]).returncode == 9
    assert stated_format(store) == released_format and published(store).read("days").equals(days)

    monkeypatch.setattr(parts, "BUCKET_DAYS", 20)
    monkeypatch.setattr(spill, "HELD_ROWS", 10)
    run(archive, store)
    assert len(published(store).buckets) > 2
    assert_same_tables(store, whole)
