"""How the tables of an older snapshot read as schemas/ declares them now.

A table that the snapshot lacks is empty. A column that a table lacks has the value of its
declaration's `older`, or else NULL. Nothing is rewritten: the rule is SQL, which both Polars and
DuckDB apply as they read.
"""

from collections.abc import Collection

from levpanel.recipes import quoted
from levpanel.tables.contracts import Column, contract

_SQL_TYPES = {
    "text": "VARCHAR",
    "integer": "BIGINT",
    "float": "DOUBLE",
    "boolean": "BOOLEAN",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
}


def declared_columns(table: str, stored: Collection[str]) -> list[str]:
    """SQL for each of the table's columns, over a file that has the columns `stored`."""
    return [
        quoted(column.name) if column.name in stored else _typed(column.older or "NULL", column)
        for column in contract(table).extended(stored).columns
    ]


def empty_table(table: str) -> str:
    """A query with the table's columns and no rows."""
    nulls = (_typed("NULL", column) for column in contract(table).columns)
    return f"SELECT {', '.join(nulls)} LIMIT 0"


def _typed(value: str, column: Column) -> str:
    return f'CAST({value} AS {_SQL_TYPES[column.type]}) AS "{column.name}"'
