"""Findings on --exclude: the days that it leaves out, and the entries that leave out none."""

from datetime import date
from functools import cache

import polars as pl

from levpanel.errors import near_matches
from levpanel.quality.check import Facts, Overview

_c = pl.col


def excluded(facts: Facts) -> pl.DataFrame:
    """A row for each symbol and entry, at the first of the days that it costs."""
    stretches = facts.excluded.group_by("symbol", "entry").agg(
        pl.min("date"), last=pl.max("date"), count=pl.len()
    )
    several = pl.format("{} days, {} to {}", "count", "date", "last")
    return stretches.join(facts.exclusions.select("entry", "reason"), on="entry").with_columns(
        days=pl.when(_c("count") > 1).then(several).otherwise(pl.lit("this day")),
        reason=pl.when(_c("reason") != "").then("Reason: " + _c("reason")).otherwise("reason"),
    )


def unused(overview: Overview) -> pl.DataFrame:
    """The entries that match no day of the archive. One list can then serve several universes."""
    idle = overview.exclusions.join(overview.summary.listed, on="entry", how="anti")
    if idle.is_empty():
        return pl.DataFrame()
    lives = overview.summary.symbols["symbol", "first", "last"]
    spans = {symbol: (first, last) for symbol, first, last in lives.iter_rows()}
    whole = lives.select(pl.min("first"), pl.max("last")).row(0)

    @cache
    def explain(symbol: str | None) -> str:
        if symbol is None or symbol in spans:
            first, last = spans.get(symbol, whole)
            owner = "it" if symbol else "the archive"
            return f"{owner} has no bars then. Its days run from {first} to {last}."
        matches = near_matches(symbol, spans)
        hint = f" Near matches: {', '.join(matches)}." if matches else ""
        return f"the archive has no such symbol.{hint}"

    return idle.select(
        "symbol",
        date=pl.coalesce("start", "end"),
        what=pl.Series([_described(*entry) for entry in idle["symbol", "start", "end"].rows()]),
        cause=pl.Series([explain(symbol) for symbol in idle["symbol"]]),
    )


def _described(symbol: str | None, start: date | None, end: date | None) -> str:
    words = [symbol or "all symbols"]
    if start and start == end:
        return f"{words[0]} on {start}"
    if start:
        words.append(f"from {start}")
    if end:
        words.append(f"up to {end}")
    return " ".join(words)
