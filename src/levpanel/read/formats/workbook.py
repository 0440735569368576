"""Workbooks. Each sheet becomes delimited text, so that titles and headers follow one rule."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, BinaryIO

from levpanel.errors import UnreadableError, first_line
from levpanel.read.formats.header import HEAD_LINES
from levpanel.read.parse.columns import PRICES, bar_roles
from levpanel.read.sources.containers import Container
from levpanel.read.sources.streams import chunks_of

MAX_CELLS = 20_000_000
"""The limit is on the rectangle that a sheet uses, which is held in memory whole."""

Rows = list[list[Any]]
Place = tuple[int, int]  # a row and a column

_ROUNDING = timedelta(milliseconds=50)
"""A timestamp is a fraction of days. Added up by a formula, it drifts off its second."""
_COLUMN, _ROW = re.compile(rb""" r=["']([A-Z]{1,3})\d"""), re.compile(rb""" r=["'][A-Z]*(\d+)""")


@dataclass(frozen=True)
class Sheet:
    name: str
    text: bytes  # UTF-8, with tabs
    has_second_table: bool  # to the right of the first, which alone is in `text`


def sheets(content: BinaryIO, stored_size: int) -> Iterator[Sheet]:
    try:
        from python_calamine import CalamineWorkbook, SheetTypeEnum
    except ImportError:
        raise UnreadableError("It is a workbook. Install levpanel's extra `excel`.") from None
    packed = content.read()
    if packed.startswith(b"PK"):
        _check_size(Container(io.BytesIO(packed), stored_size))
    book = _called(CalamineWorkbook.from_filelike, io.BytesIO(packed))
    for facts in book.sheets_metadata:
        if facts.typ == SheetTypeEnum.WorkSheet:
            sheet = _called(book.get_sheet_by_name, facts.name)
            if sheet.height:
                rows = _called(sheet.to_python)
                _fill_merged(rows, sheet.merged_cell_ranges or [], sheet.start or (0, 0))
                _restore_midnights(rows)
                yield _as_text(facts.name, rows)


def _fill_merged(rows: Rows, ranges: list[tuple[Place, Place]], corner: Place) -> None:
    """pandas merges the cells that repeat a label. One that is alone in its row is a title."""
    for first, last in ranges:
        (top, left), (bottom, right) = ((r - corner[0], c - corner[1]) for r, c in (first, last))
        if not (0 <= top < len(rows) and 0 <= left < len(rows[top])):
            continue
        is_title = rows[top].count("") >= len(rows[top]) - 1
        if not is_title and (top == bottom or left == right):
            label = rows[top][left]
            is_heading = top != bottom and bool(_price_places(rows[top]))
            for row in [] if is_heading else rows[top : bottom + 1]:
                row[left : right + 1] = [label] * len(row[left : right + 1])


def _restore_midnights(rows: Rows) -> None:
    """A timestamp at midnight comes as a date alone, which would make its bar a daily one."""
    for at in range(len(rows[0])):
        kinds = Counter(type(row[at]) for row in rows)
        if kinds[datetime] > kinds[date] > 0:
            for row in rows:
                if type(row[at]) is date:
                    row[at] = datetime.combine(row[at], time())


def _called(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise UnreadableError(
            f"It is a damaged or locked workbook ({first_line(error)})."
        ) from None


def _check_size(book: Container) -> None:
    """One far cell makes a small file fill the memory, so each sheet's corner is found first."""
    for name in book.members:
        if "worksheets/" in name and name.endswith(".xml"):
            columns, rows, rest = 0, 0, b""
            with book.extract(name) as xml:
                for chunk in chunks_of(xml):
                    text, rest = rest + chunk, chunk[-20:]
                    columns = max([columns, *map(_column_number, set(_COLUMN.findall(text)))])
                    rows = max([rows, *map(int, set(_ROW.findall(text)))])
            if rows * columns > MAX_CELLS:
                raise UnreadableError(
                    f"A sheet spans {rows:,} rows and {columns:,} columns, beyond the limit of "
                    f"{MAX_CELLS:,} cells. Clear its far cells, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))


def _as_text(name: str, rows: Rows) -> Sheet:
    """The table ends at the first empty column after its prices. Beyond lie working columns."""
    end, has_second = len(rows[0]), False
    for at, row in enumerate(rows[:HEAD_LINES]):
        if places := _price_places(row):
            empty = (k for k in range(max(places), end) if all(r[k] == "" for r in rows[at:]))
            end = next(empty, end)
            has_second = bool(_price_places(row[end:]))
            break
    text = io.StringIO()
    csv.writer(text, "excel-tab").writerows([_written(cell) for cell in row[:end]] for row in rows)
    return Sheet(name, text.getvalue().encode(), has_second)


def _price_places(row: list[Any]) -> list[int]:
    places = [at for role, at in bar_roles(list(map(str, row))).items() if role in PRICES]
    return places if len(places) >= 3 else []


def _written(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, time):
        return _written(datetime.combine(date.min, cell)).partition(" ")[2]
    if isinstance(cell, datetime):
        nearest = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(nearest if abs(nearest - cell) < _ROUNDING else cell)
    return " ".join(str(cell).split())
