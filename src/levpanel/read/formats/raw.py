"""A table as its file has it, before any column has a role."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl
import pyarrow as pa

from levpanel.read.parse.dialect import Dialect
from levpanel.read.sources.source import Source


@dataclass(frozen=True)
class RawTable:
    """All of a table's columns.

    Attributes:
        schema: That of every batch.
        batches: They can be gone through once, and raise UnreadableError at damage.
        is_text: Every cell is text, which may spell a number or a date.
        delimiter: That of delimited text, since it hints at the decimal mark.
    """

    schema: pa.Schema
    batches: Iterable[pa.RecordBatch]
    is_text: bool = False
    delimiter: str | None = None


def text_schema(names: Iterable[str]) -> pa.Schema:
    return pa.schema([(name, pa.large_string()) for name in names])


def first_line(error: BaseException) -> str:
    """What a library says of a damaged file, short enough for a message."""
    return str(error).strip().partition("\n")[0][:200]


@dataclass
class FileRecord:
    """What reading one file found. `number` is how its bars refer to it."""

    source: Source
    number: int
    status: str = "read"
    detail: str | None = None
    note: str | None = None  # what of it was not read
    sha256: str | None = None
    form: str | None = None
    columns: dict[str, str] | None = None  # by role
    zone: str | None = None
    symbol: str | None = None  # from its path, header or footer
    symbol_in_path: bool = False
    symbol_reason: str | None = None  # which part of the path
    date_in_path: bool = False
    first_date: date | None = None
    last_date: date | None = None
    rows: int = 0
    unreadable_rows: int = 0


@dataclass(frozen=True)
class Block:
    """Rows whose columns are named by role, from one file or from several laid end to end."""

    frame: pl.DataFrame
    files: list[FileRecord]
    lengths: list[int]
    dialect: Dialect
    zone: str | None = None  # of a typed stamp column
    names: Sequence[str] = ()  # of all the file's columns, for messages
    sheet: str | None = None  # its name, where a workbook has several sheets of bars
