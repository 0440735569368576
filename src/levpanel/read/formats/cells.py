"""What every format's decoder gives: blocks of cells, and a record of the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from levpanel.read.parse.dialect import Dialect
from levpanel.read.sources.source import Source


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
