"""Finding the table in the first lines of a text file: its delimiter, header and first row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.formats import shapes
from levpanel.formats.columns import PRICES, STAMPS, SYMBOL_NAMES, check_roles, fold, named_roles
from levpanel.formats.text import CODE_PAGES, DELIMITERS, split_line

HEAD_LINES = 80


@dataclass(frozen=True)
class Table:
    delimiter: str
    skip: int  # lines before the first row
    names: list[str]
    roles: dict[str, int] = field(default_factory=dict)
    headed: bool = True
    symbol: str | None = None  # from a header row such as "Ticker,SPY,SPY"
    code_page: str | None = None


def find_table(head: list[bytes], unicode: bool, mapping: Mapping[str, str]) -> Table:
    """The header is the first line that names three prices. Without one, rows are told by shape.

    Unless `head` is `unicode`, it is tried in each code page for a header that makes sense.
    """
    by_name = {role: name for role, name in mapping.items() if not name.isdecimal()}
    lines = [line.decode(errors="replace") for line in head]
    table = _by_header(lines, by_name)
    for page in () if unicode else CODE_PAGES:
        if table and all(role in named_roles(table.names, mapping) for role in PRICES):
            break
        if other := _by_header([line.decode(page, "replace") for line in head], by_name):
            table = replace(other, code_page=page)
    table = table or _by_shape(lines)

    rows = [split_line(line, table.delimiter) for line in lines[table.skip :]]
    sample = [row for row in rows if shapes.is_bar(row)]
    names = table.names
    roles = named_roles(names, mapping)
    if not table.headed:
        roles = shapes.roles_by_position(sample, roles)
    elif sample and not roles.keys() & set(STAMPS):
        if all(len(row) == len(names) + 1 for row in sample):  # R leaves its row names unnamed
            names = ["", *names]
            roles = named_roles(names, mapping)
        roles = shapes.stamp_roles(sample, taken=set(roles.values())) | roles
    check_roles(roles, names, mapping, priced=shapes.has_prices(sample))
    if not table.headed and "open" not in mapping and not shapes.behave_like_bars(sample, roles):
        raise UnreadableError(
            "It has no header, and its prices do not behave like open, high, low and close. "
            "Number them, as in --columns close=2,high=3,low=4,open=5."
        )
    return replace(table, names=names, roles=roles, symbol=_header_symbol(rows, table.headed))


def _by_header(lines: list[str], mapping: Mapping[str, str]) -> Table | None:
    for at, line in enumerate(lines):
        for delimiter in DELIMITERS:
            if line.count(delimiter) < 2 or not re.search(r"[^\W\d]", line):
                continue
            names = split_line(line, delimiter)
            if delimiter == " " and not any(
                shapes.is_bar(split_line(row, " ")) for row in lines[at + 1 : at + 4]
            ):
                continue  # a sentence about opens, highs and lows
            if len(named_roles(names, mapping).keys() & set(PRICES)) >= 3:
                return Table(delimiter, at + 1, names)
    return None


def _by_shape(lines: list[str]) -> Table:
    marks = [mark for mark in DELIMITERS if any(line.count(mark) >= 4 for line in lines)] or [","]
    split = {mark: [split_line(line, mark) for line in lines] for mark in marks}
    delimiter = marks[0]
    if len(marks) > 1:
        delimiter = max(split, key=lambda mark: sum(map(shapes.is_bar, split[mark])))
    rows = split[delimiter]
    first = next((at for at, row in enumerate(rows) if shapes.is_bar(row)), None)
    if first is None:
        opening = next((line.strip() for line in lines if line.strip()), "")
        raise NotBarsError(f"It has no open, high, low and close. It begins {opening[:60]!r}.")
    width = len(rows[first])
    above = next((row for row in reversed(rows[:first]) if any(row)), [])
    if sum(map(bool, above)) >= 4 and not any(map(shapes.is_stamp, above)):
        return Table(delimiter, first, above)
    while (
        first and any(map(shapes.is_stamp, rows[first - 1][:2])) and len(rows[first - 1]) == width
    ):
        first -= 1  # rows without prices are bars too, if invalid ones
    return Table(delimiter, first, [str(k + 1) for k in range(width)], headed=False)


def _header_symbol(rows: shapes.Rows, headed: bool) -> str | None:
    for row in rows[:2] if headed else []:
        names = set(row[1:]) - {""}
        if row and fold(row[0]) in SYMBOL_NAMES.split() and len(names) == 1:
            return names.pop()
    return None
