"""Symbols that share a history, as an old and a new code of one company do.

They may lie in different buckets, so each bucket gives fingerprints of a sample of its stretches.
"""

import polars as pl

from levpanel.read.parse.columns import PRICES

SAME_DAYS = 5
"""Two symbols share a history where all four prices agree on this many days in a row."""
DISTINCT_PRICES = 10
"""Those days must have this many prices. Flat and penny stocks have fewer, and can agree."""
_END_DAYS, _EVERY_DAYS = 25, 28
"""The sample has the stretches at a symbol's ends, and those from every fourth Thursday."""

_c = pl.col


def fingerprints(days: pl.DataFrame) -> pl.DataFrame:
    """The `symbol`, first `date` and its `place` among the symbol's days, and the `stretch`'s hash.

    Prices are compared in single precision, because one source may have no more.
    """
    days = days.select("symbol", "date", *PRICES).filter(days["dropped"].is_null())
    days = days.with_row_index().with_columns(
        place=pl.int_range(pl.len()).over("symbol"), count=pl.len().over("symbol")
    )
    left = _c("count") - _c("place") - SAME_DAYS
    at_an_end = (_c("place") < _END_DAYS) | (left < _END_DAYS)
    starts = days.filter(left >= 0, at_an_end | (_c("date").to_physical() % _EVERY_DAYS == 0))
    prices = [
        days[name].gather(starts["index"] + later).cast(pl.Float32).alias(f"{name} {later}")
        for later in range(SAME_DAYS)
        for name in PRICES
    ]
    names = [column.name for column in prices]
    return (
        starts.hstack(prices)
        .filter(pl.concat_list(names).list.n_unique() >= DISTINCT_PRICES)
        .select("symbol", "date", "place", stretch=pl.struct("date", *names).hash())
    )


def variance() -> pl.Expr:
    """The total variance of a symbol's days, which wrong prices add to."""
    ranges, moves = (_c("high") / _c("low")).log(), _c("close").log().diff()
    return (ranges**2 + moves**2 + _c("rv").fill_null(0)).cum_sum().max()


def with_one_history(stretches: pl.DataFrame, symbols: pl.DataFrame) -> pl.DataFrame:
    """One row for each group of symbols that share stretches, at the copy that a user would drop.

    That is the one with the fewest `bars`, or else the most `variance`.
    """
    shared = stretches.filter(_c("stretch").is_duplicated())
    members = shared.with_columns(first=pl.min("symbol").over("stretch"))
    members = members.group_by("first", "symbol").agg(
        pl.min("date"), days=pl.max("place") - pl.min("place") + SAME_DAYS
    )
    groups = (
        members.join(symbols["symbol", "bars", "variance"], on="symbol")
        .group_by("first")
        .agg(
            symbol=_c("symbol").sort_by("bars", -_c("variance"), "symbol").first(),
            group=_c("symbol").sort().str.join(" and "),
            since=pl.min("date"),
            count=pl.max("days").cast(pl.Int64),
        )
    )
    how = (
        ", but have the same prices for a stretch from {}. If they are one, choose between them "
        "with --universe"
    )
    return groups.select("symbol", "group", "count", how=pl.format(how, "since"))
