"""The table `pooled_leverage`: what each shard adds to it, and its rows."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import reduce

import numpy as np
import polars as pl

from levpanel.estimators.state_space.fit import StateSpaceFit
from levpanel.estimators.state_space.pooling import DateSums, date_sums, pool

SectorSums = dict[str | None, DateSums]
"""The key None is for the companies without a sector."""


def sector_sums(
    fits: Sequence[StateSpaceFit],
    sectors: Iterable[str | None],
    day_dates: pl.Series,
    dates: pl.Series,
) -> SectorSums:
    """`day_dates` has the dates of the fits' days, end to end, and `dates` all of the panel's."""
    numbers = dates.search_sorted(day_dates).to_numpy().astype(np.int64)
    own = np.split(numbers, np.cumsum([fit.n_days for fit in fits])[:-1])
    return _added(
        (sector, date_sums(fit, days, len(dates)))
        for fit, sector, days in zip(fits, sectors, own, strict=True)
    )


def pooled_rows(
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
    table = pl.DataFrame(rows, schema_overrides={"sector": pl.String}, infer_schema_length=None)
    return table.with_columns(proxy=pl.lit(leverage[0, "proxy"]))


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
