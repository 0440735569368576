"""Findings on symbols: those that are listed but absent, and those that may be one company."""

import polars as pl

from levpanel.checks.check import Facts
from levpanel.errors import near_matches
from levpanel.formats.columns import PRICES

SAME_DAYS = 5
"""Two symbols share a history where all four prices agree on this many days in a row."""
DISTINCT_PRICES = 10
"""And where those days have this many prices. Flat and penny stocks have fewer, and can agree."""
CROWDED = 1.5
"""Times the bars that fit between a day's ends. An odd first or last bar adds fewer."""
AUCTION_SHARE = 0.05
"""Of a symbol's volume. An ordinary minute has a fraction of one percent."""

_c = pl.col


def without_data(facts: Facts) -> pl.DataFrame:
    """The universe's symbols that have no day among the run's dates."""
    with_bars = facts.days, facts.left_out, facts.excluded
    present = {symbol for days in with_bars for symbol in days["symbol"].unique()}
    known = set(facts.ledger.days["symbol"].unique())

    def explain(symbol: str) -> str:
        if symbol in known:
            return "It has no bars between --start and --end."
        matches = near_matches(symbol, known)
        hint = f" Near matches: {', '.join(matches)}." if matches else ""
        return f"The archive has no bars for it.{hint}"

    absent = [symbol for symbol in facts.wanted if symbol not in present]
    return pl.DataFrame({"symbol": absent, "cause": list(map(explain, absent))})


def unused_splits(facts: Facts) -> pl.DataFrame:
    """The listed splits of symbols that the archive does not have."""
    if facts.splits is None:
        return pl.DataFrame()
    return facts.splits.join(facts.ledger.days.select("symbol").unique(), on="symbol", how="anti")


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
    if not (length := facts.reading.stated_length):
        return pl.DataFrame()
    crowded = (_c("bars") - 1) * length > CROWDED * (_c("latest") - _c("earliest"))
    days = (
        facts.days.filter(_c("bars") > 1).group_by("symbol").agg(count=crowded.sum(), all=pl.len())
    )
    stated = pl.lit(facts.reading.bar_length)
    return days.filter(2 * _c("count") > _c("all")).with_columns(length=stated)


def similar(facts: Facts) -> pl.DataFrame:
    """BRK.B and brk-b may be one company, and BCPC and BCpC two, so they are never merged."""
    return pl.concat([_spelt_alike(facts), _with_one_history(facts.days)], how="diagonal")


def _spelt_alike(facts: Facts) -> pl.DataFrame:
    """A row for each symbol that differs from another only in case, punctuation or zeros."""
    bare = _c("symbol").str.to_uppercase().str.replace_all(r"[\W_]", "")
    bare = bare.str.replace_all(r"(^|\D)0+(\d)", "${1}${2}")
    symbols = facts.ledger.days.select(_c("symbol").unique().sort()).with_columns(bare=bare)
    alike = symbols.with_columns(group=_c("symbol").str.join(" and ").over("bare"), how=pl.lit(""))
    alike = alike.filter(_c("bare").is_duplicated(), _c("symbol").is_in(facts.wanted.implode()))
    return alike.with_columns(count=pl.lit(1, pl.Int64))


def _with_one_history(days: pl.DataFrame) -> pl.DataFrame:
    """One row for each group of symbols that share days, at the copy that a user would drop.

    That is the one with the fewest bars, or else the most variance, which wrong prices add.
    """
    stretches = _shared_stretches(days)
    members = pl.concat([stretches, stretches.with_columns(symbol="first")])
    moves = (
        (_c("high") / _c("low")).log() ** 2 + _c("close").log().diff() ** 2 + _c("rv").fill_null(0)
    )
    copies = days.filter(_c("dropped").is_null(), _c("symbol").is_in(members["symbol"].implode()))
    members = members.join(
        copies.group_by("symbol").agg(pl.sum("bars"), calm=-moves.sum()), on="symbol"
    )
    groups = members.group_by("first").agg(
        symbol=_c("symbol").sort_by("bars", "calm", "symbol").first(),
        group=_c("symbol").unique().sort().str.join(" and "),
        since=pl.min("date"),
        count=pl.max("days").cast(pl.Int64),
    )
    how = (
        ", but have the same prices for a stretch from {}. If they are one, choose between them "
        "with --universe"
    )
    return groups.select("symbol", "group", "count", how=pl.format(how, "since"))


def _shared_stretches(days: pl.DataFrame) -> pl.DataFrame:
    """Each run of `days` from a `date` on which a `symbol` has the prices of another, the `first`.

    Days are matched by a hash, and each only with the first symbol that has it, so that the work
    grows with the days and not with the pairs of symbols. One source may have single floats.
    """
    days = days.select("symbol", "date", *PRICES).filter(days["dropped"].is_null())
    days = days.with_row_index().with_columns(
        day=pl.struct("date", _c(PRICES).cast(pl.Float32)).hash()
    )
    shared = days.filter(_c("day").is_duplicated()).with_columns(first=pl.min("symbol").over("day"))
    copies = shared.filter(_c("symbol") != _c("first"))
    skipped = _c("index") - pl.int_range(pl.len())  # stays the same along consecutive days
    stretches = copies.group_by("first", "symbol", skipped).agg(
        pl.min("date"), days=pl.len(), prices=pl.concat_list(PRICES).explode().n_unique()
    )
    return stretches.filter(_c("days") >= SAME_DAYS, _c("prices") >= DISTINCT_PRICES)
