"""Finding the table in the first lines of a text file: its delimiter, header and first row."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.read.formats import lookalikes, shapes
from levpanel.read.formats.text import CODE_PAGES, DELIMITERS, split_line
from levpanel.read.formats.wide import Sides, sides_in_levels, sides_in_names
from levpanel.read.parse.columns import (
    PRICES,
    STAMPS,
    SYMBOL_NAMES,
    VALUES,
    check_not_data,
    check_roles,
    fold,
    named_roles,
)

HEAD_LINES = 80
_NUMERAL = re.compile(r"[-+]?\d[\d.,:]*")


@dataclass(frozen=True)
class Table:
    delimiter: str
    skip: int  # lines before the first row
    names: list[str]
    roles: dict[str, int] = field(default_factory=dict)
    headed: bool = True
    symbol: str | None = None  # from a header row such as "Ticker,SPY,SPY"
    code_page: str | None = None
    sides: Sides[int] = field(default_factory=dict)  # the roles are then only stamps


def find_table(head: list[bytes], unicode: bool, mapping: Mapping[str, str]) -> Table:
    """The header is the first line that names three prices. Without one, rows are told by shape.

    Unless `head` is `unicode`, it is tried in each code page for a header that makes sense.
    """
    lines = [line.decode(errors="replace") for line in head]
    if not mapping.keys() & set(VALUES) and (wide := _side_by_side(lines)):
        return wide
    try:
        table = _headed(head, unicode, mapping) or _by_shape(lines)
    except NotBarsError:
        _check_not_data(lines, mapping)
        raise

    rows = [split_line(line, table.delimiter) for line in lines[table.skip :]]
    _check_not_a_note(rows)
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
    is_priced = shapes.has_prices(sample)
    if not (table.headed or is_priced):
        lookalikes.check_not_trades(sample)
    check_roles(roles, names, mapping, is_priced)
    if not table.headed and "open" not in mapping and not shapes.behave_like_bars(sample, roles):
        raise UnreadableError(
            "It has no header, and its prices do not behave like open, high, low and close. "
            "Number them, as in --columns close=2,high=3,low=4,open=5."
        )
    return replace(table, names=names, roles=roles, symbol=_header_symbol(rows, table.headed))


def find_any_table(head: list[bytes], unicode: bool) -> Table:
    """A table that need not hold bars. Without a header, its columns are column0 and so on."""
    lines = [line.decode(errors="replace") for line in head]
    if lookalikes.is_fixed_width(lines):
        return Table("\t", 0, ["column0"], headed=False)
    if wide := _side_by_side(lines):
        return _with_paired_names(wide)
    if not (table := _headed(head, unicode, {}) or _by_widths(lines)):
        raise NotBarsError(f"It holds no table. It begins {lines[0].strip()[:60]!r}.")
    rows = [split_line(line, table.delimiter) for line in lines[table.skip :]]
    _check_not_a_note(rows)
    table = replace(table, symbol=_header_symbol(rows, table.headed))
    table = _with_its_index(table, rows) if table.headed else table
    names: list[str] = []
    for at, name in enumerate(table.names):
        is_taken = name.casefold() in map(str.casefold, names)
        names.append(f"{name}_{at}" if is_taken else name or f"column{at}")
    return replace(table, names=names)


def _with_its_index(table: Table, rows: shapes.Rows) -> Table:
    """A first column of stamps is `timestamp`, where pandas or R gave it no name of its own."""
    first = next((at for at, row in enumerate(rows[:3]) if row and shapes.is_stamp(row[0])), None)
    if first is None:
        return table
    names = table.names
    if len(rows[first]) == len(names) + 1 and rows[first][-1]:
        names = ["", *names]
    if (table.symbol or not names[0]) and not named_roles(names, {}).keys() & set(STAMPS):
        names = ["timestamp", *names[1:]]
    return replace(table, names=names, skip=table.skip + (first if table.symbol else 0))


def _with_paired_names(wide: Table) -> Table:
    """Columns under two header rows are named as pandas names them in Parquet."""
    names = [f"column{at}" for at in range(len(wide.names))]
    if sides_in_names(wide.names):
        names = [name or names[at] for at, name in enumerate(wide.names)]
    else:
        for symbol, own in wide.sides.items():
            for role, at in own.items():
                names[at] = str((role.title(), symbol))
    for role, at in wide.roles.items():
        names[at] = wide.names[at] if named_roles([wide.names[at]], {}).get(role) == 0 else role
    return Table(wide.delimiter, wide.skip, names)


def _check_not_a_note(rows: shapes.Rows) -> None:
    """A note may list the columns. A first row that is cut short is left to be found as that."""
    is_begun = len(rows) == 1 and any(rows[0])
    if not (lookalikes.has_figures(rows) or is_begun):
        raise NotBarsError("It has a header but no rows.")


def _headed(head: list[bytes], unicode: bool, mapping: Mapping[str, str]) -> Table | None:
    by_name = {role: name for role, name in mapping.items() if not name.isdecimal()}
    table = _by_header([line.decode(errors="replace") for line in head], by_name)
    for page in () if unicode else CODE_PAGES:
        if table and all(role in named_roles(table.names, mapping) for role in PRICES):
            break
        if other := _by_header([line.decode(page, "replace") for line in head], by_name):
            table = replace(other, code_page=page)
    return table


def _side_by_side(lines: list[str]) -> Table | None:
    """Under one header line or two. pandas may add a third, with only the name of its index."""
    titles = next((at for at, line in enumerate(lines) if _is_filled(line)), 0)
    table = _wide_from_the_top(lines[titles:])
    return table and replace(table, skip=titles + table.skip)


def _is_filled(line: str) -> bool:
    return sum(map(bool, re.split(r"[,;\t|]", line.strip(), maxsplit=12))) >= len(PRICES)


def _wide_from_the_top(lines: list[str]) -> Table | None:
    delimiter = max(",;\t|", key=lines[0].count)
    if lines[0].count(delimiter) < len(PRICES) or len(lines) < 2:
        return None
    first, second = (split_line(line, delimiter) for line in lines[:2])
    sides, skip = sides_in_names(first), 1
    if not sides and len(first) == len(second) and not shapes.is_bar(second):
        pairs = list(zip(first, second, strict=True))
        sides, skip = sides_in_levels([("", ""), *pairs[1:]]), 2  # the first names the levels
    rows = (split_line(line, delimiter) for line in lines[skip:])
    sample = [row for row in rows if any(map(shapes.is_stamp, row[:3]))]
    # One symbol below the fields' names is an ordinary table with a second header row.
    is_ordinary = len(sides) == 1 and skip == 2 and next(iter(sides)) not in first
    if not sides or not sample or is_ordinary:
        return None
    taken = {at for own in sides.values() for at in own.values()}
    if not (stamps := shapes.stamp_roles(sample, taken)):
        return None
    return Table(delimiter, skip, first, stamps, sides=sides)


def _by_widths(lines: list[str]) -> Table | None:
    """The rows that one delimiter cuts into the same number of cells. Commas may be decimal."""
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
            return Table(delimiter, full[0], [f"column{k}" for k in range(width)], headed=False)
        known = {at: len(named_roles(rows[at], {})) for at in above}  # a title has fewer
        header = max(known, key=known.__getitem__)
        return Table(delimiter, header + 1, rows[header])
    return None


def _is_words(row: list[str]) -> bool:
    return not any(_NUMERAL.fullmatch(cell) or shapes.is_stamp(cell) for cell in row)


def _check_not_data(lines: list[str], mapping: Mapping[str, str]) -> None:
    lookalikes.check_not_tagged(lines)
    if lookalikes.is_fixed_width(lines):
        raise UnreadableError(
            "It has records of fixed width. Cut them with --transform, which has each as column0. "
            "For B3's COTAHIST files, add --transform b3-cotahist."
        )
    if table := _by_widths(lines):
        check_not_data(table.names, named_roles(table.names, mapping))
        rows = [split_line(line, table.delimiter) for line in lines[table.skip :] if line.strip()]
        if not table.headed and shapes.has_prices(rows):
            raise UnreadableError(
                f"It has rows of prices, such as {lines[table.skip][:60]!r}, but no stamps that "
                "can be read. Build them with --transform."
            )
        if not table.headed and table.delimiter != " ":
            lookalikes.check_not_trades(rows)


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
        if all(map(_NUMERAL.fullmatch, above)) and shapes.has_prices([above]):
            raise NotBarsError("Only a few of its rows begin with what may be a date.")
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
