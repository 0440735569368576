"""The stored ledger by buckets, and doing without a damaged one where the archive is whole."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from levpanel.daily.days import KEY
from levpanel.errors import DamagedError
from levpanel.executor import Rows
from levpanel.ledger.records import StoredBucket
from levpanel.ledger.wholeness import LEAST_BARS
from levpanel.store.parts import Bucket, buckets_for
from levpanel.store.recovery import LEDGER, remedy
from levpanel.store.spill import SpillBuffer
from levpanel.store.writer import Writer
from levpanel.tables.contracts import contract

_c = pl.col
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Stored:
    """Which of the ledger's tables are sound, and what is wrong with another.

    The three only make sense together, so with any damage the run builds on none of them.
    """

    store: Writer
    sound: tuple[str, ...]
    damage: DamagedError | None
    files: pl.DataFrame

    def by_bucket(self, new_days: int) -> list[StoredBucket]:
        """The buckets for a store that has just read so many days, each with its stored rows."""
        previous = self.store.previous
        if previous is None or self.damage:
            holdings, days = (contract(name).conform().clone for name in ("holdings", "days"))
            return [StoredBucket(bucket, holdings, days) for bucket in buckets_for(new_days)]
        buckets = buckets_for(max(previous.height("days"), new_days), len(previous.buckets))
        return list(
            map(StoredBucket, buckets, self._rows("holdings", buckets), self._rows("days", buckets))
        )

    def check_rebuilt(self, buckets: Sequence[Bucket], files: pl.DataFrame) -> None:
        """Raise the damage, unless the draft has all that the sound tables show to be stored."""
        if self.damage:
            if self._misses_something(buckets, files):
                raise self.damage
            _log.warning(
                "The table %s was damaged, and is rebuilt from the files.", self.damage.table
            )

    def _rows(self, table: str, buckets: Sequence[Bucket]) -> list[Rows]:
        """A snapshot with other buckets, such as the one of format 1, is sorted anew on disk."""
        previous = self.store.previous
        assert previous
        if previous.buckets == buckets:
            return [partial(previous.read, table, None, bucket) for bucket in buckets]
        buffer = SpillBuffer(contract(table).schema, self.store.draft.scratch)
        for batch in previous.batches(table):
            buffer.add(batch)
        return [partial(_in_order, table, buffer.share(bucket)) for bucket in buckets]

    def _misses_something(self, buckets: Sequence[Bucket], files: pl.DataFrame) -> bool:
        for name, count in (("days", pl.first("bars")), ("holdings", pl.max("bars"))):
            if name in self.sound:
                for bucket, rows in zip(buckets, self._rows(name, buckets), strict=True):
                    before = rows().group_by(KEY).agg(before=count)
                    rebuilt = self.store.draft.read(name, bucket, [*KEY, "bars"])
                    now = rebuilt.group_by(KEY).agg(now=pl.sum("bars"))
                    both = before.join(now, on=KEY, how="left").fill_null(0)
                    if (both["now"] < LEAST_BARS * both["before"]).any():
                        return True
                return False
        if "files" in self.sound:
            with_bars = self.store.read("files").filter(_c("rows") > 0)
            return not with_bars.join(
                files.filter(status="read"), on="sha256", how="anti"
            ).is_empty()
        return True


def read_stored(store: Writer) -> Stored:
    previous = store.previous
    damage = previous.damage(LEDGER) if previous else []
    sound = tuple(name for name in LEDGER if name not in {error.table for error in damage})
    if not (previous and damage):
        return Stored(store, sound, None, store.read("files"))
    first = DamagedError(f"{damage[0]} {remedy(store.root, previous)}", damage[0].table)
    return Stored(store, sound, first, contract("files").conform())


def _in_order(table: str, rows: Rows) -> pl.DataFrame:
    return rows().sort(contract(table).key)
