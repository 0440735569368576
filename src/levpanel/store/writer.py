"""Publishing a snapshot: write it aside, sync it, then swing one link."""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from levpanel.errors import LevpanelError
from levpanel.store import layout
from levpanel.store.contracts import contract
from levpanel.store.layout import CURRENT, SNAPSHOTS, Snapshot
from levpanel.store.lock import locked

KEPT_SNAPSHOTS = 5
_DRAFT, _NEXT_LINK, _COPIED = ".draft", ".next", ".copied"
_log = logging.getLogger("levpanel")


def digest(table: pl.DataFrame) -> str:
    """A digest of the content. It may change with Polars' version, which only costs a reuse."""
    rows = table.hash_rows().to_numpy().tobytes()
    return hashlib.sha256(str(table.schema).encode() + rows).hexdigest()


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
    previous: Snapshot | None

    @property
    def run_id(self) -> int:
        return self.previous.run_id + 1 if self.previous else 1

    def read(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        return self.previous.read(table, columns) if self.previous else contract(table).conform()

    def stage(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, str]:
        """Write tables into the draft of the next snapshot, and return their digests."""
        digests = {}
        with _writing(self.root):
            for name, table in tables.items():
                file = Snapshot(self.root / SNAPSHOTS / _DRAFT).file(name)
                file.parent.mkdir(parents=True)
                digests[name] = digest(table)
                if not self._shared(name, digests[name], file):
                    write_table(name, table, file)
                _sync(file.parent)
        return digests

    def _shared(self, name: str, content: str, file: Path) -> bool:
        """Link the previous snapshot's file, if it should hold this content and still does.

        The file is read as it is, since `Snapshot.read` would supply the columns that it lacks.
        """
        if self.previous and self.previous.manifest["tables"].get(name) == content:
            earlier = self.previous.file(name)
            # The file may be damaged, and not every file system has hard links.
            with suppress(pl.exceptions.PolarsError, OSError):
                if digest(pl.read_parquet(earlier.read_bytes())) == content:
                    os.link(earlier, file)
                    return True
        return False

    def publish(self, digests: Mapping[str, str], steps: Mapping[str, str]) -> Snapshot:
        """Make the draft current. Readers see all of it from one moment on, and none before."""
        draft = self.root / SNAPSHOTS / _DRAFT
        final = layout.snapshot_folder(self.root, self.run_id)
        manifest = {"run_id": self.run_id, "tables": digests, "steps": steps}
        with _writing(self.root):
            _write_json(draft / layout.MANIFEST, manifest)
            _sync(draft)
            draft.rename(final)
            _sync(final.parent)
            with _upgrading(self.root):
                _point_at(self.root, final)
        try:
            _sync(self.root)
        except OSError as error:
            _log.warning("The snapshot is published, but syncing its link failed: %s", error)
        return Snapshot(final)


@contextmanager
def open_for_writing(root: Path) -> Iterator[Writer]:
    """Hold the store, creating it if need be. Whatever an earlier crash left is tidied away."""
    with _writing(root):
        layout.is_store(root)
        root.mkdir(parents=True, exist_ok=True)
    with locked(root):
        with _writing(root):
            if not layout.is_store(root):
                _mark(root, layout.FORMAT)
                _sync(root.absolute().parent)
            (root / SNAPSHOTS).mkdir(exist_ok=True)
            _restore_link(root)
            _tidy(root)
        try:
            yield Writer(root, layout.current_snapshot(root))
        finally:
            with suppress(OSError):
                _tidy(root)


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
    _write_json(root / layout.NEW_MARKER, {"format": version})
    (root / layout.NEW_MARKER).rename(root / layout.MARKER)
    _sync(root)


def _restore_link(root: Path) -> None:
    """Some ways of copying a store turn the link `current` into a folder, and some drop it."""
    link = root / CURRENT
    if link.is_dir() and not link.is_symlink():
        home = layout.snapshot_folder(root, Snapshot(link).run_id)
        link.rename(root / SNAPSHOTS / _COPIED if home.exists() else home)
    if not os.path.lexists(link) and (complete := _numbered(root)):
        _point_at(root, complete[-1])


def _point_at(root: Path, snapshot: Path) -> None:
    link = root / _NEXT_LINK
    link.unlink(missing_ok=True)
    link.symlink_to(snapshot.relative_to(root))
    link.replace(root / CURRENT)


def _numbered(root: Path) -> list[Path]:
    folders = (folder for folder in (root / SNAPSHOTS).iterdir() if folder.name.isdecimal())
    return sorted(folders, key=lambda folder: int(folder.name))


def _tidy(root: Path) -> None:
    """Remove drafts, snapshots that never became current, and all but the last few that did."""
    for name in (_NEXT_LINK, layout.NEW_MARKER):
        (root / name).unlink(missing_ok=True)
    current = layout.current_snapshot(root)
    latest = current.run_id if current else 0
    for folder in _numbered(root):
        if not latest - KEPT_SNAPSHOTS < int(folder.name) <= latest:
            shutil.rmtree(folder)
    for name in (_DRAFT, _COPIED):
        if (root / SNAPSHOTS / name).exists():
            shutil.rmtree(root / SNAPSHOTS / name)


def _write_json(file: Path, content: object) -> None:
    with file.open("w", encoding="utf-8") as stream:
        stream.write(json.dumps(content, indent=1) + "\n")
        stream.flush()
        os.fsync(stream.fileno())


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _writing(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LevpanelError(
            f"Writing to the store {root} failed: {error.strerror or error}. Nothing was "
            "published, and the earlier tables stand. Mend that and run again."
        ) from None
