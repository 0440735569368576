"""The state-space fit on a panel: the tables `leverage` and `pooled_leverage`."""

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import reduce

import numpy as np
import polars as pl

from levpanel.estimators.base import Panel, Step, all_company_rows, by_symbol, series_of
from levpanel.estimators.series import Series
from levpanel.estimators.state_space.fit import StateSpaceFit, as_columns, fit_each
from levpanel.estimators.state_space.pooling import DateSums, date_sums, pool
from levpanel.quality.ticks import LIMITS, coarse_symbols
from levpanel.settings import LeverageModel, LibrarySettings

SectorSums = dict[str | None, DateSums]
"""The key None is for the companies without a sector."""


@dataclass(frozen=True)
class Method:
    dt: float
    model: LeverageModel


def steps(settings: LibrarySettings) -> Iterator[Step]:
    """Fit each company, and pool the fits of each sector and of all."""
    method = Method(1 / settings.days_per_year, settings.leverage_model)
    tables = "leverage", "pooled_leverage"
    for proxy in settings.leverage_proxy:
        columns = ("tick_share",) if proxy in LIMITS else ()
        yield Step(tables, proxy, _fit_and_pool, method, columns, company_rows=fit_companies)


def fit_companies(days: pl.DataFrame, proxy: str, method: Method) -> pl.DataFrame:
    fits = _fits(days, proxy, series_of(days, proxy)[0], method)
    return by_symbol(days, as_columns(fits))


def _fits(days: pl.DataFrame, proxy: str, series: Series, method: Method) -> list[StateSpaceFit]:
    """Each company's fit, which has no estimates where rounding inflates the proxy."""
    fits = fit_each(series, method.dt, method.model)
    coarse = set(coarse_symbols(days, LIMITS[proxy])["symbol"]) if proxy in LIMITS else set()
    return [
        StateSpaceFit(fit.n_days, "coarse_tick")
        if symbol in coarse and fit.status != "too_short"
        else fit
        for symbol, fit in zip(days["symbol"].unique(maintain_order=True), fits, strict=True)
    ]


def _fit_and_pool(panel: Panel, method: Method) -> list[pl.DataFrame]:
    sectors = dict(panel.companies["symbol", "sector"].iter_rows())
    shards = panel.map("leverage", _fit_shard, method, sectors, panel.dates)
    leverage = all_company_rows("leverage", panel, [rows for rows, _ in shards])
    return [leverage, _pooled_rows(leverage, sectors, [sums for _, sums in shards])]


def _fit_shard(
    days: pl.DataFrame,
    proxy: str,
    method: Method,
    sectors: Mapping[str, str | None],
    dates: pl.Series,
) -> tuple[pl.DataFrame, SectorSums]:
    """A shard's rows of `leverage`, and what its fits add to each sector's sums by date."""
    series, known = series_of(days, proxy)
    fits = _fits(days, proxy, series, method)
    rows = by_symbol(days, as_columns(fits))
    numbers = dates.search_sorted(known["date"]).to_numpy().astype(np.int64)
    companies = zip(fits, rows["symbol"], np.split(numbers, series.bounds[1:-1]), strict=True)
    return rows, _added(
        (sectors.get(symbol), date_sums(fit, fitted, len(dates)))
        for fit, symbol, fitted in companies
    )


def _pooled_rows(
    leverage: pl.DataFrame, sectors: Mapping[str, str | None], shards: Sequence[SectorSums]
) -> pl.DataFrame:
    """From one proxy's rows of `leverage`: a row for all companies, and one for each sector."""
    sums = _added(pair for shard in shards for pair in shard.items())
    nothing = DateSums(0, np.zeros(1, np.int64))
    fits = leverage.sort("symbol").with_columns(
        sector=pl.col("symbol").replace_strict(sectors, return_dtype=pl.String)
    )
    rows = [_row(None, fits, reduce(operator.add, sums.values()) if sums else nothing)]
    for (sector,), members in (
        fits.drop_nulls("sector").partition_by("sector", as_dict=True).items()
    ):
        rows.append(_row(sector, members, sums.get(sector, nothing)))
    return pl.DataFrame(rows, schema_overrides={"sector": pl.String}, infer_schema_length=None)


def _row(sector: str | None, fits: pl.DataFrame, sums: DateSums) -> dict[str, object]:
    pooled = pool(
        fits["rho"].to_numpy(), fits["rho_se"].to_numpy(), fits["n_days"].to_numpy(), sums
    )
    row = asdict(pooled) | {"sector": sector}
    if pooled.n_companies == 1:  # its own figures, to the last digit
        row |= fits.drop_nulls("rho_se")["rho", "rho_low", "rho_high"].row(0, named=True)
    return row


def _added(pairs: Iterable[tuple[str | None, DateSums]]) -> SectorSums:
    total: SectorSums = {}
    for sector, sums in pairs:
        total[sector] = total[sector] + sums if sector in total else sums
    return total
