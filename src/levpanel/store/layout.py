"""Where a store keeps what, and whether a folder is one.

levpanel.json                     the newest format that has been published here
history.json                      which snapshots were current, and the last run's number
failure.json                      when and why a run last failed
accepted.json                     the trouble that `levpanel accept` has made known
current -> snapshots/000007       a relative link, so that a store can move
snapshots/000007/TABLE/*.parquet  see `parts`
snapshots/000007/manifest.json    checksums and digests, by which a run knows what it can reuse
"""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from levpanel.config import is_address
from levpanel.errors import DamagedError, LevpanelError, UsageError
from levpanel.read.sources.source import STORE_MARKER
from levpanel.store.disk import read_checked, replace_json, with_checksum
from levpanel.store.manifest import MANIFEST, read_manifest
from levpanel.store.parts import WHOLE_TABLE, Bucket, belongs
from levpanel.tables.contracts import contract
from levpanel.tables.migration import declared_columns

if TYPE_CHECKING:
    import polars as pl

FORMAT = 3
_BATCH_ROWS = 1 << 17
MARKER = STORE_MARKER
HISTORY = "history.json"
FAILURE = "failure.json"
ACCEPTED = "accepted.json"
CURRENT = "current"
SNAPSHOTS = "snapshots"
NEXT = ".next"
"""The link that a publish renames to `current`. While it is there, its target is unpublished."""
REPLACED = ".replaced"
"""The prefix of a snapshot that was set aside for a restored backup of the same number."""
LOCK, HOLDER, NEW_MARKER = ".lock", ".holder", ".levpanel.json"
PROBE = ".probe"
"""The prefix of the short-lived link by which a run tries the file system."""
_HARMLESS = {LOCK, HOLDER, NEW_MARKER, ".DS_Store", ".gitkeep", "lost+found"}


@dataclass(frozen=True)
class Snapshot:
    """All the tables of one run. It never changes once published."""

    folder: Path

    def files(
        self, table: str, bucket: Bucket | None = None, year: int | None = None
    ) -> list[Path]:
        """List the table's parts from the manifest, so that a lost file is noticed."""
        names = sorted(self.manifest.get("files", {}).get(table, ()))
        names = names or sorted(file.name for file in (self.folder / table).glob("[!.]*.parquet"))
        return [
            self.folder / table / name
            for name in names or [WHOLE_TABLE]
            if belongs(name, bucket, year)
        ]

    @cached_property
    def buckets(self) -> list[Bucket]:
        """The buckets of symbols. Without a manifest, all parts count as a single bucket."""
        count = self.manifest.get("buckets", 1)
        return [Bucket(number, count) for number in range(count)]

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return read_manifest(self.folder)

    @cached_property
    def run_id(self) -> int:
        """The run that wrote the snapshot, by the folder's name or, in a backup, its content."""
        if self.folder.parent.name == SNAPSHOTS and self.folder.name.isdecimal():
            return int(self.folder.name)
        if "run_id" in self.manifest:
            return int(self.manifest["run_id"])
        with suppress(DamagedError):
            return max(Snapshot(self.folder).read("runs")["run_id"], default=0)
        return 0

    @property
    def built_on(self) -> int | None:
        """The run whose snapshot was current when this one was made."""
        return self.manifest.get("built_on", self.run_id - 1) or None

    def predates(self, table: str) -> bool:
        """True if the table is newer than the snapshot. A table that was lost is damage instead."""
        written = self.manifest["tables"]
        return bool(written) and table not in written and not self.files(table)[0].exists()

    def read(
        self,
        table: str,
        columns: list[str] | None = None,
        bucket: Bucket | None = None,
        year: int | None = None,
    ) -> "pl.DataFrame":
        """Read a table as it is declared now, whichever format wrote it, sorted by its key.

        Given a `bucket` or a `year`, only the parts that can hold such rows are read.
        """
        import polars as pl

        rules = contract(table)
        wanted = columns or rules.schema.names()
        files = [] if self.predates(table) else self.files(table, bucket, year)
        if not files:
            return rules.conform().select(wanted)
        with self._decoding(table):
            contents = [self._content(table, file) for file in files]
            stored = _as_declared(table, pl.scan_parquet(contents))
            wanted = columns or rules.extended(stored.collect_schema()).schema.names()
            rows = stored.select(wanted).collect()
        key = [name for name in rules.key if name in wanted]
        return rows.sort(key) if len(files) > 1 and key else rows.rechunk()

    def batches(self, table: str, columns: list[str] | None = None) -> Iterator["pl.DataFrame"]:
        """Yield the table in unchecked batches, since a part of format 1 can have any size."""
        for file in [] if self.predates(table) else self.files(table):
            with self._decoding(table):
                for batch in stored_batches(file):
                    declared = _as_declared(table, batch.lazy())
                    yield declared.select(columns or contract(table).schema.names()).collect()

    def height(self, table: str) -> int:
        import pyarrow.parquet as pq

        with self._decoding(table):
            files = [] if self.predates(table) else self.files(table)
            return sum(pq.read_metadata(file).num_rows for file in files)

    def _content(self, table: str, file: Path) -> bytes:
        return file.read_bytes()

    @contextmanager
    def _decoding(self, table: str) -> Iterator[None]:
        from polars.exceptions import PanicException, PolarsError

        try:
            yield
        except OSError as error:
            raise self._damaged(table, f"cannot be read ({error.strerror or error})") from None
        except (PolarsError, PanicException, ValueError) as error:
            raise self._damaged(table, f"cannot be read ({error})") from None

    def _damaged(self, table: str, cause: str) -> DamagedError:
        remedy = "`levpanel status --verify` says what is damaged, and how to mend it."
        return DamagedError(f"{self.folder / table} {cause}. {remedy}", table)


def stored_batches(file: Path) -> Iterator["pl.DataFrame"]:
    """Yield a file's rows as they are stored. An empty file gives one empty batch."""
    import polars as pl

    scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
    for start in range(0, max(scan.select(pl.len()).collect().item(), 1), _BATCH_ROWS):
        yield scan.slice(start, _BATCH_ROWS).collect()


def _as_declared(table: str, stored: "pl.LazyFrame") -> "pl.LazyFrame":
    import polars as pl

    names = stored.collect_schema().names()
    if names == contract(table).schema.names():
        return stored
    return stored.with_columns(pl.sql_expr(declared_columns(table, names)))


@dataclass(frozen=True)
class SnapshotHistory:
    """What the link cannot say: which snapshots were current, and which run numbers are used.

    The link outranks this record. If the record is lost, every kept snapshot counts as recent.
    """

    current: int | None = None
    """Where the link was last seen, for a copy of the store that has lost it."""
    last_run: int = 0
    idle: dict[int, int] = field(default_factory=dict)
    """For each snapshot, how many runs have published since it was last current."""

    def at(self, run_id: int) -> "SnapshotHistory":
        """Return the history with that run's snapshot as the current one."""
        return SnapshotHistory(run_id, max(self.last_run, run_id), self.idle | {run_id: 0})


def read_history(root: Path) -> SnapshotHistory:
    if (record := read_checked(root / HISTORY)) is None:
        return SnapshotHistory()
    idle = {int(run_id): runs for run_id, runs in record["idle"].items()}
    return SnapshotHistory(record["current"], record["last_run"], idle)


def write_history(root: Path, history: SnapshotHistory) -> None:
    idle = {str(run_id): runs for run_id, runs in history.idle.items()}
    replace_json(root / HISTORY, with_checksum(vars(history) | {"idle": idle}))


def is_store(root: Path) -> bool:
    """True for a store, and False for an empty or absent folder.

    Any other path raises, as does a store of a newer format: levpanel must not write there.
    """
    if is_address(root):
        raise UsageError(
            "--store is an address, but a store needs a file system with links and locks. Give it "
            "a local folder. To have the tables at the address, copy STORE/current after each run."
        )
    marker = root / MARKER
    if root.exists() and not root.is_dir():
        raise UsageError(f"--store {root} is a file, and a store is a folder.")
    if not marker.exists():
        if (root / MANIFEST).exists():
            raise UsageError(f"{root} is one snapshot of a store. Give --store the store's folder.")
        names = {path.name for path in root.iterdir()} if root.exists() else set()
        others = sorted(name for name in names - _HARMLESS if not name.startswith(PROBE))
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


def belongs_to_store(path: Path, root: Path) -> bool:
    """True if the path leads to one of a store's files. A user may keep others in its folder."""
    names = SNAPSHOTS, CURRENT, MARKER, HISTORY, FAILURE, ACCEPTED, LOCK
    return any(path.resolve().is_relative_to((root / name).resolve()) for name in names)


def stated_format(root: Path) -> int:
    marker = root / MARKER
    try:
        return int(json.loads(marker.read_text("utf-8"))["format"])
    except (ValueError, KeyError, TypeError):
        raise LevpanelError(f"{marker} does not state a store format. It is left alone.") from None


def require_store(root: Path) -> None:
    if not is_store(root):
        raise UsageError(
            f"There is no store at {root}. `levpanel run` or `levpanel demo` makes one."
        )


def current_snapshot(root: Path) -> Snapshot | None:
    """Find the current snapshot, or return None if no run has published.

    The link is followed once, so that a publish does not disturb the reader. Some ways of copying a
    store turn the link into a folder, and some drop it.
    """
    link = root / CURRENT
    if link.is_dir() and any(link.iterdir()):
        return Snapshot(link.resolve())
    kept = kept_snapshots(root)
    recorded = kept.get(read_history(root).current or 0) or next(reversed(kept.values()), None)
    if link.is_symlink():
        remedy = f"Run `{rollback_command(root, recorded)}`." if recorded else "Restore a backup."
        raise LevpanelError(f"{link} leads to {link.readlink()}, which is no snapshot. {remedy}")
    return recorded


def published(root: Path) -> Snapshot:
    """Return the current snapshot, or raise if there is none."""
    require_store(root)
    if (snapshot := current_snapshot(root)) is None:
        raise LevpanelError(
            f"{root} has no current snapshot. The next run that finishes makes one."
        )
    return snapshot


def kept_snapshots(root: Path) -> dict[int, Snapshot]:
    """Return the published snapshots that are still there, by run number and oldest first."""
    folders = (
        folder for folder in root.resolve().glob(f"{SNAPSHOTS}/*") if folder.name.isdecimal()
    )
    found = {int(folder.name): Snapshot(folder) for folder in folders}
    found.pop(unpublished_run(root) or 0, None)
    return dict(sorted(found.items()))


def unpublished_run(root: Path) -> int | None:
    """Find a run that wrote its snapshot, but died before it moved the link."""
    pending = (root / NEXT).resolve()
    if not pending.is_dir() or pending == (root / CURRENT).resolve():
        return None
    run_id = Snapshot(pending).run_id
    return None if run_id in read_history(root).idle else run_id  # a copy can keep a stale link


def snapshot_folder(root: Path, run_id: int) -> Path:
    return root / SNAPSHOTS / f"{run_id:06}"


def replaced_folders(root: Path, run_id: int) -> list[Path]:
    return sorted(root.resolve().glob(f"{SNAPSHOTS}/{REPLACED}-{run_id:06}-*"))


def rollback_command(root: Path, snapshot: Snapshot) -> str:
    return f"levpanel rollback {snapshot.run_id} --store {shlex.quote(str(root))}"
