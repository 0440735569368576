"""Exclusions: the symbols and dates that the user wants left out."""

import logging
import re
from datetime import date
from pathlib import Path

import polars as pl

from levpanel.clock import DAY
from levpanel.errors import UnreadableError, UsageError
from levpanel.market.lists.dates import exchange_dates, listed_stamps
from levpanel.market.lists.entries import Entry, read_entries
from levpanel.market.sessions import market_of
from levpanel.read.parse.iso import UNREADABLE, ZONELESS
from levpanel.read.parse.symbols import plain_symbol
from levpanel.settings import ReadOptions

_SCHEMA = pl.Schema(
    {"symbol": pl.String(), "start": pl.Date(), "end": pl.Date(), "reason": pl.String()}
)
_FOR_EVER = re.compile(r"(9999\D?12\D?31|12\D31\D9999|31\D12\D9999)\b")
"""Databases write an open end so."""
_c = pl.col
_log = logging.getLogger("levpanel")


def load_exclusions(file: Path | None, reading: ReadOptions) -> pl.DataFrame:
    """The file's entries, numbered as `entry`, with symbol, start, end and reason.

    Both ends are included. A null symbol stands for all, and a null end is open. `reading`
    describes the bars. Its date order and encoding serve only where the file leaves its own open.
    """
    entries = _SCHEMA.to_frame()
    if file is not None:
        try:
            entries = _parse(read_entries(file, reading.encoding), reading, file)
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
    of_one = listed.join(days, on=["symbol", "date"], how="semi")
    of_all = listed.filter(_c("symbol").is_null()).drop("symbol").join(days, on="date")
    return pl.concat([of_one, of_all.select(of_one.columns)])


def _parse(entries: list[Entry], reading: ReadOptions, file: Path) -> pl.DataFrame:
    if not entries:
        _log.warning("%s lists no symbols or dates, so nothing is excluded.", file)
    entries = [one._replace(end="") if _FOR_EVER.match(one.end) else one for one in entries]
    cells = [cell for entry in entries for cell in (entry.start, entry.end) if cell]
    dates = _dates(list(dict.fromkeys(cells)), reading, file) if cells else {}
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


def _dates(cells: list[str], reading: ReadOptions, file: Path) -> dict[str, date]:
    """All cells are read together, so that one order of day and month holds for the whole list."""
    stamps = listed_stamps(pl.DataFrame({"date": cells}), reading)
    for cell, clock, offset in zip(cells, stamps.clock, stamps.offset, strict=True):
        if offset == UNREADABLE:
            raise UnreadableError(
                f"{cell!r} is not a date such as 2020-03-02, or a range such as "
                "2020-03-02..2020-03-31. A reason needs a column of its own, or ' # ' before it."
            )
        if offset == ZONELESS and clock % DAY:
            raise UnreadableError(
                f"{cell!r} has a time of day, but only whole days can be left out. "
                "Write the date alone."
            )
    return dict(zip(cells, exchange_dates(stamps, market_of(reading).zone, file), strict=True))
