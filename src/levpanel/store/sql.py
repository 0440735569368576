"""A store as a DuckDB database."""

import glob
from pathlib import Path

import duckdb

from levpanel.bundled import bundled
from levpanel.errors import LevpanelError
from levpanel.store.contracts import table_names
from levpanel.store.layout import Snapshot, published, snapshot_folder
from levpanel.store.migration import declared_columns, empty_table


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
    for table in table_names():
        db.execute(f'CREATE VIEW "{table}" AS {_query(db, snapshot, table)}')
        try:
            before = _query(db, earlier, table)
        except LevpanelError:  # absent or damaged, which is no reason to keep the current one shut
            before = empty_table(table)
        db.execute(f'CREATE VIEW previous."{table}" AS {before}')
    for script in ("sign_rate.sql", "views.sql"):
        db.execute((bundled("sql") / script).read_text("utf-8"))
    return db


def _query(db: duckdb.DuckDBPyConnection, snapshot: Snapshot, table: str) -> str:
    """The table as it is declared now, whichever format wrote it."""
    if snapshot.predates(table):
        return empty_table(table)
    file = snapshot.file(table)
    path = glob.escape(str(file)).replace("'", "''")
    source = f"FROM read_parquet('{path}', hive_partitioning = false)"
    try:
        stored = db.sql(source).columns
    except duckdb.Error as error:
        raise LevpanelError(f"{file} cannot be read: {error}") from None
    return f"SELECT {', '.join(declared_columns(table, stored))} {source}"
