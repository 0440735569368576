"""Bringing the store's days up to date with the archive, reading as little as that takes."""

import json
import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import polars as pl

from levpanel.config import validate
from levpanel.daily.days import KEY, DayTables
from levpanel.daily.files import Provenance, of_files
from levpanel.executor import Rows, Serial, Workers
from levpanel.ledger.changes import Changes, changes_of
from levpanel.ledger.gathering import ShardResult, UnsteadyError, first_pass
from levpanel.ledger.holdings import lacking, moved_bars
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import Entries, StoredBucket, entries_of, files_table
from levpanel.ledger.renewal import Fresh, Keeper, Outcome, Renewal
from levpanel.ledger.survey import Survey, survey
from levpanel.market.sessions import Market, market_of
from levpanel.read.normaliser import year_ahead
from levpanel.read.sources import containers
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions
from levpanel.store.parts import Bucket
from levpanel.store.spill import SpillBuffer, parked
from levpanel.tables.contracts import contract

T = TypeVar("T")
_LONG_BYTES = 300 << 20
_BROKEN = (
    "Its new version lacks many days between others, as a broken download does. The {:,} stored "
    "days concerned stay as they were. Download it again, or if it is right, run once with "
    "--overwritten replace."
)
_log = logging.getLogger("levpanel")
_c = pl.col


@dataclass(frozen=True)
class Renewed(Generic[T]):
    files: pl.DataFrame
    held: pl.DataFrame  # for each file that holds any, its `count` of days
    read: set[str]  # the files whose bars had to be read
    removed: pl.DataFrame  # see `removals`
    rewrites: pl.DataFrame  # see `rewrites.with_seams`
    kept: dict[Bucket, T]  # what the keeper gave


@dataclass(frozen=True)
class Update:
    ledger: DayTables
    removed: pl.DataFrame
    rewrites: pl.DataFrame


@dataclass(frozen=True)
class Ingest:
    """One update of a ledger."""

    options: ReadOptions
    market: Market
    workers: Workers
    overwritten: str | None = None
    pruning: Pruning | None = None

    def update(self, old: DayTables, listed: dict[str, Source], buckets: int = 1) -> Update:
        """For a ledger in memory."""
        split = (Bucket(number, buckets) for number in range(buckets))
        by_bucket = [StoredBucket(b, b.of(old.holdings).clone, b.of(old.days).clone) for b in split]
        new = self.renew(old.files, listed, lambda _: by_bucket, lambda _, *rows: rows)
        holdings, days = (pl.concat(tables) for tables in zip(*new.kept.values(), strict=True))
        if buckets > 1:
            holdings, days = holdings.sort(*KEY, "file"), days.sort(KEY)
        return Update(DayTables(new.files, holdings, days), new.removed, new.rewrites)

    def renew(
        self,
        files: pl.DataFrame,
        listed: dict[str, Source],
        by_bucket: Callable[[int], list[StoredBucket]],
        keep: Keeper[T],
    ) -> Renewed[T]:
        """`by_bucket` gives the stored rows by bucket, once it is told how many days were read."""
        known = entries_of(files)
        found = survey(listed, known, self.options, self.workers.executor)
        for name, new_name in found.moved.items():
            known[new_name] = replace(known.pop(name), file=new_name)
        if sum(source.size for source in found.to_read) > _LONG_BYTES:
            _log.info("Reading %s new or changed files.", f"{len(found.to_read):,}")

        unsteady: Entries = {}
        old: list[StoredBucket] = []
        try:
            while True:
                steady = (source for source in found.to_read if source.name not in unsteady)
                first = first_pass(steady, self.options, self.market, self.workers)
                if mistyped := _mistyped(first.entries, known):
                    unsteady |= mistyped
                    continue
                first.entries.update(unsteady)
                old = old or [
                    _moved(stored, found.moved) for stored in by_bucket(first.days.height)
                ]
                holders, renamed = _compared(old, first, known, found)
                entries, changes = changes_of(
                    known, holders, found, first.entries, self.overwritten, self.pruning
                )
                renewal = self._renewal(entries, changes, renamed, found, keep)
                as_before = self._as_before(changes, known, found)
                outcomes = self._each_bucket(renewal, old, first, as_before)
                errors = [outcome for outcome in outcomes if isinstance(outcome, UnsteadyError)]
                if not errors:
                    done = [outcome for outcome in outcomes if isinstance(outcome, Outcome)]
                    return _summed(old, done, entries, first, found)
                for name, cause in (pair for error in errors for pair in error.causes.items()):
                    unsteady[name] = replace(entries[name], status="set_aside", detail=cause)
        finally:
            containers.release()

    def _renewal(
        self,
        entries: Entries,
        changes: Changes,
        renamed: pl.DataFrame,
        found: Survey,
        keep: Keeper[T],
    ) -> Renewal[T]:
        facts = [(e.file, e.size, e.stamp, e.sha256) for e in entries.values() if e.rows]
        schema = {"file": pl.String, "size": pl.Int64, "stamp": pl.String, "sha256": pl.String}
        files = parked(pl.DataFrame(facts, schema, orient="row"), self.workers.scratch)
        locations = {name: s.location for name, s in found.listed.items() if name != s.location}
        return Renewal(self.options, self.market, changes, renamed, files, locations, keep)

    def _as_before(self, changes: Changes, known: Entries, found: Survey) -> SpillBuffer:
        """Where a file and its settings have both changed, the old ones show which bars stayed."""
        by_settings = defaultdict(list)
        settings_now = Provenance.of(self.options).reading
        for name in sorted(changes.versions.keys() - set(changes.facts["read_anew"])):
            if known[name].reading != settings_now:
                by_settings[known[name].reading].append(found.listed[name])
        holdings = ShardResult.empty(self.workers.scratch).holdings
        for settings, sources in by_settings.items():
            options = validate(ReadOptions, json.loads(settings))
            holdings.take_over(
                first_pass(sources, options, market_of(options), self.workers).holdings
            )
        return holdings

    def _each_bucket(
        self,
        renewal: Renewal[T],
        old: list[StoredBucket],
        first: ShardResult,
        as_before: SpillBuffer,
    ) -> list[Outcome[T] | UnsteadyError]:
        buffers = first.holdings, first.days, as_before
        fresh = [Fresh(*(buffer.share(stored.bucket) for buffer in buffers)) for stored in old]
        if len(old) == 1:  # the workers are then free to read its files again
            return [renewal(old[0], fresh[0], self.workers.executor)]
        buckets = list(zip(old, fresh, strict=True))
        return self.workers.at_the_store("renew-bucket", _renew_bucket, buckets, renewal)


def _renew_bucket(
    rows: tuple[StoredBucket, Fresh], renewal: Renewal[T]
) -> Outcome[T] | UnsteadyError:
    return renewal(*rows, Serial())


def _mistyped(read: Entries, known: Entries) -> Entries:
    """Set aside the files that lie over a year ahead, unless all do, as a simulation's may."""
    limit = year_ahead()
    if not any(e.first_date and e.first_date < limit for e in (*read.values(), *known.values())):
        return {}
    return {
        name: replace(
            entry,
            status="set_aside",
            detail=f"It has bars of {entry.last_date}, which is over a year ahead. Mend the year.",
            rows=0,
            first_date=None,
            last_date=None,
        )
        for name, entry in read.items()
        if entry.status == "read" and entry.last_date and entry.last_date >= limit
    }


def _moved(stored: StoredBucket, names: dict[str, str]) -> StoredBucket:
    return (
        replace(stored, holdings=partial(_with_names, stored.holdings, names)) if names else stored
    )


def _with_names(holdings: Rows, names: dict[str, str]) -> pl.DataFrame:
    return holdings().with_columns(_c("file").replace(names))


def _compared(
    old: list[StoredBucket], first: ShardResult, known: Entries, found: Survey
) -> tuple[set[str], pl.DataFrame]:
    """What has to be known across buckets: which files held days, and `moved_bars`.

    Only files that are not simply unchanged matter, and most evenings have none.
    """
    odd = {
        n for n, e in known.items() if e.rows and (e.status != "read" or n not in found.unchanged)
    }
    odd |= known.keys() & first.entries.keys()
    again = of_files([n for n in odd if n in first.entries and first.entries[n].status == "read"])
    holders, lost = set(), [contract("holdings").conform()]
    for stored in old if odd else ():
        before = stored.holdings().filter(of_files(odd))
        holders |= set(before["file"].unique())
        if (before := before.filter(again)).height:
            lost.append(lacking(before, first.holdings.share(stored.bucket)()))
    missing = pl.concat(lost)
    arrivals = [moved_bars(missing, lost[0], lost[0])]
    for stored in old if missing.height else ():
        now = first.holdings.share(stored.bucket)().filter(again)
        arrivals.append(moved_bars(missing, stored.holdings(), now))
    return holders, pl.concat(arrivals)


def _summed(
    old: list[StoredBucket],
    outcomes: list[Outcome[T]],
    entries: Entries,
    first: ShardResult,
    found: Survey,
) -> Renewed[T]:
    held = outcomes[0].held.clear()
    for outcome in outcomes:
        held = pl.concat([held, outcome.held]).group_by("file").sum()
    due = set().union(*(outcome.due for outcome in outcomes))
    unlisted = entries.keys() - found.listed.keys()
    # A gone file is forgotten with its last day.
    forgotten = unlisted - set(held.filter(of_files(unlisted))["file"])
    for name, count in held.filter(_c("withheld") > 0)["file", "withheld"].iter_rows():
        entry = entries[name]
        if entry.path in found.listed or not entry.is_version:
            entries[name] = replace(entry, status="set_aside", detail=_BROKEN.format(count))
    files = files_table(
        replace(entry, due=True) if name in due else entry
        for name, entry in entries.items()
        if name not in forgotten
    )
    read = {name for name in first.entries if entries[name].status == "read"}
    return Renewed(
        files,
        held.drop("withheld"),
        read.union(*(outcome.read_again for outcome in outcomes)),
        pl.concat(outcome.removed for outcome in outcomes).sort("symbol", "first_date"),
        pl.concat(outcome.rewrites for outcome in outcomes).sort("symbol"),
        {stored.bucket: outcome.kept for stored, outcome in zip(old, outcomes, strict=True)},
    )
