"""Real processes die, or fail to write, at every step of publishing."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import levpanel
from levpanel.panel import builder
from levpanel.store import parts
from levpanel.store.layout import FORMAT, kept_snapshots
from levpanel.store.writer import open_for_writing
from levpanel.tables.contracts import table_names

from archives import assert_same_tables, make_bars, run, table, write

SABOTEUR = Path(__file__).with_name("saboteur.py")


@pytest.fixture(scope="module")
def first_evening(tmp_path_factory):
    """A store of two buckets, and an archive that has gained a symbol since."""
    folder = tmp_path_factory.mktemp("crashes")
    archive, store = folder / "bars", folder / "store"
    write(archive / "a.parquet", pl.concat([make_bars("AAA"), make_bars("CCC")]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "BUCKET_DAYS", 8)
        run(archive, store)
    assert len(list(store.glob("current/days/*"))) == 2
    write(archive / "b.parquet", make_bars("BBB"))
    return archive, store


@pytest.fixture
def job(first_evening, tmp_path, monkeypatch):
    """The archive, which no test changes, and a copy of the store."""
    monkeypatch.setattr(parts, "BUCKET_DAYS", 8)
    archive, store = first_evening
    return archive, shutil.copytree(store, tmp_path / "store", symlinks=True)


def assert_tidy(store):
    assert {p.name for p in store.iterdir()} - {".lock", "failure.json"} == {
        "current",
        "history.json",
        "levpanel.json",
        "snapshots",
    }
    assert all(folder.name.isdecimal() for folder in (store / "snapshots").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["kill", "full-disk"])
def test_a_fault_at_any_step_leaves_the_old_snapshot_or_the_new(job, tmp_path, fault):
    archive, old = job
    new = shutil.copytree(old, tmp_path / "new", symlinks=True)
    run(archive, new)
    words = [sys.executable, SABOTEUR, fault, old, new, tmp_path / "victims"]
    exits = json.loads(subprocess.check_output(words, text=True))

    outcomes = []
    for step, code in enumerate(exits):
        victim = tmp_path / "victims" / str(step)
        is_new = table(victim, "runs").height == 2
        assert_same_tables(victim, new if is_new else old)
        assert code == -9 if fault == "kill" else code == (0 if is_new else 1)
        assert list(kept_snapshots(victim)) == ([1, 2] if is_new else [1])
        outcomes.append(is_new)
        if step % 6 == 0 or step > len(exits) - 7:
            numbers = [int(folder.name) for folder in victim.glob("snapshots/0*")]
            run_id = run(archive, victim).run_id
            assert run_id > max(numbers)
            assert list(kept_snapshots(victim)) == ([1, 2, run_id] if is_new else [1, run_id])
            assert_same_tables(victim, new)
            assert_tidy(victim)
    assert len(outcomes) > 2 * len(table_names())
    assert not outcomes[0] and outcomes[-1]
    assert fault != "kill" or outcomes == sorted(outcomes)


@pytest.mark.slow
def test_a_run_whose_writes_are_cut_short_publishes_nothing(job):
    archive, store = job
    limited = (
        "import resource, levpanel.cli.main as cli;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); cli.main()"
    )
    words = [sys.executable, "-B", "-c", limited, "run", archive, "--store", store, "--direct"]
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Nothing was published" in result.stderr and "Traceback" not in result.stderr
    assert table(store, "runs").height == 1
    assert_tidy(store)


def test_a_failed_validation_publishes_nothing(job, monkeypatch):
    build = builder.panel_columns
    monkeypatch.setattr(
        builder, "panel_columns", lambda *a, **k: build(*a, **k).with_columns(-pl.col("parkinson"))
    )
    with pytest.raises(levpanel.LevpanelError, match="panel breaks its contract"):
        run(*job)
    assert table(job[1], "runs").height == 1
    assert_tidy(job[1])


def test_data_is_synced_before_it_is_published(job, monkeypatch):
    archive, store = job
    synced, fsync = set(), os.fsync

    def record(descriptor):
        if (store / "current").resolve().name == "000001":
            synced.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    earlier = {path.stat().st_ino for path in (store / "current").rglob("*")}
    monkeypatch.setattr(os, "fsync", record)
    run(archive, store)
    paths = [store / "snapshots", store / "current", *(store / "current").rglob("*")]
    assert {path.stat().st_ino for path in paths} - earlier <= synced


def test_a_query_under_way_finishes_on_its_own_snapshot(job):
    db = levpanel.connect(job[1])
    result = db.execute("SELECT symbol FROM panel, range(100000)")
    assert result.fetchone() in [("AAA",), ("CCC",)]
    run(*job)
    assert len(result.fetchall()) == 999_999
    assert db.execute("SELECT count(*) FROM companies").fetchall() == [(2,)]


def test_a_second_writer_is_told_who_holds_the_store(job, process):
    archive, store = job
    with open_for_writing(store):
        result = process("run", archive, "--store", store)
    assert result.returncode == 1
    assert f"process {os.getpid()}" in result.stderr and "Starting" not in result.stderr


def test_a_few_snapshots_are_kept_and_share_unchanged_files(job):
    for _ in range(7):
        run(*job)
    panels = list(job[1].glob("snapshots/*/panel/*.parquet"))
    assert len(panels) == 6 * 2
    assert len({panel.stat().st_ino for panel in panels}) == 2


@pytest.mark.parametrize("name", ["companies", "panel", "fits"])
def test_the_next_run_mends_a_damaged_table_of_results(job, command, name):
    archive, store = job
    run(archive, store)
    sound = table(store, name)
    (store / "current" / name / "part-0.parquet").write_bytes(b"PAR1 and junk")
    assert command("run", archive, "--store", store, "--direct").exit_code == 0
    assert table(store, name).equals(sound)


def test_a_mistyped_run_after_a_rollback_removes_no_snapshot(job, command):
    archive, store = job
    run(archive, store)
    (store / "current").unlink()
    (store / "current").symlink_to("snapshots/000001")
    assert command("run", archive / "typo", "--store", store, "--direct").exit_code == 2
    assert (store / "snapshots" / "000002").exists()


def test_a_copy_that_turned_the_link_into_a_folder_carries_on(job, tmp_path):
    copy = shutil.copytree(job[1], tmp_path / "copy")
    assert run(job[0], copy).files_read == 1
    assert_tidy(copy)


def listing(folder):
    return {path: path.lstat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


def test_a_newer_format_and_a_foreign_folder_are_refused_untouched(job, command):
    archive, store = job
    (store / "levpanel.json").write_text(json.dumps({"format": FORMAT + 1}))
    for folder, message in ((store, "newer"), (archive, "not a levpanel store")):
        before = listing(folder)
        for words in (["run", archive, "--direct"], ["query", "SELECT 1"], ["status"]):
            result = command(*words, "--store", folder)
            assert result.exit_code == 1 and message in result.stderr
        assert listing(folder) == before
