"""From the panel to the tables of estimates, in shards of companies."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import polars as pl
from numpy.typing import NDArray

from levpanel.estimators.weak_form import FUNCTIONS, WeakForm, fit_weak_forms
from levpanel.pipeline.executor import Executor, threads
from levpanel.proxies.panel import series_of
from levpanel.store.contracts import contract

_SHARD_DAYS = 50_000


def proxy_input(panel: pl.DataFrame, proxy: str) -> pl.DataFrame:
    """All of the panel that a proxy's estimates depend on."""
    return panel.select("symbol", "date", "open", "segment", proxy)


def company_shards(panel: pl.DataFrame) -> list[pl.DataFrame]:
    count = max(threads(), panel.height // _SHARD_DAYS)
    first_row = pl.int_range(pl.len()).first().over("symbol")
    shard = panel.select(shard=first_row * count // max(panel.height, 1))
    return panel.hstack(shard).partition_by("shard", include_key=False)


def weak_form_fits(panel: pl.DataFrame, proxy: str, method: WeakForm) -> pl.DataFrame:
    fits = _estimates(panel, proxy, fit_weak_forms(series_of(panel, proxy)[0], method))
    if method.degree == 1:
        fits = fits.with_columns(pl.lit(None).alias(f"{function}_2") for function in FUNCTIONS)
    return fits


def _estimates(
    panel: pl.DataFrame, proxy: str, columns: Mapping[str, NDArray[Any]]
) -> pl.DataFrame:
    return pl.DataFrame(
        [
            panel["symbol"].unique(maintain_order=True),
            *(pl.Series(name, values, nan_to_null=True) for name, values in columns.items()),
        ]
    ).with_columns(proxy=pl.lit(proxy))


def per_company(
    table: str,
    estimate: Callable[[pl.DataFrame, str], pl.DataFrame],
    panel: pl.DataFrame,
    symbols: pl.Series,
    proxy: str,
    executor: Executor,
) -> pl.DataFrame:
    """One proxy's rows of `table`, with one for each of `symbols`, even those without a day."""
    shards = [partial(estimate, shard, proxy) for shard in company_shards(panel)]
    rows = contract(table).conform(*executor.map(f"{table}-{proxy}", shards))
    dayless = pl.DataFrame({"symbol": symbols}).join(rows, on="symbol", how="anti")
    blank = dayless.with_columns(proxy=pl.lit(proxy), n_days=0, status=pl.lit("too_short"))
    rows = pl.concat([rows, blank], how="diagonal_relaxed")
    return rows.with_columns(pl.col(pl.Boolean).fill_null(False))


def sign_rates(fits: pl.DataFrame, *by: str) -> pl.DataFrame:
    """An undefined correlation counts in the denominator, and is not negative."""
    tried = (pl.col("status") != "too_short").sum()
    rho = pl.col("rho_corr")
    return fits.group_by(*by, "proxy").agg(
        n_companies=tried,
        n_skipped=pl.len() - tried,
        n_valid=rho.count(),
        n_negative=(rho < 0).sum(),
        median_rho=rho.median(),
        negative_rate=pl.when(tried > 0).then((rho < 0).sum() / tried),
    )
