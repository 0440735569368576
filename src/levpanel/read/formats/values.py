"""What a sample of rows shows by its values alone, where no name helps."""

import re
from collections.abc import Callable
from itertools import pairwise

from levpanel.read.formats.raw import Rows
from levpanel.read.parse.columns import PRICES, TIME_ROLES, Roles, has_timestamps
from levpanel.read.parse.numbers import looks_like_number
from levpanel.read.parse.written import looks_like_date, looks_like_time

_EPOCH = re.compile(r"1\d{9}((\d{3}){0,3}(\.0)?|\.\d+)")
_BARE_TIME = re.compile(r"\d{1,4}[0-5]\d|\d{3,4}[0-5]\d000")
_CELLS = 30
"""Timestamps and prices are looked for among this many of a row's first cells."""


def is_timestamp(cell: str) -> bool:
    return looks_like_date(cell) or bool(_EPOCH.fullmatch(cell))


def is_dated(row: list[str]) -> bool:
    return any(map(is_timestamp, row))


def is_bar(row: list[str]) -> bool:
    """Whether the row has a timestamp and four numbers."""
    cells = row[:_CELLS]
    numbers = [cell for cell in cells if looks_like_number(cell)] if len(cells) >= 5 else []
    if len(numbers) < 4 or not is_dated(cells):
        return False
    return sum(not looks_like_date(cell) for cell in numbers) >= 4


def has_figures(rows: Rows) -> bool:
    """Whether any cell is a number or a date, unlike below a sentence that lists columns."""
    cells = (cell for row in rows for cell in row[:_CELLS])
    return any(looks_like_number(cell) or is_timestamp(cell) for cell in cells)


def has_prices(rows: Rows) -> bool:
    """Whether most rows have four positive numbers within 30% of each other."""

    def is_priced(row: list[str]) -> bool:
        sizes = sorted(map(_size, _numbers(row[:_CELLS])))
        return any(0 < low <= high < 1.3 * low for low, high in zip(sizes, sizes[3:], strict=False))

    return 2 * sum(map(is_priced, rows)) > len(rows)


def are_trades(rows: Rows) -> bool:
    """Whether most rows have a time of day and two numbers, one of them with decimals."""

    def is_trade(row: list[str]) -> bool:
        times = [cell for cell in row if ":" in cell or cell[:10].isdecimal()]
        numbers = _numbers(row)
        has_price = len(numbers) >= 2 and any("." in cell for cell in numbers)
        return has_price and is_dated(times)

    return 2 * sum(map(is_trade, rows)) > len(rows)


def is_fixed_width(lines: list[str]) -> bool:
    """Whether most lines are records whose numbers are padded with zeros, and run together."""
    return 2 * sum(bool(re.search(r"0000\d{40}", line)) for line in lines) > len(lines)


def timestamp_roles(rows: Rows, taken: set[int]) -> Roles:
    """Find the first free column of dates, and a time of day in the next."""
    first = rows[0]
    free = [at for at in range(len(first)) if at not in taken]
    at = next((at for at in free if _mostly(rows, at, is_timestamp)), None)
    if at is None:
        return {}
    if at + 1 in free:
        # A bare number there is a time if the date repeats; otherwise it is a daily bar's price.
        is_bare_time = _mostly(rows, at + 1, _BARE_TIME.fullmatch) and _repeats(rows, at)
        if looks_like_time(first[at + 1]) or (is_bare_time and ":" not in first[at]):
            return {"date": at, "time": at + 1}
    return {"timestamp": at}


def roles_by_position(bars: Rows, given: Roles, skipped: set[int]) -> Roles:
    """Complete the given roles as [symbol,] timestamp, [symbol,] open, high, low, close, volume."""
    roles = dict(given)
    if not has_timestamps(roles):
        roles |= timestamp_roles(bars, {*given.values(), *skipped})
    times = [at for role, at in roles.items() if role in TIME_ROLES] or [-1]
    free = [at for at in range(len(bars[0])) if at not in {*roles.values(), *skipped}]
    words = [at for at in free if _mostly(bars, at, _is_word)]
    codes = [at for at in free if at < min(times) and _repeats(bars, at)]
    if words or codes:
        roles.setdefault("symbol", [*words, *codes][0])
    numbers = [at for at in free if at > max(times) and at not in words]
    wanted = [role for role in (*PRICES, "volume") if role not in roles]
    if wanted == [*PRICES, "volume"] and len(numbers) > len(wanted):
        _, high, low, _, fifth = numbers[:5]
        if _is_average(bars, low, fifth, high):
            del numbers[4]
    return roles | dict(zip(wanted, numbers, strict=False))


def behave_like_bars(sample: Rows, roles: Roles) -> bool:
    """Whether highs and lows enclose the other prices, and each open follows the close before."""
    rows = [row for row in sample if len(row) > max(roles.values())]
    bars = [[_size(row[roles[role]]) for role in PRICES] for row in rows]
    enclosed = sum(low <= min(o, c) and max(o, c) <= high for o, high, low, c in bars)

    written = (" ".join(row[roles[role]] for role in TIME_ROLES if role in roles) for row in rows)
    times = [list(map(int, re.findall(r"\d{1,20}", time))) for time in written]
    if sum(a < b for a, b in pairwise(times)) < len(rows) / 5:  # newest first
        bars.reverse()
    close_to_open = sum(abs(later[0] - bar[3]) for bar, later in pairwise(bars))
    open_to_close = sum(abs(later[3] - bar[0]) for bar, later in pairwise(bars))
    return 2 * enclosed > len(bars) and (len(bars) <= 20 or close_to_open <= 2 * open_to_close)


def _numbers(row: list[str]) -> list[str]:
    return [cell for cell in row if looks_like_number(cell) and not is_timestamp(cell)]


def _mostly(rows: Rows, at: int, fits: Callable[[str], object]) -> bool:
    return 2 * sum(bool(fits(row[at])) for row in rows if at < len(row)) > len(rows)


def _repeats(rows: Rows, at: int) -> bool:
    return len({row[at] for row in rows if at < len(row)}) < len(rows) / 2


def _is_average(bars: Rows, low: int, at: int, high: int) -> bool:
    """Whether a column lies between the low and the high, wherever it is not 0."""
    rows = [row for row in bars if len(row) > at and _size(row[at])]
    return bool(rows) and all(_size(r[low]) <= _size(r[at]) <= _size(r[high]) for r in rows)


def _is_word(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d][^:]*", cell)) and not re.search(r"\d[.,]\d", cell)


def _size(cell: str) -> float:
    """A cell's number, roughly, whichever mark is the decimal one."""
    if re.fullmatch(r"\d(\.\d+)?[eE][-+]?\d\d?", cell):
        return float(cell)
    digits = re.sub(r"[.,](?=.*[.,])|[^\d.,]", "", cell).replace(",", ".")
    return float(digits) if digits.strip(".") else 0.0
