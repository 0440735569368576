"""A table as its file has it, before any column has a role."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa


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
