"""Exclusions: the symbols and dates that the user wants left out.

A blank means all symbols or all dates, so a cell that is passed over would widen its entry. Each
cell that could be a symbol or a date is therefore read as one, or refused.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import polars as pl

from levpanel.clock import DAY
from levpanel.errors import UnreadableError, UsageError
from levpanel.market.lists.dates import (
    exchange_dates,
    is_dated,
    is_range,
    listed_timestamps,
    range_ends,
)
from levpanel.market.lists.header import is_prose
from levpanel.market.lists.rows import Listing, read_listing
from levpanel.market.sessions import market_of
from levpanel.read.parse.columns import DATE_NAMES, SYMBOL_NAMES, fold, match_roles
from levpanel.read.parse.iso import UNREADABLE, ZONELESS
from levpanel.read.parse.symbols import plain_symbol
from levpanel.read.parse.written import MONTHS
from levpanel.settings import ReadOptions

_SCHEMA = pl.Schema(
    {"symbol": pl.String(), "start": pl.Date(), "end": pl.Date(), "reason": pl.String()}
)
_FOR_EVER = re.compile(r"(9999\D?12\D?31|12\D31\D9999|31\D12\D9999)\b")
"""Databases write an open end so."""
_NAMES = {
    "symbol": f"{SYMBOL_NAMES} symbols tickers",
    "date": f"{DATE_NAMES} dates days daterange range period timestamp datetime",
    "start": "start startdate datestart from fromdate datefrom first firstdate firstday begin "
    "begindate since von",
    "end": "end enddate dateend to todate dateto last lastdate lastday until till through thru "
    "stop bis",
    "reason": "reason reasons why cause note notes comment comments remark remarks description "
    "detail",
}
_DATES = ("date", "start", "end")
_ALL = ("", "*")
_COMMENT = re.compile(r"(?:^|\s)#(?:\s|$)")
_PART_OF_A_DATE = re.compile(
    rf"(?i)^\W*\d|\d{{4}}|^(?:{'|'.join(MONTHS)})[a-z]{{0,6}}$"  # 3rd, in 2020, March
    r"|^(?:last|this|past|since|until|before|after) | ago$|^Q[1-4]$"  # last week, since the merger
    r"|^(?:to|yester|mon|tues|wednes|thurs|fri)day$"
)
_ADD_HEADER = "add a header such as symbol,start,end,reason"
_c = pl.col
_log = logging.getLogger("levpanel")


class Entry(NamedTuple):
    """A symbol from one date to another. An empty symbol is all, and an empty end is open."""

    symbol: str
    start: str
    end: str
    reason: str


def load_exclusions(file: Path | None, options: ReadOptions) -> pl.DataFrame:
    """The file's entries, numbered as `entry`, with symbol, start, end and reason.

    Both ends are included. A null symbol stands for all, and a null end is open. `options`
    describes the bars. Its date order and encoding serve only where the file leaves its own open.
    """
    entries = _SCHEMA.to_frame()
    if file is not None:
        try:
            entries = _parse(_read_entries(file, options.encoding), options, file)
        except UnreadableError as error:
            raise UsageError(f"--exclude {file}: {error}") from None
    distinct = entries.unique(["symbol", "start", "end"], keep="first", maintain_order=True)
    return distinct.with_row_index("entry")


def listed_days(exclusions: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """The `entry`, `symbol` and `date` of each of `days`, once for each entry that lists it."""
    days = days.select("symbol", "date").head(days.height if exclusions.height else 0)
    dates = days["date"].unique().sort()
    places = pl.int_ranges(
        dates.search_sorted(exclusions["start"].fill_null(date.min), "left"),
        dates.search_sorted(exclusions["end"].fill_null(date.max), "right"),
    )
    listed = exclusions.select("entry", "symbol", at=places).explode("at").drop_nulls("at")
    listed = listed.select("entry", "symbol", date=dates.gather(listed["at"]))
    of_a_symbol = listed.join(days, on=["symbol", "date"], how="semi")
    of_all = listed.filter(_c("symbol").is_null()).drop("symbol").join(days, on="date")
    return pl.concat([of_a_symbol, of_all.select(of_a_symbol.columns)])


def _parse(entries: list[Entry], options: ReadOptions, file: Path) -> pl.DataFrame:
    if not entries:
        _log.warning("%s lists no symbols or dates, so nothing is excluded.", file)
    entries = [entry._replace(end="") if _FOR_EVER.match(entry.end) else entry for entry in entries]
    cells = [cell for entry in entries for cell in (entry.start, entry.end) if cell]
    dates = _dates(list(dict.fromkeys(cells)), options, file) if cells else {}
    rows = [
        (plain_symbol(symbol) or None, dates.get(start), dates.get(end), reason)
        for symbol, start, end, reason in entries
    ]
    table = pl.DataFrame(rows, _SCHEMA, orient="row")
    if (backwards := table.filter(_c("start") > _c("end"))).height:
        symbol, start, end, _ = backwards.row(0)
        raise UnreadableError(
            f"The range of {symbol or 'all symbols'} starts on {start}, after its end on {end}. "
            "Put the earlier date first."
        )
    return table


def _dates(cells: list[str], options: ReadOptions, file: Path) -> dict[str, date]:
    """All cells are read together, so that one order of day and month holds for the whole list."""
    timestamps = listed_timestamps(pl.DataFrame({"date": cells}), options)
    for cell, local, offset in zip(cells, timestamps.local, timestamps.offset, strict=True):
        if offset == UNREADABLE:
            raise UnreadableError(
                f"{cell!r} is not a date such as 2020-03-02, or a range such as "
                "2020-03-02..2020-03-31. A reason needs a column of its own, or ' # ' before it."
            )
        if offset == ZONELESS and local % DAY:
            raise UnreadableError(
                f"{cell!r} has a time of day, but only whole days can be left out. "
                "Write the date alone."
            )
    return dict(zip(cells, exchange_dates(timestamps, market_of(options).zone, file), strict=True))


def _read_entries(file: Path, encoding: str | None) -> list[Entry]:
    """The file's entries. Raises `UnreadableError` at the first row that could mean two things."""
    listing = read_listing(file, _NAMES, encoding)
    if not listing.roles:
        listing = _with_header_of_dates(listing, file)
    if listing.roles:
        return [_by_header(row, listing) for row in listing.rows]
    return list(_by_position(listing.rows, file))


def _with_header_of_dates(listing: Listing, file: Path) -> Listing:
    """A list for all symbols can have a header that names none. FROM and DAY are tickers too."""
    if listing.names:
        return replace(listing, roles=match_roles(listing.names, _NAMES))
    undated = takewhile(lambda row: not any(map(is_dated, row)), listing.rows)
    for at, row in enumerate(undated):
        roles, below = match_roles(row, _NAMES), listing.rows[at + 1 :]
        columns = [roles[role] for role in _DATES if role in roles]
        heads_dates = any(is_dated(_cell(other, k)) for other in below[:1] for k in columns)
        if columns and (heads_dates or not "".join(row).isupper()):
            for title in listing.rows[:at]:
                _log.warning(
                    "%s: %r lies above the header, and is taken as a title.", file, title[0]
                )
            return Listing([other for other in below if other != row], roles, ",", row)
    return listing


def _by_header(row: list[str], listing: Listing) -> Entry:
    cells, comment = _without_comment(row, listing.roles.get("reason"))
    symbol, day, start, end, reason = (_cell(cells, listing.roles.get(role)) for role in _NAMES)
    if is_dated(reason) and not listing.roles.keys() & set(_DATES):
        raise _unclear(row, "has a date for its reason", "head that column date")
    if is_dated(symbol) and not (day or start or end):
        symbol, day = "", symbol
    for at, cell in enumerate(cells):
        name = _cell(listing.names, at)
        if not cell or at in listing.roles.values() or fold(name) in _NAMES["reason"].split():
            continue
        if "symbol" not in listing.roles:
            raise _unclear(row, f"may have a symbol under {name!r}", "head it symbol or reason")
        if not (start and end) and (is_dated(cell) or _may_be_the_date(cell, listing)):
            remedy = "head it date, start, end or reason"
            raise _unclear(row, f"may have a date under {name!r}", remedy)
    if day and (start or end):
        if "start" in listing.roles or is_range(day):
            raise _unclear(row, "has both a date and a start or end", "keep one of them")
        start = day
    elif day or (is_range(start) and not end):
        start, end = _ends(day or start)
    return _entry(row, symbol, start, end, reason or comment)


def _may_be_the_date(cell: str, listing: Listing) -> bool:
    return not listing.roles.keys() & set(_DATES) and bool(_PART_OF_A_DATE.search(cell))


def _by_position(rows: list[list[str]], file: Path) -> Iterator[Entry]:
    """Without a header, a row is a symbol, a date or two, and a reason. Each may be missing."""
    table = []
    for row in rows:
        if row[0].startswith("#"):
            _log.warning("%s: %r is taken as a comment. Write '# ' before one.", file, row[0])
        else:
            cells, comment = _without_comment(row, None)
            table.append((row, _aligned(cells), comment))
    if len(table) == 1 and all(map(_like_a_ticker, symbols := list(filter(None, table[0][1])))):
        yield from (Entry(symbol, "", "", table[0][2]) for symbol in symbols)
        return

    any_dates = any(is_dated(_cell(cells, 1)) for _, cells, _ in table)
    thirds = [cell for _, cells, _ in table if (cell := _cell(cells, 2))]
    third_is_reason = bool(thirds) and not any(map(is_dated, thirds))
    for row, cells, comment in table:
        symbol, second, third = (_cell(cells, at) for at in range(3))
        if second not in _ALL and not is_dated(second):
            if any_dates or _PART_OF_A_DATE.search(second) or _in_one_case(symbol, second):
                raise _unclear(row, f"has {second!r} where a date belongs", _ADD_HEADER)
            start, end, rest = "", "", cells[1:]
        elif is_dated(third) and not is_range(second):
            start, end, rest = second, third, cells[3:]
        elif len(cells) > 2 and third in _ALL and _is_one_date(second) and not third_is_reason:
            remedy = f"write {second}.. for an open end, or {_ADD_HEADER}"
            raise _unclear(row, "may mean one day, or all days from then on", remedy)
        else:
            (start, end), rest = _ends(second), cells[2:]
        words = [cell for cell in rest if cell]
        _check_reason(row, words, has_symbol=not is_dated(row[0]), has_end=start != end)
        yield _entry(row, symbol, start, end, ", ".join(words) or comment)


def _check_reason(row: list[str], words: list[str], has_symbol: bool, has_end: bool) -> None:
    for cell in words:
        if is_dated(cell) or (not has_end and re.match(r"\W*\d\S*$|(?i:to|until|on\w*)$", cell)):
            remedy = f"give each date or range a row of its own, or {_ADD_HEADER}"
            raise _unclear(row, f"has {cell!r}, which may be a date or a reason", remedy)
    if words and not has_symbol and not is_prose(words[0]):
        remedy = f"begin the row with its symbol, or with * for all, or {_ADD_HEADER}"
        raise _unclear(row, f"has {words[0]!r}, which may be a symbol or a reason", remedy)


def _aligned(cells: list[str]) -> list[str]:
    """The cells with a symbol first, also where it is missing or only a space follows it."""
    if is_dated(cells[0]):
        return ["", *cells]
    words = cells[0].split()
    for at in range(1, len(words)):
        if is_dated(rest := " ".join(words[at:])):
            return [" ".join(words[:at]), rest, *cells[1:]]
    return cells


def _without_comment(row: list[str], reason_at: int | None) -> tuple[list[str], str]:
    for at, cell in enumerate(row):
        if at != reason_at and (mark := _COMMENT.search(cell)):
            comment = ", ".join(filter(None, [cell[mark.end() :].strip(), *row[at + 1 :]]))
            return [*row[:at], cell[: mark.start()].strip()], comment
    return row, ""


def _entry(row: list[str], symbol: str, start: str, end: str, reason: str) -> Entry:
    symbol, start, end = ("" if cell in _ALL else cell for cell in (symbol, start, end))
    if not (symbol or start or end):
        raise _unclear(row, "names neither a symbol nor a date", "write '# ' before a comment")
    return Entry(symbol, start, end, " ".join(reason.split()))


def _ends(cell: str) -> tuple[str, str]:
    return range_ends(cell) or (cell, cell)


def _is_one_date(cell: str) -> bool:
    return is_dated(cell) and not is_range(cell)


def _like_a_ticker(cell: str) -> bool:
    return cell.isupper() and " " not in cell and not is_dated(cell)


def _in_one_case(symbol: str, word: str) -> bool:
    """Whether the word is spelt as the symbol is, and so could be a second one."""
    return not is_prose(word) and (_like_a_ticker(word) or (symbol.islower() and word.islower()))


def _cell(row: list[str], at: int | None) -> str:
    return row[at] if at is not None and at < len(row) else ""


def _unclear(row: list[str], doubt: str, remedy: str) -> UnreadableError:
    return UnreadableError(f"The row {','.join(row)[:80]!r} {doubt}. To settle it, {remedy}.")
