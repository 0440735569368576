"""Listed splits, and what they say of each day's prices."""

import numpy as np
import polars as pl

from levpanel.arrays import Bools

DOUBTFUL_MOVE = 0.05
"""By how much a listed split may enlarge its night's log move, which has a chance part too."""


def later_splits(days: pl.DataFrame, splits: pl.DataFrame | None) -> pl.Series:
    """For days sorted by symbol and date, the product of the ratios of the splits after each."""
    if splits is None:
        return pl.repeat(1.0, days.height, eager=True)
    later = splits.sort("symbol", "date").select(
        "symbol",
        date=pl.col("date") - pl.duration(days=1),
        ratio=pl.col("ratio").cum_prod(reverse=True).over("symbol"),
    )
    joined = days.select("symbol", "date").join_asof(
        later, on="date", by="symbol", strategy="forward", check_sortedness=False
    )
    return joined["ratio"].fill_null(1)


def vouched_for(days: pl.DataFrame, splits: pl.DataFrame | None) -> Bools:
    """Whether each day is listed with the ratio 1, which says that its moves are true."""
    if splits is None:
        return np.zeros(days.height, np.bool_)
    listed = splits.filter(ratio=1).select(pl.struct("symbol", "date")).to_series()
    return days.select(pl.struct("symbol", "date").is_in(listed.implode())).to_series().to_numpy()
