"""Which flag would make a file's invalid bars valid, found by reading its start in other ways."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress

import polars as pl

from levpanel.errors import UnreadableError
from levpanel.market.sessions import Market
from levpanel.quality.check import Overview
from levpanel.read.formats.decoding import tables_of
from levpanel.read.formats.forms import opened
from levpanel.read.formats.raw import FileRecord
from levpanel.read.parse.columns import PRICES
from levpanel.read.reader import ShardReader
from levpanel.read.sources.content import fetch_each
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


def price_remedy(overview: Overview, file: str, symbol: str) -> str:
    """What to tell the user of a file in which the symbol's bars are invalid."""
    row = overview.files.filter(file=file).row(0, named=True)
    source, reading = Source(file, row["size"], row["stamp"]), overview.reading
    used = json.loads(row["columns"] or "{}")
    if row["status"] != "read" or not used:
        return USUAL_REMEDY
    others = [name for name in _header(source, reading) if name and name not in used.values()]
    if fits_in_memory(source.size):
        for advice, other in _other_readings(reading, used, others):
            if _valid_share(source, other, overview.market, symbol) >= MENDED_SHARE:
                return advice
    if closes := [name for name in others if _LIKE_A_CLOSE.search(name)]:
        flag = _columns_flag({"close": closes[0]})
        return f"{USUAL_REMEDY} It also has {', '.join(closes)}, which {flag} would choose."
    return USUAL_REMEDY


def _other_readings(
    reading: ReadOptions, used: Mapping[str, str], others: list[str]
) -> Iterator[tuple[str, ReadOptions]]:
    """The usual mistakes, each as the advice that mends it and the settings that follow it."""

    def with_columns(cause: str, columns: dict[str, str]) -> tuple[str, ReadOptions]:
        changed = reading.model_copy(update={"columns": reading.columns | columns})
        return f"{cause}: add {_columns_flag(columns)}.", changed

    for name in filter(_LIKE_A_CLOSE.search, others):
        cause = f"Its {name} fits the other prices, and its {used['close']} does not"
        yield with_columns(cause, {"close": name})
    twins = {role: name for role in PRICES for name in others if role in name.casefold()}
    if twins:
        yield with_columns("Adjusted and unadjusted prices are mixed", twins)
    yield with_columns("Its high and low are swapped", {"high": used["low"], "low": used["high"]})
    for mark in sorted({".", ","} - {reading.decimal or ""}):
        advice = f"Its decimal mark is {mark!r}: use --decimal {mark} instead."
        yield advice, reading.model_copy(update={"decimal": mark})


def _columns_flag(columns: Mapping[str, str]) -> str:
    return "--columns " + shlex.quote(",".join(f"{role}={name}" for role, name in columns.items()))


def _valid_share(source: Source, reading: ReadOptions, market: Market, symbol: str) -> float:
    """Of the symbol's bars in the first block that has any."""
    ordered = _c("open").is_between("low", "high") & _c("close").is_between("low", "high")
    valid = ordered & (_c("low") > 0) & _c("high").is_finite()
    reader = ShardReader([source], reading, market)
    for bars in reader:
        if symbol in reader.symbols:
            own = bars.filter(symbol=reader.symbols.index(symbol))
            return float(own.select(valid.mean()).item() or 0)
    return 0.0


def _header(source: Source, reading: ReadOptions) -> list[str]:
    """The names of all the file's columns, or none where it cannot be read now."""
    (fetched,) = fetch_each([source])
    with suppress(UnreadableError), fetched as (content, _), opened(source, content) as form:
        for table in tables_of(FileRecord(source, 0), form, reading):
            return list(table.schema.names)
    return []
