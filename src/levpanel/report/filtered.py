"""The filtered variance. No table holds it, so the report fits some companies again."""

import json
from itertools import pairwise

import numpy as np
import polars as pl

from levpanel.estimators.state_space.fit import fit_state_space
from levpanel.panel.columns import series_of
from levpanel.store.layout import Snapshot

_MOST_DAYS, _MOST_COMPANIES = 100_000, 100
"""Fitting so many takes under a second."""


def best_known(leverage: pl.DataFrame, proxy: str) -> pl.DataFrame:
    """The fits with the narrowest intervals, as many as can be repeated. The narrowest is first."""
    fits = leverage.filter(proxy=proxy).drop_nulls("rho")
    ranked = fits.sort(pl.col("rho_high") - pl.col("rho_low"), "symbol", nulls_last=True)
    days_before = pl.col("n_days").cum_sum() - pl.col("n_days")
    return ranked.filter(days_before < _MOST_DAYS).head(_MOST_COMPANIES)


def filtered_variance(snapshot: Snapshot, fits: pl.DataFrame) -> pl.DataFrame:
    """The symbol, date and `filtered` variance of one proxy's fits, on the scale of that proxy."""
    dt = 1 / json.loads(snapshot.read("runs", ["settings"])[-1, 0])["days_per_year"]
    models, proxy = dict(fits["symbol", "model"].iter_rows()), fits[0, "proxy"]
    panel = pl.concat(
        snapshot.read("panel", ["symbol", "date", "open", "segment", proxy], bucket).filter(
            pl.col("symbol").is_in(list(models))
        )
        for bucket in snapshot.buckets
    )
    series, days = series_of(panel, proxy)
    filtered = np.full(days.height, np.nan)
    for start, stop in pairwise(series.bounds.tolist()):
        own = slice(start, stop)
        fit = fit_state_space(
            series.log_price[own],
            series.variance[own],
            dt,
            segments=series.segment[own],
            model=models[days[start, "symbol"]],
        )
        filtered[own] = fit.variance * fit.multiple
    return days.select("symbol", "date", pl.Series("filtered", filtered, nan_to_null=True))
