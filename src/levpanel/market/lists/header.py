"""Finding the header of a list of symbols, where a column's name can be a ticker too: SYM, CODE."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from levpanel.read.formats.text import DELIMITERS, split_line
from levpanel.read.parse.columns import MAX_COLUMNS, match_roles
from levpanel.read.parse.numbers import looks_like_number
from levpanel.read.parse.written import looks_like_date

_HEAD_LINES = 50
"""How far down a header is looked for, and how many lines below it are compared with it."""
_TICKER_LETTERS = 5
"""Most tickers are no longer. STOCK is a likely ticker, and TICKER or WATCHLIST a likely word."""


@dataclass(frozen=True)
class Header:
    """A line that names the symbol's column, with the lines around it split as it is."""

    at: int
    delimiter: str
    cells: list[str]
    roles: dict[str, int]
    above: list[list[str]]
    below: list[list[str]]

    @property
    def name(self) -> str:
        return self.cells[self.roles["symbol"]]

    def symbols(self, rows: list[list[str]]) -> list[str]:
        """The cells of `rows` that lie in the symbol's column and could be symbols."""
        at = self.roles["symbol"]
        return [row[at] for row in rows if at < len(row) and not is_prose(row[at]) and row[at]]

    def rows_above(self) -> list[list[str]]:
        """The lines above that are wide enough to be rows of the table."""
        return [row for row in self.above if _width(row) >= _width(self.cells)]


def find_header(lines: list[str], names: Mapping[str, str]) -> tuple[Header | None, list[str]]:
    """The header, if there is one, and a sentence for each doubt about it.

    `names` has each role's usual names. A line is taken for the header when only titles lie above
    it, and it is unlike the rows below. In `aapl, msft, sym, ibm`, no line is.
    """
    doubts = []
    for line in sorted(_candidates(lines, names), key=_rank):
        if not all(_is_title(cell, line) for cell in line.symbols(line.rows_above())):
            if _stands_out(line):
                doubts.append(_kept(line))
        elif _is_plainly_header(line):
            return line, _lost_titles(line)
        elif _is_likely_header(line):
            return line, [*_lost_titles(line), _taken(line)]
        elif len(line.cells) == 1:
            doubts.append(_kept(line))
    return None, doubts[:1]


def is_prose(cell: str) -> bool:
    """Whether it is plainly words. NSE:INFY, BRK B and AAPL US Equity are not."""
    words = re.search(r"\S\s+\S{3}|:\s|:$", cell)
    return bool(words) and not re.fullmatch(r"\S+ [A-Z]{2} Equity", cell)


def _candidates(lines: list[str], names: Mapping[str, str]) -> Iterator[Header]:
    for delimiter in DELIMITERS:
        rows = [split_line(line, delimiter)[:MAX_COLUMNS] for line in lines[: 2 * _HEAD_LINES]]
        for at, cells in enumerate(rows[:_HEAD_LINES]):
            roles = match_roles(cells, names)
            if "symbol" not in roles or (delimiter == " " and len(roles) < max(len(cells), 2)):
                continue
            if len(cells) == 1 and re.search(r"[,;|\t]", lines[at]):
                continue  # split at the wrong mark
            below = [row for row in rows[at + 1 :] if any(row) and row != cells]
            yield Header(at, delimiter, cells, roles, rows[:at], below)


def _rank(line: Header) -> tuple[int, int, int]:
    """The line that names the most columns is tried first, then the highest, then the widest."""
    return -_named(line), line.at, -len(line.cells)


def _is_plainly_header(line: Header) -> bool:
    """Whether it is spelt as no ticker is, names several columns, or is unlike the rows below."""
    if re.search(r"(?i)symbol|\s|[^\x00-\x7f]", line.name) or _named(line) > 2:
        return True
    if line.below and (_named(line) > 1 or _heads_numbers(line)):
        return True
    return _stands_out(line) and _is_long(line.name)


def _is_likely_header(line: Header) -> bool:
    """Whether it is in another case than the symbols, or a long word with a table or title."""
    if any(looks_like_date(cell) or _is_number(cell) for cell in line.cells):
        return False
    in_a_table = len(line.cells) > 1 and bool(line.below)
    titled = any(map(any, line.above))
    return _stands_out(line) or (_is_long(line.name) and (in_a_table or titled))


def _is_title(cell: str, line: Header) -> bool:
    """Whether one word above `line` is unlike a symbol, as Watchlist is above AAPL and IBM."""
    if not line.below:
        return False
    if cell.istitle() and cell.isalpha() and not _like_the_symbols(cell, line):
        return True
    return _is_long(cell) and _is_long(line.name) and _stands_out(line)


def _stands_out(line: Header) -> bool:
    return bool(line.below) and not _like_the_symbols(line.name, line)


def _like_the_symbols(cell: str, line: Header) -> bool:
    """Whether some symbol below is in the same case: upper, lower or mixed."""
    return any(
        (cell.isupper(), cell.islower()) == (symbol.isupper(), symbol.islower())
        for symbol in line.symbols(line.below)
        if re.search(r"[A-Za-z]", symbol)
    )


def _heads_numbers(line: Header) -> bool:
    """Whether another of its cells is a word above a number, as Weight is above 0.5."""
    return any(
        name.isalpha() and _is_number(value)
        for at, (name, value) in enumerate(zip(line.cells, line.below[0], strict=False))
        if at != line.roles["symbol"]
    )


def _is_number(cell: str) -> bool:
    return looks_like_number(cell) and not re.search(r"[A-Za-z]", cell)


def _is_long(cell: str) -> bool:
    return len(cell) > _TICKER_LETTERS


def _named(line: Header) -> int:
    return len(set(line.roles.values()))


def _width(row: list[str]) -> int:
    return sum(map(bool, row))


def _kept(line: Header) -> str:
    return (
        f"{line.name!r} is taken as a symbol, though it is also a column's name. "
        "To settle it, begin the list with the header `symbol`."
    )


def _taken(line: Header) -> str:
    return (
        f"{line.name!r} is taken as a header, though it could be a symbol. "
        "To settle it, head the column `symbol`."
    )


def _lost_titles(line: Header) -> list[str]:
    lone = [row[0] for row in line.above if row and row[0] and _width(row) == 1]
    words = [*line.symbols(line.rows_above()), *(cell for cell in lone if not is_prose(cell))]
    return [
        f"{word!r} is taken as a title. If it is a symbol, move it below the header; "
        "if not, begin its line with '# '."
        for word in dict.fromkeys(words)
    ]
