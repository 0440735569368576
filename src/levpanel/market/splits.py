"""Known splits: a symbol, the first date at the new price, and new shares per old share."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import polars as pl

from levpanel.errors import UnreadableError, UsageError
from levpanel.market.lists.dates import exchange_dates, listed_timestamps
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
_BETWEEN = re.compile(r"(?i):|/|-?for-?")
_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_log = logging.getLogger("levpanel")


def load_splits(file: Path, options: ReadOptions) -> pl.DataFrame:
    """The file's splits, as symbol, date and ratio.

    `options` describes the bars. Its decimal mark, date order and encoding serve only where the
    file leaves its own open.
    """
    try:
        return _parse(_with_roles(read_listing(file, _NAMES, options.encoding)), options, file)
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


def _parse(listing: Listing, options: ReadOptions, file: Path) -> pl.DataFrame:
    text = pl.DataFrame(
        {role: listing.column(role) for role in _NAMES}, dict.fromkeys(_NAMES, pl.String)
    )
    if text.is_empty():
        _log.warning("%s lists no splits, so no price is adjusted.", file)
        return text.cast({"date": pl.Date, "ratio": pl.Float64})
    timestamps = listed_timestamps(text.select("date"), options)
    ratios = _read_ratios(listing.column("ratio"), _usual_mark(listing, options))
    splits = pl.DataFrame(
        {
            "symbol": [plain_symbol(symbol or "") for symbol in text["symbol"]],
            "date": exchange_dates(timestamps, market_of(options).zone, file),
            "ratio": pl.Series(ratios, dtype=pl.Float64),
        }
    )

    undated = pl.Series(timestamps.offset == UNREADABLE)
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


def _usual_mark(listing: Listing, options: ReadOptions) -> str | None:
    """Parquet's numbers have a point. Semicolons often go with decimal commas, but not always."""
    if listing.delimiter is None:
        return "."
    return options.decimal or (None if listing.delimiter == ";" else ".")


def _read_ratios(cells: Sequence[str | None], usual_mark: str | None) -> list[float | None]:
    """Read ratios such as 2, 0.125, 1,5, 3:2, 1/10 or 2-for-1. Any other cell gives None.

    A number such as 0.125 or 1,5 settles the decimal mark of them all. Without one, `usual_mark`
    serves, and that decides whether 1.125 is read or refused. It never becomes 1125.
    """
    plain = (re.sub(r"\s", "", unicodedata.normalize("NFKC", cell or "")) for cell in cells)
    ratios = [_BETWEEN.split(cell) for cell in plain]
    list_mark = _mark_of_list([side for sides in ratios for side in sides])
    return [_ratio(sides, list_mark, usual_mark) for sides in ratios]


def _mark_of_list(numbers: list[str]) -> str | None:
    telling = [n for n in numbers if _NUMBER.fullmatch(n) and not _MAYBE_THOUSANDS.fullmatch(n)]
    examples = {mark: number for number in telling for mark in ".," if mark in number}
    if len(examples) > 1:
        raise UnreadableError(
            f"It mixes decimal marks, as in {examples['.']!r} and {examples[',']!r}. "
            "Save it with one of them."
        )
    return next(iter(examples), None)


def _ratio(sides: list[str], list_mark: str | None, usual_mark: str | None) -> float | None:
    if len(sides) > 2 or not all(map(_NUMBER.fullmatch, sides)):
        return None
    if list_mark and len(sides) == 2:  # 1:1,000 in a list that also has 0.5
        sides = [side.replace("," if list_mark == "." else ".", "") for side in sides]
    new, old = (_number(side, list_mark or usual_mark) for side in [*sides, "1"][:2])
    return new / old if new and old else None


def _number(text: str, mark: str | None) -> float:
    with_point = text.replace(",", ".")
    if (unclear := _MAYBE_THOUSANDS.fullmatch(text)) and unclear[1] != mark:
        new, old = Fraction(with_point).as_integer_ratio()
        raise UnreadableError(
            f"In {text!r}, the mark could set off decimals or thousands. Write the ratio in whole "
            f"numbers: {new}:{old} for the one, {with_point.replace('.', '')} for the other."
        )
    return float(with_point)
