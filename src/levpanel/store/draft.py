"""The next snapshot while it is written. Any worker that reaches the store can add parts to it."""

import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow.parquet as pq

from levpanel.errors import DamagedError
from levpanel.store import parts
from levpanel.store.disk import writing
from levpanel.store.integrity import CheckedSnapshot, checksum, digest
from levpanel.store.parts import Bucket
from levpanel.tables.contracts import contract, table_names

SCRATCH = ".scratch"
_WHOLE = Bucket()


class Part(NamedTuple):
    """A written Parquet file of a table, as the manifest will list it."""

    table: str
    name: str
    digest: str  # of its rows
    checksum: str  # of its bytes


@dataclass(frozen=True)
class Draft:
    """A snapshot being written.

    The folder's name is unique, so a worker left over from another run cannot write into it.
    """

    folder: Path
    previous: CheckedSnapshot | None

    @property
    def scratch(self) -> Path:
        """The folder for files that are not published."""
        return self.folder / SCRATCH

    def create(self) -> None:
        for folder in (self.scratch, *(self.folder / name for name in table_names())):
            folder.mkdir(parents=True)

    def is_reachable(self) -> bool:
        return os.access(self.scratch, os.W_OK)

    def stage(
        self, table: str, rows: pl.DataFrame, bucket: Bucket = _WHOLE, year: int | None = None
    ) -> list[Part]:
        """Validate and write the rows of a bucket, or of one of its years. It can be repeated."""
        pieces = parts.cut(contract(table), rows, bucket, year)
        with writing(self.folder.parents[1]):
            for stale in self._files(table, bucket, year):
                if stale.name not in pieces:
                    stale.unlink()
            return [self.put(table, name, piece) for name, piece in pieces.items()]

    def put(self, table: str, name: str, rows: pl.DataFrame) -> Part:
        """A part is made aside and then renamed, since its name may be a link into a snapshot."""
        aside, content = self.scratch / uuid.uuid4().hex, digest(rows)
        if (shared := self._link(table, name, content, aside)) is None:
            write_table(table, rows, aside)
        part = Part(table, name, content, shared or checksum(aside))
        aside.replace(self.folder / table / name)
        return part

    def read(
        self,
        table: str,
        bucket: Bucket | None = None,
        columns: list[str] | None = None,
        year: int | None = None,
    ) -> pl.DataFrame:
        """What has been staged. Each symbol's rows are together, and in their order."""
        if not (files := self._files(table, bucket, year)):
            return contract(table).conform().select(columns or pl.all())
        scan = pl.scan_parquet(files, glob=False, hive_partitioning=False)
        rows = scan.select(columns or pl.all()).collect()
        is_scattered = len(files) > 1 and "symbol" in rows
        return rows.sort("symbol", maintain_order=True) if is_scattered else rows.rechunk()

    def _files(self, table: str, bucket: Bucket | None, year: int | None) -> list[Path]:
        files = (self.folder / table).iterdir()
        return sorted(file for file in files if parts.belongs(file.name, bucket, year))

    def _link(self, table: str, name: str, content: str, aside: Path) -> str | None:
        """Link the previous snapshot's part, if it held this content and its checksum agrees."""
        previous = self.previous
        if previous and previous.has_checksums and previous.digest_of(table, name) == content:
            with suppress(DamagedError, OSError):  # not every file system has hard links
                sound = previous.check_part(table, file := previous.folder / table / name)
                os.link(file, aside)
                return sound
        return None


def write_table(name: str, table: pl.DataFrame, file: Path) -> None:
    """Validate, write and sync one table."""
    rules = contract(name).extended(table.columns)
    rules.validate(table)
    repetitive = [column.name for column in rules.columns if column.type != "float"]
    with file.open("wb") as stream:
        pq.write_table(
            rules.to_arrow(table),
            stream,
            row_group_size=1 << 17,
            compression="zstd",
            use_dictionary=repetitive,
        )
        stream.flush()
        os.fsync(stream.fileno())
