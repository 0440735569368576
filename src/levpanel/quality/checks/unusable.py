"""Symbols whose bars give few days or none, and the likely reason."""

import json

import polars as pl

from levpanel.clock import MINUTE, clock_text
from levpanel.daily.days import KEY
from levpanel.market.sessions import OPEN
from levpanel.quality.alignment import session_text
from levpanel.quality.check import Evidence, Overview
from levpanel.quality.retention import FAULTY
from levpanel.read.price_columns import USUAL_REMEDY, price_remedy
from levpanel.read.sources.source import Source

INVALID_SHARE = 0.5
"""The share of a symbol's bars that shows a misread column. Bad prints are far rarer."""
EXAMINED_SYMBOLS = 10
"""Finding the remedy reads a file again, so it is done for no more symbols than this."""

_c = pl.col
_VALID = _c("bars") + _c("outside")
_MOSTLY_INVALID = (FAULTY.sum() > INVALID_SHARE * (_VALID + FAULTY).sum()) | (_VALID.sum() == 0)


def mostly_invalid(evidence: Evidence) -> pl.DataFrame:
    """The symbols most of whose bars are invalid, each with the file of its worst day."""
    symbols = evidence.days.group_by("symbol").agg(
        date=_c("date").get(FAULTY.arg_max()), count=pl.sum("invalid"), odd=_MOSTLY_INVALID
    )
    return _with_file(symbols.filter("odd"), evidence)


def with_remedies(overview: Overview) -> pl.DataFrame:
    """All buckets' symbols that are `mostly_invalid`, with what to do about each."""
    symbols = overview.summary.invalid
    remedies = [
        _remedy(overview, file, symbol) if number < EXAMINED_SYMBOLS else USUAL_REMEDY
        for number, (file, symbol) in enumerate(symbols["file", "symbol"].rows())
    ]
    return symbols.with_columns(remedy=pl.Series(remedies, dtype=pl.String))


def _remedy(overview: Overview, file: str, symbol: str) -> str:
    row = overview.files.filter(file=file).row(0, named=True)
    if row["status"] != "read" or not row["columns"]:
        return USUAL_REMEDY
    source, used = Source(file, row["size"], row["stamp"]), json.loads(row["columns"])
    return price_remedy(source, used, symbol, overview.options, overview.market.zone)


def without_retained_day(evidence: Evidence) -> pl.DataFrame:
    """The symbols whose bars are valid, but whose days are all dropped."""
    days = evidence.days
    symbols = days.group_by("symbol").agg(
        pl.min("date"), odd=_c("dropped").is_not_null().all() & ~_MOSTLY_INVALID, count=pl.len()
    )
    symbols = _with_file(symbols.filter("odd"), evidence)
    with_bars = days.join(symbols, on="symbol", how="semi").filter(_VALID > 0)
    by_symbol = with_bars.partition_by("symbol", as_dict=True)
    causes = [
        _why_dropped(evidence, by_symbol[(symbol,)], zoneless=zone == "none")
        for symbol, zone in symbols["symbol", "zone"].rows()
    ]
    return symbols.with_columns(cause=pl.Series(causes, dtype=pl.String))


def _with_file(symbols: pl.DataFrame, evidence: Evidence) -> pl.DataFrame:
    """In place of each symbol's date, the first file that holds that day, and that file's zone."""
    tables = evidence.tables
    holders = tables.holdings.join(symbols, on=KEY, how="semi").group_by(KEY).agg(pl.min("file"))
    symbols = symbols.join(holders, on=KEY).join(tables.files.select("file", "zone"), on="file")
    return symbols.drop("date").sort("symbol")


def _why_dropped(evidence: Evidence, days: pl.DataFrame, zoneless: bool) -> str:
    """The cause and the remedy, for one symbol's days."""
    market = evidence.market
    if 2 * days.filter(dropped="suspended_day").height >= days.height or not market.has_hours:
        return (
            "Its days have one price and no volume, as in a suspension. If it did trade, name the "
            "columns of its high, low and volume with --columns."
        )
    session = session_text(market, days["date"])
    first, last = days.select(pl.min("earliest"), pl.max("latest")).row(0)
    times = f"All lie between {clock_text(first)} and {clock_text(last)}"
    other_zone = " If its timestamps are in another zone, add --timezone." if zoneless else ""
    if days["bars"].sum():
        bars, length = days.select(pl.max("bars"), pl.median("bar_length")).row(0)
        return (
            f"Its days are too short for the hours, {session}: the fullest has {bars:,} bars of "
            f"{length / MINUTE:g} min in them. {times}. If that is all the trading, narrow the "
            f"hours with --hours.{other_zone}"
        )
    opening = market.hours(days["date"].to_physical().to_numpy())[:, OPEN].min()
    daily = " If each is a whole day's, add --bar-length 1d." if days["outside"].max() == 1 else ""
    early = ", before the open: this is pre-market data only" if last < opening else ""
    return (
        f"No bar lies within the regular hours, {session}. {times}{early}. To count them, "
        f"change --calendar or --hours.{other_zone}{daily}"
    )
