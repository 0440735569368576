"""Leading the files that a query names through the read-only file system.

    FROM 'a.csv'          ->  FROM 'readonly://a.csv'
    FROM read_csv($file)  ->  FROM read_csv(read_only_path($file))

This is a convenience and no guard: DuckDB refuses a file that is missed here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import duckdb

from levpanel.sql.read_only import PATH_MACRO, PREFIX

_READER = re.compile(
    rb"(?i)(read_(csv|json|ndjson|parquet|text|blob|duckdb)(_objects)?(_auto)?|sniff_csv|glob"
    rb"|parquet_(scan|schema|bloom_probe|page_index|(file_|kv_|full_)?metadata))\s*\("
)
_ENDING = rb"\.(csv|tsv|parquet|json|jsonl|ndjson|duckdb|db)(\.gz|\.zst)?"
_FILE = re.compile(rb"""(?i)'(''|[^'])*%b'(?!')|"[^"]*%b"|\w+%b\b""" % ((_ENDING,) * 3))
_BEFORE_A_NAME = re.compile(rb"(?i)\b(describe|summarize|show|table)\s*$")


@dataclass(frozen=True, order=True)
class _Edit:
    start: int
    end: int
    text: bytes


def with_read_only_files(db: duckdb.DuckDBPyConnection, statement: str) -> str:
    """Rewrite a statement so that each file it names is read through the read-only file system."""
    sql = statement.encode()  # the tokenizer counts bytes
    tokens = [start for start, _ in duckdb.tokenize(statement)]
    for edit in sorted(_edits(db, sql, tokens), reverse=True):
        sql = sql[: edit.start] + edit.text + sql[edit.end :]
    return sql.decode()


def _edits(db: duckdb.DuckDBPyConnection, sql: bytes, tokens: list[int]) -> Iterator[_Edit]:
    for start in tokens:
        if call := _READER.match(sql, start):
            ends = list(_argument_ends(sql, [token for token in tokens if token >= call.end()]))
            if ends and _is_table(db, sql, start, ends[-1] + 1):
                yield _Edit(call.end(), call.end(), f"{PATH_MACRO}(".encode())
                yield _Edit(ends[0], ends[0], b")")
        elif (file := _FILE.match(sql, start)) and (
            _BEFORE_A_NAME.search(sql, 0, start) or _is_table(db, sql, start, file.end())
        ):
            name = file[0]
            inner = name[1:-1] if name[:1] == b"'" else name.strip(b'"').replace(b"'", b"''")
            yield _Edit(start, file.end(), b"'%b%b'" % (PREFIX.encode(), inner))


def _argument_ends(sql: bytes, tokens: list[int]) -> Iterator[int]:
    """Yield the offsets of the commas and the closing bracket of the call that `tokens` are in."""
    depth = 0
    for start in tokens:
        sign = sql[start : start + 1]
        if depth == 0 and sign in b",)":
            yield start
        if sign in b"([{":
            depth += 1
        elif sign in b")]}":
            depth -= 1
        if depth < 0:
            return


def _is_table(db: duckdb.DuckDBPyConnection, sql: bytes, start: int, end: int) -> bool:
    """True if a table stands there. The test is whether a table function parses in its place."""
    rest = re.sub(rb"(?i)^\s*with\s+ordinality", b"", sql[end:])
    try:
        db.extract_statements((sql[:start] + b" f() WITH ORDINALITY " + rest).decode())
    except duckdb.Error:
        return False
    return True
