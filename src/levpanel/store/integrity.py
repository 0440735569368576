"""Checking that a snapshot's tables are still what was written."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path

import polars as pl

from levpanel.errors import DamagedError
from levpanel.store.layout import Snapshot, stored_batches
from levpanel.store.manifest import MANIFEST, SPARE
from levpanel.tables.contracts import table_names

_NEARLY_EQUAL = 56
"""Digests that agree in 56 of 64 places are the same digest, with damage to the recorded copy."""


def digest(table: pl.DataFrame) -> str:
    """Hash a table's rows. Another version of Polars may hash differently, which costs a reuse."""
    return _digest_of(iter([table]))


def _digest_of(pieces: Iterator[pl.DataFrame]) -> str:
    first = next(pieces)
    hashed = hashlib.sha256(str(first.schema).encode())
    for piece in chain([first], pieces):
        hashed.update(piece.hash_rows().to_numpy().tobytes())
    return hashed.hexdigest()


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


class CheckedSnapshot(Snapshot):
    """A snapshot whose `read` checks the very bytes that it decodes, or raises DamagedError."""

    @property
    def has_checksums(self) -> bool:
        return "files" in self.manifest

    @cached_property
    def can_be_checked(self) -> bool:
        """False for a format-1 snapshot whose digests were made by another version of Polars."""
        if self.has_checksums:
            return True
        with suppress(DamagedError, ValueError, LookupError, TypeError):
            libraries = json.loads(Snapshot(self.folder).read("runs")["libraries"][-1])
            return bool(self.manifest["tables"]) and libraries["polars"] == pl.__version__
        return False

    def digest_of(self, table: str, name: str) -> str | None:
        found: str | None = self.manifest["tables"].get(table, {}).get(name)
        return found

    def check(self, table: str) -> None:
        """Raise DamagedError if the table is damaged. It is never loaded whole."""
        if self.predates(table):
            return
        files = self.files(table)
        for file in files:
            self.check_part(table, file)
        if unlisted := set((self.folder / table).glob("[!.]*.parquet")) - set(files):
            raise self._damaged(table, f"has {min(unlisted).name}, which is no part of it")

    def check_part(self, table: str, file: Path) -> str:
        """Check a part, and return its checksum, or in format 1 its digest."""
        with self._decoding(table):
            if self.has_checksums:
                self._compare_checksum(table, file, found := checksum(file))
            else:
                self._compare_digest(table, found := _digest_of(stored_batches(file)))
        return found

    def damage(self, tables: tuple[str, ...] | None = None) -> list[DamagedError]:
        """List the damage to `tables`, or to all tables if none are given."""
        found = []
        for table in tables or table_names():
            try:
                self.check(table)
            except DamagedError as error:
                found.append(error)
        return found

    def _content(self, table: str, file: Path) -> bytes:
        content = super()._content(table, file)
        if self.has_checksums:
            self._compare_checksum(table, file, hashlib.sha256(content).hexdigest())
        else:
            self._compare_digest(table, digest(pl.read_parquet(content)))
        return content

    def _compare_checksum(self, table: str, file: Path, found: str) -> None:
        if not self.manifest["files"]:
            raise self._damaged(
                table,
                f"cannot be checked, since {MANIFEST} and {SPARE} are both damaged (delete both "
                "to take the snapshot's days unchecked)",
            )
        if found != self.manifest["files"].get(table, {}).get(file.name):
            raise self._damaged(table, "is damaged: its checksum differs from the manifest's")

    def _compare_digest(self, table: str, found: str) -> None:
        recorded = str(self.manifest["tables"].get(table, found))
        agreeing = sum(ours == theirs for ours, theirs in zip(found, recorded, strict=False))
        if agreeing < _NEARLY_EQUAL and self.can_be_checked:
            raise self._damaged(table, "is damaged: its digest differs from the manifest's")

    def _damaged(self, table: str, cause: str) -> DamagedError:
        """The message has no remedy, since that depends on the rest of the store."""
        return DamagedError(f"{self.folder / table} {cause}.", table)
