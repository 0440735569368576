"""Delimited text as a raw table, with every cell still text."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import BinaryIO

import polars as pl

from levpanel.errors import NotBarsError, UnreadableError, first_line
from levpanel.read.formats.header import HEAD_LINES, Head, find_head
from levpanel.read.formats.raw import FileRecord, RawTable, text_schema
from levpanel.read.formats.text import DELIMITERS, Text, split_line
from levpanel.read.parse.written import looks_like_date
from levpanel.read.sources.source import is_named_as_data
from levpanel.settings import ReadOptions

_SPARK_PART = re.compile(r"/part-\d{5}-[\da-f-]{36}[^/]*$")
"""Spark writes such a file even for a task without rows."""
_MARKUP = re.compile(rb"\s*<(\?xml|!doctype|html|table|head|meta)\b", re.I)
_BLANKED = bytes(16)


def text_table(record: FileRecord, content: BinaryIO, options: ReadOptions) -> RawTable:
    """Open the table in a text file. Rows with too many cells are counted in `record`."""
    encoding, first, later = _opened(record.source.location, content, options.encoding)
    lines = first.split(b"\n", HEAD_LINES)[:HEAD_LINES]
    mapping = {} if options.transform else options.columns  # which then names the query's columns
    head = find_head(lines, encoding is not None, mapping)
    body = first[sum(len(line) + 1 for line in lines[: head.skip]) :]

    encoding = encoding or head.code_page or "a legacy code page"
    record.form = f"text, {encoding}, {DELIMITERS[head.delimiter]}"
    record.form += "" if head.header else ", no header"
    record.symbol = head.symbol

    def read(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        for block in filter(bytes.strip, chain([body], later)):
            cells, overflows = _cells(block, head, columns)
            if overflows.any():  # their cells may have slipped into the wrong columns
                _count_lost(record, cells.filter(overflows))
                cells = cells.filter(~overflows)
            yield cells

    schema = text_schema(head.distinct_names)
    return RawTable(schema, read, lambda: head.rows, True, head.delimiter, head.header)


def _opened(
    location: str, content: BinaryIO, encoding: str | None
) -> tuple[str | None, bytes, Iterator[bytes]]:
    """Return the text's encoding, its first block of lines, and the later blocks."""
    named_as_data = is_named_as_data(location)
    try:
        text = Text(content, encoding)
        blocks = iter(text)
        first = next(blocks, b"")
        if first.count(b"\n") < HEAD_LINES:  # a last line without an ending is a block by itself
            first += next(blocks, b"")
    except NotBarsError as error:
        raise (UnreadableError(str(error)) if named_as_data else error) from None
    except UnreadableError as error:  # a long line in a log is no loss
        table_like = named_as_data or re.search(r"\.(txt|gz)$", location, re.I)
        raise (error if table_like else NotBarsError(str(error))) from None
    if not first.strip():
        is_lost = named_as_data and not _SPARK_PART.search(location)
        raise (UnreadableError if is_lost else NotBarsError)("It is empty.")
    if named_as_data and _MARKUP.match(first):
        raise UnreadableError("It is a web page or XML. Download it again, or save it as CSV.")
    if named_as_data and first.startswith(b"version https://git-lfs."):
        raise UnreadableError("It only points to a file in Git LFS. Run `git lfs pull`.")
    return text.encoding, first, blocks


def _count_lost(record: FileRecord, rows: pl.DataFrame) -> None:
    """Count the rows that have a number. A footer with many commas is no loss."""
    lost = rows.filter(pl.any_horizontal(pl.all().str.contains(r"^\W*\d[\d.,]*$")))
    if lost.height:
        record.unreadable_rows += lost.height
        record.detail = record.detail or f"{lost[0, 0]!r}, which has too many cells"


def _check_complete(block: bytes, head: Head, needed: int) -> None:
    last = block.rpartition(b"\n")[2].decode(errors="replace")
    cells = split_line(last, head.delimiter)
    begun = any(looks_like_date(cell) or re.fullmatch(r"[\d./: -]+", cell) for cell in cells[:2])
    if "\0" in last or (begun and len(cells) <= needed):
        raise UnreadableError(
            f"It ends in the middle of a row, {last[:60]!r}: truncated, or still being written."
        )
    if _BLANKED in block:
        raise UnreadableError("A part of it is zero bytes, as after a crash. Get it again.")


def _check_one_order(cells: pl.DataFrame, head: Head) -> None:
    """Files that were joined repeat their header, and must agree on it."""
    if not (header := head.header):
        return
    names = [name.lower() for name in header]
    in_words = cells
    for column in reversed(cells.columns):  # the first leaves next to no rows for the others
        in_words = in_words.filter(~pl.col(column).str.contains(r"^\W*\d").fill_null(False))
    for row in in_words.unique(maintain_order=True).head(HEAD_LINES).iter_rows(named=True):
        for at, cell in row.items():
            if cell and cell.lower() in names and cell.lower() != names[int(at)]:
                raise UnreadableError(
                    f"A later header in it has {cell!r} where the first has "
                    f"{header[int(at)]!r}. Save the two tables as two files."
                )


def _cells(block: bytes, head: Head, wanted: Sequence[int]) -> tuple[pl.DataFrame, pl.Series]:
    """Parse the `wanted` columns, named by position, and mark the rows with too many cells."""
    _check_complete(block, head, max(wanted))
    if head.delimiter == " ":
        block = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", block))
    elif b' "' in block:  # a quote opens a cell only right after the delimiter
        block = re.sub(rb'(?m)(^|%b) +"' % re.escape(head.delimiter.encode()), rb'\1"', block)
    width = head.width
    header = head.delimiter.join(map(str, range(width + 1))).encode() + b"\n"
    try:
        rows = pl.read_csv(
            header + block,
            separator=head.delimiter,
            columns=sorted({*wanted, width}),
            infer_schema=False,
            truncate_ragged_lines=True,
            encoding="utf8-lossy",
        )
    except pl.exceptions.PolarsError as error:
        cause = first_line(error)[:120]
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
            f"contain {head.delimiter!r}, or save it with another delimiter."
        )
    cells = rows.select(map(cell, wanted))
    _check_one_order(cells, head)
    return cells, overflows
