"""The named queries in sql/queries, and running SQL without risk to the store."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from levpanel.bundled import bundled
from levpanel.errors import UsageError, did_you_mean
from levpanel.sql.database import add_views
from levpanel.sql.file_names import with_read_only_files
from levpanel.sql.read_only import PREFIX, open_read_only

_READING = {"SELECT", "MULTI", "EXPLAIN"}
_IN_MEMORY = {"CREATE", "SET", "VARIABLE_SET"}
_PROXY_PARAMETERS = ("proxy", "first", "second")
_log = logging.getLogger("levpanel")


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
    """Return the DuckDB relation of SQL, of a named query or of a table's name.

    The `given` parameters are bound as text. The connection can write nowhere but in `scratch`.
    Statements are refused by their kind only to give a plainer message than DuckDB's.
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
        _check_symbol(db, values.get("symbol"))
        _check_proxies(db, query, given)
    for statement in statements:
        bound = {name: values[name] for name in statement.named_parameters}
        relation = db.sql(with_read_only_files(db, statement.query), params=bound or None)
    return relation


def _check_symbol(db: duckdb.DuckDBPyConnection, symbol: str | None) -> None:
    """Refuse an unknown symbol, which would otherwise give an empty answer without a word."""
    if symbol is not None and symbol not in (known := _values(db, "SELECT symbol FROM companies")):
        raise UsageError(
            f"The table companies has no symbol {symbol!r}.{did_you_mean(symbol, known)}"
        )


def _check_proxies(db: duckdb.DuckDBPyConnection, query: Query, given: Mapping[str, str]) -> None:
    """Refuse a name that the store does not know, and warn of a proxy that has no estimates."""
    table = "fits" if "rho_corr" in query.sql else "leverage"
    known = _values(db, "SELECT DISTINCT proxy FROM estimates")
    fitted = _values(db, f"SELECT DISTINCT proxy FROM {table} WHERE status <> 'too_short'")
    for name in filter(query.parameters.__contains__, _PROXY_PARAMETERS):
        proxy = given.get(name, query.parameters[name])
        choice = f" Use --param {name}=NAME with one of: {', '.join(fitted)}." if fitted else ""
        if name in given and proxy not in known:
            hint = did_you_mean(given[name], known) or choice
            raise UsageError(f"The store has no proxy {proxy!r}.{hint}")
        if proxy not in fitted:
            default = "" if name in given else ", the default"
            _log.warning(
                "The table %s has no estimates from %s%s.%s", table, proxy, default, choice
            )


def _values(db: duckdb.DuckDBPyConnection, sql: str) -> list[str]:
    return sorted(row[0] for row in db.sql(sql).fetchall())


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
