"""Types for a text file's columns, as a transform sees them.

A column gets a type only if every cell has it beyond doubt. Any other stays text, which loses
nothing: a code keeps its leading zeros, and a stamp its offset.
"""

from collections.abc import Sequence

import duckdb

from levpanel.read.parse.columns import bar_roles

_MISSING = "('', '-', '--', 'NA', 'N/A', 'n/a', '#N/A', 'NaN', 'nan', 'null', 'NULL', 'None')"
_WHOLE = r"[-+]?(0|[1-9]\d*)"
_DATE = r"\d{4}-\d\d-\d\d"
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
"""With decimal commas about, 1.234 and 1,234 can each be two numbers."""


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def as_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def typed_columns(
    db: duckdb.DuckDBPyConnection, names: Sequence[str], delimiter: str | None, decimal: str | None
) -> list[str]:
    """SQL for each column of the table `cells`."""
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
