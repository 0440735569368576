"""Recovering from damage or a bad run: advice on what to restore, and rollback."""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from levpanel.errors import DamagedError, LevpanelError, UsageError
from levpanel.store import upkeep
from levpanel.store.disk import writing
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import (
    CURRENT,
    Snapshot,
    current_snapshot,
    is_store,
    kept_snapshots,
    published,
    replaced_folders,
    require_store,
    rollback_command,
    snapshot_folder,
)
from levpanel.store.lock import locked
from levpanel.tables.contracts import contract

LEDGER = ("days", "files", "holdings")
"""The tables that no run can compute from the others."""
_log = logging.getLogger("levpanel")


def known_places(root: Path) -> list[str] | None:
    """List the last run's archives and the files that the store knows.

    The result is None if their tables are damaged.
    """
    if not is_store(root) or (current := current_snapshot(root)) is None:
        return []
    checked = CheckedSnapshot(current.folder)
    try:
        settings = json.loads(checked.read("runs", ["settings"])[-1].item())
        return [*settings["archive"], *checked.read("files", ["file"])["file"]]
    except DamagedError:
        return None


def remedy(root: Path, damaged: Snapshot) -> str:
    """Tell the user how to recover from damage to the ledger.

    Snapshots share unchanged files, and so their damage: each is checked before it is named.
    Snapshots that a rollback left aside come last, since the user once turned them down.
    """
    restore = f"remove {root / CURRENT}, and copy the snapshot's folder to that name"
    others = kept_snapshots(root)
    others.pop(damaged.run_id, None)
    for copy in [snapshot_folder(root, damaged.run_id), *replaced_folders(root, damaged.run_id)]:
        if not CheckedSnapshot(copy).damage(LEDGER):
            return f"{copy} is a sound snapshot of the same number. To restore it, {restore}."
    for snapshot in [*_ancestors(root, damaged), *reversed(others.values())]:
        if not CheckedSnapshot(snapshot.folder).damage(LEDGER):
            return (
                f"Snapshot {snapshot.run_id} has sound days, files and holdings. Go to it with "
                f"`{rollback_command(root, snapshot)}` and run again. Days that it lacks come back "
                "if the archive still has their files; if not, restore a backup instead."
            )
    return (
        f"No other snapshot has sound days, files and holdings. Restore a backup: {restore}. "
        "Without one, run into a new store, which gets the days that the archive still has."
    )


def recovered_runs(root: Path, damaged: Snapshot) -> pl.DataFrame:
    """Read `runs` from the nearest ancestor in which it is sound, or begin an empty table."""
    for snapshot in _ancestors(root, damaged):
        with suppress(DamagedError):
            runs = CheckedSnapshot(snapshot.folder).read("runs")
            _log.warning(
                "%s is damaged. It goes on from snapshot %d, without the runs since.",
                damaged.folder / "runs",
                snapshot.run_id,
            )
            return runs
    _log.warning("%s is damaged, and begins afresh. No day is lost.", damaged.folder / "runs")
    return contract("runs").conform()


def _ancestors(root: Path, snapshot: Snapshot) -> Iterator[Snapshot]:
    kept = kept_snapshots(root)
    while snapshot.built_on in kept:
        snapshot = kept.pop(snapshot.built_on)
        yield snapshot


@dataclass(frozen=True)
class Rollback:
    left: Snapshot | None
    """The snapshot that was current before, or None if the link led nowhere."""
    current: Snapshot
    damage: list[DamagedError]
    """The current snapshot's damaged tables, all of which the next run mends."""


def roll_back(root: Path, run_id: int | None = None) -> Rollback:
    """Make the snapshot of `run_id` current, or else the one that the current was built on.

    The snapshot is checked first, and refused if its days, files or holdings are damaged.
    """
    require_store(root)
    with locked(root):
        with writing(root):
            upkeep.settle(root)
        left = published(root) if run_id is None or (root / CURRENT).exists() else None
        target = CheckedSnapshot(_chosen(root, run_id, left).folder)
        damage = target.damage()
        for error in damage:
            if error.table in LEDGER:
                message = f"{error} Nothing was changed. {remedy(root, target)}"
                raise DamagedError(message, error.table)
        with writing(root):
            upkeep.note_current(root, target.run_id)
            upkeep.point_at(root, target.run_id)
    return Rollback(left, target, damage)


def _chosen(root: Path, run_id: int | None, current: Snapshot | None) -> Snapshot:
    kept = kept_snapshots(root)
    choice = f"The snapshots kept are: {', '.join(map(str, kept)) or 'none'}."
    if run_id is None and current:
        if current.built_on not in kept:
            raise LevpanelError(
                f"Snapshot {current.run_id} was built on none that is kept. {choice}"
            )
        return kept[current.built_on]
    if run_id not in kept:
        raise UsageError(f"{root} has no snapshot {run_id}. {choice}")
    return kept[run_id]
