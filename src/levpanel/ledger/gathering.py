"""Reading files into days, with the same result as if all were read at once.

Files are read shard by shard in the hope that each day lies in one shard. The days for which that
fails, because another shard or an unchanged file holds them too, are then read once more from
all their files together.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from levpanel.days.harvest import KEY, Harvest, read_days
from levpanel.executor import Executor
from levpanel.formats.cells import FileRecord
from levpanel.ledger.decisions import bar_lengths, decisions
from levpanel.ledger.records import Entries, Entry, Provenance
from levpanel.ledger.survey import pack
from levpanel.market.sessions import Market
from levpanel.settings import Reading
from levpanel.sources.source import Source
from levpanel.store.contracts import contract

_c = pl.col


@dataclass(frozen=True)
class FirstPass:
    """What some files gave. Holdings have the column `shard`, and a day can recur in several."""

    entries: Entries
    holdings: pl.DataFrame
    days: pl.DataFrame


class UnsteadyError(Exception):
    """Files proved faulty when they were read again, so the update must start over without them."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries


@dataclass(frozen=True)
class Gatherer:
    reading: Reading
    market: Market
    executor: Executor
    read_again: set[str] = field(default_factory=set)
    """The files that `days_of` has had to open."""

    def first_pass(self, sources: Iterable[Source]) -> FirstPass:
        shards = pack([[source] for source in sources])
        work = [partial(read_days, shard, self.reading, self.market) for shard in shards]
        harvests = self.executor.map("read-bars", work)
        blank = contract("holdings").conform().with_columns(shard=pl.lit(0))
        parts = [
            holdings.with_columns(counted=True, shard=pl.lit(shard)).select(blank.columns)
            for shard, harvest in enumerate(harvests)
            for holdings in harvest.holdings
        ]
        holdings = pl.concat([blank, *parts], how="vertical_relaxed")
        lengths, how = bar_lengths(holdings), Provenance.of(self.reading)
        records = (record for harvest in harvests for record in harvest.files)
        entries = (self._entry(r, lengths.get(r.source.name, []), how) for r in records)
        return FirstPass({entry.file: entry for entry in entries}, holdings, _days(harvests))

    def days_of(
        self, holders: pl.DataFrame, first: FirstPass, entries: Entries, listed: dict[str, Source]
    ) -> pl.DataFrame:
        """The days that these holders give together. Those not in `first` have no `shard`."""
        shard = _c("shard").fill_null(-1)
        is_scattered = (shard.min().over(KEY) != shard.max().over(KEY)) | (shard < 0)
        scattered = holders.filter(is_scattered)
        days = first.days.join(holders.filter(~is_scattered), on=KEY, how="semi")
        if scattered.is_empty():
            return days

        groups = [
            [listed.get(name) or entries[name].source for name in group]
            for group in _linked_files(scattered)
        ]
        by_file = scattered.select("file", *KEY).partition_by("file", as_dict=True)
        work = []
        for sources in pack(groups):
            only = pl.concat(by_file[(source.name,)] for source in sources).select(KEY).unique()
            work.append(partial(read_days, sources, self.reading, self.market, only))
        harvests = self.executor.map("join-days", work)
        _check_steady([record for harvest in harvests for record in harvest.files], entries)
        self.read_again.update(scattered["file"].unique())
        return pl.concat([days, _days(harvests)])

    def _entry(self, record: FileRecord, lengths: list[int], how: Provenance) -> Entry:
        decided = decisions(record, lengths, self.reading, self.market) if record.rows else None
        bar_length, clock, reasons = decided or (None, None, None)
        return Entry(
            file=record.source.name,
            status=record.status,
            detail=record.detail,
            size=record.source.size,
            sha256=record.sha256,
            stamp=record.source.stamp,
            rows=record.rows,
            unreadable_rows=record.unreadable_rows,
            first_date=record.first_date,
            last_date=record.last_date,
            form=record.form,
            columns=json.dumps(record.columns, ensure_ascii=False) if record.columns else None,
            zone=record.zone,
            symbol=record.symbol,
            symbol_in_path=record.symbol_in_path,
            date_in_path=record.date_in_path,
            reading=how.reading,
            reader=how.reader,
            bar_length=bar_length,
            clock=clock,
            reasons=reasons,
            note=record.note,
        )


def _days(harvests: Sequence[Harvest]) -> pl.DataFrame:
    schema = contract("days").schema
    parts = [days for harvest in harvests for days in harvest.days]
    if not parts:
        return schema.to_frame()
    return pl.concat(parts).with_columns(incomplete=False).select(schema.names()).cast(schema)


def _check_steady(records: Sequence[FileRecord], entries: Entries) -> None:
    unsteady = {}
    for record in records:
        entry = entries[record.source.name]
        if record.status != "read" or record.sha256 != entry.sha256:
            cause = record.detail if record.status != "read" else "It changed while it was read."
            unsteady[entry.file] = replace(entry, status="set_aside", detail=cause)
    if unsteady:
        raise UnsteadyError(unsteady)


def _linked_files(holders: pl.DataFrame) -> list[list[str]]:
    """The files in groups, such that no two groups hold the same day."""
    leader: dict[str, str] = {}

    def find(name: str) -> str:
        while leader.setdefault(name, name) != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    for name, other in holders.select("file", first=pl.min("file").over(KEY)).unique().iter_rows():
        leader[find(name)] = find(other)
    groups: dict[str, list[str]] = {}
    for name in sorted(leader):
        groups.setdefault(find(name), []).append(name)
    return list(groups.values())
