"""Parquet files as blocks of rows. Small files of one layout are decoded together."""

import base64
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, BinaryIO, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from levpanel.errors import UnreadableError, first_line
from levpanel.read.formats.raw import SAMPLE_ROWS, Block, FileRecord, RawTable, Rows, sample_of
from levpanel.read.formats.roles import Layout, has_names, layout_of, table_blocks
from levpanel.read.parse.columns import Roles
from levpanel.read.parse.dialect import Dialect
from levpanel.settings import ReadOptions

MAGIC = b"PAR1"
BLOCK_ROWS = 1 << 20
_BLOCK_COLUMNS = 8
"""A block of more columns has fewer rows."""

_CHECKSUM_FIRST = re.compile(rb"PAR1(?:\x15[\x80-\xff]*[\x00-\x7f]){3}\x15")
"""A page's header begins with three integers in Thrift's compact form. A fourth is its checksum."""
_WHOLE_STAMP = re.compile(rb"(19[89]|20\d)\d-\d\d-\d\d[T ](?!00:00)\d\d:\d\d")
"""A true date, unlike those that spreadsheets put before a time, and a time other than midnight."""
_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError)


@dataclass(frozen=True)
class ParquetFile:
    record: FileRecord
    content: BinaryIO | bytes
    layout: Layout
    rows: int

    @property
    def joinable(self) -> bool:
        """Polars, which decodes files together, verifies no checksums."""
        if not isinstance(self.content, bytes) or _CHECKSUM_FIRST.match(self.content):
            return False
        return self.rows <= BLOCK_ROWS and self.layout.plain


class _Known(NamedTuple):
    """What was worked out for one schema. `texts` has the roles whose columns are text."""

    schema: pq.ParquetSchema
    types: bytes | None
    layout: Layout
    texts: Roles


class ParquetReader:
    """Opens files, and works out a layout only when the schema differs from the last one's."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._last: _Known | None = None

    def open(self, record: FileRecord, stream: BinaryIO) -> ParquetFile:
        content = stream.getvalue() if isinstance(stream, io.BytesIO) else stream
        try:
            reader = pq.ParquetReader()
            reader.open(_native(content))
            footer = reader.metadata
            types = (footer.metadata or {}).get(b"ARROW:schema")  # the zones stand only here
            known = self._last
            if not (known and known.types == types and known.schema.equals(footer.schema)):
                table = parquet_table(content)
                layout = layout_of(table, self._options)
                known = _Known(footer.schema, types, layout, _text_columns(table.schema, layout))
                self._last = known if has_names(table) else None  # else its values decided
        except _DAMAGE as error:
            raise _damaged(error) from None
        layout, texts = known.layout, known.texts
        has_both = "timestamp" in texts and "date" in layout.roles
        if has_both and _is_whole(footer, texts["timestamp"]):
            layout = layout.without_date
        record.form = "Parquet"
        record.columns = layout.shown
        if "symbol" in texts and (symbol := _only_symbol(footer, texts["symbol"])):
            record.symbol, layout = symbol, layout.without_symbol
        return ParquetFile(record, content, layout, footer.num_rows)

    def blocks(self, file: ParquetFile) -> Iterator[Block]:
        """One file of any size, a block at a time."""
        table = parquet_table(file.content)
        return table_blocks(file.record, table, self._options, file.layout)


def parquet_table(content: BinaryIO | bytes) -> RawTable:
    """Open one file. Pages that have checksums are verified as they are read."""
    try:
        file = pq.ParquetFile(
            _native(content), pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True
        )
        schema = _schema(file.metadata)
    except _DAMAGE as error:
        raise _damaged(error) from None

    def batches(rows: int, names: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        try:
            for batch in file.iter_batches(rows, columns=names):
                yield batch.select(names) if names else batch.cast(schema)
        except _DAMAGE as error:
            raise _damaged(error) from None

    def read(columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        rows = max(1, BLOCK_ROWS * _BLOCK_COLUMNS // max(len(columns), _BLOCK_COLUMNS))
        names = schema.names
        if len(columns) < len(names) == len(set(names)):  # PyArrow skips columns by their names
            return batches(rows, [names[at] for at in columns])
        return (batch.select(columns) for batch in batches(rows))

    @cache
    def sample() -> Rows:
        return sample_of(batches(SAMPLE_ROWS))

    return RawTable(schema, read, sample)


def joint_block(files: Sequence[ParquetFile]) -> Block:
    """Decode files of one layout in one scan, which is twice as fast as a scan for each."""
    layout = files[0].layout
    contents = [file.content for file in files if isinstance(file.content, bytes)]
    try:
        scan = pl.scan_parquet(contents, hive_partitioning=False)
        rows = scan.select(**{role: pl.nth(at) for role, at in layout.roles.items()}).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(error) from None
    lengths = [file.rows for file in files]
    if rows.height != sum(lengths):
        raise UnreadableError("It holds another number of rows than its footer says.")
    return Block(rows, [file.record for file in files], lengths, Dialect(shared=True), layout.zone)


def _schema(footer: pq.FileMetaData) -> pa.Schema:
    """Spark's INT96 timestamps are UTC. Where Arrow wrote them, it has recorded what they are."""
    schema = footer.schema.to_arrow_schema()
    stored = (footer.metadata or {}).get(b"ARROW:schema")
    for column in footer.schema:
        if column.physical_type == "INT96" and (at := schema.get_field_index(column.path)) >= 0:
            zone = _recorded_zone(stored, at) if stored else "UTC"
            schema = schema.set(at, pa.field(column.path, pa.timestamp("ns", zone)))
    return schema


def _recorded_zone(stored: bytes, at: int) -> str | None:
    kind = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))).types[at]
    return getattr(kind, "tz", None)


def _text_columns(schema: pa.Schema, layout: Layout) -> Roles:
    """The place in the footer of each role that is text. Other types' statistics are raw bytes."""
    if any(map(pa.types.is_nested, schema.types)):
        return {}
    kinds = [getattr(kind, "value_type", kind) for kind in schema.types]  # also of a dictionary
    return {role: at for role, at in layout.roles.items() if kinds[at] in _TEXT}


def _extremes(footer: pq.FileMetaData, column: int) -> set[bytes]:
    """The least and greatest text of each row group. Empty if one is unknown, or a cell is null."""
    found = set()
    for group in range(footer.num_row_groups):
        facts = footer.row_group(group).column(column).statistics
        if not (facts and facts.has_min_max and facts.null_count == 0):
            return set()
        found |= {facts.min_raw, facts.max_raw}
    return found


def _only_symbol(footer: pq.FileMetaData, column: int) -> str | None:
    """The symbol of all rows, where the footer's statistics show one. It need not be decoded."""
    seen = _extremes(footer, column)
    symbol = seen.pop() if len(seen) == 1 else b""
    return symbol.decode().strip() if symbol.isascii() else None


def _is_whole(footer: pq.FileMetaData, column: int) -> bool:
    """Whether the timestamps have dates and times, so that a date beside them can add nothing."""
    seen = _extremes(footer, column)
    return bool(seen) and all(map(_WHOLE_STAMP.match, seen))


def _native(content: BinaryIO | bytes) -> Any:
    return pa.BufferReader(content) if isinstance(content, bytes) else content


def _damaged(error: BaseException) -> UnreadableError:
    cause = first_line(error)
    if "magic bytes" in cause or "size is" in cause:
        return UnreadableError("It has no Parquet footer: it is truncated or still being written.")
    return UnreadableError(f"It is damaged Parquet ({cause}).")
