"""Finding the table in the first lines of a text file: its delimiter, header and first row.

The first of these that fits is the table: records of fixed width; symbols side by side; a line that
names three prices; rows that look like bars; or rows of one width. `roles` says what it holds.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from levpanel.errors import NotBarsError
from levpanel.read.formats import values
from levpanel.read.formats.raw import Rows
from levpanel.read.formats.text import CODE_PAGES, DELIMITERS, split_line
from levpanel.read.formats.wide import sides_in_levels, sides_in_names
from levpanel.read.parse.columns import (
    PRICES,
    SYMBOL_NAMES,
    VALUES,
    fold,
    has_timestamps,
    named_roles,
)

HEAD_LINES = 80
_NUMERAL = re.compile(r"[-+]?\d[\d.,:]*")


@dataclass(frozen=True)
class Head:
    """The top of a table in text.

    Attributes:
        skip: The number of lines before the first row.
        header: The columns' names, or None without a header line.
        rows: The rows among the file's first lines.
        symbol: The symbol of a second header row, such as "Ticker,SPY,SPY".
        code_page: The legacy code page in which the header makes sense.
    """

    delimiter: str
    skip: int
    width: int
    header: list[str] | None = None
    rows: Rows = field(default_factory=list)
    symbol: str | None = None
    code_page: str | None = None

    @property
    def distinct_names(self) -> list[str]:
        """Names that SQL can use. A first column of timestamps without a name is `timestamp`."""
        header = list(self.header or [""] * self.width)
        is_index = self.header and (self.symbol or not header[0])
        if is_index and _first_dated(self.rows) is not None:
            header[0] = header[0] if has_timestamps(named_roles(header, {})) else "timestamp"
        names: dict[str, str] = {}
        for at, name in enumerate(header):
            distinct = name or f"column{at}"
            while distinct.casefold() in names:
                distinct += f"_{at}"
            names[distinct.casefold()] = distinct
        return list(names.values())


def find_head(raw_lines: list[bytes], is_unicode: bool, mapping: Mapping[str, str]) -> Head:
    """Find the table in a file's first lines. `mapping` is --columns.

    Unless the lines are Unicode, each code page is tried for a header that makes sense.
    """
    lines = [line.decode(errors="replace") for line in raw_lines]
    if values.is_fixed_width(lines):
        return _with_rows(Head("\t", 0, 1), lines)
    if not mapping.keys() & set(VALUES) and (wide := _side_by_side(lines)):
        return _with_rows(wide, lines)
    headed = _headed(raw_lines, is_unicode, mapping)
    if head := headed or _by_bars(lines) or _by_widths(lines):
        head = _with_rows(head, lines)
        # A note may list the columns. A first row that is cut short is left to be found as that.
        if values.has_figures(head.rows) or (len(head.rows) == 1 and any(head.rows[0])):
            return _with_symbol(_with_row_names(head, mapping)) if head.header else head
    if headed:
        raise NotBarsError("It has a header but no rows.")
    opening = next((line.strip() for line in lines if line.strip()), "")
    raise NotBarsError(f"It has no open, high, low and close. It begins {opening[:60]!r}.")


def _with_rows(head: Head, lines: list[str]) -> Head:
    return replace(head, rows=[split_line(line, head.delimiter) for line in lines[head.skip :]])


def _under(names: list[str], delimiter: str, skip: int) -> Head:
    return Head(delimiter, skip, len(names), names)


def _with_row_names(head: Head, mapping: Mapping[str, str]) -> Head:
    """R writes row names without a name, so its rows have one cell more than its header."""
    header = head.header or []
    dated = [row for row in head.rows[:10] if values.is_dated(row[:2])]
    if not dated or any(len(row) != head.width + 1 for row in dated):
        return head
    repeats_date = all(map(values.is_timestamp, dated[0][:2]))
    is_free = repeats_date or not has_timestamps(named_roles(header, mapping))
    if is_free and any(row[-1] for row in dated):  # a blank is left by a trailing delimiter
        return replace(head, width=head.width + 1, header=["", *header])
    return head


def _with_symbol(head: Head) -> Head:
    """yfinance names the symbol in a second header row, and its index in a third."""
    for row in head.rows[:2]:
        names = set(row[1:]) - {""}
        if row and fold(row[0]) in SYMBOL_NAMES.split() and len(names) == 1:
            more = _first_dated(head.rows) or 0
            return replace(head, symbol=names.pop(), skip=head.skip + more, rows=head.rows[more:])
    return head


def _first_dated(rows: Rows) -> int | None:
    dated = (at for at, row in enumerate(rows[:3]) if row and values.is_timestamp(row[0]))
    return next(dated, None)


def _side_by_side(lines: list[str]) -> Head | None:
    """Find symbols under one header line or two. Two give names such as ('Open', 'AAA')."""
    top = next((at for at, line in enumerate(lines) if _is_filled(line)), 0)
    delimiter = max(",;\t|", key=lines[top].count)
    if lines[top].count(delimiter) < len(PRICES) or len(lines) < top + 2:
        return None
    first, second = (split_line(line, delimiter) for line in lines[top : top + 2])
    sides, levels = sides_in_names(first), 1
    if not sides and len(first) == len(second) and not values.is_bar(second):
        pairs = list(zip(first, second, strict=True))
        sides, levels = sides_in_levels([("", ""), *pairs[1:]]), 2  # the first names the levels
    # One symbol below the fields' names is an ordinary table with a second header row.
    is_ordinary = len(sides) == 1 and levels == 2 and next(iter(sides)) not in first
    if not sides or is_ordinary:
        return None
    rows = (split_line(line, delimiter) for line in lines[top + levels :])
    dated = [row for row in rows if values.is_dated(row[:3])]
    taken = {at for roles in sides.values() for at in roles.values()}
    if not (times := values.timestamp_roles(dated, taken) if dated else {}):
        return None

    names = list(first) if levels == 1 else [""] * len(first)
    if levels == 2:
        for symbol, roles in sides.items():
            for role, at in roles.items():
                names[at] = str((role.title(), symbol))
    for role, at in times.items():
        names[at] = first[at] if role in named_roles([first[at]], {}) else role
    return _under(names, delimiter, top + levels)


def _is_filled(line: str) -> bool:
    return sum(map(bool, re.split(r"[,;\t|]", line.strip(), maxsplit=12))) >= len(PRICES)


def _headed(raw_lines: list[bytes], is_unicode: bool, mapping: Mapping[str, str]) -> Head | None:
    by_name = {role: name for role, name in mapping.items() if not name.isdecimal()}
    head = _by_header([line.decode(errors="replace") for line in raw_lines], by_name)
    for page in () if is_unicode else CODE_PAGES:
        if head and named_roles(head.header or [], mapping).keys() >= set(PRICES):
            break
        if other := _by_header([line.decode(page, "replace") for line in raw_lines], by_name):
            head = replace(other, code_page=page)
    return head


def _by_header(lines: list[str], mapping: Mapping[str, str]) -> Head | None:
    """Find the first line that names three prices."""
    for at, line in enumerate(lines):
        for delimiter in DELIMITERS:
            if line.count(delimiter) < 2 or not re.search(r"[^\W\d]", line):
                continue
            below = (split_line(row, delimiter) for row in lines[at + 1 : at + 4])
            if delimiter == " " and not any(map(values.is_bar, below)):
                continue  # a sentence about opens, highs and lows
            names = split_line(line, delimiter)
            if len(named_roles(names, mapping).keys() & set(PRICES)) >= 3:
                return _under(names, delimiter, at + 1)
    return None


def _by_bars(lines: list[str]) -> Head | None:
    """Find the delimiter that gives most rows like bars, and perhaps a header above those."""
    marks = [mark for mark in DELIMITERS if any(line.count(mark) >= 4 for line in lines)] or [","]
    split = {mark: [split_line(line, mark) for line in lines] for mark in marks}
    delimiter = marks[0]
    if len(marks) > 1:
        delimiter = max(split, key=lambda mark: sum(map(values.is_bar, split[mark])))
    rows = split[delimiter]
    first = next((at for at, row in enumerate(rows) if values.is_bar(row)), None)
    if first is None:
        return None
    width = len(rows[first])
    while first and len(rows[first - 1]) == width and values.is_dated(rows[first - 1]):
        first -= 1  # rows without prices are bars too, if invalid ones
    above = next((row for row in reversed(rows[:first]) if any(row)), [])
    filled = list(filter(None, above))
    if len(filled) < 4 or values.is_dated(above):
        return Head(delimiter, first, width)
    is_numbering = filled == list(map(str, range(len(filled))))  # as pandas names columns
    if sum(bool(_NUMERAL.fullmatch(cell)) for cell in filled) >= 2 and not is_numbering:
        return None  # the rows above are data, so the bar's date is a number by chance
    return _under(above, delimiter, first)


def _by_widths(lines: list[str]) -> Head | None:
    """Find the rows that one delimiter cuts into equally many cells. Commas may be decimal."""
    for delimiter in "\t;|, ":
        rows = {at: split_line(line, delimiter) for at, line in enumerate(lines) if line.strip()}
        widths = Counter(map(len, rows.values()))
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        if width < 2 or 2 * count <= len(rows):
            continue
        full = [at for at, row in rows.items() if len(row) == width]
        first = next((at for at in full if not _is_words(rows[at])), full[0] + 1)
        above = [at for at in full if at < first]
        if not above:
            return Head(delimiter, full[0], width)
        header = max(above, key=lambda at: len(named_roles(rows[at], {})))  # a title has fewer
        return _under(rows[header], delimiter, header + 1)
    return None


def _is_words(row: list[str]) -> bool:
    return not (values.is_dated(row) or any(map(_NUMERAL.fullmatch, row)))
