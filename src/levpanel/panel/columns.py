"""From retained days to the panel: annualised proxies, and those that need history."""

import polars as pl

from levpanel.arrays import Floats, Ints, run_bounds
from levpanel.measures import formulas
from levpanel.measures.realized import MEASURES
from levpanel.quality.overnight import follows_hole, overnight_move, skips_a_session
from levpanel.quality.prices.splits import later_splits
from levpanel.read.parse.columns import PRICES
from levpanel.tables.contracts import VARIANCE, contract, measures


def panel_columns(
    days: pl.DataFrame,
    days_per_year: float,
    ewma_span: int,
    splits: pl.DataFrame | None,
    sessions: pl.Series,
) -> pl.DataFrame:
    """`days` are reviewed, and sorted by symbol and date. Filters start at each symbol's first."""
    panel = days.filter(pl.col("dropped").is_null())
    panel = panel.select("symbol", "date", "bars", *PRICES, "volume", "new_level", *MEASURES)
    if splits is not None:
        ratio = pl.lit(later_splits(panel, splits))
        panel = panel.with_columns(pl.col(PRICES) / ratio, pl.col("volume") * ratio)
    linked = ~follows_hole() & ~pl.col("new_level") & ~skips_a_session(days, sessions)
    ranges = {m.name: getattr(formulas, m.formula or m.name)() for m in measures("range")}
    panel = panel.with_columns(overnight=pl.when(linked).then(overnight_move()), **ranges)

    bounds = company_bounds(panel)
    intraday = floats(panel, (pl.col("close") / pl.col("open")).log())
    yang_zhang = formulas.yang_zhang(
        floats(panel, "overnight"), intraday, floats(panel, "rogers_satchell"), bounds
    )
    panel = panel.with_columns(yang_zhang=pl.Series(yang_zhang, nan_to_null=True))
    units = {column.name: column.unit for column in contract("panel").columns}
    variances = (name for name in panel.columns if units.get(name) == VARIANCE)
    squares = (name for name in panel.columns if units.get(name) == f"({VARIANCE})²")
    panel = panel.with_columns(
        formulas.annualised(pl.col(list(variances)), days_per_year),
        pl.col(list(squares)) * days_per_year**2,
        segment=pl.col("overnight").is_null().cum_sum().over("symbol"),
    )
    return panel.with_columns(ewma_gk=formulas.ewma(floats(panel, "gk"), bounds, ewma_span))


def company_bounds(panel: pl.DataFrame) -> Ints:
    """The row at which each symbol starts, followed by the number of rows."""
    return run_bounds(panel["symbol"].rle_id().to_numpy())


def floats(frame: pl.DataFrame, column: str | pl.Expr) -> Floats:
    """A column as an array, with NaN for NULL."""
    return frame.select(column).to_series().to_numpy(writable=True)
