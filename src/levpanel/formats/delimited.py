"""Delimited text as blocks of rows, every cell still text."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import polars as pl

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.formats.cells import Block, FileRecord
from levpanel.formats.columns import STAMPS
from levpanel.formats.dialect import Dialect
from levpanel.formats.header import HEAD_LINES, Table, find_table
from levpanel.formats.text import DELIMITERS, Text, split_line
from levpanel.formats.written import looks_like_date
from levpanel.settings import Reading

_TABLE_NAME = re.compile(r"\.(csv|tsv)(\.gz)?$", re.I)


def text_blocks(record: FileRecord, content: BinaryIO, reading: Reading) -> Iterator[Block]:
    named_as_table = bool(_TABLE_NAME.search(record.source.location))
    try:
        text = Text(content, record.source.size, reading.encoding)
        blocks = iter(text)
        first = next(blocks, b"")
    except NotBarsError as error:
        raise (UnreadableError(str(error)) if named_as_table else error) from None
    except UnreadableError as error:  # a long line in a log or a JSON file is no loss
        table_like = named_as_table or re.search(r"\.(txt|gz)$", record.source.location, re.I)
        raise (error if table_like else NotBarsError(str(error))) from None
    if not first.strip():
        raise (UnreadableError if named_as_table else NotBarsError)("It is empty.")

    head = first.split(b"\n", HEAD_LINES)[:HEAD_LINES]
    table = find_table(head, text.encoding is not None, reading.columns)
    _describe(record, text, table)
    dialect = Dialect(
        reading.date_order, reading.decimal, table.delimiter, zones=(reading.timezone,)
    )
    body = first[sum(len(line) + 1 for line in head[: table.skip]) :]
    for block in chain([body], blocks):
        if block.strip():
            _check_complete(block, table)
            frame = _cells(block, table)
            yield Block(frame, [record], [frame.height], dialect)
    if not record.rows and not record.unreadable_rows:
        raise NotBarsError("It has a header but no rows.")


def _describe(record: FileRecord, text: Text, table: Table) -> None:
    encoding = text.encoding or table.code_page or "a legacy code page"
    record.form = f"{'gzipped ' * text.gzipped}text, {encoding}, {DELIMITERS[table.delimiter]}"
    record.form += "" if table.headed else ", no header"
    ordered = sorted(table.roles.items(), key=lambda item: item[1])
    record.columns = {role: table.names[at] or str(at + 1) for role, at in ordered}
    record.symbol = table.symbol


def _check_complete(block: bytes, table: Table) -> None:
    last = block.rpartition(b"\n")[2].decode(errors="replace")
    cells = split_line(last, table.delimiter)
    begun = any(looks_like_date(cell) or re.fullmatch(r"[\d./: -]+", cell) for cell in cells[:2])
    if "\0" in last or (begun and len(cells) <= max(table.roles.values())):
        raise UnreadableError(
            f"It ends in the middle of a row, {last[:60]!r}: truncated, or still being written."
        )


def _cells(block: bytes, table: Table) -> pl.DataFrame:
    """The cells of each role. One more column shows the rows that have too many."""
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
            columns=sorted({*table.roles.values(), width}),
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
    # Such a row's cells may have slipped, so it loses its stamp and is counted as unreadable.
    return rows.select(
        **{
            role: pl.when(~overflows).then(cell(at)) if role in STAMPS else cell(at)
            for role, at in table.roles.items()
        }
    )
