"""Known splits: a symbol, the first date at the new price, and new shares per old share."""

import logging
from pathlib import Path

import polars as pl

from levpanel.errors import UnreadableError, UsageError
from levpanel.market.lists.dates import exchange_dates, listed_stamps
from levpanel.market.lists.ratios import read_ratios
from levpanel.market.lists.rows import Listing, read_listing
from levpanel.market.sessions import market_of
from levpanel.read.parse.columns import DATE_NAMES, SYMBOL_NAMES
from levpanel.read.parse.iso import UNREADABLE
from levpanel.read.parse.symbols import plain_symbol
from levpanel.read.parse.written import looks_like_date
from levpanel.settings import ReadOptions

_NAMES = {
    "symbol": SYMBOL_NAMES,
    "date": f"exdate splitdate effectivedate executiondate {DATE_NAMES} timestamp",
    "ratio": "ratio splitratio split stocksplits factor splitfactor",
}
_log = logging.getLogger("levpanel")


def load_splits(file: Path, reading: ReadOptions) -> pl.DataFrame:
    """The file's splits, as symbol, date and ratio.

    `reading` describes the bars. Its decimal mark, date order and encoding serve only where the
    file leaves its own open.
    """
    try:
        return _parse(_with_roles(read_listing(file, _NAMES, reading.encoding)), reading, file)
    except UnreadableError as error:
        raise UsageError(f"--splits {file}: {error}") from None


def _with_roles(listing: Listing) -> Listing:
    rows = listing.rows
    if not listing.roles and all(len(row) == 3 and looks_like_date(row[1]) for row in rows):
        return Listing(rows, {"symbol": 0, "date": 1, "ratio": 2}, listing.delimiter)
    if missing := [role for role in _NAMES if role not in listing.roles]:
        raise UnreadableError(
            f"It needs the columns symbol, date and ratio, and lacks {missing[0]}."
        )
    return listing


def _parse(listing: Listing, reading: ReadOptions, file: Path) -> pl.DataFrame:
    text = pl.DataFrame(
        {role: listing.column(role) for role in _NAMES}, dict.fromkeys(_NAMES, pl.String)
    )
    if text.is_empty():
        _log.warning("%s lists no splits, so no price is adjusted.", file)
        return text.cast({"date": pl.Date, "ratio": pl.Float64})
    stamps = listed_stamps(text.select("date"), reading)
    ratios = read_ratios(listing.column("ratio"), _usual_mark(listing, reading))
    splits = pl.DataFrame(
        {
            "symbol": [plain_symbol(symbol or "") for symbol in text["symbol"]],
            "date": exchange_dates(stamps, market_of(reading).zone, file),
            "ratio": pl.Series(ratios, dtype=pl.Float64),
        }
    )

    undated = pl.Series(stamps.offset == UNREADABLE)
    faulty = text.filter((splits["symbol"] == "") | undated | splits["ratio"].is_null())
    if faulty.height:
        raise UnreadableError(
            f"The row {faulty.row(0)} is not a symbol, a date and a ratio such as 2, 3:2 or 1:10."
        )
    splits = splits.unique().sort("symbol", "date")
    if (twice := splits.filter(pl.struct("symbol", "date").is_duplicated())).height:
        raise UnreadableError(
            f"It gives {twice[0, 0]} two ratios on {twice[0, 1]}. "
            "Keep the right one, or their product if there were two splits."
        )
    return splits


def _usual_mark(listing: Listing, reading: ReadOptions) -> str | None:
    """Parquet's numbers have a point. Semicolons often go with decimal commas, but not always."""
    if listing.delimiter is None:
        return "."
    return reading.decimal or (None if listing.delimiter == ";" else ".")
