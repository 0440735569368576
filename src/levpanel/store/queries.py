"""The named queries in sql/queries, and running SQL without risk to the store."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from levpanel.bundled import bundled
from levpanel.errors import UsageError, did_you_mean
from levpanel.store.file_names import with_read_only_files
from levpanel.store.read_only import PREFIX, open_read_only
from levpanel.store.sql import add_views

_READING = {"SELECT", "MULTI", "EXPLAIN"}
_IN_MEMORY = {"CREATE", "SET", "VARIABLE_SET"}


@dataclass(frozen=True)
class Query:
    """SQL whose first comment says what it asks. A line `-- $name = value` gives a default."""

    sql: str

    @property
    def about(self) -> str:
        return self.sql.partition("\n")[0].removeprefix("-- ")

    @property
    def parameters(self) -> dict[str, str | None]:
        declared = re.findall(r"(?m)^-- \$(\w+)(?: = (.*\S))?\s*$", self.sql)
        return {name: default or None for name, default in declared}


def named_queries() -> dict[str, Query]:
    files = sorted((bundled("sql") / "queries").glob("*.sql"))
    return {file.stem: Query(file.read_text("utf-8")) for file in files}


def run_query(store: Path, text: str, given: Mapping[str, str], scratch: Path | None = None) -> Any:
    """The relation of SQL, a named query, or a table's name. Parameters are bound as text.

    The connection can write nowhere but in `scratch`. Statements are refused by their kind only to
    give a plainer message than DuckDB's.
    """
    db = open_read_only(scratch)
    add_views(db, store, PREFIX)
    query = _resolved(db, text.strip())
    statements: list[Any] = db.extract_statements(query.sql)
    for statement in statements:
        kind = statement.type.name
        hidden = kind == "EXPLAIN" and re.search(r"(?i)\b(copy|export)\b", statement.query)
        allowed = _READING if statement is statements[-1] else _READING | _IN_MEMORY
        if kind not in allowed or hidden:
            raise UsageError(
                f"A query only reads, and ends with a SELECT; this has {kind}. "
                "To save a result, add --out FILE."
            )
    if not statements:
        raise UsageError("The query is empty.")

    wanted = {name for statement in statements for name in statement.named_parameters}
    values = {name: value for name, value in query.parameters.items() if value} | dict(given)
    if unknown := sorted(given.keys() - wanted):
        raise UsageError(
            f"The query has no parameter {unknown[0]!r}.{did_you_mean(unknown[0], wanted)}"
        )
    if missing := sorted(wanted - values.keys()):
        raise UsageError(f"The query needs --param {missing[0]}=VALUE.")
    if query in named_queries().values():
        _check_names(db, query, given)
    for statement in statements:
        own = {name: values[name] for name in statement.named_parameters}
        relation = db.sql(with_read_only_files(db, statement.query), params=own or None)
    return relation


def _check_names(db: duckdb.DuckDBPyConnection, query: Query, given: Mapping[str, str]) -> None:
    """A misspelt symbol or proxy would only give an empty answer."""
    proxies = "estimates" if re.search(r"\b(fits|estimates)\b", query.sql) else "leverage"
    for name, table in (("symbol", "companies"), ("proxy", proxies)):
        if name in given:
            known = [row[0] for row in db.sql(f"SELECT DISTINCT {name} FROM {table}").fetchall()]
            if given[name] not in known:
                raise UsageError(
                    f"The table {table} has no {name} {given[name]!r}."
                    f"{did_you_mean(given[name], known)}"
                )


def _resolved(db: duckdb.DuckDBPyConnection, text: str) -> Query:
    if not re.fullmatch(r"[\w-]+", text):
        return Query(text)
    name, queries = text.replace("-", "_"), named_queries()
    tables = [row[0] for row in db.execute("SHOW TABLES").fetchall()]
    if name in queries or name in tables:
        return queries.get(name, Query(f"FROM {name}"))
    raise UsageError(
        f"{text!r} is neither a named query nor a table.{did_you_mean(name, [*queries, *tables])} "
        "`levpanel query` lists them."
    )
