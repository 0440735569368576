"""The rows of pooled_leverage that a run's summary and the report lead with."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Pooled:
    """The pooled ρ of all companies from one proxy, with its 95% interval."""

    proxy: str
    n_companies: int
    rho: float
    rho_low: float
    rho_high: float
    dispersion: float | None


def universe_rows(pooled: pl.DataFrame, lead: str | None) -> pl.DataFrame:
    """All companies together, for each proxy that has an estimate. The lead proxy comes first."""
    rows = pooled.filter(pl.col("sector").is_null()).drop_nulls("rho")
    return rows.sort(pl.col("proxy").ne_missing(lead), "proxy")


def sector_rows(pooled: pl.DataFrame, lead: str | None) -> pl.DataFrame:
    """The lead proxy's sectors that have an estimate, from the most negative up."""
    rows = pooled.filter(pl.col("proxy").eq_missing(lead)).drop_nulls(["sector", "rho"])
    return rows.sort("rho", "sector")


def lead_estimate(pooled: pl.DataFrame, lead: str | None) -> Pooled | None:
    """None where the lead proxy has no pooled interval."""
    rows = universe_rows(pooled, lead).filter(pl.col("proxy").eq_missing(lead))
    bounded = rows.drop_nulls("rho_low").drop("sector")
    return Pooled(**bounded.row(0, named=True)) if bounded.height else None
