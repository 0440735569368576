"""What a sample of text rows shows by its values alone, where no header helps."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise

from levpanel.read.parse.columns import PRICES, STAMPS
from levpanel.read.parse.numbers import looks_like_number
from levpanel.read.parse.written import looks_like_date, looks_like_time

Rows = list[list[str]]
_EPOCH = re.compile(r"1\d{9}((\d{3}){0,3}|\.\d+)")
_CELLS = 30
"""Stamps and prices are looked for among a row's first cells only."""


def is_stamp(cell: str) -> bool:
    return looks_like_date(cell) or bool(_EPOCH.fullmatch(cell))


def is_bar(row: list[str]) -> bool:
    cells = row[:_CELLS]
    numbers = [cell for cell in cells if looks_like_number(cell)] if len(cells) >= 5 else []
    if len(numbers) < 4 or not any(map(is_stamp, cells)):
        return False
    return sum(not looks_like_date(cell) for cell in numbers) >= 4


def _mostly(sample: Rows, at: int, fits: Callable[[str], object]) -> bool:
    return 2 * sum(bool(fits(row[at])) for row in sample if at < len(row)) > len(sample)


def _repeats(sample: Rows, at: int) -> bool:
    return len({row[at] for row in sample if at < len(row)}) < len(sample) / 2


def stamp_roles(sample: Rows, taken: set[int]) -> dict[str, int]:
    """The first column of dates, and a time of day in the next."""
    first = sample[0]
    free = [at for at in range(len(first)) if at not in taken]
    at = next((at for at in free if _mostly(sample, at, is_stamp)), None)
    if at is None:
        return {}
    if at + 1 in free:
        # A bare number there is a time if the date repeats; otherwise it is a daily bar's price.
        bare = _mostly(sample, at + 1, re.compile(r"\d{1,4}[0-5]\d|\d{3,4}[0-5]\d000").fullmatch)
        if looks_like_time(first[at + 1]) or (
            bare and _repeats(sample, at) and ":" not in first[at]
        ):
            return {"date": at, "time": at + 1}
    return {"timestamp": at}


def roles_by_position(sample: Rows, given: dict[str, int]) -> dict[str, int]:
    """[symbol,] stamp, [symbol,] open, high, low, close[, volume], around the `given` roles."""
    roles = dict(given)
    if not roles.keys() & set(STAMPS):
        roles |= stamp_roles(sample, set(given.values()))
    stamps = [at for role, at in roles.items() if role in STAMPS] or [-1]
    free = [at for at in range(len(sample[0])) if at not in roles.values()]
    words = [at for at in free if _mostly(sample, at, _is_word)]
    codes = [at for at in free if at < min(stamps) and _repeats(sample, at)]
    if words or codes:
        roles.setdefault("symbol", [*words, *codes][0])
    numbers = [at for at in free if at > max(stamps) and at not in words]
    wanted = [role for role in (*PRICES, "volume") if role not in roles]
    if wanted == [*PRICES, "volume"] and len(numbers) > len(wanted):
        _, high, low, _, fifth = numbers[:5]
        if _is_average(sample, low, fifth, high):
            del numbers[4]
    return roles | dict(zip(wanted, numbers, strict=False))


def _is_average(sample: Rows, low: int, at: int, high: int) -> bool:
    """Whether a column lies between the low and the high, wherever it is not 0."""
    rows = [row for row in sample if len(row) > at and _size(row[at])]
    return bool(rows) and all(_size(r[low]) <= _size(r[at]) <= _size(r[high]) for r in rows)


def _is_word(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d][^:]*", cell)) and not re.search(r"\d[.,]\d", cell)


def _size(cell: str) -> float:
    """Roughly a cell's number, whichever mark is the decimal one."""
    digits = re.sub(r"[.,](?=.*[.,])|[^\d.,]", "", cell).replace(",", ".")
    return float(digits) if digits.strip(".") else 0.0


def has_prices(sample: Rows) -> bool:
    """Whether four columns hold about the same positive number in most rows, as prices do."""

    def priced(row: list[str]) -> bool:
        numbers = (cell for cell in row[:_CELLS] if looks_like_number(cell) and not is_stamp(cell))
        sizes = sorted(map(_size, numbers))
        return any(0 < low <= high < 1.3 * low for low, high in zip(sizes, sizes[3:], strict=False))

    return 2 * sum(map(priced, sample)) > len(sample)


def behave_like_bars(sample: Rows, roles: Mapping[str, int]) -> bool:
    """Whether highs and lows enclose the other prices, and each open follows the close before."""
    rows = [row for row in sample if len(row) > max(roles.values())]
    bars = [[_size(row[roles[role]]) for role in PRICES] for row in rows]
    enclosed = sum(low <= min(o, c) and max(o, c) <= high for o, high, low, c in bars)

    stamps = (" ".join(row[roles[role]] for role in STAMPS if role in roles) for row in rows)
    moments = [list(map(int, re.findall(r"\d{1,20}", stamp))) for stamp in stamps]
    if sum(a < b for a, b in pairwise(moments)) < len(rows) / 5:  # newest first
        bars.reverse()
    close_to_open = sum(abs(later[0] - bar[3]) for bar, later in pairwise(bars))
    open_to_close = sum(abs(later[3] - bar[0]) for bar, later in pairwise(bars))
    return 2 * enclosed > len(bars) and (len(bars) <= 20 or close_to_open <= 2 * open_to_close)
