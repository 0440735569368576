"""Bringing the store's days up to date with the archive, reading as little as that takes.

Files are read shard by shard in the hope that each day lies in one shard. The days for which that
fails, because another shard or an unchanged file holds them too, are then read once more from
all their files together. The result is that of reading everything at once.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from levpanel.days.harvest import KEY, Harvest, read_days
from levpanel.errors import LevpanelError
from levpanel.executor import Executor
from levpanel.ledger.decisions import bar_lengths, decisions
from levpanel.ledger.history import cut_short, settle_absent, withdraw
from levpanel.ledger.survey import Row, Survey, file_row, pack, provenance, survey
from levpanel.market.sessions import Market
from levpanel.settings import Reading
from levpanel.sources.listing import Source
from levpanel.store.contracts import contract
from levpanel.store.writer import Writer

_LONG_BYTES = 300 << 20
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Ledger:
    """What the store knows of the archive, for every symbol and date."""

    files: pl.DataFrame
    holdings: pl.DataFrame
    days: pl.DataFrame

    @classmethod
    def of(cls, store: Writer) -> "Ledger":
        return cls(store.read("files"), store.read("holdings"), store.read("days"))

    @classmethod
    def empty(cls) -> "Ledger":
        return cls(*(contract(name).conform() for name in ("files", "holdings", "days")))


@dataclass(frozen=True)
class Ingest:
    """One update of a ledger."""

    reading: Reading
    market: Market
    executor: Executor
    prune: bool = False

    def update(self, old: Ledger, listed: dict[str, Source]) -> tuple[Ledger, set[str]]:
        """The new ledger, and the files whose bars had to be read for it."""
        known = {row["file"]: row for row in old.files.iter_rows(named=True)}
        found = survey(listed, known, self.reading, self.executor)
        known = {found.moved.get(name, name): row for name, row in known.items()}
        holdings = old.holdings.with_columns(pl.col("file").replace(found.moved))
        if sum(source.size for source in found.to_read) > _LONG_BYTES:
            _log.info("Reading %s new or changed files.", f"{len(found.to_read):,}")

        failed: dict[str, Row] = {}
        while True:
            try:
                return self._attempt(known, holdings, old.days, found, failed)
            except _Unsteady as error:
                failed |= error.rows

    def _attempt(
        self,
        known: dict[str, Row],
        holdings: pl.DataFrame,
        days: pl.DataFrame,
        found: Survey,
        failed: dict[str, Row],
    ) -> tuple[Ledger, set[str]]:
        how = provenance(self.reading)
        sources = [[source] for source in found.to_read if source.name not in failed]
        shards = [partial(read_days, shard, self.reading, self.market) for shard in pack(sources)]
        harvests = self.executor.map("read-bars", shards)
        added = _holdings_by_shard(harvests)
        lengths, fresh = bar_lengths(added), {}
        for record in (record for harvest in harvests for record in harvest.files):
            name = record.source.name
            fresh[name] = file_row(record, how)
            if record.rows:
                fresh[name] |= decisions(record, lengths.get(name, []), self.reading, self.market)
        if faulty := cut_short(known, holdings, fresh, added):
            raise _Unsteady(faulty)

        change = withdraw(known, holdings, found.unchanged, fresh | failed, added, self.prune)
        touched = pl.concat([added.drop("shard"), change.withdrawn])
        holdings = pl.concat([change.holdings.with_columns(shard=pl.lit(-1, pl.Int64)), added])
        due = touched.select(KEY).unique()
        settled = settle_absent(change.files, holdings, due, days, self.market)
        # Bars outside the hours change no measure, so a day that cannot take them in is whole.
        incomplete = settled.frozen.join(touched.filter(pl.col("bars") > 0), on=KEY, how="semi")

        holders = settled.holdings.join(settled.renewed, on=KEY, how="semi")
        scattered = holders.filter(
            (pl.col("shard").min().over(KEY) != pl.col("shard").max().over(KEY))
            | (pl.col("shard") < 0)
        )
        unsettled = pl.concat([scattered.select(KEY), settled.frozen])
        second_pass = self._read_together(scattered, settled.files, found.listed)
        untouched = days.join(settled.renewed, on=KEY, how="anti")
        new_days = contract("days").conform(
            untouched.update(incomplete.with_columns(incomplete=True), on=KEY),
            *(first.join(unsettled, on=KEY, how="anti") for first in _days_of(harvests)),
            *_days_of(second_pass),
        )

        holding = set(settled.holdings["file"].unique())
        rows = [
            row
            for row in settled.files.values()
            if row["status"] != "gone" or row["file"] in holding
        ]
        files = pl.DataFrame(rows, contract("files").schema)
        ledger = Ledger(
            contract("files").conform(files),
            contract("holdings").conform(settled.holdings),
            new_days,
        )
        read = {name for name in fresh if settled.files[name]["status"] == "read"}
        return ledger, read | set(scattered["file"].unique())

    def _read_together(
        self, holders: pl.DataFrame, files: dict[str, Row], listed: dict[str, Source]
    ) -> list[Harvest]:
        if holders.is_empty():
            return []

        def source(name: str) -> Source:
            return listed.get(name) or Source(name, files[name]["size"], files[name]["stamp"])

        groups = [[source(name) for name in group] for group in _linked_files(holders)]
        by_file = holders.select("file", *KEY).partition_by("file", as_dict=True)
        shards = []
        for shard in pack(groups):
            only = pl.concat(by_file[(file.name,)] for file in shard).select(KEY).unique()
            shards.append(partial(read_days, shard, self.reading, self.market, only))
        harvests = self.executor.map("join-days", shards)

        unsteady = {}
        for record in (record for harvest in harvests for record in harvest.files):
            name = record.source.name
            if record.status != "read" or record.sha256 != files[name]["sha256"]:
                cause = (
                    record.detail if record.status != "read" else "It changed while it was read."
                )
                if name not in listed:
                    raise LevpanelError(f"{name} holds part of a day that changed. {cause}")
                unsteady[name] = files[name] | {"status": "set_aside", "detail": cause}
        if unsteady:
            raise _Unsteady(unsteady)
        return harvests


class _Unsteady(Exception):
    """Files proved faulty after they had given days, so the update starts again without them."""

    def __init__(self, rows: dict[str, Row]) -> None:
        self.rows = rows


def _days_of(harvests: Sequence[Harvest]) -> list[pl.DataFrame]:
    parts = [days for harvest in harvests for days in harvest.days]
    return [pl.concat(parts).with_columns(incomplete=False)] if parts else []


def _holdings_by_shard(harvests: Sequence[Harvest]) -> pl.DataFrame:
    schema = contract("holdings").schema
    parts = [
        holdings.select(schema.names()).with_columns(shard=pl.lit(shard, pl.Int64))
        for shard, harvest in enumerate(harvests)
        for holdings in harvest.holdings
    ]
    empty = schema.to_frame().with_columns(shard=pl.lit(0, pl.Int64))
    return pl.concat([empty, *parts], how="vertical_relaxed")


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
