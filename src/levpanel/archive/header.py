"""Finding the table in the first lines of a text file: its delimiter, header and first row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from levpanel.archive.columns import PRICES, STAMPS, SYMBOL_NAMES, check_roles, fold, named_roles
from levpanel.archive.numbers import looks_like_number
from levpanel.archive.text import CODE_PAGES, DELIMITERS, split_line
from levpanel.archive.written import looks_like_date, looks_like_time
from levpanel.errors import NotBarsError, UnreadableError

HEAD_LINES = 80
Rows = list[list[str]]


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
    sample = [row for row in rows if _is_bar(row)]
    names = table.names
    roles = named_roles(names, mapping)
    if not table.headed:
        roles = _by_position(sample, roles)
    elif sample and not roles.keys() & set(STAMPS):
        if all(len(row) == len(names) + 1 for row in sample):  # R leaves its row names unnamed
            names = ["", *names]
            roles = named_roles(names, mapping)
        roles = _stamp_positions(sample, skip=set(roles.values())) | roles
    check_roles(roles, names, mapping, priced=_has_prices(sample))
    if not table.headed and "open" not in mapping and not _opens_follow_closes(sample, roles):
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
                _is_bar(split_line(row, " ")) for row in lines[at + 1 : at + 4]
            ):
                continue  # a sentence about opens, highs and lows
            if len(named_roles(names, mapping).keys() & set(PRICES)) >= 3:
                return Table(delimiter, at + 1, names)
    return None


def _by_shape(lines: list[str]) -> Table:
    marks = [mark for mark in DELIMITERS if any(line.count(mark) >= 4 for line in lines)] or [","]
    split = {mark: [split_line(line, mark) for line in lines] for mark in marks}
    delimiter = max(split, key=lambda mark: sum(map(_is_bar, split[mark])))
    rows = split[delimiter]
    first = next((at for at, row in enumerate(rows) if _is_bar(row)), None)
    if first is None:
        opening = next((line.strip() for line in lines if line.strip()), "")
        raise NotBarsError(f"It has no open, high, low and close. It begins {opening[:60]!r}.")
    width = len(rows[first])
    above = next((row for row in reversed(rows[:first]) if any(row)), [])
    if sum(map(bool, above)) >= 4 and not any(map(_is_stamp, above)):
        return Table(delimiter, first, above)
    while first and any(map(_is_stamp, rows[first - 1][:2])) and len(rows[first - 1]) == width:
        first -= 1  # rows without prices are bars too, if invalid ones
    return Table(delimiter, first, [str(k + 1) for k in range(width)], headed=False)


def _is_stamp(cell: str) -> bool:
    return looks_like_date(cell) or bool(re.fullmatch(r"1\d{9}(\d{3}){0,3}", cell))


def _is_bar(row: list[str]) -> bool:
    if len(row) < 5 or not any(map(_is_stamp, row[:30])):
        return False
    return sum(looks_like_number(cell) and not looks_like_date(cell) for cell in row[:30]) >= 4


def _mostly(sample: Rows, at: int, pattern: str | None = None) -> bool:
    cells = [row[at] for row in sample if at < len(row)]
    fitting = [
        cell for cell in cells if (re.fullmatch(pattern, cell) if pattern else _is_stamp(cell))
    ]
    return 2 * len(fitting) > len(sample)


def _stamp_positions(sample: Rows, skip: set[int]) -> dict[str, int]:
    """The first column of dates, and a time of day in the next."""
    at = next((k for k in range(len(sample[0])) if k not in skip and _mostly(sample, k)), None)
    if at is None:
        return {}
    row = sample[0]
    following = row[at + 1] if at + 1 < len(row) and at + 1 not in skip else ""
    # A bare number there is a time if the date repeats; otherwise it is a daily bar's price.
    repeats = len({one[at] for one in sample}) < len(sample) / 2 and ":" not in row[at]
    timed = looks_like_time(following) or (repeats and _mostly(sample, at + 1, r"\d{1,4}[0-5]\d"))
    return {"date": at, "time": at + 1} if timed and following else {"timestamp": at}


def _by_position(sample: Rows, given: dict[str, int]) -> dict[str, int]:
    """Without a header: [symbol,] stamp, [symbol,] open, high, low, close[, volume]."""
    roles = (
        given
        if given.keys() & set(STAMPS)
        else _stamp_positions(sample, set(given.values())) | given
    )
    stamps = [at for role, at in roles.items() if role in STAMPS]
    free = [at for at in range(len(sample[0])) if at not in roles.values()]
    words = [
        at
        for at in free
        if _mostly(sample, at, r"[^\W\d][^:]*") and not looks_like_number(sample[0][at])
    ]
    codes = [
        at
        for at in free
        if at < min(stamps, default=0) and len({row[at] for row in sample}) < len(sample)
    ]
    symbol = next(iter(words + codes), None) if "symbol" not in roles else None
    after = [at for at in free if at > max(stamps, default=-1) and at not in words]
    wanted = [role for role in (*PRICES, "volume") if role not in roles]
    return (
        dict(zip(wanted, after, strict=False))
        | ({} if symbol is None else {"symbol": symbol})
        | roles
    )


def _size(cell: str) -> float:
    """Roughly a cell's number, whichever mark is the decimal one."""
    digits = re.sub(r"[.,](?=.*[.,])|[^\d.,]", "", cell).replace(",", ".")
    return float(digits) if digits.strip(".") else 0.0


def _has_prices(sample: Rows) -> bool:
    """Whether four columns hold about the same positive number in most rows, as prices do."""

    def priced(row: list[str]) -> bool:
        sizes = sorted(
            _size(cell) for cell in row[:30] if looks_like_number(cell) and not _is_stamp(cell)
        )
        return any(0 < low <= high < 1.3 * low for low, high in zip(sizes, sizes[3:], strict=False))

    return 2 * sum(map(priced, sample)) > len(sample)


def _opens_follow_closes(sample: Rows, roles: Mapping[str, int]) -> bool:
    """Whether highs and lows enclose the others, and open and close are not swapped."""
    bars = [
        [_size(row[roles[role]]) for role in PRICES]
        for row in sample
        if len(row) > max(roles.values())
    ]
    enclosed = sum(low <= min(o, c) and max(o, c) <= high for o, high, low, c in bars)
    pairs = list(pairwise(bars))
    forward = sum(abs(b[0] - a[3]) for a, b in pairs)
    backward = sum(abs(b[3] - a[0]) for a, b in pairs)
    stamps = [
        [re.findall(r"\d+", row[roles[r]]) for r in STAMPS if r in roles]
        for row in sample[: len(bars)]
    ]
    numbers = [[int(n) for part in stamp for n in part] for stamp in stamps]
    rising = sum(a < b for a, b in pairwise(numbers))
    if rising < 0.2 * len(pairs):  # newest first
        forward, backward = backward, forward
    return 2 * enclosed > len(bars) and (len(pairs) < 20 or forward <= 2 * backward)


def _header_symbol(rows: Rows, headed: bool) -> str | None:
    for row in rows[:2] if headed else []:
        names = set(row[1:]) - {""}
        if row and fold(row[0]) in SYMBOL_NAMES.split() and len(names) == 1:
            return names.pop()
    return None
