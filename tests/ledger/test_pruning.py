"""Pruning removes the days of files that are known to be gone, and no others."""

import shutil

import pytest

from archives import findings, ingest, make_bars, table, weekdays, write


@pytest.fixture
def archive(tmp_path):
    """AAA lies in the archive, BBB and CCC in a folder of it, and DDD on a linked disk."""
    places = {"AAA": "bars", "BBB": "bars/2019", "CCC": "bars/2019", "DDD": "disk"}
    for symbol, folder in places.items():
        write(tmp_path / folder / f"{symbol}.csv", make_bars(symbol))
    (tmp_path / "bars" / "linked").symlink_to(tmp_path / "disk")
    ingest(tmp_path / "bars", tmp_path / "store")
    return tmp_path / "bars"


def symbols(archive):
    return "".join(name[0] for name in table(archive.parent / "store", "companies")["symbol"])


def emptied(folder):
    shutil.rmtree(folder)
    folder.mkdir()
    return folder


@pytest.mark.parametrize(
    ("change", "left", "exit_code"),
    [
        (lambda archive: (archive / "2019" / "BBB.csv").unlink(), "ACD", 0),
        (lambda archive: shutil.rmtree(archive / "2019"), "AD", 0),
        (lambda archive: emptied(archive / "2019"), "ABCD", 3),
        (lambda archive: (emptied(archive / "2019") / ".keep").touch(), "ABCD", 3),
        (lambda archive: shutil.rmtree(archive.parent / "disk"), "ABCD", 3),
        (lambda archive: emptied(archive.parent / "disk"), "ABCD", 3),
        (emptied, "ABCD", 3),
        (shutil.rmtree, "ABCD", 3),
    ],
    ids=[
        "deleted file", "deleted folder", "bare mount point", "marked mount point", "broken link",
        "bare linked disk", "bare archive", "missing archive",
    ],
)  # fmt: skip
def test_a_run_prunes_only_what_is_known_to_be_gone(archive, change, left, exit_code):
    change(archive)
    store = archive.parent / "store"
    assert ingest(archive, store, prune=True).exit_code == exit_code
    assert symbols(archive) == left
    spared = findings(store, "file_set_aside")["detail"].str.starts_with("Not pruned")
    assert spared.any() == bool(exit_code)


def test_the_command_lists_first_and_removes_only_what_is_named(archive, command):
    store = ["--store", archive.parent / "store"]
    assert "nothing to prune" in command("prune", *store).stdout
    for file in ("AAA.csv", "2019/BBB.csv"):
        (archive / file).unlink()
    listed = command("prune", *store).stdout
    assert "AAA.csv" in listed and "BBB.csv" in listed and "--yes" in listed
    assert symbols(archive) == "ABCD"

    assert "pruned" in command("prune", "2019/*.csv", "--yes", *store).stdout
    assert symbols(archive) == "ACD"
    assert command("prune", archive / "AAA.csv", "--yes", *store).exit_code == 0
    assert symbols(archive) == "CD"
    assert command("prune", "ZZZ.csv", *store).exit_code == 2
    assert "still in the archive" in command("prune", "CCC.csv", "--yes", *store).stdout


def test_the_command_spares_what_its_own_run_leaves_behind(archive, command):
    (archive / "2019" / "BBB.csv").unlink()
    write(archive / "AAA.csv", make_bars("AAA", dates=weekdays(7)[2:]))
    command("prune", "--yes", "--store", archive.parent / "store")
    assert table(archive.parent / "store", "companies")["n_days"].to_list() == [7, 5, 5]


def test_naming_settles_an_empty_folder_but_not_a_disk_that_is_away(archive, command):
    emptied(archive / "2019")
    shutil.rmtree(archive.parent / "disk")
    store = ["--store", archive.parent / "store"]
    assert command("prune", "--yes", *store).exit_code == 1
    command("prune", "*.csv", "--yes", *store)
    assert symbols(archive) == "AD"


def test_the_earlier_versions_of_a_file_that_is_away_are_spared_too(archive):
    store = archive.parent / "store"
    write(archive.parent / "disk" / "DDD.csv", make_bars("DDD")[60:])
    ingest(archive, store)
    shutil.rmtree(archive.parent / "disk")
    ingest(archive, store, prune=True)
    assert table(store, "panel").filter(symbol="DDD").height == 5


def test_a_day_loses_its_pruned_bars_once_its_other_file_is_back(archive):
    store, disk = archive.parent / "store", archive.parent / "disk"
    twin = write(archive / "twin.csv", make_bars("DDD"))
    ingest(archive, store)
    twin.unlink()
    away = disk.rename(disk.with_name("away"))
    ingest(archive, store, prune=True)
    away.rename(disk)
    ingest(archive, store)
    assert table(store, "quality").is_empty()


def test_files_that_still_exist_outside_a_narrowed_archive_are_spared(archive, command):
    store = archive.parent / "store"
    ingest(archive / "2019", store, prune=True)
    assert symbols(archive) == "ABCD"
    command("prune", "AAA.csv", "--yes", "--store", store)
    assert symbols(archive) == "BCD"
