"""What `levpanel query` prints or saves."""

import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, filterfalse
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

import click
import duckdb

from levpanel.cli.tables import print_table
from levpanel.errors import LevpanelError, UsageError
from levpanel.sql.export import saving, write_csv, write_json
from levpanel.sql.queries import named_queries, run_query
from levpanel.sql.read_only import PREFIX
from levpanel.tables.contracts import table_names

_TABLE_ROWS = 10_000


def list_queries() -> None:
    click.echo("Named queries, with their parameters and defaults (--param NAME=VALUE):\n")
    for name, query in named_queries().items():
        parameters = (f"{key}={value or '?'}" for key, value in query.parameters.items())
        click.echo(f"  {' '.join([name, *parameters])}\n      {query.about}")
    click.echo(f"\nTables, by name or in SQL: {', '.join(table_names())}.")


def answer(
    store: Path, sql: str, parameters: dict[str, str], form: str | None, out: Path | None
) -> None:
    form = form or (out.suffix.lower().lstrip(".") if out else "table")
    if out and form not in ("csv", "json", "parquet"):
        raise UsageError("--out takes a .csv, .json or .parquet file, or one of those as --format.")
    if form == "parquet" and not out:
        raise UsageError("--format parquet needs --out FILE.")
    with TemporaryDirectory(prefix="levpanel-") as scratch, _plain_errors():
        relation = run_query(store, sql, parameters, Path(scratch))
        if out is None:
            _write(relation, form, sys.stdout)
            return
        with saving(out, store) as draft:
            if form == "parquet":
                result = Path(scratch, "result.parquet")
                relation.to_parquet(str(result))
                shutil.move(result, draft)
            else:
                with draft.open("w", encoding="utf-8", newline="") as stream:
                    _write(relation, form, stream)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except duckdb.PermissionException as error:
        raise UsageError(
            f"{error}\nA query only reads, and only local files. To save a result, add --out FILE."
        ) from None
    except duckdb.Error as error:
        # DuckDB quotes the traceback of an error in a file system that is written in Python.
        message = re.sub(r"Traceback \(most recent call last\):\n(  .*\n)*", "", str(error))
        raise LevpanelError(message.replace(PREFIX, "").strip()) from None


def _write(relation: Any, form: str, stream: TextIO) -> None:
    if form == "table":
        rows = relation.limit(_TABLE_ROWS + 1).fetchall()
        print_table(relation.columns, rows[:_TABLE_ROWS])
        if not rows:
            click.echo("No rows.", err=True)
        if len(rows) > _TABLE_ROWS:
            click.echo(f"Only {_TABLE_ROWS:,} rows are shown. --format csv gives all.", err=True)
    elif form == "csv":
        write_csv(relation.columns, relation.fetchall(), stream)
    else:
        write_json(list(_distinct(relation.columns)), relation.fetchall(), stream)


def _distinct(names: list[str]) -> Iterator[str]:
    """Number the repeats of a column's name, since a JSON object would keep only the last."""
    taken = set(names)
    for at, name in enumerate(names):
        numbered = (f"{name}_{number}" for number in count(1))
        key = next(filterfalse(taken.__contains__, numbered)) if name in names[:at] else name
        taken.add(key)
        yield key
