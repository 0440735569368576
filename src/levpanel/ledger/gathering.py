"""Reading files into days, with the same result as if all were read at once.

Files are read shard by shard in the hope that each day lies in one shard. The days for which that
fails, because another shard or an unchanged file holds them too, are then read once more from
all their files together.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from levpanel.daily.days import KEY, ShardResult, read_days
from levpanel.executor import Executor, Workers
from levpanel.ledger.decisions import bar_lengths, decisions
from levpanel.ledger.records import Entries, Entry, Provenance, shared
from levpanel.ledger.survey import pack
from levpanel.market.sessions import Market
from levpanel.read.formats.raw import FileRecord
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions
from levpanel.store.parts import Bucket
from levpanel.store.spill import Rows, SpillBuffer

_c = pl.col


@dataclass(frozen=True)
class FirstPass:
    """What some files gave. Holdings have the column `shard`, and a day can recur in several."""

    entries: Entries
    holdings: SpillBuffer
    days: SpillBuffer


class UnsteadyError(Exception):
    """Files proved faulty when they were read again, so the update must start over without them."""

    def __init__(self, causes: dict[str, str | None]) -> None:
        super().__init__(causes)
        self.causes = causes


def first_pass(
    sources: Iterable[Source], reading: ReadOptions, market: Market, workers: Workers
) -> FirstPass:
    scratch = workers.scratch if workers.reach_the_store else None
    work = [
        partial(read_days, shard, reading, market, None, number, scratch)
        for number, shard in enumerate(pack([[source] for source in sources]))
    ]
    whole, entries, how = ShardResult.empty(workers.scratch), {}, Provenance.of(reading)
    for shard_result in workers.executor.stream("read-bars", work):
        whole.days.take_over(shard_result.days)
        whole.holdings.take_over(shard_result.holdings)
        lengths = bar_lengths(shard_result.lengths)
        for record in shard_result.files:
            name = record.source.name
            entries[name] = _entry(record, lengths.get(name, []), reading, market, how)
    return FirstPass(entries, whole.holdings, whole.days)


@dataclass(frozen=True)
class Gatherer:
    """Gives one bucket's days.

    Attributes:
        first_days: The bucket's days of the first pass.
        files: Loads the file, size, stamp and sha256 of each entry.
        locations: Where a file's name is not its location, since that is not Unicode.
    """

    reading: ReadOptions
    market: Market
    executor: Executor
    first_days: pl.DataFrame
    files: Rows
    locations: Mapping[str, str]
    read_again: set[str] = field(default_factory=set)
    """The files that `days_of` has had to open."""

    def days_of(self, holders: pl.DataFrame) -> pl.DataFrame:
        """The days that these holders give together. Those of no first pass have no `shard`."""
        shard = _c("shard").fill_null(-1)
        is_scattered = (shard.min().over(KEY) != shard.max().over(KEY)) | (shard < 0)
        holders = holders.with_columns(is_scattered=is_scattered)
        scattered = holders.filter("is_scattered")
        days = [self.first_days.join(holders.filter(~_c("is_scattered")), on=KEY, how="semi")]
        if scattered.is_empty():
            return days[0]

        files = self.files().join(scattered, on="file", how="semi")
        sources = {
            name: Source(self.locations.get(name, name), size, stamp)
            for name, size, stamp in files["file", "size", "stamp"].iter_rows()
        }
        by_file = scattered.select("file", *KEY).partition_by("file", as_dict=True)
        work = []
        for own in pack([[sources[name] for name in group] for group in _linked_files(scattered)]):
            only = pl.concat(by_file[(source.name,)] for source in own).select(KEY).unique()
            work.append(partial(read_days, own, self.reading, self.market, only))
        shard_results = self.executor.map("join-days", work)
        records = [record for shard_result in shard_results for record in shard_result.files]
        _check_steady(records, dict(files["file", "sha256"].iter_rows()))
        self.read_again.update(sources)
        return pl.concat(
            [*days, *(shard_result.days.share(Bucket())() for shard_result in shard_results)]
        )


def _entry(
    record: FileRecord, lengths: list[int], reading: ReadOptions, market: Market, how: Provenance
) -> Entry:
    decided = decisions(record, lengths, reading, market) if record.rows else None
    bar_length, clock, reasons = decided or (None, None, None)
    columns = json.dumps(record.columns, ensure_ascii=False) if record.columns else None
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
        form=shared(record.form),
        columns=shared(columns),
        zone=record.zone,
        symbol=shared(record.symbol),
        symbol_in_path=record.symbol_in_path,
        date_in_path=record.date_in_path,
        reading=how.reading,
        reader=how.reader,
        bar_length=shared(bar_length),
        clock=clock,
        reasons=shared(reasons),
        note=record.note,
    )


def _check_steady(records: Sequence[FileRecord], sha256: Mapping[str, str]) -> None:
    causes = {
        record.source.name: "It changed while it was read." if is_read else record.detail
        for record in records
        if not (is_read := record.status == "read") or record.sha256 != sha256[record.source.name]
    }
    if causes:
        raise UnsteadyError(causes)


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
