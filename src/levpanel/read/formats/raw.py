"""What passes through the reader: a decoder's raw table, its blocks, and the record of its file."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import chain, islice
from typing import Self, TypeAlias

import polars as pl
import pyarrow as pa

from levpanel.errors import NotBarsError, Suggestion, UnreadableError, first_line
from levpanel.read.parse.dialect import Dialect
from levpanel.read.sources.source import Source

SAMPLE_ROWS = 80

Rows = list[list[str]]
Batch: TypeAlias = pa.RecordBatch | pl.DataFrame
"""Delimited text is parsed by Polars, and stays in its frames."""

_t = pa.types
_BINARY = (_t.is_binary, _t.is_large_binary, _t.is_binary_view, _t.is_fixed_size_binary)
_LEAN_NAME = re.compile(r"/\d{8}_[^/]+_(minute|second)_trade\.csv$")
_LEAN = Suggestion({"transform": "lean"}, "The files are named as QuantConnect Lean's are.")


@dataclass(frozen=True)
class RawTable:
    """A table as its file has it, before any column has a role.

    Attributes:
        schema: The columns. Those without names are called column0, column1 and so on.
        read: Gives the columns at these positions, in batches. It can be called once, and raises
            UnreadableError where the file is damaged.
        sample: Gives the first rows as text, with each field of a struct as a cell.
        is_text: Whether every cell is text, which may spell a number or a date.
        delimiter: The delimiter of a text file, which hints at its decimal mark.
        header: A text file's own names, which can be blank or repeat, unlike those of `schema`.
    """

    schema: pa.Schema
    read: Callable[[Sequence[int]], Iterator[Batch]]
    sample: Callable[[], Rows]
    is_text: bool = False
    delimiter: str | None = None
    header: list[str] | None = None

    @classmethod
    def of(
        cls,
        schema: pa.Schema,
        batches: Iterable[pa.RecordBatch],
        is_text: bool = False,
        delimiter: str | None = None,
    ) -> Self:
        """Wrap the batches of a decoder that cannot skip columns."""
        rest = iter(batches)
        first = cache(lambda: list(islice(rest, 1)))

        def read(columns: Sequence[int]) -> Iterator[Batch]:
            return (batch.select(columns) for batch in chain(first(), rest))

        return cls(schema, read, cache(lambda: sample_of(first())), is_text, delimiter)

    @property
    def names(self) -> list[str]:
        """The columns' names as the user sees them in the file."""
        return self.header or self.schema.names

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        """Read these columns into Polars frames, each named by its position: "0", "4"."""
        labels, names = list(map(str, columns)), self.names
        for batch in self.read(columns):
            if isinstance(batch, pl.DataFrame):
                cells = batch.get_columns()
            else:
                cells = list(map(_as_series, batch.columns, (names[at] for at in columns)))
            yield pl.DataFrame(dict(zip(labels, cells, strict=True)))


@dataclass
class FileRecord:
    """What reading one file found. Its bars refer to the file by `number`."""

    source: Source
    number: int
    status: str = "read"
    detail: str | None = None
    suggestions: tuple[Suggestion, ...] = ()  # the settings that would mend a refusal
    note: str | None = None  # the part of the file that was not read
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

    def refuse(self, error: UnreadableError) -> None:
        """Record that the file gives no bars, why, and which settings would help."""
        self.status = "not_bars" if isinstance(error, NotBarsError) else "set_aside"
        self.detail, self.suggestions = str(error), error.suggestions
        self.rows = self.unreadable_rows = 0
        if _LEAN_NAME.search(self.source.name):  # its milliseconds can fail in several ways
            self.suggestions = (_LEAN,)


@dataclass(frozen=True)
class Block:
    """Rows whose columns are named by role, from one file or from several laid end to end."""

    frame: pl.DataFrame
    files: list[FileRecord]
    lengths: list[int]
    dialect: Dialect
    zone: str | None = None  # of a typed timestamp column
    names: Sequence[str] = ()  # of all the file's columns, for messages
    sheet: str | None = None  # its name, where a workbook has several sheets of bars


def text_schema(names: Iterable[str]) -> pa.Schema:
    return pa.schema([(name, pa.large_string()) for name in names])


def is_binary(kind: pa.DataType) -> bool:
    """Whether the type holds bytes, which is how some writers store text."""
    return any(test(kind.value_type if _t.is_dictionary(kind) else kind) for test in _BINARY)


def sample_of(batches: Iterable[pa.RecordBatch]) -> Rows:
    """The first rows as text. A null is blank, and so is a cell that has no plain text."""
    for batch in batches:
        columns = pa.Table.from_batches([batch.slice(0, SAMPLE_ROWS)]).flatten().columns
        return [list(row) for row in zip(*map(_as_text, columns), strict=True)]
    return []


def _as_text(column: pa.ChunkedArray) -> list[str]:
    with suppress(pa.ArrowException, ValueError):
        # Arrow would write a large float, such as an epoch, with an exponent.
        cells = column if _t.is_floating(column.type) else column.cast(pa.large_string())
        return ["" if cell is None else str(cell) for cell in cells.to_pylist()]
    return [""] * len(column)


def _as_series(array: pa.Array, name: str) -> pl.Series:
    try:
        array.validate(full=True)
        if _t.is_dictionary(array.type):
            values = array.dictionary  # Arrow cannot look up in the views that Polars writes
            values = values.cast(pa.large_string()) if _t.is_string_view(values.type) else values
            array = values.take(array.indices)
        if _t.is_timestamp(array.type):  # Polars has no zones such as +05:30
            array = array.cast(pa.timestamp(array.type.unit))
        elif _t.is_date64(array.type):
            array = array.cast(pa.date32())
        elif is_binary(array.type):
            array = array.cast(pa.large_binary()).cast(pa.large_string())
        return pl.Series(array)
    except (pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise UnreadableError(
            f"Its column {name!r}, of the type {array.type}, is damaged or holds bytes that are no "
            f"text ({first_line(error)})."
        ) from None
