"""Parquet files as blocks of rows. Small files of one layout are decoded together."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, BinaryIO

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from levpanel.errors import UnreadableError
from levpanel.formats.cells import Block, FileRecord
from levpanel.formats.columns import PRICES, STAMPS, check_roles, named_roles
from levpanel.formats.dialect import Dialect
from levpanel.settings import Reading

MAGIC = b"PAR1"
BLOCK_ROWS = 1 << 20


@dataclass(frozen=True)
class Layout:
    """Each role's column, and the zone of a typed stamp."""

    roles: dict[str, str]
    zone: str | None
    plain: bool
    """Whether the types leave nothing to infer, so that files can be decoded together."""
    symbol_column: int | None = None

    @cached_property
    def without_symbol(self) -> "Layout":
        roles = {role: name for role, name in self.roles.items() if role != "symbol"}
        return replace(self, roles=roles, symbol_column=None)


@dataclass(frozen=True)
class ParquetFile:
    record: FileRecord
    content: BinaryIO | bytes
    layout: Layout
    rows: int

    @property
    def joinable(self) -> bool:
        small = isinstance(self.content, bytes) and self.rows <= BLOCK_ROWS
        return small and self.layout.plain


class ParquetReader:
    """Opens files, and works out a layout only when the schema differs from the last one's."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._last: tuple[Any, Any, Layout] | None = None

    def open(self, record: FileRecord, stream: BinaryIO) -> ParquetFile:
        content = stream.getvalue() if isinstance(stream, io.BytesIO) else stream
        try:
            reader = pq.ParquetReader()
            reader.open(_native(content))
            footer = reader.metadata
            types = (footer.metadata or {}).get(b"ARROW:schema")  # the zones stand only here
            if not (self._last and self._last[1] == types and self._last[0].equals(footer.schema)):
                layout = _layout(footer.schema.to_arrow_schema(), self._reading)
                self._last = footer.schema, types, layout
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise _damaged(error) from None
        layout = self._last[2]
        record.form = "Parquet"
        record.columns = layout.roles
        if symbol := _only_symbol(footer, layout):
            record.symbol, layout = symbol, layout.without_symbol
        return ParquetFile(record, content, layout, footer.num_rows)

    def blocks(self, file: ParquetFile) -> Iterator[Block]:
        """One file of any size, a block at a time."""
        roles = file.layout.roles
        reading = self._reading
        dialect = Dialect(reading.date_order, reading.decimal, zones=(reading.timezone,))
        try:
            reader = pq.ParquetFile(
                _native(file.content),
                pre_buffer=False,
                buffer_size=1 << 20,
                page_checksum_verification=True,
            )
            for batch in reader.iter_batches(BLOCK_ROWS, columns=list(set(roles.values()))):
                batch.validate(full=True)
                frame = pl.DataFrame({role: _series(batch[name]) for role, name in roles.items()})
                yield Block(frame, [file.record], [frame.height], dialect, file.layout.zone)
        except (pa.ArrowException, OSError, pl.exceptions.PolarsError) as error:
            raise _damaged(error) from None


def joint_block(files: Sequence[ParquetFile]) -> Block:
    """Joinable files of one layout in one scan, which is twice as fast as one scan each."""
    layout = files[0].layout
    contents = [file.content for file in files if isinstance(file.content, bytes)]
    try:
        scan = pl.scan_parquet(contents, hive_partitioning=False)
        frame = scan.select(**{role: pl.selectors.by_name(n) for role, n in layout.roles.items()})
        rows = frame.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(error) from None
    lengths = [file.rows for file in files]
    if rows.height != sum(lengths):
        raise UnreadableError("It holds another number of rows than its footer says.")
    return Block(rows, [file.record for file in files], lengths, Dialect(shared=True), layout.zone)


def _layout(schema: pa.Schema, reading: Reading) -> Layout:
    names, types = schema.names, schema.types
    roles = named_roles(names, reading.columns)
    dated = [
        at for at, kind in enumerate(types) if pa.types.is_timestamp(kind) or pa.types.is_date(kind)
    ]
    if not roles.keys() & set(STAMPS) and len(dated) == 1:
        roles["timestamp"] = dated[0]
    floats = sum(pa.types.is_floating(kind) for kind in types)
    check_roles(
        roles, names, reading.columns, priced=bool(dated) and floats >= 4 and "symbol" not in roles
    )

    if "timestamp" in roles and pa.types.is_time(types[roles["timestamp"]]):
        roles["time"] = roles.pop("timestamp")
    if "timestamp" in roles and not pa.types.is_date(types[roles["timestamp"]]):
        roles = {role: at for role, at in roles.items() if role not in ("date", "time")}
    stamps = [types[roles[role]] for role in STAMPS if role in roles]
    zone = next((kind.tz for kind in reversed(stamps) if pa.types.is_timestamp(kind)), None)
    numeric = all(
        pa.types.is_floating(types[at]) or pa.types.is_integer(types[at])
        for role, at in roles.items()
        if role in (*PRICES, "volume")
    )
    plain = numeric and len(stamps) == 1 and not (zone or "").startswith(("+", "-"))
    flat = not any(pa.types.is_nested(kind) for kind in types)  # else the footer counts otherwise
    named = {role: names[at] for role, at in roles.items()}
    return Layout(named, zone, plain, roles.get("symbol") if flat else None)


def _only_symbol(footer: pq.FileMetaData, layout: Layout) -> str | None:
    """The symbol of all rows, where the footer's statistics show one. It need not be decoded."""
    if layout.symbol_column is None:
        return None
    seen = set()
    for group in range(footer.num_row_groups):
        facts = footer.row_group(group).column(layout.symbol_column).statistics
        if not (
            facts and facts.has_min_max and facts.null_count == 0 and facts.min_raw == facts.max_raw
        ):
            return None
        seen.add(facts.min_raw)
    symbol = seen.pop() if len(seen) == 1 else None
    return symbol.decode().strip() if isinstance(symbol, bytes) and symbol.isascii() else None


def _native(content: BinaryIO | bytes) -> Any:
    return pa.BufferReader(content) if isinstance(content, bytes) else content


def _series(array: pa.Array) -> pl.Series:
    if pa.types.is_timestamp(array.type):  # Polars has no zones such as +05:30
        array = array.cast(pa.timestamp(array.type.unit))
    return pl.Series(array)


def _damaged(error: BaseException) -> UnreadableError:
    cause = str(error).strip().partition("\n")[0]
    if "magic bytes" in cause or "size is" in cause:
        return UnreadableError("It has no Parquet footer: it is truncated or still being written.")
    return UnreadableError(f"It is damaged Parquet ({cause[:200]}).")
