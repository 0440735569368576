"""A universe: the symbols to keep, with their names and sectors. A symbol is always text."""

import os
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from levpanel.bundled import bundled
from levpanel.errors import UnreadableError, UsageError
from levpanel.formats.columns import SYMBOL_NAMES
from levpanel.formats.lists import read_listing
from levpanel.market.symbols import plain_symbol

_NAMES = {
    "symbol": SYMBOL_NAMES + " symbols tickers",
    "name": "name companyname company nameofcompany securityname security issuer 名称",
    "sector": "sector gicssector segment industry sektor branche 行业",
}
_SCHEMA = dict.fromkeys(_NAMES, pl.String)


def shipped_universes() -> dict[str, Path]:
    return {file.stem: file for file in sorted(bundled("data").glob("*.csv"))}


def load_universe(choice: str | Sequence[str], encoding: str | None = None) -> pl.DataFrame:
    """From a file, the name of a shipped universe, or symbols with commas between."""
    universe = _named(choice, encoding) if isinstance(choice, str) else _of_symbols(choice)
    if universe.is_empty():
        raise UsageError(f"--universe {choice} lists no symbols.")
    universe = universe.with_columns(symbol=pl.Series(map(plain_symbol, universe["symbol"])))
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
    return pl.DataFrame(
        [{"symbol": symbol.strip()} for symbol in symbols if symbol.strip()], _SCHEMA
    )


def _from_file(file: Path, encoding: str | None) -> pl.DataFrame:
    listing = read_listing(file, _NAMES, encoding)
    if listing.roles:
        if listing.roles.get("name") == listing.roles["symbol"]:
            del listing.roles["name"]
        columns = {role: listing.column(role) for role in _NAMES}
        return pl.DataFrame(columns, _SCHEMA).drop_nulls("symbol")
    if len(listing.rows) > 1 and any(any(row[1:]) for row in listing.rows):
        raise UnreadableError(
            f"No column is headed `symbol` or `ticker`; its first row is {listing.rows[0][:6]}. "
            "Add a header, or list one symbol per line."
        )
    return _of_symbols([cell for row in listing.rows for cell in row if not cell.startswith("#")])
