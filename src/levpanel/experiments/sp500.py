"""Phase 4: the S&P 500 from 2007 to 2010, or any one symbol's daily bars."""

import math
from collections.abc import Iterator
from datetime import date
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from levpanel.api import build_panel, read_bars
from levpanel.errors import LevpanelError, UsageError
from levpanel.estimators.base import series_of
from levpanel.estimators.state_space.fit import fit_state_space
from levpanel.estimators.weak_form.fit import WeakFormFit, fit_weak_form
from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, exact
from levpanel.experiments.design import DAY, Count, Fitting, Outcome

QUICK: dict[str, Any] = {}
_PAPER_DATES = date(2007, 1, 3), date(2010, 12, 30)
_PUBLISHED = {
    "kappa": "2.361", "theta": "0.0360", "xi": "0.530", "xx_1": "1.620", "rho_xi": "-0.174",
    "rho_h": "-0.329", "rho": "-0.258", "volatility_percent": "18.96", "half_life_years": "0.294",
    "half_life_days": "74", "feller_ratio": "0.604", "vv_0": "0.00121", "xx_0": "-0.00197",
    "xv_0": "0.00156",
}  # fmt: skip


class Design(Fitting):
    """Without `file`, the arch package's data over the paper's dates."""

    file: Path | None = None
    start: date | None = None
    end: date | None = None
    ewma_span: Count = 14


def lacks(design: Design) -> str | None:
    if design.file is None and find_spec("arch") is None:
        return (
            "it needs the arch package's data (levpanel's extra `sp500`), or --set file=DAILY.csv"
        )
    return None


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    panel = _panel(design)
    smooth, raw = (series_of(panel, proxy)[0] for proxy in ("ewma_gk", "gk"))
    fit = fit_weak_form(
        smooth.log_price, smooth.variance, segments=smooth.segment, **vars(design.method())
    )
    if fit.status != "ok":
        raise LevpanelError(
            f"{design.file}: its {fit.n_days} days cannot be fitted ({fit.status})."
        )
    improved = fit_state_space(raw.log_price, raw.variance, segments=raw.segment)

    paper = _derived(fit.kappa, fit.theta, fit.xi) | _weak_form_only(fit)
    better = _derived(improved.kappa, improved.theta, improved.xi)
    better |= {name: getattr(improved, name) for name in ("rho_xi", "rho", "rho_low", "rho_high")}
    rows = [
        {"estimator": "weak-form", "proxy": "ewma_gk", "status": fit.status} | paper,
        {"estimator": "state-space", "proxy": "gk", "status": improved.status} | better,
    ]
    summary = pl.DataFrame(rows).with_columns(n_days=panel.height)
    repeats = panel.with_columns(
        log_return=pl.when(pl.col("segment").diff(-1) == 0).then(-pl.col("open").log().diff(-1)),
        filtered_variance=improved.variance * improved.multiple,
    )
    name = "The S&P 500" if design.file is None else panel[0, "symbol"]
    span = f"{name}, {panel[0, 'date']} to {panel[-1, 'date']}"
    drawings = {
        "functions": partial(
            figures.weak_functions,
            f"{span}: the weak-form fit of ewma_gk",
            smooth,
            fit,
            design.method(),
        ),
        "state": partial(_state, span, repeats),
    }
    return Outcome(repeats, summary, drawings, list(_claims(paper, panel.height, design.solver)))


def _panel(design: Design) -> pl.DataFrame:
    """Through the same reader and proxies as the main job."""
    file, (start, end) = design.file, (design.start, design.end)
    if file is None:
        spec: Any = find_spec("arch")
        file = Path(spec.origin).parent / "data" / "sp500" / "sp500.csv.gz"
        start, end = start or _PAPER_DATES[0], end or _PAPER_DATES[1]
    bars = read_bars(file, start=start, end=end, strict=True)
    if bars["symbol"].n_unique() > 1:
        raise UsageError(
            f"{file} has several symbols. This study takes one; `levpanel run` takes many."
        )
    return build_panel(bars, days_per_year=1 / DAY, ewma_span=design.ewma_span).panel


def _derived(kappa: float, theta: float, xi: float) -> dict[str, float]:
    half_life = math.log(2) / kappa if kappa > 0 else math.nan
    return {
        "kappa": kappa,
        "theta": theta,
        "xi": xi,
        "volatility_percent": 100 * math.sqrt(theta) if theta > 0 else math.nan,
        "half_life_years": half_life,
        "half_life_days": half_life / DAY,
        "feller_ratio": 2 * kappa * theta / xi**2 if xi > 0 else math.nan,
    }


def _weak_form_only(fit: WeakFormFit) -> dict[str, float]:
    constants = {"vv_0": fit.vv[0], "xx_0": fit.xx[0], "xv_0": fit.xv[0], "xx_1": fit.xx[1]}
    return constants | {"rho_xi": fit.rho_xi, "rho_h": fit.rho_h, "rho": fit.rho_corr}


def _claims(ours: dict[str, float], days: int, solver: str) -> Iterator[Claim]:
    yield exact("days", "1007", days)
    for name, published in _PUBLISHED.items():
        yield exact("rho_corr" if name == "rho" else name, published, ours[name], solver)


def _state(title: str, days: pl.DataFrame) -> Figure:
    figure, (top, bottom) = figures.panels(f"{title}: the fit's inputs", rows=2, height=6)
    dates = days["date"].to_numpy()
    for column, colour, width, label in [
        ("gk", figures.MUTED, 0.5, "Raw GK"),
        ("filtered_variance", figures.IMPROVED, 1.0, "State-space filter"),
        ("ewma_gk", figures.PAPER, 1.5, "EWMA of GK"),
    ]:
        top.plot(dates, 100 * np.sqrt(days[column].to_numpy()), color=colour, lw=width, label=label)
    top.set(ylabel="Volatility, % a year")
    top.legend()
    bottom.plot(dates, 100 * days["log_return"].to_numpy(), color=figures.TRUTH, lw=0.5)
    bottom.set(xlabel="Date", ylabel="Open-to-open return, %")
    return figure
