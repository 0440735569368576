"""The ledger: the files that the store knows, their days, and which file holds which day."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import date
from operator import attrgetter
from typing import Any

import polars as pl

from levpanel.daily.files import VERSION_SUFFIX, Provenance
from levpanel.executor import Rows
from levpanel.read.sources.source import Source
from levpanel.store.parts import Bucket
from levpanel.tables.contracts import contract


@dataclass(frozen=True, slots=True)
class Entry:
    """A row of `files`. schemas/files.toml explains the fields."""

    file: str
    status: str
    detail: str | None
    size: int
    sha256: str | None
    stamp: str
    rows: int
    unreadable_rows: int
    first_date: date | None
    last_date: date | None
    form: str | None
    columns: str | None
    zone: str | None
    symbol: str | None
    symbol_in_path: bool
    date_in_path: bool
    reading: str
    reader: str | None
    bar_length: str | None = None
    clock: str | None = None
    reasons: str | None = None
    note: str | None = None
    due: bool = False
    """It must be read even if it has not changed, as when the store has let go of some days."""

    @property
    def source(self) -> Source:
        return Source(self.file, self.size, self.stamp)

    @property
    def path(self) -> str:
        """Where it lay. An overwritten version has a name of its own, but its successor's path."""
        return VERSION_SUFFIX.sub("", self.file)

    @property
    def is_version(self) -> bool:
        return self.path != self.file

    def version_name(self, taken: Iterable[str]) -> str:
        """Its name once it has been overwritten: `today.csv (version 1f3a9c2e, to 2024-04-01)`."""
        stem = f"{self.file} (version {(self.sha256 or '')[:8]}, to {self.last_date}"
        name, number = f"{stem})", 1
        while name in taken:
            number += 1
            name = f"{stem}, {number})"
        return name

    def was_read_as(self, how: Provenance) -> bool:
        return not self.due and (self.reading, self.reader) == (how.reading, how.reader)


Entries = dict[str, Entry]
"""By name."""


@dataclass(frozen=True)
class StoredBucket:
    """A bucket's stored rows, to be loaded where they are needed."""

    bucket: Bucket
    holdings: Rows
    days: Rows


def entries_of(files: pl.DataFrame) -> Entries:
    files = files.with_columns(due=pl.col("reader").is_null())
    columns = (_values(files[field.name]) for field in fields(Entry))
    return {values[0]: Entry(*values) for values in zip(*columns, strict=True)}


def _values(column: pl.Series) -> list[Any]:
    """Equal values are one object, which halves the memory of an archive of many files."""
    if column.name in ("file", "sha256", "stamp") or column.dtype not in (pl.String, pl.Date):
        return column.to_list()
    places, distinct = column.rank("dense").fill_null(0), column.drop_nulls().unique().sort()
    return list(map([None, *distinct].__getitem__, places.to_list()))


def entry_of(row: dict[str, Any]) -> Entry:
    """The entry of a file that was just read. Files share the texts that they have in common."""
    common = (name for name in ("form", "columns", "symbol", "bar_length", "reasons") if row[name])
    row.update({name: sys.intern(row[name]) for name in common})
    return Entry(**row)


def files_table(entries: Iterable[Entry]) -> pl.DataFrame:
    listed, schema = list(entries), contract("files").schema
    columns = {name: list(map(attrgetter(name), listed)) for name in schema}
    columns["reader"] = [None if entry.due else entry.reader for entry in listed]
    return contract("files").conform(pl.DataFrame(columns, schema))
