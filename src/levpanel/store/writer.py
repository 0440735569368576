"""Publishing a snapshot: write it aside, sync it, then swing one link."""

import logging
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from levpanel.errors import DamagedError
from levpanel.settings import Settings
from levpanel.store import layout, upkeep
from levpanel.store.disk import replace_json, sync, writing
from levpanel.store.draft import Draft, Part
from levpanel.store.integrity import CheckedSnapshot
from levpanel.store.layout import CURRENT, NEXT, SNAPSHOTS, Snapshot
from levpanel.store.lock import locked
from levpanel.store.manifest import write_manifest
from levpanel.store.parts import WHOLE_TABLE
from levpanel.store.recovery import LEDGER, recovered_runs, remedy
from levpanel.tables.contracts import contract, table_names

_KEEP: int = Settings.model_fields["keep"].default
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Writer:
    """A store that this process holds. It keeps `keep` snapshots."""

    root: Path
    previous: CheckedSnapshot | None
    run_id: int
    draft: Draft
    keep: int = _KEEP

    def read(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        """Read and check a table of the previous snapshot.

        Damage raises DamagedError, except in `runs`, which is recovered from an earlier snapshot.
        """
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

    def publish(self, parts: Iterable[Part], buckets: int, steps: Mapping[str, str]) -> Snapshot:
        """Make the draft current. Readers see all of it from one moment on, and none before."""
        root, draft = self.root, self.draft.folder
        final = layout.snapshot_folder(root, self.run_id)
        with writing(root):
            self._complete(list(parts), buckets, steps)
            shutil.rmtree(self.draft.scratch)
            sync(draft)
            with _upgrading(root):
                (root / NEXT).symlink_to(final.relative_to(root))
                sync(root)
                draft.rename(final)
                sync(final.parent)
                (root / NEXT).replace(root / CURRENT)
        try:
            sync(root)
            upkeep.retire(root, self.run_id, self.keep)
        except OSError as error:
            _log.warning("The snapshot is published, but tidying up after it failed: %s", error)
        return Snapshot(final)

    def _complete(self, parts: list[Part], buckets: int, steps: Mapping[str, str]) -> None:
        """Write the manifest. A table without rows gets an empty part, to show its columns."""
        for table in set(table_names()) - {part.table for part in parts}:
            parts.append(self.draft.put(table, WHOLE_TABLE, contract(table).conform()))
        digests: dict[str, dict[str, str]] = {table: {} for table in table_names()}
        checksums: dict[str, dict[str, str]] = {table: {} for table in table_names()}
        for part in sorted(parts):
            digests[part.table][part.name] = part.digest
            checksums[part.table][part.name] = part.checksum
        for table in table_names():
            sync(self.draft.folder / table)
        built_on = self.previous.run_id if self.previous else None
        content = {"run_id": self.run_id, "built_on": built_on, "buckets": buckets, "steps": steps}
        write_manifest(self.draft.folder, content | {"tables": digests, "files": checksums})


class DryWriter(Writer):
    """A store that is only read. Its draft lies elsewhere, and never becomes current."""

    def publish(self, parts: Iterable[Part], buckets: int, steps: Mapping[str, str]) -> Snapshot:
        self._complete(list(parts), buckets, steps)
        return Snapshot(self.draft.folder)


@contextmanager
def open_for_writing(root: Path, keep: int = _KEEP) -> Iterator[Writer]:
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
        draft = Draft(root.absolute() / SNAPSHOTS / f"{upkeep.DRAFT}-{uuid.uuid4().hex}", previous)
        try:
            with writing(root):
                draft.create()
            yield Writer(root, previous, upkeep.last_run(root) + 1, draft, keep)
        finally:
            with suppress(OSError):
                upkeep.discard_drafts(root)


@contextmanager
def open_for_dry_run(root: Path) -> Iterator[DryWriter]:
    """Read the store as any reader does, without its lock, and draft in a temporary folder."""
    current = layout.current_snapshot(root) if layout.is_store(root) else None
    previous = CheckedSnapshot(current.folder) if current else None
    run_id = max(upkeep.last_run(root), current.run_id if current else 0) + 1
    with TemporaryDirectory(prefix="levpanel-") as folder:
        draft = Draft(layout.snapshot_folder(Path(folder), run_id), previous)
        draft.create()
        yield DryWriter(root, previous, run_id, draft)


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
