"""`levpanel.connect` is an ordinary connection that does not write over the store."""

import duckdb
import polars as pl
import pytest

import levpanel

from archives import ingest, make_bars, table, write

PART = "störe/current/panel/part-0.parquet"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    return ingest(write(folder / "bars.parquet", make_bars()), folder / "störe").store


@pytest.fixture
def db(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    return levpanel.connect(store)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda db: db.execute(f"COPY panel TO '{PART}'"),
        lambda db: db.execute(f"COPY (FROM panel LIMIT 1) TO '{PART}' (FORMAT parquet)"),
        lambda db: db.sql(f'SELECT 1; -- save\ncopy (SELECT \'é)\',\n(1) AS "to")\nto "{PART}";'),
        lambda db: db.query(query=f"COPY panel TO '{PART}'"),
        lambda db: db.execute("COPY panel TO ?", [PART]),
        lambda db: db.sql("COPY panel TO $file", params={"file": PART}),
        lambda db: db.execute("COPY panel TO ('störe/' || 'levpanel.json')"),
        lambda db: db.cursor().execute("COPY panel TO 'störe/snapshots/000001/panel/new.parquet'"),
        lambda db: db.execute("COPY panel TO 'störe' (PARTITION_BY symbol, OVERWRITE)"),
        lambda db: (db.execute("FROM panel").fetchone(), db.execute(f"COPY panel TO '{PART}'")),
        lambda db: db.execute("EXPORT DATABASE 'störe/current'"),
    ],
)
def test_it_refuses_to_write_over_the_store(mistake, db, store):
    with pytest.raises(duckdb.PermissionException, match="store's own files"):
        mistake(db)
    assert table(store, "panel").height == 5


def test_it_reads_and_writes_other_files(db):
    db.execute(f"COPY (FROM '{PART}') TO 'copy.parquet'")
    db.execute("COPY panel TO ?", ["störe/mine.csv"])
    db.execute(f"CREATE TABLE mine AS FROM 'copy.parquet'; COPY mine FROM '{PART}'")
    db.sql("FROM mine").write_csv("twice.csv")
    assert db.sql("FROM 'twice.csv' UNION ALL FROM 'störe/mine.csv'").pl().height == 15


def test_it_is_a_duckdb_connection_that_finds_the_callers_frames(db):
    query = pl.DataFrame({"symbol": ["AAA"]})
    joined = "SELECT count(*) AS copy FROM panel JOIN query USING (symbol)"
    assert isinstance(db, duckdb.DuckDBPyConnection)
    for connection in db, db.cursor():
        assert connection.sql(joined).fetchall() == [(5 * query.height,)]
        assert connection.execute(joined).fetchone() == (5,)
