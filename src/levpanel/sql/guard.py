"""An ordinary DuckDB connection, except that its statements do not write over a store.

DuckDB's settings can allow a list of folders, but cannot forbid a single one. So each statement's
destination is looked at before it runs. That guards against a mistake, and is no sandbox.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

import duckdb

from levpanel.store.layout import MARKER, belongs_to_store

_WRITES = re.compile(r"(?i)\b(copy|export)\b")
_FORM = re.compile(r"(?i)(explain (analy[sz]e )?|prepare \S+ as )?(copy .*? to|export database) $")
_BARE_NAME = re.compile(r"[\w.]+")


class GuardedConnection(duckdb.DuckDBPyConnection):
    """DuckDB looks for frames among these methods' variables too, hence the underscores."""

    __slots__ = ()

    def execute(self, *_args: Any, **_options: Any) -> Any:
        _check(self, *_args, **_options)
        return super().execute(*_args, **_options)

    def executemany(self, *_args: Any, **_options: Any) -> Any:
        _check(self, *_args, **_options)
        return super().executemany(*_args, **_options)

    def sql(self, *_args: Any, **_options: Any) -> Any:
        _check(self, *_args, **_options)
        return super().sql(*_args, **_options)

    def cursor(self) -> "GuardedConnection":
        return with_guard(super().cursor())

    query = from_query = sql
    duplicate = cursor


def with_guard(connection: duckdb.DuckDBPyConnection) -> GuardedConnection:
    """Change a connection's class, since only `duckdb.connect` can construct one."""
    connection.execute("SET python_scan_all_frames = true")  # the caller is one frame further up
    connection.__class__ = GuardedConnection
    return cast(GuardedConnection, connection)


def _check(db: GuardedConnection, query: Any = "", parameters: Any = None, **options: Any) -> None:
    text = str(getattr(query, "query", query))
    if not _WRITES.search(text):
        return
    for statement in db.extract_statements(text):
        for name in _destinations(db, statement.query, parameters or options.get("params")):
            if _is_in_a_store(Path(name.removeprefix("file://")).expanduser()):
                raise duckdb.PermissionException(
                    f"{name} lies among a store's own files, which only a run may write. Choose "
                    "another place."
                )


def _is_in_a_store(path: Path) -> bool:
    roots = (root for root in path.resolve().parents if (root / MARKER).exists())
    return (path / MARKER).exists() or any(belongs_to_store(path, root) for root in roots)


def _destinations(db: GuardedConnection, statement: str, parameters: Any) -> Iterator[str]:
    """Yield where a COPY or EXPORT writes. If that is a parameter, yield each that is text."""
    before = ""
    terms = _terms(statement)
    for term in terms:
        if _FORM.match(before):
            if term[0] in "?$" and not term.endswith("$", 1):
                yield from _texts(parameters)
            elif term[0] == '"' or _BARE_NAME.fullmatch(term):
                yield term.strip('"')
            else:
                with suppress(duckdb.Error):  # the statement itself will say what is wrong
                    yield from _texts(db.execute(f"SELECT {term}").fetchall())
            return
        before += "() " if term[0] == "(" else f"{term} "


def _terms(statement: str) -> Iterator[str]:
    """Yield the tokens without comments, and all that a pair of brackets holds as a single one."""
    sql, depth, term = statement.encode(), 0, ""  # the tokenizer counts bytes
    for (start, kind), (end, _) in pairwise([*duckdb.tokenize(statement), (len(sql), None)]):
        if kind != duckdb.token_type.comment:
            token = sql[start:end].decode()
            if kind == duckdb.token_type.operator:
                depth += token.count("(") - token.count(")")
            term += token
            if not depth:
                yield term.strip()
                term = ""


def _texts(values: Any) -> Iterator[str]:
    if isinstance(values, str):
        yield values
    elif isinstance(values, dict | list | tuple):
        for value in values.values() if isinstance(values, dict) else values:
            yield from _texts(value)
