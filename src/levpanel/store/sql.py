"""A store as a DuckDB database."""

import glob
from pathlib import Path

import duckdb

from levpanel.bundled import bundled
from levpanel.errors import LevpanelError
from levpanel.store.layout import Snapshot, published


def connect(store: str | Path) -> duckdb.DuckDBPyConnection:
    """An in-memory DuckDB connection with the store's tables and views.

    It stays on the snapshot that is current now, whatever is published later.
    """
    snapshot = published(Path(store).expanduser())
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    _attach(db, snapshot, "main")
    db.execute((bundled("sql") / "views.sql").read_text("utf-8"))
    return db


def _attach(db: duckdb.DuckDBPyConnection, snapshot: Snapshot, schema: str) -> None:
    for table in snapshot.manifest["tables"]:
        file = glob.escape(str(snapshot.file(table))).replace("'", "''")
        try:
            db.execute(
                f'CREATE VIEW {schema}."{table}" AS '
                f"FROM read_parquet('{file}', hive_partitioning = false)"
            )
        except duckdb.Error as error:
            raise LevpanelError(f"{snapshot.file(table)} cannot be read: {error}") from None
