"""What `levpanel status`, `accept` and `rollback` print, for people and for monitors."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Any

import click
import polars as pl

from levpanel.cli import summary
from levpanel.cli.tables import print_table
from levpanel.errors import LevpanelError, UsageError
from levpanel.report.outcome import Outcome
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import (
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


@dataclass(frozen=True)
class Limits:
    """What makes `status` exit 1, besides a store without a snapshot."""

    run_age: timedelta | None
    data_age: timedelta | None
    strict: bool


def parse_age(text: str | None, flag: str) -> timedelta | None:
    if text is None:
        return None
    if not (match := _AGE.fullmatch(text.strip().lower())):
        raise UsageError(f"{flag} {text} is not an age such as 90min, 36h or 4d.")
    return timedelta(**{_UNITS[match[2][0]]: float(match[1])})


def print_status(store: Path, limits: Limits, as_json: bool) -> None:
    """Print the store's state. Raise if no run has published, or a limit is passed."""
    require_store(store)
    snapshot = current_snapshot(store)
    outcome = Outcome.of(store, snapshot) if snapshot else None
    status = _status(store, outcome)
    failure = status["last_failure"]
    if outcome:
        errors, warnings = _overdue(status, limits), _warnings(outcome, failure)
    else:
        errors = [f"{store} has no current snapshot. The next run that finishes makes one."]
        warnings = []
    problems = errors + warnings
    if as_json:
        summary.print_json(status | {"ok": not problems, "problems": problems})
    else:
        if outcome:
            _print_run(outcome, status["last_run"], problems)
        if failure:
            since = "since the last run" if failure["since_last_run"] else "before the last run"
            click.echo(f"\nLast failure: {_when(failure['at'])}, {since}.\n  {failure['cause']}")
    if fatal := problems if limits.strict else errors:
        raise LevpanelError(" ".join(fatal))


def _status(store: Path, outcome: Outcome | None) -> dict[str, Any]:
    status: dict[str, Any] = {"last_run": None, "newest_date": None, "last_failure": None}
    finished = datetime.min.replace(tzinfo=UTC)
    if outcome:
        run = outcome.run
        finished = run["finished_at"].replace(tzinfo=UTC)
        status["last_run"] = {
            "run_id": run["run_id"],
            "version": run["version"],
            "finished_at": finished,
            "age_seconds": (datetime.now(UTC) - finished).total_seconds(),
            "seconds": (run["finished_at"] - run["started_at"]).total_seconds(),
            **{name: run[name] for name in _COUNTS},
        }
        status |= outcome.as_json()
    if failure := last_failure(store):
        status["last_failure"] = vars(failure) | {"since_last_run": failure.at > finished}
    return status


def _overdue(status: dict[str, Any], limits: Limits) -> list[str]:
    """A sentence for each age that is over its limit. A day's age counts from its end in UTC."""
    now, finished = datetime.now(UTC), status["last_run"]["finished_at"]
    sentences, newest = [], status["newest_date"]
    if limits.run_age is not None and now - finished > limits.run_age:
        sentences.append(f"The last run is {_age(finished)} old, more than --max-age.")
    if limits.data_age is not None:
        if newest is None:
            sentences.append("Every day of the panel lies in the future.")
        elif now - (end := datetime.combine(newest, time.max, UTC)) > limits.data_age:
            sentences.append(
                f"The newest day, {newest}, is {_age(end)} old, more than --max-data-age."
            )
    return sentences


def _warnings(outcome: Outcome, failure: dict[str, Any] | None) -> list[str]:
    sentences = []
    if failure and failure["since_last_run"]:
        sentences.append("A run has failed since the last one that published.")
    if counts := Counter(outcome.unaccepted["kind"]):
        listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        sentences.append(f"There is trouble that is not accepted: {listed}.")
    return sentences


def _print_run(outcome: Outcome, run: dict[str, Any], problems: list[str]) -> None:
    click.echo(
        f"Last run: number {run['run_id']}, by levpanel {run['version']}, took "
        f"{run['seconds']:.1f} s and finished {_when(run['finished_at'])}."
    )
    click.echo(f"Needs attention. {' '.join(problems)}" if problems else "Nothing needs attention.")
    click.echo(f"Newest date of data: {outcome.newest_date or 'none'}.")
    summary.print_coverage(outcome)
    summary.print_behind(outcome)
    summary.print_news(outcome)
    summary.print_trouble(outcome)


def print_acceptances(trouble: pl.DataFrame) -> None:
    """List rows of `read_trouble`."""
    rows = [
        ("yes" if row["accepted"] else "no", row["first_run"], row["kind"], summary.subject(row))
        for row in trouble.iter_rows(named=True)
    ]
    if rows:
        print_table(["accepted", "since run", "kind", "of"], rows)
    else:
        click.echo("There is no trouble.")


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
