"""Regrouping rows by bucket of symbols. Rows that outgrow memory are spilled to disk."""

import uuid
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl

from levpanel.executor import Rows
from levpanel.store.disk import writing
from levpanel.store.parts import Bucket, symbol_hashes

HELD_ROWS = 100_000
_GROUP_ROWS = 4096


@dataclass
class SpillBuffer:
    """Collects rows that have a symbol. Without a `folder`, all of them stay in memory."""

    schema: pl.Schema
    folder: Path | None = None
    height: int = 0
    _held: list[pl.DataFrame] = field(default_factory=list)
    _files: list[Path] = field(default_factory=list)

    def add(self, rows: pl.DataFrame) -> None:
        self._held.append(rows[self.schema.names()].cast(self.schema))
        self.height += rows.height
        self._spill()

    def take_over(self, other: "SpillBuffer") -> None:
        self._held += other._held
        self._files += other._files
        self.height += other.height
        self._spill()

    def share(self, bucket: Bucket) -> Rows:
        """Return a loader of one bucket's rows, which come in no particular order."""
        self._held = [pl.concat([self.schema.to_frame(), *self._held], rechunk=True)]
        return partial(_gathered, bucket.of(self._held[0]), self._files, bucket)

    def _spill(self) -> None:
        """The file is sorted by hash, so that a bucket decodes only its row groups."""
        if self.folder and sum(map(len, self._held)) > HELD_ROWS:
            rows = pl.concat(self._held)
            rows = rows.with_columns(hash=symbol_hashes(rows["symbol"])).sort("hash")
            self._files.append(_written(rows, self.folder, _GROUP_ROWS))
            self._held = []


def parked(rows: pl.DataFrame, folder: Path | None) -> Rows:
    """Return a loader of rows that every bucket needs. A large frame waits on disk."""
    if folder is None or rows.height <= HELD_ROWS // 10:
        return rows.clone
    return partial(pl.read_parquet, _written(rows, folder, None), glob=False)


def _written(rows: pl.DataFrame, folder: Path, group_rows: int | None) -> Path:
    file = folder / f"{uuid.uuid4().hex}.parquet"
    with writing(folder), file.open("xb") as stream:
        rows.write_parquet(stream, compression="lz4", row_group_size=group_rows)
    return file


def _gathered(held: pl.DataFrame, files: list[Path], bucket: Bucket) -> pl.DataFrame:
    if not files:
        return held
    spilled = pl.scan_parquet(files, glob=False, hive_partitioning=False)
    in_bucket = spilled.filter(pl.col("hash").is_between(*bucket.hashes)).drop("hash")
    return pl.concat([held, in_bucket.collect()], rechunk=True)
