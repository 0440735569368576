"""Dates and times as people write them: 03/04/2020, 4-Mar-20, 20200304, 0931 or 9:31 PM EST.

A file has few distinct dates and few distinct times, so each is parsed once, in plain Python.
"""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import polars as pl

from levpanel.arrays import Ints
from levpanel.clock import DAY
from levpanel.errors import Suggestion, UnreadableError
from levpanel.read.parse.dialect import Dialect
from levpanel.read.parse.iso import DATE_ONLY, UNREADABLE, ZONELESS
from levpanel.read.parse.zones import named_offsets

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{1,4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,4}日?|(?:18|19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}"
    rf"|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{2,4}}"
)
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_TIMESTAMP = re.compile(rf"(?i)^(?:{_WEEKDAY})?(?P<date>{_DATE})[ ,_T-]*(?P<time>.*)$")
# Six bare digits can be a code or a volume, so they are a date only in a column of dates.
_TIMESTAMP_IN_COLUMN = _TIMESTAMP.pattern.replace(_DATE, rf"{_DATE}|\d{{6}}\b")
_TIME = re.compile(
    r"(?:(\d\d?)[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?|(\d{1,9})(?:\.0)?)"
    r"\s*(?:([ap])\.?m\.?(?!t$|[a-z]+/))?"  # but not the start of AMT or America/Chicago
    r"\s*\(?([^\s()]*)\)?"
    r"(?:(?<=\d) \(?[a-z ]+\)?)?",  # after an offset, its name adds nothing: -0800 (PST)
    re.I,
)
_OFFSET = re.compile(r"(?:GMT|UTC)?(?:([+-])(\d\d?):?([0-5]\d)?)?|Z", re.I)
_ABBREVIATION = re.compile(r"[A-Za-z]{2,5}")
_ORDERS = ("dmy", "mdy", "ymd")
TAIWAN, TAIWAN_YEARS = "Asia/Taipei", 1911
"""Taiwan counts years from 1912, so 113/04/01 is 2024-04-01."""
_FIRST_TAIWANESE_YEAR = 70

Fields = tuple[str, ...]


def looks_like_date(cell: str) -> bool:
    return bool(_TIMESTAMP.match(cell))


def looks_like_time(cell: str) -> bool:
    return bool(re.match(r"\d\d?:\d\d", cell))


def read_written(text: pl.Series, dialect: Dialect) -> tuple[Ints, Ints]:
    """Like `parse_iso`, for a date in any common form and the time that may follow it."""
    parts = (
        text.str.replace_all(r"\s+", " ").str.extract_groups(_TIMESTAMP_IN_COLUMN).struct.unnest()
    )
    written, places = _distinct(parts["date"])
    fields = _with_western_years([_fields(cell) for cell in written], dialect)
    order = _date_order(fields, written, dialect)
    days = [_day(numbers, order) for numbers in fields]
    known = np.array([day is not None for day in days])[places]
    time, offset, zones = read_times(parts["time"], dialect)
    local = np.array([day or 0 for day in days], np.int64)[places] * DAY + time
    return local, with_named_zones(local, np.where(known, offset, UNREADABLE), zones, dialect)


def read_times(text: pl.Series, dialect: Dialect) -> tuple[Ints, Ints, dict[str, Ints]]:
    """Milliseconds of the day, offsets, and the rows that name each zone instead of an offset."""
    written, places = _distinct(text)
    matches = [_TIME.fullmatch(cell) for cell in written]
    if not dialect.time_digits:
        dialect.time_digits = max((len(m[5]) for m in matches if m and m[5]), default=0)
    parsed = [
        (0, DATE_ONLY) if not cell else _time(match, dialect.time_digits)
        for cell, match in zip(written, matches, strict=True)
    ]
    names = np.array([_zone_name(match[7]) if match else "" for match in matches])
    zones = {str(name): np.flatnonzero((names == name)[places]) for name in set(names) - {""}}
    time, offset = np.array(parsed, np.int64)[places].T
    return time, offset, zones


def with_named_zones(local: Ints, offset: Ints, zones: dict[str, Ints], dialect: Dialect) -> Ints:
    """Fill in the UTC offsets of the readable rows that `zones` lists under a zone's name."""
    offset = offset.copy()
    dialect.zone_names.update(zones)
    for name, rows in sorted(zones.items()):
        readable = rows[offset[rows] == ZONELESS]
        if len(readable):
            offset[readable] = named_offsets(name, local[readable], dialect)
    return offset


def _zone_name(suffix: str) -> str:
    """The zone or abbreviation that follows a time, or nothing where that is an offset or junk."""
    if "/" in suffix:
        return suffix
    return suffix.upper() if _ABBREVIATION.fullmatch(suffix) else ""


def _distinct(text: pl.Series) -> tuple[list[str], Ints]:
    filled = text.fill_null("")
    values = filled.unique(maintain_order=True)
    return values.to_list(), filled.cast(pl.Enum(values)).to_physical().to_numpy().astype(np.int64)


def _time(match: re.Match[str] | None, digits: int) -> tuple[int, int]:
    if match is None:
        return 0, UNREADABLE
    hour, minute, second, fraction, bare, half, zone = match.groups()
    if bare:
        bare = bare.zfill(4 if digits <= 4 else 6 if digits <= 6 else 9)
        hour, minute, second, fraction = bare[:2], bare[2:4], bare[4:6], bare[6:]
    h, m, s = int(hour), int(minute), int(second or 0)
    if half:
        h = h % 12 + 12 * (half in "pP") if h <= 12 else 99
    time = ((h * 60 + m) * 60 + s) * 1000 + int((fraction or "")[:3].ljust(3, "0"))
    if m > 59 or s > 59 or time > DAY:
        return 0, UNREADABLE
    if not zone or _zone_name(zone):
        return time, ZONELESS
    if offset := _OFFSET.fullmatch(zone):
        minutes = 60 * int(offset[2] or 0) + int(offset[3] or 0)
        return time, UNREADABLE if minutes > 900 else -minutes if offset[1] == "-" else minutes
    return time, UNREADABLE


def _fields(cell: str) -> Fields:
    if cell.isdecimal():
        return cell[:-4], cell[-4:-2], cell[-2:]
    return tuple(re.findall(rf"\d+|{'|'.join(MONTHS)}", cell.lower()))


def _with_western_years(dates: list[Fields], dialect: Dialect) -> list[Fields]:
    """Convert Taiwan's years, if some year has three digits or the exchange is in Taiwan."""
    years = [int(parts[0]) if len(parts) == 3 and parts[0].isdecimal() else 0 for parts in dates]
    if not (TAIWAN in dialect.zones or any(100 <= year < 200 for year in years)):
        return dates
    return [
        (str(year + TAIWAN_YEARS), *parts[1:]) if _FIRST_TAIWANESE_YEAR <= year < 200 else parts
        for year, parts in zip(years, dates, strict=True)
    ]


def _day(fields: Fields, order: str) -> int | None:
    """Count days since 1970. A year in front or a month by name settles the order by itself."""
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4:
        order = "ymd"
    elif fields[0] in MONTHS:
        order = "mdy"
    elif fields[1] in MONTHS and (order != "ymd" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    try:
        full = int(year) + ((1900 if int(year) >= 69 else 2000) if len(year) == 2 else 0)
        found = date(full, MONTHS.index(month) + 1 if month in MONTHS else int(month), int(day))
    except ValueError:
        return None
    return (found - date(1970, 1, 1)).days if 1800 <= full < 2200 else None


def _date_order(fields: list[Fields], written: list[str], dialect: Dialect) -> str:
    """Find the only order in which all the file's dates are valid, or else raise."""
    unsettled = [
        (parts, cell)
        for parts, cell in zip(fields, written, strict=True)
        if len(parts) == 3 and len(parts[0]) < 4 and not set(parts) & set(MONTHS)
    ]
    by_order = {order: [_day(parts, order) for parts, _ in unsettled] for order in _ORDERS}
    possible = [
        k for k in range(len(unsettled)) if any(days[k] is not None for days in by_order.values())
    ]
    if not possible:
        return dialect.date_order or "dmy"
    by_order = {order: [days[k] for k in possible] for order, days in by_order.items()}
    cells = [unsettled[k][1] for k in possible]
    fitting = [order for order, days in by_order.items() if None not in days]
    if dialect.date_order in fitting:
        return dialect.date_order or ""
    if not fitting:
        examples = (repr(cells[by_order[order].index(None)]) for order in ("mdy", "dmy"))
        raise UnreadableError(f"It mixes orders of day and month, as in {' and '.join(examples)}.")
    if dialect.date_order:
        suggestion = Suggestion({"date_order": fitting[0]}, "All the dates fit that order.")
        raise UnreadableError(
            f"Its date {cells[by_order[dialect.date_order].index(None)]!r} is not in the order "
            f"{dialect.date_order}. Try {suggestion.flags}.",
            suggestion,
        )

    # With two-digit years, a month of dd/mm/yy also reads as yy/mm/dd, one day a year.
    spans = {order: _span(by_order[order]) for order in fitting}
    likely = [order for order in fitting if spans[order] <= max(400, 5 * min(spans.values()))]
    if any(by_order[order] != by_order[likely[0]] for order in likely):
        cause = f"Its dates, such as {cells[0]!r}, can be read in several ways."
        raise UnreadableError.choice(cause, "date_order", likely)
    if len(likely) == 1:
        dialect.date_order = likely[0]
    return likely[0]


def _span(days: Iterable[int | None]) -> int:
    known = [day for day in days if day is not None]
    return max(known) - min(known)
