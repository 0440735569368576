"""Reading files into days, with the same result as if all were read at once.

Files are read shard by shard in the hope that each day lies in one shard. The days for which that
fails, because another shard or an unchanged file holds them too, are then read once more from
all their files together.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import polars as pl

from levpanel.daily.days import KEY, measure_days
from levpanel.daily.files import file_rows, length_counts
from levpanel.daily.shards import Batch, read_shard
from levpanel.executor import Executor, Rows, Workers
from levpanel.ledger.records import Entries, Entry, entry_of
from levpanel.ledger.survey import pack
from levpanel.market.sessions import Market
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions
from levpanel.store.parts import Bucket
from levpanel.store.spill import SpillBuffer
from levpanel.tables.contracts import contract

_c = pl.col


@dataclass(frozen=True)
class Shard:
    """Files that one worker reads together, or `only` some symbols and dates of them."""

    sources: Sequence[Source]
    number: int = 0
    only: pl.DataFrame | None = None


@dataclass(frozen=True)
class ShardResult:
    """All that leaves a shard, which is never bars."""

    entries: Entries
    holdings: SpillBuffer
    days: SpillBuffer

    @classmethod
    def empty(cls, scratch: Path | None) -> Self:
        holdings = pl.Schema({**contract("holdings").schema, "shard": pl.Int32()})
        return cls(
            {}, SpillBuffer(holdings, scratch), SpillBuffer(contract("days").schema, scratch)
        )


class UnsteadyError(Exception):
    """Files proved faulty when they were read again, so the update must start over without them."""

    def __init__(self, causes: dict[str, str | None]) -> None:
        super().__init__(causes)
        self.causes = causes


def read_shard_days(
    shard: Shard, options: ReadOptions, market: Market, scratch: Path | None = None
) -> ShardResult:
    """Read a shard's files into days. Those that outgrow memory wait in the folder `scratch`."""

    def gather(batches: Iterator[Batch]) -> tuple[ShardResult, list[pl.DataFrame]]:
        result, counts = ShardResult.empty(scratch), []
        for batch in batches:
            days, holdings, _ = measure_days(batch, options, market)
            result.days.add(days)
            result.holdings.add(holdings.with_columns(shard=shard.number))
            counts.append(length_counts(holdings))
        return result, counts

    (result, counts), records = read_shard(shard.sources, options, market, gather, only=shard.only)
    for row in file_rows(records, counts, options, market):
        result.entries[row["file"]] = entry_of(row)
    return result


def first_pass(
    sources: Iterable[Source], options: ReadOptions, market: Market, workers: Workers
) -> ShardResult:
    """What these files give, shard by shard. A day can recur in several shards."""
    scratch = workers.scratch if workers.reach_the_store else None
    shards = [Shard(files, n) for n, files in enumerate(pack([[source] for source in sources]))]
    whole = ShardResult.empty(workers.scratch)
    for result in workers.executor.stream(
        "read-bars", read_shard_days, shards, options, market, scratch
    ):
        whole.entries.update(result.entries)
        whole.holdings.take_over(result.holdings)
        whole.days.take_over(result.days)
    return whole


@dataclass(frozen=True)
class Gatherer:
    """Gives one bucket's days.

    Attributes:
        first_days: The bucket's days of the first pass.
        files: Loads the file, size, stamp and sha256 of each entry.
        locations: Where a file's name is not its location, since that is not Unicode.
    """

    options: ReadOptions
    market: Market
    executor: Executor
    first_days: pl.DataFrame
    files: Rows
    locations: Mapping[str, str]
    read_again: set[str] = field(default_factory=set)
    """The files that `days_of` has had to open."""

    def days_of(self, holders: pl.DataFrame) -> pl.DataFrame:
        """The days that these holders give together. Those of no first pass have no `shard`."""
        if holders.is_empty():
            return self.first_days.clear()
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
        shards = []
        for group in pack(
            [[sources[name] for name in names] for names in _linked_files(scattered)]
        ):
            only = pl.concat(by_file[(source.name,)] for source in group).select(KEY).unique()
            shards.append(Shard(group, only=only))
        results = self.executor.map("join-days", read_shard_days, shards, self.options, self.market)
        entries = (entry for result in results for entry in result.entries.values())
        _check_steady(entries, dict(files["file", "sha256"].iter_rows()))
        self.read_again.update(sources)
        return pl.concat([*days, *(result.days.share(Bucket())() for result in results)])


def _check_steady(entries: Iterable[Entry], sha256: Mapping[str, str]) -> None:
    causes = {
        entry.file: "It changed while it was read." if entry.status == "read" else entry.detail
        for entry in entries
        if entry.status != "read" or entry.sha256 != sha256[entry.file]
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
