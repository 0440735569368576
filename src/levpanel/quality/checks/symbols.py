"""Findings on symbols: those that are listed but absent, and those that may be one company."""

import polars as pl

from levpanel.errors import near_matches
from levpanel.quality.check import Facts, Overview
from levpanel.quality.checks.histories import with_one_history

CROWDED = 1.5
"""A crowded day has so many times the bars that fit between its ends. An odd bar adds fewer."""
AUCTION_SHARE = 0.05
"""The share of a symbol's volume that shows an auction. An ordinary minute has under 1%."""

_c = pl.col


def without_data(overview: Overview) -> pl.DataFrame:
    """The universe's symbols that have no day among the run's dates."""
    symbols = overview.summary.symbols
    present, known = set(symbols.filter(_c("chosen") > 0)["symbol"]), set(symbols["symbol"])

    def explain(symbol: str) -> str:
        if symbol in known:
            return "It has no bars between --start and --end."
        matches = near_matches(symbol, known)
        hint = f" Near matches: {', '.join(matches)}." if matches else ""
        return f"The archive has no bars for it.{hint}"

    absent = [symbol for symbol in overview.wanted if symbol not in present]
    return pl.DataFrame({"symbol": absent, "cause": list(map(explain, absent))})


def unused_splits(overview: Overview) -> pl.DataFrame:
    """The listed splits of symbols that the archive does not have."""
    if overview.splits is None:
        return pl.DataFrame()
    return overview.splits.join(overview.summary.symbols, on="symbol", how="anti")


def with_busy_auctions(facts: Facts) -> pl.DataFrame:
    """The symbols that trade much of their volume in the bars that --auctions would add."""
    outside = pl.sum("auction_volume")
    symbols = facts.days.group_by("symbol").agg(
        share=outside / (outside + pl.sum("volume")), count=(_c("auction_volume") > 0).sum()
    )
    busy = symbols.filter(_c("count") > 0, _c("share") > AUCTION_SHARE)
    return busy.with_columns(percent=(100 * _c("share")).round().cast(pl.Int64))


def closer_than_stated(facts: Facts) -> pl.DataFrame:
    """The symbols most of whose days have more bars than --bar-length leaves room for."""
    if not (length := facts.options.stated_length):
        return pl.DataFrame()
    crowded = (_c("bars") - 1) * length > CROWDED * (_c("latest") - _c("earliest"))
    days = (
        facts.days.filter(_c("bars") > 1).group_by("symbol").agg(count=crowded.sum(), all=pl.len())
    )
    stated = pl.lit(facts.options.bar_length)
    return days.filter(2 * _c("count") > _c("all")).with_columns(length=stated)


def similar(overview: Overview) -> pl.DataFrame:
    """BRK.B and brk-b may be one company, and BCPC and BCpC two, so they are never merged."""
    one_history = with_one_history(overview.summary.stretches, overview.summary.symbols)
    return pl.concat([_spelt_alike(overview), one_history], how="diagonal")


def _spelt_alike(overview: Overview) -> pl.DataFrame:
    """A row for each symbol that differs from another only in case, punctuation or zeros."""
    bare = _c("symbol").str.to_uppercase().str.replace_all(r"[\W_]", "")
    bare = bare.str.replace_all(r"(^|\D)0+(\d)", "${1}${2}")
    symbols = overview.summary.symbols.select("symbol").with_columns(bare=bare)
    alike = symbols.with_columns(group=_c("symbol").str.join(" and ").over("bare"), how=pl.lit(""))
    alike = alike.filter(_c("bare").is_duplicated(), _c("symbol").is_in(overview.wanted.implode()))
    return alike.with_columns(count=pl.lit(1, pl.Int64))
