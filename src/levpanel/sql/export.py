"""Saving results outside the store, as CSV or JSON."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

from levpanel.errors import UsageError
from levpanel.store.layout import belongs_to_store

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


@contextmanager
def saving(file: Path, store: Path) -> Iterator[Path]:
    """Yield a draft that replaces `file` once it is complete, so that a failure loses nothing."""
    target = file.resolve()
    if belongs_to_store(target, store):
        raise UsageError(f"--out {file} lies among the store's own files. Choose another place.")
    if target.exists() and not target.is_file():
        raise UsageError(f"--out {file} is not a file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Any]], stream: TextIO) -> None:
    """Write CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)


def _inert(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


def write_json(header: Sequence[str], rows: Iterable[Sequence[Any]], stream: TextIO) -> None:
    """Write one JSON array of objects, with a row on each line."""
    stream.write("[")
    for number, row in enumerate(rows):
        record = _plain(dict(zip(header, row, strict=True)))
        if number:
            stream.write(",\n")
        stream.write(json.dumps(record, ensure_ascii=False, default=str))
    stream.write("]\n")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value
