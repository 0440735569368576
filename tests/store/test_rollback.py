"""Going back, restoring and copying: which snapshot is current, and which are kept."""

import shutil

import pytest

import levpanel
from levpanel.store.layout import published
from levpanel.store.writer import open_for_writing

from archives import ingest, make_bars, publish, table, write


def evening(store, symbol, **settings):
    """The one file is gone after the run, so the store has the only copy of its days."""
    file = write(store.parent / "bars" / f"{symbol}.parquet", make_bars(symbol))
    try:
        return ingest(file.parent, store, **settings).run_id
    finally:
        file.unlink()


def publish_again(store):
    with open_for_writing(store) as writer:
        publish(writer)
    return writer.run_id


@pytest.fixture(scope="module")
def three_evenings(tmp_path_factory):
    store = tmp_path_factory.mktemp("rollback") / "store"
    for symbol in "ABC":
        evening(store, symbol)
    return store


@pytest.fixture
def store(three_evenings, tmp_path):
    return shutil.copytree(three_evenings, tmp_path / "store", symlinks=True)


@pytest.fixture(params=["command", "hand"])
def go_to(request, store, command):
    def move(run_id):
        if request.param == "command":
            assert command("rollback", run_id, "--store", store).exit_code == 0
        else:
            (store / "current").unlink()
            (store / "current").symlink_to(f"snapshots/{run_id:06}")

    return move


def symbols(db, schema="main"):
    return "".join(db.sql(f"FROM {schema}.companies ORDER BY symbol").pl()["symbol"])


def numbers(store):
    return sorted(int(folder.name) for folder in store.glob("snapshots/0*"))


def restore(store, backup):
    (store / "current").unlink()
    shutil.copytree(backup, store / "current")


def test_it_goes_back_and_forward_again(store, command):
    assert "levpanel rollback 3 --store" in command("rollback", "--store", store).stdout
    assert symbols(levpanel.connect(store)) == "AB"
    assert command("rollback", "--store", store).exit_code == 0
    assert command("rollback", "--store", store).exit_code == 1
    absent = command("rollback", 9, "--store", store)
    assert absent.exit_code == 2 and "1, 2, 3" in absent.stderr
    assert symbols(levpanel.connect(store)) == "A"
    assert command("rollback", 3, "--store", store).exit_code == 0
    assert symbols(levpanel.connect(store)) == "ABC"


def test_it_needs_a_store_and_its_lock(store, command, tmp_path):
    assert command("rollback", "--store", tmp_path / "typo").exit_code == 2
    assert not (tmp_path / "typo").exists()
    with open_for_writing(store):
        assert "is locked by" in command("rollback", "--store", store).stderr
    assert published(store).run_id == 3


def test_a_failed_run_after_going_back_removes_nothing(store, go_to):
    go_to(1)
    with pytest.raises(levpanel.LevpanelError):
        evening(store, "D", universe="TYPO")
    assert numbers(store) == [1, 2, 3]


def test_the_next_run_has_a_new_number_and_builds_on_the_chosen_snapshot(store, go_to, command):
    go_to(1)
    assert evening(store, "D") == 4
    db = levpanel.connect(store)
    assert (symbols(db), symbols(db, "previous")) == ("AD", "A")
    assert table(store, "runs")["run_id"].to_list() == [1, 4]
    assert "Snapshot 1 is current" in command("rollback", "--store", store).stdout


def test_a_number_stays_used_when_its_snapshot_is_deleted_by_hand(store, go_to):
    go_to(2)
    shutil.rmtree(store / "snapshots/000003")
    assert publish_again(store) == 4


def test_a_lost_history_repeats_no_number_and_removes_nothing(store, go_to):
    go_to(1)
    (store / "history.json").write_text('{"current": 1, "last_run": 1')
    assert publish_again(store) == 4
    assert numbers(store) == [1, 2, 3, 4]


def test_a_link_that_leads_nowhere_stops_a_run_and_can_be_mended(store, command):
    (store / "current").unlink()
    (store / "current").symlink_to("snapshots/2")
    with pytest.raises(levpanel.LevpanelError, match="levpanel rollback 3 --store"):
        evening(store, "D")
    assert command("rollback", 3, "--store", store).exit_code == 0
    assert evening(store, "D") == 4


def test_a_connection_keeps_both_its_snapshots_for_four_runs_after_going_back(store, go_to):
    latest = levpanel.connect(store)
    go_to(1)
    for _ in range(4):
        publish_again(store)
    assert (symbols(latest), symbols(latest, "previous")) == ("ABC", "AB")
    publish_again(store)
    assert numbers(store) == [1, 4, 5, 6, 7, 8]


def test_a_snapshot_that_was_current_between_two_rollbacks_is_kept_as_long(store, command):
    for _ in range(3):
        publish_again(store)
    command("rollback", 2, "--store", store)
    db = levpanel.connect(store)
    command("rollback", 6, "--store", store)
    for _ in range(4):
        publish_again(store)
    assert (symbols(db), symbols(db, "previous")) == ("AB", "A")


@pytest.mark.parametrize("link", ["kept", "followed", "dropped", "text"])
def test_a_copy_does_not_undo_going_back(store, command, tmp_path, link):
    command("rollback", "--store", store)
    copy = shutil.copytree(store, tmp_path / "copy", symlinks=link != "followed")
    if link in ("dropped", "text"):
        (copy / "current").unlink()
    if link == "text":
        (copy / "current").write_text("snapshots/000002")
    db = levpanel.connect(copy)
    assert "number 2" in command("status", "--store", copy).stdout
    assert command("query", "companies", "--store", copy).exit_code == 0
    assert evening(copy, "D") == 4
    assert symbols(levpanel.connect(copy)) == "ABD"
    assert (symbols(db), symbols(db, "previous")) == ("AB", "A")
    assert len(list((copy / "snapshots").iterdir())) == 4


def test_a_restored_backup_wins_over_the_snapshot_of_its_number(store, tmp_path):
    backup = shutil.copytree(store / "current", tmp_path / "backup")
    (store / "current/days/part-0.parquet").write_bytes(b"junk")
    restore(store, backup)
    with pytest.raises(levpanel.LevpanelError, match="TYPO"):
        evening(store, "D", universe="TYPO")
    assert evening(store, "D") == 4
    assert symbols(levpanel.connect(store)) == "ABCD"
    assert (store / "snapshots/.replaced-000003-1/days/part-0.parquet").read_bytes() == b"junk"
    for _ in range(5):
        publish_again(store)
    assert not list(store.glob("snapshots/.*"))


def test_an_old_backup_repeats_no_number(store, tmp_path):
    restore(store, (store / "snapshots/000001").rename(tmp_path / "backup"))
    assert evening(store, "D") == 4
    db = levpanel.connect(store)
    assert (symbols(db), symbols(db, "previous")) == ("AD", "A")
    assert numbers(store) == [1, 2, 3, 4]


def test_a_lost_store_is_restored_from_one_snapshot(store, tmp_path):
    new = write(tmp_path / "new" / "levpanel.json", '{"format": 2}').parent
    shutil.copytree(store / "current", new / "current")
    assert evening(new, "D") == 4
    assert symbols(levpanel.connect(new)) == "ABCD"
