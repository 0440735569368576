"""--transform: the user's DuckDB SQL over one file's table `raw`. It can reach nothing else."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import unquote

import duckdb
import polars as pl
import pyarrow as pa

from levpanel.errors import NotBarsError, UnreadableError, UsageError
from levpanel.read.formats.raw import RawTable
from levpanel.read.parse.columns import PRICES, bar_roles, has_timestamps
from levpanel.recipes import as_literal, quoted
from levpanel.settings import ReadOptions

MAX_SECONDS = 600
_MEMORY = "1GB"
_BATCH_ROWS = 500_000
_ROWS_ALLOWED = 1_000_000
"""A transform may give a row for each cell of its file, or this many if that is more."""
_MISSING = "('', '-', '--', 'NA', 'N/A', 'n/a', '#N/A', 'NaN', 'nan', 'null', 'NULL', 'None')"
_WHOLE = r"[-+]?(0|[1-9]\d*)"
_DATE = r"\d{4}-\d\d-\d\d"
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
"""With decimal commas about, 1.234 and 1,234 can each be two numbers."""


def check_transform(sql: str) -> None:
    """Raise UsageError unless it is one query."""
    try:
        kinds = [statement.type for statement in duckdb.extract_statements(sql)]
    except duckdb.Error as error:
        raise UsageError(f"--transform is no file, recipe or valid SQL. {_cause(error)}") from None
    if kinds != [duckdb.StatementType.SELECT]:
        raise UsageError("--transform takes one query, such as: FROM raw WHERE series = 'EQ'.")


@contextmanager
def transformed(table: RawTable, file: str, options: ReadOptions) -> Iterator[RawTable]:
    """Run the transform. Its table `raw` has the table's columns, and `file` as `filename`."""
    sql = options.transform or ""
    check_transform(sql)
    with tempfile.TemporaryDirectory(prefix="levpanel-") as scratch, _connect(scratch) as db:
        cells = _load(db, table, file, options)
        try:
            result = db.sql(sql).to_arrow_reader(_BATCH_ROWS)
        except duckdb.Error as error:
            raise _failure(error, db) from None

        # In SELECT *, open / 100 AS open, the later of the two is meant.
        kept = sorted({name.casefold(): at for at, name in enumerate(result.schema.names)}.values())
        schema = pa.schema([result.schema.field(at) for at in kept])

        def batches() -> Iterator[pa.RecordBatch]:
            rows, limit = 0, max(cells, _ROWS_ALLOWED)
            try:
                for batch in result:
                    if (rows := rows + batch.num_rows) > limit:
                        raise UnreadableError(f"--transform gives over {limit:,} rows, the limit.")
                    yield batch.select(kept)
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                raise UnreadableError(f"--transform fails on it. {_cause(error)}") from None

        yield RawTable.of(schema, batches(), delimiter=table.delimiter)


def _connect(scratch: str) -> duckdb.DuckDBPyConnection:
    """Connect with one thread, so that rows keep their order, and sums their last digit."""
    return duckdb.connect(
        config={
            "threads": 1,
            "memory_limit": _MEMORY,
            "temp_directory": scratch,
            "autoinstall_known_extensions": False,
        }
    )


def _load(db: duckdb.DuckDBPyConnection, table: RawTable, file: str, options: ReadOptions) -> int:
    """Make `raw`, shut out all else, and return the number of its cells."""
    zones = (kind.tz for kind in table.schema.types if pa.types.is_timestamp(kind) and kind.tz)
    zone = next((zone for zone in zones if zone[0] not in "+-"), "UTC")
    try:
        db.execute("SET enable_progress_bar = false")
        db.execute("SET TimeZone = ?", [zone])
        db.register("batch", _portable(pa.RecordBatch.from_pylist([], table.schema)))
        db.execute("CREATE TABLE cells AS FROM batch")
        for batch in _batches(table):
            db.register("batch", _portable(batch))
            db.execute("INSERT INTO cells FROM batch")
        db.unregister("batch")
        names = db.table("cells").columns
        columns = list(map(quoted, names))
        if table.is_text:
            columns = _typed_columns(db, names, table.delimiter, options.decimal)
        if "filename" not in map(str.casefold, names):
            columns.append(f"{as_literal(file)} AS filename")
        for key, value in _folder_keys(file, options.transform or "").items():
            if key.casefold() not in map(str.casefold, names):
                columns.append(f"{as_literal(value)} AS {quoted(key)}")
        db.execute(f"CREATE VIEW raw AS SELECT {', '.join(columns)} FROM cells")
    except (duckdb.Error, pa.ArrowException) as error:
        raise UnreadableError(f"It cannot be loaded for --transform. {_cause(error)}") from None
    db.execute(f"""
        SET max_execution_time = {MAX_SECONDS * 1000};
        SET enable_external_access = false;
        SET lock_configuration = true;
    """)
    return len(names) * len(db.table("cells"))


def _batches(table: RawTable) -> Iterator[pa.RecordBatch]:
    """Yield all columns. In text, empty rows, repeated headers and footers would spoil types."""
    columns, names = range(len(table.schema)), table.names
    for batch in table.read(columns):
        if isinstance(batch, pl.DataFrame):
            is_header = pl.all_horizontal(pl.nth(at).eq_missing(names[at]) for at in columns[-2:])
            is_filled = pl.sum_horizontal(pl.all().is_not_null()) >= min(len(columns), 2)
            rows = batch.filter(is_filled & ~is_header).to_arrow()
            yield from rows.rename_columns(table.schema.names).cast(table.schema).to_batches()
        else:
            yield batch


def _folder_keys(file: str, sql: str) -> dict[str, str]:
    """The folders such as series=EQ whose keys the query names. A table has them as columns."""
    pairs = re.findall(r"/(\w+)=([^/]*)(?=/)", file)
    return {
        key: unquote(value) for key, value in pairs if re.search(rf"(?i)\b{key}\b(?!\s*\()", sql)
    }


def _portable(batch: pa.RecordBatch) -> pa.Table:
    """DuckDB has no zones such as +05:30, so such timestamps keep their offset as text."""
    table = pa.Table.from_batches([batch])
    for at, kind in enumerate(table.schema.types):
        if pa.types.is_timestamp(kind) and (kind.tz or " ")[0] in "+-":
            table = table.set_column(at, table.field(at).name, table[at].cast(pa.string()))
    return table


def _failure(error: duckdb.Error, db: duckdb.DuckDBPyConnection) -> UnreadableError:
    """A transform is not meant for notes beside the bars, which lack numbers or timestamps."""
    raw = db.table("raw")
    numbers = sum(str(kind) in ("BIGINT", "INTEGER", "DOUBLE", "FLOAT") for kind in raw.types)
    roles = bar_roles(raw.columns)
    is_timed = has_timestamps(roles) or raw.columns[0] == "column0"
    is_timed = is_timed or any(str(kind).startswith(("DATE", "TIME")) for kind in raw.types)
    is_data = roles.keys() & set(PRICES) or numbers >= (2 if is_timed else 5)
    listed = ", ".join(raw.columns[:12])
    kind = UnreadableError if is_data else NotBarsError
    return kind(f"--transform fails on it. {_cause(error)} Its columns are {listed}.")


def _cause(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:300].rstrip(".") + "."


def _typed_columns(
    db: duckdb.DuckDBPyConnection, names: Sequence[str], delimiter: str | None, decimal: str | None
) -> list[str]:
    """Write the SQL that gives each text column of the table `cells` its type.

    A column gets a type only if every cell has it beyond doubt. Any other stays text, which loses
    nothing: a code keeps its leading zeros, and a timestamp its offset.
    """
    symbol = bar_roles(names).get("symbol")
    return [
        quoted(name) if at == symbol else _typed(db, quoted(name), delimiter, decimal)
        for at, name in enumerate(names)
    ]


def _typed(
    db: duckdb.DuckDBPyConnection, column: str, delimiter: str | None, decimal: str | None
) -> str:
    cell = f"CASE WHEN {column} NOT IN {_MISSING} THEN {column} END"
    marks = decimal or (".," if delimiter == ";" else ".")
    number = rf"({_WHOLE}([{marks}]\d*)?|[-+]?[{marks}]\d+)([eE][-+]?\d+)?"
    patterns = {"BIGINT": _WHOLE, "DOUBLE": number, "DATE": _DATE}
    patterns["TIMESTAMP"] = rf"{_DATE}[ T]\d\d:\d\d(:\d\d(\.\d+)?)?"
    casts = {kind: f"replace({cell}, ',', '.') AS {kind}" for kind in patterns}
    tests = [
        f"bool_and(regexp_full_match({cell}, '{pattern}') AND try_cast({casts[kind]}) IS NOT NULL) "
        f"FILTER ({cell} IS NOT NULL)"
        for kind, pattern in patterns.items()
    ]
    unclear = f"bool_and(regexp_full_match({cell}, '{_GROUPED}|{_WHOLE}'))"
    is_empty, may_be_grouped, *fits = db.sql(
        f"SELECT count({cell}) = 0, {unclear}, {', '.join(tests)} FROM cells"
    ).fetchall()[0]
    kind = next((kind for kind, fit in zip(patterns, fits, strict=True) if fit), None)
    if is_empty:
        return f"NULL AS {column}"
    if kind is None or (kind == "DOUBLE" and len(marks) > 1 and may_be_grouped):
        return column
    return f"CAST({casts[kind]}) AS {column}"
