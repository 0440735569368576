"""What `levpanel status` and `levpanel rollback` print, for people and for monitors."""

import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click
import polars as pl

from levpanel.errors import LevpanelError, UsageError
from levpanel.report.findings import Kind, by_kind
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import (
    Snapshot,
    current_snapshot,
    kept_snapshots,
    published,
    require_store,
    rollback_command,
)
from levpanel.store.lock import last_failure
from levpanel.store.manifest import damaged_copies
from levpanel.store.recovery import LEDGER, Rollback, remedy

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_AGE = re.compile(
    r"(\d{1,6}(?:\.\d+)?)\s*(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)"
)
_COUNTS = ("files_read", "files_set_aside", "files_gone", "days_left_out", "days_removed")


def parse_age(text: str) -> timedelta:
    if not (match := _AGE.fullmatch(text.strip().lower())):
        raise UsageError(f"--max-age {text} is not an age such as 90min, 36h or 4d.")
    return timedelta(**{_UNITS[match[2][0]]: float(match[1])})


def print_status(store: Path, max_age: timedelta | None, as_json: bool) -> None:
    """Print the store's state. Raise if no run has published, or none within `max_age`."""
    require_store(store)
    snapshot = current_snapshot(store)
    kinds = by_kind(snapshot) if snapshot else {}
    status = _status(store, snapshot, kinds)
    run, failure = status["last_run"], status["last_failure"]
    status["ok"] = bool(run) and (max_age is None or run["age_seconds"] <= max_age.total_seconds())
    if as_json:
        click.echo(json.dumps(status, indent=2, default=lambda moment: moment.isoformat()))
    else:
        if snapshot:
            _print_run(snapshot, status, kinds)
        if failure:
            since = "since the last run" if failure["since_last_run"] else "before the last run"
            click.echo(f"\nLast failure: {_when(failure['at'])}, {since}.\n  {failure['cause']}")
    if not run:
        raise LevpanelError(
            f"{store} has no current snapshot. The next run that finishes makes one."
        )
    if not status["ok"]:
        raise LevpanelError(f"The last run is {_age(run['finished_at'])} old, more than --max-age.")


def _status(store: Path, snapshot: Snapshot | None, kinds: dict[str, Kind]) -> dict[str, Any]:
    status: dict[str, Any] = {"last_run": None, "newest_date": None, "last_failure": None}
    finished = datetime.min.replace(tzinfo=UTC)
    if snapshot:
        run = snapshot.read("runs").row(-1, named=True)
        finished = run["finished_at"].replace(tzinfo=UTC)
        status["last_run"] = {
            "run_id": run["run_id"],
            "version": run["version"],
            "finished_at": finished,
            "age_seconds": (datetime.now(UTC) - finished).total_seconds(),
            "seconds": (run["finished_at"] - run["started_at"]).total_seconds(),
            **{name: run[name] for name in _COUNTS},
        }
        status["newest_date"] = snapshot.read("companies")["last_date"].max()
        status |= {"n_companies": run["n_companies"], "n_days": run["n_days"]}
        status["findings"] = {name: kind.findings for name, kind in kinds.items()}
    if failure := last_failure(store):
        status["last_failure"] = vars(failure) | {"since_last_run": failure.at > finished}
    return status


def _print_run(snapshot: Snapshot, status: dict[str, Any], kinds: dict[str, Kind]) -> None:
    from levpanel.cli import summary  # it loads every check, which a monitor need not wait for

    run = status["last_run"]
    click.echo(
        f"Last run: number {run['run_id']}, by levpanel {run['version']}, took "
        f"{run['seconds']:.1f} s and finished {_when(run['finished_at'])}."
    )
    click.echo(f"Newest date of data: {status['newest_date']}.")
    companies = snapshot.read("companies")
    summary.print_coverage(snapshot, kinds)
    behind = companies.filter(pl.col("last_date").ne_missing(pl.max("last_date")))["symbol"]
    if len(behind):
        counts = f"{len(behind):,} of {len(companies):,}"
        click.echo(f"Without the latest date: {counts} ({summary.some(behind)}).")
    summary.print_findings(kinds)


def _when(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC, {_age(moment)} ago"


def _age(moment: datetime) -> str:
    hours = (datetime.now(UTC) - moment) / timedelta(hours=1)
    if hours < 2:
        return f"{hours * 60:.0f} min"
    return f"{hours:.0f} hours" if hours < 48 else f"{hours / 24:.0f} days"


def print_verification(store: Path) -> None:
    """Print a line for each snapshot and fault. Raise if the current snapshot is damaged."""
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
    """Print a snapshot's faults, and return the names of its damaged tables and manifests."""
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
