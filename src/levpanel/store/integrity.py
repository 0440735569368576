"""Whether a snapshot's tables are still what was written."""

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
"""Two digests that agree in this many of 64 places are one digest, with damage to one copy."""


def digest(table: pl.DataFrame) -> str:
    """A digest of the content. It may change with Polars' version, which only costs a reuse."""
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
        """Format 1 has only digests, which mean something under the Polars that made them."""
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
        if strays := set((self.folder / table).glob("[!.]*.parquet")) - set(files):
            raise self._damaged(table, f"has {min(strays).name}, which is no part of it")

    def check_part(self, table: str, file: Path) -> str:
        """Its checksum, or in format 1 its digest."""
        with self._decoding(table):
            if self.has_checksums:
                self._compare_checksum(table, file, found := checksum(file))
            else:
                self._compare_digest(table, found := _digest_of(stored_batches(file)))
        return found

    def damage(self, tables: tuple[str, ...] | None = None) -> list[DamagedError]:
        """What is wrong with those tables, or with any."""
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
        """Without a remedy, which depends on the table and on the rest of the store."""
        return DamagedError(f"{self.folder / table} {cause}.", table)
