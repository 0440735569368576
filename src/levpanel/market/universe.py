"""A universe: the symbols to keep, with their names and sectors. A symbol is always text."""

import logging
import os
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from levpanel.bundled import bundled
from levpanel.errors import UnreadableError, UsageError
from levpanel.market.lists.rows import Listing, read_listing
from levpanel.read.parse.columns import SYMBOL_NAMES
from levpanel.read.parse.symbols import plain_symbol

_NAMES = {
    "symbol": SYMBOL_NAMES + " symbols tickers",
    "name": "name companyname company nameofcompany securityname security issuer 名称",
    "sector": "sector gicssector segment industry sektor branche 行业",
}
_SCHEMA = dict.fromkeys(_NAMES, pl.String)
_log = logging.getLogger("levpanel")


def shipped_universes() -> dict[str, Path]:
    return {file.stem: file for file in sorted(bundled("data").glob("*.csv"))}


def load_universe(choice: str | Sequence[str], encoding: str | None = None) -> pl.DataFrame:
    """Load a file or a shipped universe by its name, or take symbols with commas between."""
    universe = _named(choice, encoding) if isinstance(choice, str) else _of_symbols(choice)
    if universe.is_empty():
        raise UsageError(f"--universe {choice} lists no symbols.")
    return universe.unique("symbol", keep="first", maintain_order=True)


def _named(choice: str, encoding: str | None) -> pl.DataFrame:
    shipped = shipped_universes()
    file = Path(choice) if os.path.isfile(choice) else shipped.get(choice)  # noqa: PTH113
    if file:
        try:
            return _from_file(file, encoding)
        except UnreadableError as error:
            raise UsageError(f"--universe {file}: {error}") from None
    like_a_file = re.search(r"(?i:\.(csv|tsv|txt|gz|parquet|xlsx?))$|^[./~]|/[a-z_]{3}", choice)
    if like_a_file or get_close_matches(choice, shipped, cutoff=0.85):
        names = ", ".join(shipped)
        raise UsageError(f"--universe {choice}: there is no such file. levpanel ships {names}.")
    return _of_symbols(choice.split(","))


def _of_symbols(symbols: Sequence[str]) -> pl.DataFrame:
    plain = filter(None, map(plain_symbol, symbols))
    return pl.DataFrame([{"symbol": symbol} for symbol in plain], _SCHEMA)


def _from_file(file: Path, encoding: str | None) -> pl.DataFrame:
    listing = read_listing(file, _NAMES, encoding)
    if listing.roles:
        return _merged(_table(listing, file), file)
    if len(listing.rows) > 1 and any(any(row[1:]) for row in listing.rows):
        raise UnreadableError(
            f"No column is headed `symbol` or `ticker`; its first row is {listing.rows[0][:6]}. "
            "Head the column `symbol`, or list one symbol per line."
        )
    cells = [cell for row in listing.rows for cell in row]
    if comments := [cell for cell in cells if cell.startswith("#")]:
        _log.warning(
            "%s: %s taken as comments. Write '# ' before a comment, or the header `symbol` above "
            "symbols that begin with #.",
            file,
            ", ".join(comments),
        )
    return _of_symbols([cell for cell in cells if not cell.startswith("#")])


def _table(listing: Listing, file: Path) -> pl.DataFrame:
    columns = {role: listing.column(role) for role in _NAMES}
    if listing.roles.get("name") == listing.roles["symbol"]:  # `security` can head either
        columns["name"] = [None] * len(listing.rows)
    columns["symbol"] = [plain_symbol(cell or "") or None for cell in columns["symbol"]]
    for symbol, row in zip(columns["symbol"], listing.rows, strict=True):
        if symbol is None:
            _log.warning("%s: the row %s has no symbol, and is left out.", file, row[:6])
    table = pl.DataFrame(columns, _SCHEMA).drop_nulls("symbol")
    return table.with_columns(pl.col("name", "sector").str.replace_all(r"\s+", " "))


def _merged(table: pl.DataFrame, file: Path) -> pl.DataFrame:
    """One row for each symbol, with the first name and sector that it is given."""
    given = table.group_by("symbol", maintain_order=True).agg(
        pl.col("name", "sector").drop_nulls().unique(maintain_order=True)
    )
    for symbol, names, sectors in given.iter_rows():
        for what, values in (("names", names), ("sectors", sectors)):
            if len(values) > 1:
                _log.warning(
                    "%s: %s has several %s, and %r is kept.", file, symbol, what, values[0]
                )
    return given.with_columns(pl.col("name", "sector").list.first())
