"""From retained days to the panel: annualised proxies, and those that need history."""

import polars as pl

from levpanel.arrays import Floats, Ints, run_bounds
from levpanel.daily.levels import SPLIT_MOVE
from levpanel.estimators.series import Series
from levpanel.measures import formulas
from levpanel.measures.realized import MEASURES, UNITLESS
from levpanel.quality.prices.history import follows_hole, overnight_move
from levpanel.quality.prices.splits import later_splits
from levpanel.read.parse.columns import PRICES


def panel_columns(
    days: pl.DataFrame, days_per_year: float, ewma_span: int, splits: pl.DataFrame | None = None
) -> pl.DataFrame:
    """`days` are reviewed, and sorted by symbol and date. Filters start at each symbol's first."""
    panel = days.filter(pl.col("dropped").is_null())
    panel = panel.select("symbol", "date", "bars", *PRICES, "volume", "step", *MEASURES)
    if splits is not None:
        ratio = pl.lit(later_splits(panel, splits))
        panel = panel.with_columns(pl.col(PRICES) / ratio, pl.col("volume") * ratio)
    linked = ~follows_hole() & ~pl.col("step") & (overnight_move().abs() <= SPLIT_MOVE)
    panel = panel.with_columns(
        overnight=pl.when(linked).then(overnight_move()),
        gk=formulas.garman_klass(),
        parkinson=formulas.parkinson(),
        rogers_satchell=formulas.rogers_satchell(),
    )

    bounds = _company_bounds(panel)
    intraday = _array(panel, (pl.col("close") / pl.col("open")).log())
    yang_zhang = formulas.yang_zhang(
        _array(panel, "overnight"), intraday, _array(panel, "rogers_satchell"), bounds
    )
    variances = {*MEASURES, "gk", "parkinson", "rogers_satchell", "yang_zhang"}
    variances -= {"quarticity", *UNITLESS}
    panel = panel.with_columns(yang_zhang=pl.Series(yang_zhang, nan_to_null=True)).with_columns(
        formulas.annualised(pl.col(sorted(variances)), days_per_year),
        pl.col("quarticity") * days_per_year**2,
        segment=pl.col("overnight").is_null().cum_sum().over("symbol"),
    )
    return panel.with_columns(ewma_gk=formulas.ewma(_array(panel, "gk"), bounds, ewma_span))


def series_of(panel: pl.DataFrame, proxy: str) -> tuple[Series, pl.DataFrame]:
    """A proxy's input to the estimators, and the symbol and date of each of its days.

    Every symbol of `panel` is a company of the series, even one that has no value of this proxy.
    """
    known = panel[proxy].is_not_null()
    bounds = pl.concat([pl.Series([0]), known.cum_sum().cast(pl.Int64)]).gather(
        _company_bounds(panel)
    )
    days = panel.select("symbol", "date", "open", "segment", proxy).filter(known)
    # Days without this proxy can leave a hole that the panel itself does not have.
    joined = (pl.col("segment").diff() == 0) & ~follows_hole()
    segment = days.select((~joined).fill_null(True).cum_sum().cast(pl.Int64)).to_series()
    series = Series(
        _array(days, pl.col("open").log()),
        _array(days, proxy),
        segment.to_numpy(writable=True),
        bounds.to_numpy(writable=True),
    )
    return series, days.select("symbol", "date")


def _company_bounds(panel: pl.DataFrame) -> Ints:
    return run_bounds(panel["symbol"].rle_id().to_numpy())


def _array(frame: pl.DataFrame, column: str | pl.Expr) -> Floats:
    return frame.select(column).to_series().to_numpy(writable=True)
