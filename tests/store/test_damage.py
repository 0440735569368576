"""Damage to a store is mended or stops the run, and never reaches a later snapshot."""

import os
import random
import re
import shlex
import shutil
from collections import Counter
from pathlib import Path

import polars as pl
import pytest

from levpanel.errors import DamagedError
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import published
from levpanel.store.recovery import LEDGER, known_places
from levpanel.store.writer import open_for_writing

from archives import assert_same_tables, ingest, make_bars, publish, table, write

FLIPS = int(os.environ.get("LEVPANEL_TEST_FLIPS", "40"))
"""The full trial has 200, and takes most of a minute."""
FORMAT_1 = Path(__file__).parents[1] / "stores" / "format-1-gone"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Runs 1, 2 and 3 each add a company whose file then goes, and run 4 changes no day."""
    folder = tmp_path_factory.mktemp("damage")
    write(folder / "bars" / "Z.parquet", make_bars("Z"))
    for symbol in "ABC":
        file = write(folder / "bars" / f"{symbol}.parquet", make_bars(symbol))
        ingest(folder / "bars", folder / "store")
        file.unlink()
    ingest(folder / "bars", folder / "store")
    return folder / "store"


@pytest.fixture
def store(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "store", symlinks=True)


@pytest.fixture
def evening(sound):
    return lambda store: ingest(sound.parent / "bars", store)


@pytest.fixture
def format_1(tmp_path):
    """A store without checksums, whose digests the installed Polars made."""
    store = shutil.copytree(FORMAT_1, tmp_path / "old", symlinks=True)
    recorded = table(store, "runs")["libraries"].str.json_path_match("$.polars")[-1]
    if recorded != pl.__version__:
        pytest.skip(f"its digests are those of Polars {recorded}")
    return store


def spoil(store, name, snapshot="current"):
    """The table loses its last row, and still parses."""
    file = store / snapshot / name / "part-0.parquet"
    pl.read_parquet(file.read_bytes())[:-1].write_parquet(file)


def flip(file, bit):
    content = bytearray(file.read_bytes())
    content[bit // 8] ^= 1 << bit % 8
    file.write_bytes(content)


def read(store, name):
    with open_for_writing(store) as writer:
        return writer.read(name)


@pytest.mark.slow
def test_no_flipped_bit_reaches_a_later_snapshot(sound, evening, tmp_path):
    files = sorted(file.relative_to(sound) for file in sound.glob("current/*/*.parquet"))
    files += [Path("current/manifest.json"), Path("current/manifest.spare.json")]
    chance, outcomes = random.Random(13), Counter()
    for trial in range(FLIPS):
        store, file = tmp_path / "store", files[trial % len(files)]
        shutil.copytree(sound, store, symlinks=True)
        flip(store / file, chance.randrange(8 * (store / file).stat().st_size))
        try:
            assert evening(store).run_id == 5
        except DamagedError as error:
            assert error.table == file.parent.name and error.table in LEDGER
            assert published(store).run_id == 4
            outcomes["stopped"] += 1
        else:
            assert_same_tables(store, sound)
            assert table(store, "runs")[:3].equals(table(sound, "runs")[:3])
            assert CheckedSnapshot(published(store).folder).damage() == []
            outcomes["mended"] += 1
        shutil.rmtree(store)
    print(dict(outcomes))
    assert outcomes["mended"] > outcomes["stopped"] > 0


@pytest.mark.parametrize("name", ["panel", "companies", "fits"])
def test_results_that_still_parse_are_computed_again(store, sound, evening, name):
    spoil(store, name)
    evening(store)
    assert_same_tables(store, sound)


@pytest.mark.parametrize("fault", ["changed", "missing", "junk"])
@pytest.mark.parametrize("name", LEDGER)
def test_damage_names_its_table(store, name, fault):
    file = store / "current" / name / "part-0.parquet"
    faults = {
        "changed": lambda: spoil(store, name),
        "missing": file.unlink,
        "junk": lambda: file.write_bytes(b"junk"),
    }
    faults[fault]()
    with pytest.raises(DamagedError, match="levpanel rollback 3") as caught:
        read(store, name)
    assert caught.value.table == name


def test_the_advice_passes_over_snapshots_that_share_the_damage(store, evening, command):
    spoil(store, "days")
    spoil(store, "days", "snapshots/000003")
    refused = command("rollback", "--store", store)
    assert refused.exit_code == 1 and published(store).run_id == 4
    with pytest.raises(DamagedError) as caught:
        evening(store)
    (advice,) = re.findall(r"`levpanel (rollback 2 .*?)`", str(caught.value))
    assert advice in refused.stderr
    assert command(*shlex.split(advice)).exit_code == 0
    assert evening(store).run_id == 5
    assert table(store, "companies")["symbol"].to_list() == ["A", "B", "Z"]


def test_without_a_sound_snapshot_the_advice_is_a_backup(store):
    for number in range(1, 5):
        spoil(store, "holdings", f"snapshots/{number:06}")
    with pytest.raises(DamagedError, match="Restore a backup") as caught:
        read(store, "holdings")
    assert "levpanel rollback" not in str(caught.value)


def test_a_damaged_backup_does_not_cost_the_sound_snapshot_that_it_replaces(store, sound, evening):
    def restore(backup):
        (store / "current").unlink()
        shutil.copytree(backup, store / "current")

    restore(sound / "current")
    spoil(store, "days")
    with pytest.raises(DamagedError) as caught:
        read(store, "days")
    restore(*re.findall(r"(\S+) is a sound snapshot", str(caught.value)))
    evening(store)
    assert_same_tables(store, sound)


def test_a_rollback_takes_damaged_results_and_says_so(store, command):
    spoil(store, "panel", "snapshots/000003")
    result = command("rollback", "--store", store)
    assert result.exit_code == 0 and "000003/panel is damaged" in result.stderr


@pytest.mark.parametrize(("spoilt", "left"), [([4], [1, 2, 3, 5]), ([1, 2, 3, 4], [5])])
def test_damaged_runs_are_recovered_or_begin_afresh(store, evening, caplog, spoilt, left):
    for number in spoilt:
        spoil(store, "runs", f"snapshots/{number:06}")
    evening(store)
    assert table(store, "runs")["run_id"].to_list() == left
    assert "runs is damaged" in caplog.text


def test_the_known_places_are_unknown_when_their_table_is_damaged(store, tmp_path):
    assert [Path(name).stem for name in known_places(store)[1:]] == ["A", "B", "C", "Z"]
    assert known_places(tmp_path / "none") == []
    spoil(store, "files")
    assert known_places(store) is None


def test_a_changed_manifest_gives_no_wrong_number_and_costs_no_reuse(store, evening):
    manifest = store / "current/manifest.json"
    manifest.write_text(manifest.read_text().replace('"run_id": 4', '"run_id": 6'))
    (store / "current").unlink()
    shutil.copytree(store / "snapshots/000004", store / "current")
    assert evening(store).run_id == 5
    assert (store / "current/panel/part-0.parquet").stat().st_nlink == 2


def test_two_damaged_manifests_stop_a_run_until_they_are_deleted(store, sound, evening, caplog):
    manifests = list(store.glob("current/manifest*"))
    for manifest in manifests:
        flip(manifest, 999)
    with pytest.raises(DamagedError, match="delete both"):
        evening(store)
    for manifest in manifests:
        manifest.unlink()
    assert evening(store).run_id == 5
    assert "unchecked" in caplog.text
    assert_same_tables(store, sound)


def test_verify_fails_for_the_current_snapshot_and_lists_the_others(store, evening, command):
    def verify():
        return command("status", "--verify", "--store", store)

    assert (verify().exit_code, verify().stdout.count("sound")) == (0, 4)
    spoil(store, "fits")
    flip(store / "current/manifest.json", 999)
    assert verify().exit_code == 1
    assert "Snapshot 4 (current): damaged in fits, manifest.json." in verify().stdout
    evening(store)
    assert verify().exit_code == 0 and "Snapshot 4: damaged in fits" in verify().stdout
    spoil(store, "days")
    assert verify().exit_code == 1 and "levpanel rollback 3" in verify().stderr


def test_format_1_is_checked_by_its_digests_under_the_same_polars(format_1, command):
    assert command("status", "--verify", "--store", format_1).stdout.count("sound") == 2
    spoil(format_1, "days")
    with pytest.raises(DamagedError, match="levpanel rollback 1"):
        read(format_1, "days")


def test_format_1_under_another_polars_is_read_and_never_linked(format_1, monkeypatch, command):
    monkeypatch.setattr(pl, "__version__", "99.0.0")
    spoil(format_1, "days")
    assert "no checksums" in command("status", "--verify", "--store", format_1).stdout
    with open_for_writing(format_1) as writer:
        assert writer.previous.manifest["steps"] == {}
        publish(writer)
    assert {file.stat().st_nlink for file in format_1.glob("current/*/*.parquet")} == {1}


def test_a_flipped_bit_in_a_format_1_manifest_does_not_shut_the_store(format_1):
    manifest, days = format_1 / "current/manifest.json", published(format_1).read("days")
    content = manifest.read_bytes()
    start = content.index(b'"days"')
    for byte in [*range(30), *range(start, start + 20)]:
        manifest.write_bytes(content)
        flip(manifest, 8 * byte + byte % 3)
        with open_for_writing(format_1) as writer:
            assert writer.run_id == 3 and writer.read("days").equals(days)
