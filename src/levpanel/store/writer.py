"""Publishing a snapshot: write it aside, sync it, then swing one link."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from levpanel.errors import DamagedError
from levpanel.store import layout, upkeep
from levpanel.store.contracts import contract
from levpanel.store.disk import replace_json, sync, writing
from levpanel.store.integrity import CheckedSnapshot, checksum
from levpanel.store.integrity import digest as digest
from levpanel.store.layout import CURRENT, NEXT, SNAPSHOTS, Snapshot
from levpanel.store.lock import locked
from levpanel.store.manifest import write_manifest
from levpanel.store.recovery import LEDGER, recovered_runs, remedy

_log = logging.getLogger("levpanel")


def write_table(name: str, table: pl.DataFrame, file: Path) -> None:
    """Validate, write and sync one table."""
    rules = contract(name)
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


@dataclass(frozen=True)
class Writer:
    """A store that this process holds."""

    root: Path
    previous: CheckedSnapshot | None
    run_id: int
    _checksums: dict[str, dict[str, str]] = field(default_factory=dict)

    def read(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        """A table of the previous snapshot, checked. Damage raises DamagedError, except in runs."""
        if self.previous is None:
            return contract(table).conform().select(columns or pl.all())
        try:
            return self.previous.read(table, columns)
        except DamagedError as error:
            if table == "runs":
                return recovered_runs(self.root, self.previous).select(columns or pl.all())
            if table in LEDGER:
                raise DamagedError(f"{error} {remedy(self.root, self.previous)}", table) from None
            raise

    def stage(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, str]:
        """Write tables into the draft of the next snapshot, and return their digests."""
        digests = {}
        with writing(self.root):
            for name, table in tables.items():
                file = Snapshot(self.root / SNAPSHOTS / upkeep.DRAFT).file(name)
                file.parent.mkdir(parents=True)
                digests[name] = digest(table)
                if not self._shared(name, digests[name], file):
                    write_table(name, table, file)
                    self._checksums[name] = {file.name: checksum(file)}
                sync(file.parent)
        return digests

    def _shared(self, name: str, content: str, file: Path) -> bool:
        """Link the previous snapshot's file, if it held this content and its checksum agrees."""
        previous = self.previous
        if previous and previous.has_checksums and previous.manifest["tables"].get(name) == content:
            with suppress(DamagedError, OSError):  # not every file system has hard links
                previous.check(name)
                os.link(previous.file(name), file)
                self._checksums[name] = previous.manifest["files"][name]
                return True
        return False

    def publish(self, digests: Mapping[str, str], steps: Mapping[str, str]) -> Snapshot:
        """Make the draft current. Readers see all of it from one moment on, and none before."""
        root, draft = self.root, self.root / SNAPSHOTS / upkeep.DRAFT
        final = layout.snapshot_folder(root, self.run_id)
        manifest = {
            "run_id": self.run_id,
            "built_on": self.previous.run_id if self.previous else None,
            "tables": digests,
            "files": self._checksums,
            "steps": steps,
        }
        with writing(root):
            write_manifest(draft, manifest)
            sync(draft)
            with _upgrading(root):
                (root / NEXT).symlink_to(final.relative_to(root))
                sync(root)
                draft.rename(final)
                sync(final.parent)
                (root / NEXT).replace(root / CURRENT)
        try:
            sync(root)
            upkeep.retire(root, self.run_id)
        except OSError as error:
            _log.warning("The snapshot is published, but tidying up after it failed: %s", error)
        return Snapshot(final)


@contextmanager
def open_for_writing(root: Path) -> Iterator[Writer]:
    """Hold the store, creating it if need be. Whatever an earlier crash left is tidied away."""
    with writing(root):
        layout.is_store(root)
        root.mkdir(parents=True, exist_ok=True)
    with locked(root):
        with writing(root):
            if not layout.is_store(root):
                _mark(root, layout.FORMAT)
                sync(root.absolute().parent)
            upkeep.settle(root)
        current = layout.current_snapshot(root)
        previous = CheckedSnapshot(current.folder) if current else None
        if previous and not previous.manifest["tables"] and not previous.has_checksums:
            _log.warning("%s has no manifest, so its days are taken unchecked.", previous.folder)
        try:
            yield Writer(root, previous, upkeep.last_run(root) + 1)
        finally:
            with suppress(OSError):
                upkeep.discard_drafts(root)


@contextmanager
def _upgrading(root: Path) -> Iterator[None]:
    """Shut older releases out before a snapshot that they would misread becomes current.

    If it does not become current after all, they are let in again.
    """
    stated = layout.stated_format(root)
    if stated == layout.FORMAT:
        yield
        return
    try:
        _mark(root, layout.FORMAT)
        yield
    except OSError:
        with suppress(OSError):
            _mark(root, stated)
        raise


def _mark(root: Path, version: int) -> None:
    replace_json(root / layout.MARKER, {"format": version})
