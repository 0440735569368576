"""Where a store keeps what, and whether a folder is one.

levpanel.json                     the newest format that has been published here
current -> snapshots/000007       a relative link, so that a store can move
snapshots/000007/TABLE/part-0.parquet
snapshots/000007/manifest.json    digests, by which the next run knows what it can reuse
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from levpanel.errors import LevpanelError, UsageError
from levpanel.sources.listing import STORE_MARKER
from levpanel.store.contracts import contract
from levpanel.store.migration import declared_columns

if TYPE_CHECKING:
    import polars as pl

FORMAT = 2
MARKER = STORE_MARKER
CURRENT = "current"
SNAPSHOTS = "snapshots"
MANIFEST = "manifest.json"
PART = "part-0.parquet"
LOCK, HOLDER, NEW_MARKER = ".lock", ".holder", ".levpanel.json"
_HARMLESS = {LOCK, HOLDER, NEW_MARKER, ".DS_Store", ".gitkeep", "lost+found"}


@dataclass(frozen=True)
class Snapshot:
    """All the tables of one run. It never changes once published."""

    folder: Path

    def file(self, table: str) -> Path:
        return self.folder / table / PART

    @cached_property
    def manifest(self) -> dict[str, Any]:
        try:
            content: dict[str, Any] = json.loads((self.folder / MANIFEST).read_text("utf-8"))
        except (OSError, ValueError) as error:
            raise self._damaged(MANIFEST, error) from None
        return content

    @property
    def run_id(self) -> int:
        return int(self.manifest["run_id"])

    def predates(self, table: str) -> bool:
        """Whether it was written without the table. To have lost the table's file is damage."""
        return not self.file(table).exists() and table not in self.manifest["tables"]

    def read(self, table: str, columns: list[str] | None = None) -> "pl.DataFrame":
        """The table as it is declared now, whichever format wrote it."""
        import polars as pl

        wanted = columns or contract(table).schema.names()
        if self.predates(table):
            return contract(table).conform().select(wanted)
        try:
            stored = pl.scan_parquet(self.file(table).read_bytes())
            declared = pl.sql_expr(declared_columns(table, stored.collect_schema().names()))
            return stored.with_columns(declared).select(wanted).collect()
        except (OSError, pl.exceptions.PolarsError) as error:
            raise self._damaged(table, error) from None

    def _damaged(self, part: str, error: Exception) -> LevpanelError:
        return LevpanelError(
            f"{self.folder / part} cannot be read ({error}). A run mends a table of results. For "
            f"days, files, holdings or runs, point the link `{CURRENT}` at an earlier folder of "
            f"{SNAPSHOTS}/, restore a backup, or rebuild into a new store."
        )


def is_store(root: Path) -> bool:
    """False for a folder that is empty or absent. Raises for anything that is not to be touched."""
    marker = root / MARKER
    if root.exists() and not root.is_dir():
        raise UsageError(f"--store {root} is a file, and a store is a folder.")
    if not marker.exists():
        if (root / MANIFEST).exists():
            raise UsageError(f"{root} is one snapshot of a store. Give --store the store's folder.")
        others = sorted({p.name for p in root.iterdir()} - _HARMLESS) if root.exists() else []
        if others and MARKER not in others:
            raise LevpanelError(
                f"{root} is not a levpanel store: it holds other things, such as {others[0]}. "
                "Give --store a store, or a new or empty folder."
            )
        return False
    if (version := stated_format(root)) > FORMAT:
        raise LevpanelError(
            f"{root} has store format {version}, which is newer than this levpanel's {FORMAT}. "
            "Upgrade levpanel to open it."
        )
    return True


def stated_format(root: Path) -> int:
    marker = root / MARKER
    try:
        return int(json.loads(marker.read_text("utf-8"))["format"])
    except (ValueError, KeyError, TypeError):
        raise LevpanelError(f"{marker} does not state a store format. It is left alone.") from None


def current_snapshot(root: Path) -> Snapshot | None:
    """The link is followed once, so that a publish does not disturb the reader."""
    link = root / CURRENT
    return Snapshot(link.resolve()) if link.is_symlink() or link.exists() else None


def published(root: Path) -> Snapshot:
    """The current snapshot, for a reader."""
    if not is_store(root):
        raise UsageError(
            f"There is no store at {root}. `levpanel run` or `levpanel demo` makes one."
        )
    if (snapshot := current_snapshot(root)) is None:
        raise LevpanelError(
            f"{root} has no current snapshot. The next run that finishes makes one."
        )
    return snapshot


def snapshot_folder(root: Path, run_id: int) -> Path:
    return root / SNAPSHOTS / f"{run_id:06}"
