"""A store as a DuckDB database."""

import glob
import os
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from levpanel.bundled import bundled
from levpanel.errors import DamagedError
from levpanel.sql.guard import with_guard
from levpanel.store.layout import CURRENT, Snapshot, published, snapshot_folder
from levpanel.tables.contracts import table_names
from levpanel.tables.migration import declared_columns, empty_table

if TYPE_CHECKING:
    import polars as pl

_DESCRIPTORS = Path("/proc/self/fd")
_held: dict[tuple[int, int], int] = {}
"""A descriptor for each folder that this process holds open, by its device and inode."""


def connect(store: str | Path) -> duckdb.DuckDBPyConnection:
    """An in-memory DuckDB connection with the store's tables and views.

    Args:
        store: The folder that runs publish to.

    Returns:
        A connection that stays on the snapshot that is current now, by default for four runs. Its
        schema `previous` has the tables of the snapshot that this one was built on, which are
        empty after the first run. It reads and writes other files as any connection does, but
        refuses a COPY or EXPORT over a store's.

    Raises:
        LevpanelError: The folder is no store, or no run has published to it.

    Example:
        db = levpanel.connect("results")
        print(db.sql("SELECT symbol, rho FROM leverage WHERE proxy = 'rv'"))
    """
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    add_views(db, Path(store))
    return with_guard(db)


def add_views(db: duckdb.DuckDBPyConnection, store: Path, prefix: str = "") -> None:
    """Add the store's tables and views to `db`. `prefix` names the file system that reads them."""
    root = store.expanduser()
    snapshot = published(root)
    earlier = Snapshot(snapshot_folder(root.resolve(), snapshot.built_on or 0))
    if snapshot.folder == root.resolve() / CURRENT:
        snapshot = Snapshot(_wherever_it_moves(snapshot.folder))
    db.execute("SET enable_progress_bar = false; CREATE SCHEMA previous")
    for table in table_names():
        db.execute(f'CREATE VIEW "{table}" AS {_query(db, snapshot, table, prefix)}')
        try:
            before = _query(db, earlier, table, prefix)
        except DamagedError:  # or absent, and neither is a reason to keep the current one shut
            before = empty_table(table)
        db.execute(f'CREATE VIEW previous."{table}" AS {before}')
    _add_bundled_views(db)


def read_findings(snapshot: Snapshot, only_new: bool = False) -> "pl.DataFrame":
    """The view `findings` of a snapshot, or of the findings that its run was the first to make.

    Damage to a table that the view does not need is no obstacle.
    """
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as db:
        db.execute("SET enable_progress_bar = false")
        for table in table_names():
            is_needed = table in ("quality", "companies")
            query = _query(db, snapshot, table, "") if is_needed else empty_table(table)
            if table == "quality" and only_new:
                query = f"FROM ({query}) WHERE first_run = {snapshot.run_id}"
            db.execute(f'CREATE VIEW "{table}" AS {query}')
        _add_bundled_views(db)
        try:
            findings: pl.DataFrame = db.sql("FROM findings").pl()
        except duckdb.Error as error:
            message = f"{snapshot.folder / 'quality'} cannot be read: {error}"
            raise DamagedError(message, "quality") from None
    return findings


def _add_bundled_views(db: duckdb.DuckDBPyConnection) -> None:
    for script in ("sign_rate.sql", "views.sql"):
        db.execute((bundled("sql") / script).read_text("utf-8"))


def _wherever_it_moves(folder: Path) -> Path:
    """Return a path that follows the folder when it is renamed.

    The next run moves a restored folder `current`, and gives its name to another snapshot.
    """
    if not _DESCRIPTORS.is_dir():
        return folder
    status = folder.stat()
    key = status.st_dev, status.st_ino
    if key not in _held:
        _held[key] = os.open(folder, os.O_RDONLY)
    return _DESCRIPTORS / str(_held[key])


def _query(db: duckdb.DuckDBPyConnection, snapshot: Snapshot, table: str, prefix: str) -> str:
    """The table as it is declared now, whichever format wrote it."""
    if snapshot.predates(table):
        return empty_table(table)
    paths = (glob.escape(str(file)).replace("'", "''") for file in snapshot.files(table))
    listed = ", ".join(f"'{prefix}{path}'" for path in paths)
    source = f"FROM read_parquet([{listed}], hive_partitioning = false)"
    try:
        stored = db.sql(source).columns
    except duckdb.Error as error:
        raise DamagedError(f"{snapshot.folder / table} cannot be read: {error}", table) from None
    return f"SELECT {', '.join(declared_columns(table, stored))} {source}"
