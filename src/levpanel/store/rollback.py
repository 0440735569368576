"""Making another kept snapshot the current one."""

from dataclasses import dataclass
from pathlib import Path

from levpanel.errors import DamagedError, LevpanelError, UsageError
from levpanel.store import layout, upkeep
from levpanel.store.disk import writing
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import CURRENT, Snapshot
from levpanel.store.lock import locked
from levpanel.store.recovery import LEDGER, remedy


@dataclass(frozen=True)
class Rollback:
    left: Snapshot | None
    """What was current before. None if the link led nowhere."""
    current: Snapshot
    damage: list[DamagedError]
    """The current snapshot's damaged tables, all of which the next run mends."""


def roll_back(root: Path, run_id: int | None = None) -> Rollback:
    """Go to the snapshot of `run_id`, or to the one that the current was built on.

    It is checked first, and refused if its days, files or holdings are damaged.
    """
    layout.require_store(root)
    with locked(root):
        with writing(root):
            upkeep.settle(root)
        left = layout.published(root) if run_id is None or (root / CURRENT).exists() else None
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
    kept = layout.kept_snapshots(root)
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
