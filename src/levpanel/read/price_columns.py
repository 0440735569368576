"""Which flag would make a file's invalid bars valid, found by reading its start in other ways."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress

import polars as pl

from levpanel.errors import Suggestion, UnreadableError
from levpanel.read.formats.decoding import tables_of
from levpanel.read.parse.columns import PRICES
from levpanel.read.reader import ShardReader
from levpanel.read.sources.source import Source
from levpanel.read.sources.streams import fits_in_memory
from levpanel.settings import ReadOptions

USUAL_REMEDY = (
    "Check that open, high, low and close are the right columns and all adjusted alike "
    "(--columns), and the decimal mark (--decimal)."
)
MENDED_SHARE = 0.8
"""A way of reading is right where it makes this share of the bars valid. Some may be truly bad."""

_LIKE_A_CLOSE = re.compile(r"(?i)adj|close|last|price")
_c = pl.col


def price_remedy(
    source: Source, used: Mapping[str, str], symbol: str, options: ReadOptions, zone: str | None
) -> str:
    """Advise on a file in which the symbol's bars are invalid. `used` has each role's column."""
    others = [name for name in _header(source, options) if name not in used.values()]
    if fits_in_memory(source.size):
        for advice, changed in _usual_mistakes(options, used, others):
            if _valid_share(source, changed, zone, symbol) >= MENDED_SHARE:
                return advice
    if closes := [name for name in others if _LIKE_A_CLOSE.search(name)]:
        flag = _columns_flag({"close": closes[0]})
        return f"{USUAL_REMEDY} It also has {', '.join(closes)}, which {flag} would choose."
    return USUAL_REMEDY


def _usual_mistakes(
    options: ReadOptions, used: Mapping[str, str], others: list[str]
) -> Iterator[tuple[str, ReadOptions]]:
    """Yield for each usual mistake the advice that mends it, and the settings that follow it."""

    def with_columns(cause: str, columns: dict[str, str]) -> tuple[str, ReadOptions]:
        changed = options.model_copy(update={"columns": options.columns | columns})
        return f"{cause}: add {_columns_flag(columns)}.", changed

    for name in filter(_LIKE_A_CLOSE.search, others):
        cause = f"Its {name} fits the other prices, and its {used['close']} does not"
        yield with_columns(cause, {"close": name})
    if alike := {role: name for role in PRICES for name in others if role in name.casefold()}:
        yield with_columns("Adjusted and unadjusted prices are mixed", alike)
    yield with_columns("Its high and low are swapped", {"high": used["low"], "low": used["high"]})
    for mark in sorted({".", ","} - {options.decimal or ""}):
        advice = f"Its decimal mark is {mark!r}: use --decimal {mark} instead."
        yield advice, options.model_copy(update={"decimal": mark})


def _columns_flag(columns: Mapping[str, str]) -> str:
    pairs = ",".join(f"{role}={name}" for role, name in columns.items())
    return Suggestion({"columns": pairs}).flags


def _valid_share(source: Source, options: ReadOptions, zone: str | None, symbol: str) -> float:
    """The share of the symbol's bars that are valid, in the first block that has any."""
    ordered = _c("open").is_between("low", "high") & _c("close").is_between("low", "high")
    valid = ordered & (_c("low") > 0) & _c("high").is_finite()
    reader = ShardReader([source], options, zone)
    for block in reader:
        if symbol in reader.symbols:
            bars = block.filter(symbol=reader.symbols.index(symbol))
            return float(bars.select(valid.mean()).item() or 0)
    return 0.0


def _header(source: Source, options: ReadOptions) -> list[str]:
    """The names of all the file's columns, or none where it cannot be read now."""
    with suppress(UnreadableError), closing(tables_of(source, options)) as tables:
        for table in tables:
            return table.names
    return []
