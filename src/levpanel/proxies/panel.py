"""From retained days to the panel: annualised proxies, and those that need history."""

import polars as pl

from levpanel.arrays import Floats, Ints, run_bounds
from levpanel.days.intraday import MEASURES
from levpanel.estimators.series import Series
from levpanel.formats.columns import PRICES
from levpanel.proxies import formulas

HOLE_DAYS = 10
"""More calendar days between two days than this are a hole. Few holidays last so long."""
SPLIT_MOVE = 0.35
"""A larger overnight log move is more often a split than news. A 3:2 split moves by 0.41."""


def build_panel(
    days: pl.DataFrame, days_per_year: float, ewma_span: int, splits: pl.DataFrame | None = None
) -> pl.DataFrame:
    """`days` are judged, and sorted by symbol and date. Filters start at each symbol's first."""
    panel = days.filter(pl.col("dropped").is_null())
    panel = panel.select("symbol", "date", "bars", *PRICES, "volume", *MEASURES)
    if splits is not None:
        panel = _adjusted(panel, splits)
    linked = ~follows_hole() & (overnight_move().abs() <= SPLIT_MOVE)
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
    variances = {*MEASURES, "gk", "parkinson", "rogers_satchell", "yang_zhang"} - {"quarticity"}
    panel = panel.with_columns(yang_zhang=pl.Series(yang_zhang, nan_to_null=True)).with_columns(
        formulas.annualised(pl.col(sorted(variances)), days_per_year),
        pl.col("quarticity") * days_per_year**2,
        segment=pl.col("overnight").is_null().cum_sum().over("symbol"),
    )
    return panel.with_columns(ewma_gk=formulas.ewma(_array(panel, "gk"), bounds, ewma_span))


def follows_hole() -> pl.Expr:
    """Whether the symbol's previous row is too long ago for a return to be taken from it."""
    return gap_days() > HOLE_DAYS


def gap_days() -> pl.Expr:
    """Calendar days since the symbol's previous row."""
    return pl.when(_continues()).then(pl.col("date").diff().dt.total_days())


def overnight_move() -> pl.Expr:
    """ln(open / previous close)."""
    return pl.when(_continues()).then((pl.col("open") / pl.col("close").shift()).log())


def _continues() -> pl.Expr:
    return pl.col("symbol") == pl.col("symbol").shift()


def _adjusted(panel: pl.DataFrame, splits: pl.DataFrame) -> pl.DataFrame:
    """Divide the prices before each split by its ratio, and multiply the volume."""
    later = splits.sort("symbol", "date").select(
        "symbol",
        date=pl.col("date") - pl.duration(days=1),
        ratio=pl.col("ratio").cum_prod(reverse=True).over("symbol"),
    )
    joined = panel.join_asof(
        later, on="date", by="symbol", strategy="forward", check_sortedness=False
    )
    ratio = pl.col("ratio").fill_null(1)
    return joined.with_columns(pl.col(PRICES) / ratio, pl.col("volume") * ratio).drop("ratio")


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
