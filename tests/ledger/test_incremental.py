import hashlib
import json
import os
import random
import shutil

import polars as pl
import pytest

from levpanel.ledger import survey
from levpanel.read import ordering

from archives import (
    assert_same_tables,
    edit,
    findings,
    ingest,
    make_bars,
    run,
    table,
    weekdays,
    write,
)

DATES = weekdays(40)


@pytest.fixture
def archive(tmp_path):
    """Two symbols, each in two files that share the 21st day."""
    for symbol in ("AAA", "BBB"):
        bars = make_bars(symbol, DATES)
        write(tmp_path / "bars" / f"{symbol}_a.parquet", bars[:610])
        write(tmp_path / "bars" / f"{symbol}_b.parquet", bars[610:])
    return tmp_path / "bars"


@pytest.fixture
def store(archive, tmp_path):
    ingest(archive, tmp_path / "store")
    return tmp_path / "store"


def assert_equals_rebuild(archive, store, build=ingest, **settings):
    fresh = store.with_name("rebuild")
    shutil.rmtree(fresh, ignore_errors=True)
    build(archive, fresh, **settings)
    assert_same_tables(store, fresh)


def test_adding_july_reads_fifty_files(data, tmp_path):
    archive, store = tmp_path / "nse", tmp_path / "store"
    shutil.copytree(data / "nse-2020", archive, ignore=shutil.ignore_patterns("month=07"))
    for folder in archive.glob("*/year=2020"):
        folder.chmod(0o755)
    assert run(archive, store, draws=99).files_read == 300
    for july in (data / "nse-2020").glob("*/*/month=07"):
        shutil.copytree(july, archive / july.relative_to(data / "nse-2020"))
    second, third = run(archive, store, draws=99), run(archive, store, draws=99)
    assert (second.files_read, second.files_unchanged) == (50, 300)
    assert (third.files_read, third.files_unchanged) == (0, 350)
    assert_equals_rebuild(archive, store, run, draws=99)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_changes_equals_a_rebuild(seed, archive, monkeypatch, tmp_path):
    run(archive, store := tmp_path / "store")
    chance, settings = random.Random(seed), {}
    choices = {
        "ewma_span": [5, 14],
        "kernels": [20, 50],
        "start": [None, DATES[3]],
        "window": [None, 36],
        "draws": [0, 99],
        "hours": [None, "09:30-09:55"],
        "universe": [None, "AAA,BBB"],
    }
    for step in range(10):
        files = sorted(archive.iterdir())
        file, action = (
            chance.choice(files),
            chance.choice(["add", "correct", "remove", "set", "move"]),
        )
        if action == "add":
            first = chance.randrange(1100)
            bars = make_bars(chance.choice(["AAA", "BBB", "CCC"]), DATES, seed=chance.randrange(2))
            write(archive / f"new{step}.parquet", bars[first : first + chance.randrange(45, 600)])
        elif action == "correct":
            bars = pl.read_parquet(file)
            write(file, edit(bars, 0, volume=step)[: chance.randint(len(bars) // 2 + 1, len(bars))])
        elif action == "remove" and len(files) > 2:
            file.unlink()
        elif action == "move":
            file.rename(archive / f"moved{step}.parquet")
        else:
            name = chance.choice(sorted(choices))
            settings[name] = chance.choice(choices[name])
        monkeypatch.setattr(survey, "SHARD_FILES", chance.choice([1, 2, 100]))
        monkeypatch.setattr(ordering, "IN_MEMORY_ROWS", chance.choice([500, 10**6]))
        run(archive, store, prune=action == "remove", overwritten="replace", **settings)
        monkeypatch.undo()
        assert_equals_rebuild(archive, store, run, **settings)


def test_the_number_of_threads_changes_no_bit(archive, tmp_path, process):
    run(archive, store := tmp_path / "store")
    for threads in (1, 5):
        other = tmp_path / f"threads{threads}"
        process("run", archive, "--store", other, "--direct", POLARS_MAX_THREADS=threads)
        assert_same_tables(store, other)


def test_a_correction_reads_its_file_and_those_that_share_a_changed_day(archive, store):
    file = archive / "AAA_b.parquet"
    for row, counts in ((100, (1, 3)), (0, (2, 2))):  # the first row's day is in both files
        write(file, edit(pl.read_parquet(file), row, volume=1))
        result = ingest(archive, store)
        assert (result.files_read, result.files_unchanged) == counts
    assert_equals_rebuild(archive, store)


def test_a_change_that_keeps_size_and_time_is_noticed(tmp_path):
    file = tmp_path / "bars" / "a.parquet"
    file.parent.mkdir()
    for volume in (1, 2):
        make_bars().with_columns(volume=volume).write_parquet(file, compression="uncompressed")
        os.utime(file, (0, 0))
        ingest(file.parent, tmp_path / "store")
        assert table(tmp_path / "store", "panel")["volume"][0] == 30 * volume


@pytest.mark.slow
def test_a_changed_setting_recomputes_only_what_depends_on_it(archive, tmp_path):
    run(archive, store := tmp_path / "store")
    assert run(archive, store, ewma_span=5).files_read == 0
    reused = json.loads(table(store, "runs")["steps_reused"][-1])
    assert {"fits rv", "fits gk", "fits yang_zhang"} <= set(reused)
    assert not {"panel", "fits ewma_gk"} & set(reused)
    assert run(archive, store, hours="09:30-09:55").files_read == 4


def test_a_moved_archive_is_not_read_again_and_makes_no_duplicates(archive, store):
    moved = shutil.copytree(archive, archive.with_name("elsewhere"))
    assert ingest(moved, store).files_read == 0
    assert_equals_rebuild(moved, store)


def test_an_archive_that_moved_and_was_corrected_makes_no_duplicates(archive, store):
    moved = archive.rename(archive.with_name("elsewhere"))
    write(moved / "AAA_b.parquet", edit(pl.read_parquet(moved / "AAA_b.parquet"), 40, volume=1))
    ingest(moved, store)
    assert_equals_rebuild(moved, store)


def test_days_outlive_their_files_until_pruned(archive, store):
    before = table(store, "panel")
    (archive / "AAA_a.parquet").unlink()
    assert ingest(archive, store).exit_code == 0
    assert table(store, "panel").equals(before)
    assert findings(store, "file_gone")["count"].to_list() == [21]
    ingest(archive, store, prune=True)
    assert_equals_rebuild(archive, store)


def test_an_unmounted_disk_loses_nothing(archive, store):
    before = table(store, "panel")
    away = archive.rename(archive.with_name("away"))
    ingest(archive, store, hours="09:30-09:55")
    assert table(store, "panel").equals(before)
    assert findings(store, "stale_settings").height == 4
    away.rename(archive)
    ingest(archive, store, hours="09:30-09:55")
    assert_equals_rebuild(archive, store, hours="09:30-09:55")


def test_a_fragment_never_replaces_a_day_whose_other_file_is_gone(archive, store, tmp_path):
    before = table(store, "panel").filter(date=DATES[20])
    away = (archive / "AAA_a.parquet").rename(tmp_path / "away")
    write(archive / "AAA_b.parquet", edit(pl.read_parquet(archive / "AAA_b.parquet"), 0, volume=1))
    ingest(archive, store)
    assert table(store, "panel").filter(date=DATES[20]).equals(before)
    assert findings(store, "incomplete_day")["symbol", "date"].rows() == [("AAA", DATES[20])]
    away.rename(archive / "AAA_a.parquet")
    ingest(archive, store)
    assert_equals_rebuild(archive, store)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-100], lambda b: b"", lambda b: b[:4] + bytes(900) + b[904:]]
)
def test_a_bad_file_is_set_aside_and_keeps_its_days(archive, store, command, damage):
    before, file = table(store, "panel"), archive / "AAA_b.parquet"
    sound = file.read_bytes()
    file.write_bytes(damage(sound))
    words = ["run", archive, "--store", store, "--direct"]
    words += ["--estimator", "weak-form", "--proxy", "gk", "--draws", 0]

    assert command(*words, "--strict").exit_code == 1
    assert table(store, "runs").height == 1
    for flags in ([], ["--prune"]):
        result = command(*words, *flags)
        assert result.exit_code == 3
        assert str(file) in result.stderr
        assert table(store, "panel").equals(before)
    assert "Parquet" in findings(store, "file_set_aside")["detail"].item()

    file.write_bytes(sound)
    assert command(*words).exit_code == 0
    assert_equals_rebuild(archive, store)


def test_a_dangling_link_is_set_aside_and_unfinished_files_are_ignored(archive, store):
    (archive / "link.parquet").symlink_to("nowhere")
    write(archive / "AAA_c.parquet.part", b"PAR1")
    assert ingest(archive, store).files_set_aside == 1


@pytest.mark.parametrize(("code", "tries", "set_aside"), [(5, 2, 0), (13, 1, 1)])
def test_only_a_passing_fault_is_retried(archive, store, monkeypatch, code, tries, set_aside):
    file, calls = write(archive / "new.parquet", make_bars("CCC")), []
    read_bytes = type(file).read_bytes

    def flaky(path):
        if path == file and not calls.append(path) and len(calls) == 1:
            raise OSError(code, os.strerror(code))
        return read_bytes(path)

    monkeypatch.setattr(type(file), "read_bytes", flaky)
    assert (ingest(archive, store).files_set_aside, len(calls)) == (set_aside, tries)


def test_provenance_and_status(archive, store, command):
    files = dict(table(store, "files")["file", "sha256"].rows())
    assert files == {str(f): hashlib.sha256(f.read_bytes()).hexdigest() for f in archive.iterdir()}
    record = table(store, "runs").row(0, named=True)
    assert {"days", "panel", "fits"} <= json.loads(record["step_seconds"]).keys()
    assert json.loads(record["libraries"])["polars"] == pl.__version__

    write(archive / "late.parquet", make_bars("LATE", DATES[:3]))
    write(archive / "broken.parquet", b"PAR1")
    ingest(archive, store)
    status = command("status", "--store", store).stdout
    for fact in ("number 2", "83 company-days", str(DATES[-1]), "1 of 3 (LATE)", "file_set_aside"):
        assert fact in status
