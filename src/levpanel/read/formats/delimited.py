"""Delimited text as blocks of rows, every cell still text."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import BinaryIO

import polars as pl
import pyarrow as pa

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.read.formats.forms import is_named_as_data
from levpanel.read.formats.header import HEAD_LINES, Table, find_any_table, find_table
from levpanel.read.formats.lookalikes import check_not_a_stand_in
from levpanel.read.formats.raw import Block, FileRecord, RawTable, text_schema
from levpanel.read.formats.text import DELIMITERS, Text, split_line
from levpanel.read.formats.wide import stacked
from levpanel.read.parse.columns import STAMPS
from levpanel.read.parse.dialect import Dialect
from levpanel.read.parse.written import looks_like_date
from levpanel.settings import ReadOptions

_SPARK_PART = re.compile(r"/part-\d{5}-[\da-f-]{36}[^/]*$")
"""Spark writes one for a task without rows too."""
_BLANKED = bytes(16)


def text_blocks(record: FileRecord, content: BinaryIO, reading: ReadOptions) -> Iterator[Block]:
    """Its bars' cells by role."""
    find = partial(find_table, mapping=reading.columns)
    table, bodies = _opened(record, content, reading, find)
    sides = {symbol: _labels(own) for symbol, own in table.sides.items()}
    shown = table.roles | next(iter(table.sides.values()), {})
    ordered = sorted(shown.items(), key=lambda item: item[1])
    record.columns = {role: table.names[at] or str(at + 1) for role, at in ordered}
    dialect = Dialect(
        reading.date_order, reading.decimal, table.delimiter, zones=(reading.timezone,)
    )
    wanted = {at for own in (table.roles, *table.sides.values()) for at in own.values()}
    stamps = [str(at) for role, at in table.roles.items() if role in STAMPS]
    is_empty = True
    for body in bodies:
        cells, overflows = _cells(body, table, wanted)
        # Such a row's cells may have slipped, so it loses its stamp and is counted as unreadable.
        cells = cells.with_columns(pl.when(~overflows).then(pl.col(stamps)))
        roles = _labels(table.roles)
        frame = stacked(cells, roles, sides) if sides else cells.select(**roles)
        is_empty = is_empty and not frame["close"].str.contains(r"\d").any()
        yield Block(frame, [record], [frame.height], dialect, names=table.names)
    if is_empty and not record.rows:
        raise NotBarsError("It has a header but no rows.")


def text_table(record: FileRecord, content: BinaryIO, reading: ReadOptions) -> RawTable:
    """All its columns. Empty rows, repeated headers and footers in one cell are no rows."""
    table, bodies = _opened(record, content, reading, find_any_table)
    schema, columns = text_schema(table.names), range(len(table.names))
    is_header = pl.all_horizontal(pl.nth(at).eq_missing(table.names[at]) for at in columns[-2:])

    def batches() -> Iterator[pa.RecordBatch]:
        for body in bodies:
            cells, overflows = _cells(body, table, columns)
            if overflows.any():
                record.unreadable_rows += int(overflows.sum())
                record.detail = f"{cells.filter(overflows).row(0)[0]!r}, which has too many cells"
            is_row = (
                pl.sum_horizontal(pl.all().is_not_null()) >= min(len(columns), 2)
            ) & ~is_header
            rows = cells.filter(~overflows).filter(is_row)
            yield from rows.to_arrow().rename_columns(table.names).cast(schema).to_batches()

    return RawTable(schema, batches(), is_text=True, delimiter=table.delimiter)


def _labels(roles: Mapping[str, int]) -> dict[str, str]:
    return {role: str(at) for role, at in roles.items()}


def _opened(
    record: FileRecord,
    content: BinaryIO,
    reading: ReadOptions,
    find: Callable[[list[bytes], bool], Table],
) -> tuple[Table, Iterator[bytes]]:
    """The table that `find` sees in the first lines, and its rows in blocks."""
    named_as_data = is_named_as_data(record.source.location)
    try:
        text = Text(content, reading.encoding)
        blocks = iter(text)
        first = next(blocks, b"")
        if first.count(b"\n") < HEAD_LINES:  # a last line without an ending is a block of its own
            first += next(blocks, b"")
    except NotBarsError as error:
        raise (UnreadableError(str(error)) if named_as_data else error) from None
    except UnreadableError as error:  # a long line in a log is no loss
        table_like = named_as_data or re.search(r"\.(txt|gz)$", record.source.location, re.I)
        raise (error if table_like else NotBarsError(str(error))) from None
    if not first.strip():
        is_lost = named_as_data and not _SPARK_PART.search(record.source.location)
        raise (UnreadableError if is_lost else NotBarsError)("It is empty.")
    if named_as_data:
        check_not_a_stand_in(first)

    head = first.split(b"\n", HEAD_LINES)[:HEAD_LINES]
    table = find(head, text.encoding is not None)
    _describe(record, text, table)
    body = first[sum(len(line) + 1 for line in head[: table.skip]) :]
    return table, (block for block in chain([body], blocks) if block.strip())


def _describe(record: FileRecord, text: Text, table: Table) -> None:
    encoding = text.encoding or table.code_page or "a legacy code page"
    record.form = f"text, {encoding}, {DELIMITERS[table.delimiter]}"
    record.form += "" if table.headed else ", no header"
    record.symbol = table.symbol


def _check_complete(block: bytes, table: Table, needed: int) -> None:
    last = block.rpartition(b"\n")[2].decode(errors="replace")
    cells = split_line(last, table.delimiter)
    begun = any(looks_like_date(cell) or re.fullmatch(r"[\d./: -]+", cell) for cell in cells[:2])
    if "\0" in last or (begun and len(cells) <= needed):
        raise UnreadableError(
            f"It ends in the middle of a row, {last[:60]!r}: truncated, or still being written."
        )
    if _BLANKED in block:
        raise UnreadableError("A part of it is zero bytes, as after a crash. Get it again.")


def _check_one_order(cells: pl.DataFrame, table: Table) -> None:
    """Files that were joined repeat their header, and must agree on it."""
    names = [name.lower() for name in table.names]
    in_words = cells
    for column in reversed(cells.columns):  # the first leaves next to no rows for the others
        in_words = in_words.filter(~pl.col(column).str.contains(r"^\W*\d").fill_null(False))
    for row in in_words.unique(maintain_order=True).head(HEAD_LINES).iter_rows(named=True):
        for at, cell in row.items():
            if cell and cell.lower() in names and cell.lower() != names[int(at)]:
                raise UnreadableError(
                    f"A later header in it has {cell!r} where the first has "
                    f"{table.names[int(at)]!r}. Save the two tables as two files."
                )


def _cells(block: bytes, table: Table, wanted: Collection[int]) -> tuple[pl.DataFrame, pl.Series]:
    """The `wanted` columns, named by their places, and the rows that have too many cells."""
    _check_complete(block, table, max(wanted))
    if table.delimiter == " ":
        block = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", block))
    elif b' "' in block:  # a quote opens a cell only right after the delimiter
        block = re.sub(rb'(?m)(^|%b) +"' % re.escape(table.delimiter.encode()), rb'\1"', block)
    width = len(table.names)
    header = table.delimiter.join(map(str, range(width + 1))).encode() + b"\n"
    try:
        rows = pl.read_csv(
            header + block,
            separator=table.delimiter,
            columns=sorted({*wanted, width}),
            infer_schema=False,
            truncate_ragged_lines=True,
            encoding="utf8-lossy",
        )
    except pl.exceptions.PolarsError as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise UnreadableError(
            f"It is damaged text; look for a stray quotation mark ({cause!r})."
        ) from None
    if rows.select(pl.any_horizontal(pl.all().str.contains("\n", literal=True).any())).item():
        raise UnreadableError(
            "A cell in it runs over several lines; look for a stray quotation mark."
        )

    def cell(at: int) -> pl.Expr:
        return pl.col(str(at)).str.strip_chars().replace("", None)

    overflows = rows.select(cell(width).is_not_null()).to_series()
    if 10 * overflows.sum() > len(overflows) + 20:
        raise UnreadableError(
            f"Many of its rows have more than {width} cells. Put quotes around numbers that "
            f"contain {table.delimiter!r}, or save it with another delimiter."
        )
    cells = rows.select(map(cell, sorted(wanted)))
    _check_one_order(cells, table)
    return cells, overflows
