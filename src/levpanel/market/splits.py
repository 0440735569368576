"""Known splits: a symbol, the first date at the new price, and new shares per old share."""

from pathlib import Path

import polars as pl

from levpanel.clock import DAY
from levpanel.errors import UnreadableError, UsageError
from levpanel.formats.columns import DATE_NAMES, SYMBOL_NAMES
from levpanel.formats.dialect import Dialect
from levpanel.formats.iso import UNREADABLE
from levpanel.formats.lists import Listing, read_listing
from levpanel.formats.numbers import read_numbers
from levpanel.formats.stamps import read_stamps
from levpanel.formats.written import looks_like_date
from levpanel.settings import Reading

_NAMES = {
    "symbol": SYMBOL_NAMES,
    "date": f"exdate splitdate effectivedate executiondate {DATE_NAMES} timestamp",
    "ratio": "ratio splitratio split stocksplits factor splitfactor",
}


def load_splits(file: Path, reading: Reading) -> pl.DataFrame:
    try:
        return _parse(_with_roles(read_listing(file, _NAMES, reading.encoding)), reading)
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


def _parse(listing: Listing, reading: Reading) -> pl.DataFrame:
    text = pl.DataFrame(
        {role: listing.column(role) for role in _NAMES}, dict.fromkeys(_NAMES, pl.String)
    )
    if text.is_empty():
        return text.cast({"date": pl.Date, "ratio": pl.Float64})
    dialect = Dialect(reading.date_order, reading.decimal, listing.delimiter)
    stamps = read_stamps(text.select("date"), None, dialect)
    sides = (
        text["ratio"].str.extract_groups(r"^(.+?)(?:\s*(?::|/|-?for-?)\s*(.+))?$").struct.unnest()
    )
    new, old = read_numbers(
        [sides["1"].rename("ratio"), sides["2"].fill_null("1").rename("ratio")], dialect
    )
    splits = text.with_columns(
        pl.col("symbol").str.normalize("NFKC"),
        date=pl.Series(stamps.clock // DAY).cast(pl.Date),
        ratio=new / old,
    )

    sound = (splits["ratio"] > 0) & splits["ratio"].is_finite() & splits["symbol"].is_not_null()
    faulty = text.filter(~sound.fill_null(False) | pl.Series(stamps.offset == UNREADABLE))
    if faulty.height:
        raise UnreadableError(
            f"The row {faulty.row(0)} is not a symbol, a date and a ratio such as 2, 3:2 or 1:10."
        )
    splits = splits.unique().sort("symbol", "date")
    if (twice := splits.filter(pl.struct("symbol", "date").is_duplicated())).height:
        raise UnreadableError(
            f"It gives {twice[0, 0]} two ratios on {twice[0, 1]}. Keep their product."
        )
    return splits
