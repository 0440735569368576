"""What `levpanel status --verify` and `levpanel rollback` print."""

from pathlib import Path

import click

from levpanel.errors import LevpanelError
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import kept_snapshots, published, rollback_command
from levpanel.store.manifest import damaged_copies
from levpanel.store.recovery import LEDGER, remedy
from levpanel.store.rollback import Rollback


def print_verification(store: Path) -> None:
    """A line for each snapshot and each fault. Raises if the current snapshot is damaged."""
    current = published(store)
    older = [snapshot for snapshot in kept_snapshots(store).values() if snapshot != current]
    damaged_older = [
        snapshot for snapshot in older if _print_faults(CheckedSnapshot(snapshot.folder), "")
    ]
    damaged = _print_faults(CheckedSnapshot(current.folder), " (current)")
    if damaged.intersection(LEDGER):
        raise LevpanelError(f"The current snapshot is damaged. {remedy(store, current)}")
    if damaged:
        raise LevpanelError("The current snapshot is damaged, but not its days. A run mends it.")
    if damaged_older:
        click.echo("The next run builds on the current snapshot alone, so it is not affected.")


def _print_faults(snapshot: CheckedSnapshot, note: str) -> set[str]:
    """Returns the names of the damaged tables and manifests."""
    faults = {error.table: str(error) for error in snapshot.damage()}
    for name in damaged_copies(snapshot.folder):
        faults[name] = f"{snapshot.folder / name} is damaged or missing."
    if not note and not snapshot.folder.exists():  # a run has retired it meanwhile
        return set()
    if faults:
        verdict = f"damaged in {', '.join(faults)}"
    elif snapshot.can_be_checked:
        verdict = "sound"
    else:
        verdict = "readable, but it has no checksums, and digests of another Polars"
    click.echo(f"Snapshot {snapshot.run_id}{note}: {verdict}.")
    for fault in faults.values():
        click.echo(f"  {fault}")
    return set(faults)


def print_rollback(store: Path, rollback: Rollback) -> None:
    left, current = rollback.left, rollback.current
    click.echo(f"Snapshot {current.run_id} is current, and the next run builds on it.")
    for error in rollback.damage:
        click.echo(f"{error} The next run mends it.", err=True)
    if left and left.run_id != current.run_id:
        click.echo(f"To undo this: {rollback_command(store, left)}")
