"""Whether a snapshot's tables are still what was written."""

import hashlib
import json
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import polars as pl

from levpanel.errors import DamagedError
from levpanel.store.contracts import table_names
from levpanel.store.layout import PART, Snapshot
from levpanel.store.manifest import MANIFEST, SPARE

_NEARLY_EQUAL = 56
"""Two digests that agree in this many of 64 places are one digest, with damage to one copy."""


def digest(table: pl.DataFrame) -> str:
    """A digest of the content. It may change with Polars' version, which only costs a reuse."""
    rows = table.hash_rows().to_numpy().tobytes()
    return hashlib.sha256(str(table.schema).encode() + rows).hexdigest()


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

    def check(self, table: str) -> None:
        """Raise DamagedError if the table is damaged. Where it has a checksum, it is not loaded."""
        if self.predates(table):
            return
        with self._decoding(table):
            if self.has_checksums:
                self._compare_checksum(table, checksum(self.file(table)))
            else:
                self._content(table)

    def damage(self, tables: tuple[str, ...] | None = None) -> list[DamagedError]:
        """What is wrong with those tables, or with any."""
        found = []
        for table in tables or table_names():
            try:
                self.check(table)
            except DamagedError as error:
                found.append(error)
        return found

    def _content(self, table: str) -> bytes:
        content = super()._content(table)
        if self.has_checksums:
            self._compare_checksum(table, hashlib.sha256(content).hexdigest())
        else:
            self._compare_digest(table, digest(pl.read_parquet(content)))
        return content

    def _compare_checksum(self, table: str, found: str) -> None:
        if not self.manifest["files"]:
            raise self._damaged(
                table,
                f"cannot be checked, since {MANIFEST} and {SPARE} are both damaged (delete both "
                "to take the snapshot's days unchecked)",
            )
        if found != self.manifest["files"].get(table, {}).get(PART):
            raise self._damaged(table, "is damaged: its checksum differs from the manifest's")

    def _compare_digest(self, table: str, found: str) -> None:
        recorded = str(self.manifest["tables"].get(table, found))
        agreeing = sum(ours == theirs for ours, theirs in zip(found, recorded, strict=False))
        if agreeing < _NEARLY_EQUAL and self.can_be_checked:
            raise self._damaged(table, "is damaged: its digest differs from the manifest's")

    def _damaged(self, table: str, cause: str) -> DamagedError:
        """Without a remedy, which depends on the table and on the rest of the store."""
        return DamagedError(f"{self.folder / table} {cause}.", table)
