"""A store as a DuckDB database."""

import glob
from pathlib import Path

import duckdb

from levpanel.bundled import bundled
from levpanel.errors import LevpanelError
from levpanel.store.layout import Snapshot, published, snapshot_folder


def connect(store: str | Path) -> duckdb.DuckDBPyConnection:
    """An in-memory DuckDB connection with the store's tables and views.

    It stays on the snapshot that is current now, whatever is published later. The schema
    `previous` has the tables of the snapshot before, which are empty after the first run.
    """
    root = Path(store).expanduser()
    snapshot = published(root)
    earlier = Snapshot(snapshot_folder(root.resolve(), snapshot.run_id - 1))
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    db.execute("SET enable_progress_bar = false; CREATE SCHEMA previous")
    for table in snapshot.manifest["tables"]:
        _view(db, f'"{table}"', snapshot.file(table))
        try:
            _view(db, f'previous."{table}"', earlier.file(table))
        except LevpanelError:  # absent or damaged, which is no reason to keep the current one shut
            db.execute(f'CREATE VIEW previous."{table}" AS FROM main."{table}" LIMIT 0')
    db.execute((bundled("sql") / "views.sql").read_text("utf-8"))
    return db


def _view(db: duckdb.DuckDBPyConnection, name: str, file: Path) -> None:
    path = glob.escape(str(file)).replace("'", "''")
    try:
        db.execute(f"CREATE VIEW {name} AS FROM read_parquet('{path}', hive_partitioning = false)")
    except duckdb.Error as error:
        raise LevpanelError(f"{file} cannot be read: {error}") from None
