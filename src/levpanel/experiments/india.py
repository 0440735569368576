"""Phase 7: the main job on the paper's archive of 50 Indian companies."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from levpanel.config import validate
from levpanel.errors import LevpanelError
from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, exact
from levpanel.experiments.design import Fitting, Outcome
from levpanel.pipeline.run import run_stages
from levpanel.settings import Settings
from levpanel.store.layout import published

QUICK: dict[str, Any] = {}

# Valid correlations, their median, and the negative ones in percent.
_PUBLISHED = {
    "rv": ("50", "-0.320", "92"),
    "gk": ("49", "-0.424", "90"),
    "parkinson": ("50", "-0.229", "80"),
    "ewma_gk": ("41", "-0.204", "58"),
    "yang_zhang": ("50", "0.000", "38"),
}


class Design(Fitting):
    archive: str | None = None
    start: date = date(2020, 2, 1)
    end: date = date(2020, 6, 30)
    universe: str | None = None


def lacks(design: Design) -> str | None:
    return None if design.archive else "it needs the paper's one-minute archive, named by --archive"


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    job = {"store": folder / "store", "estimator": "weak-form", "strict": True, "prune": True}
    settings = validate(Settings, design.model_dump() | job)
    rates = run_stages(settings, executor).sign_rates
    if not rates["n_companies"].sum():
        raise LevpanelError(
            f"No company in {design.archive} has enough days from {design.start} to {design.end}."
        )
    snapshot = published(settings.store)
    fits, panel = snapshot.read("fits"), snapshot.read("panel")
    rates = pl.concat(rates.filter(proxy=proxy) for proxy in _PUBLISHED)
    drawings = {
        "generator": partial(_generator, fits.filter(proxy="rv", status="ok"), panel["rv"]),
        "correlations": partial(_correlations, fits),
        "sign_rates": partial(_sign_rates, rates),
    }
    return Outcome(fits, rates, drawings, list(_claims(rates, panel, design.solver)))


def _claims(rates: pl.DataFrame, panel: pl.DataFrame, solver: str) -> Iterator[Claim]:
    yield exact("company-days", "5000", panel.height)
    yield exact("fewest bars in a day", "316", panel["bars"].min())
    yield exact("most bars in a day", "376", panel["bars"].max())
    for row in rates.fill_null(np.nan).iter_rows(named=True):
        proxy = row["proxy"]
        valid, median, negative = _PUBLISHED[proxy]
        yield exact(f"{proxy} n_valid", valid, row["n_valid"])
        yield exact(f"{proxy} median_rho", median, row["median_rho"], solver)
        yield exact(f"{proxy} negative %", negative, 100 * row["negative_rate"])


def _generator(fits: pl.DataFrame, rv: pl.Series) -> Figure:
    figure, axes = figures.panels(
        f"Weak-form functions of one-minute rv, across {fits.height} companies", 3
    )
    v = np.percentile(rv.fill_null(0).to_numpy(), np.linspace(5, 95, 91))
    for plot, (name, label) in zip(axes, figures.FUNCTION_TITLES.items(), strict=True):
        if fits.height:
            lines = fits[f"{name}_0"].to_numpy()[:, None] + np.outer(fits[f"{name}_1"], v)
            low, median, high = np.percentile(lines, [25, 50, 75], axis=0)
            plot.fill_between(
                v, low, high, color=figures.PAPER, alpha=0.15, lw=0, label="Middle half"
            )
            plot.plot(v, median, color=figures.PAPER, lw=2, label="Median")
        plot.axhline(0, color=figures.TRUTH, lw=0.8, label="Zero")
        plot.set(title=label, xlabel="Variance v", ylabel="Per year")
    axes[0].legend()
    return figure


def _correlations(fits: pl.DataFrame) -> Figure:
    figure, (axes,) = figures.panels("Each company's weak-form correlation (bars mark medians)")
    groups = {proxy: fits.filter(proxy=proxy)["rho_corr"].to_numpy() for proxy in _PUBLISHED}
    figures.strips(axes, groups)
    beyond = sum(int((np.abs(values) > 1).sum()) for values in groups.values())
    axes.axhline(0, color=figures.TRUTH, lw=0.8)
    axes.set(
        xlabel=f"Proxy ({beyond} values beyond ±1 are not shown)", ylabel="rho_corr", ylim=(-1, 1)
    )
    return figure


def _sign_rates(rates: pl.DataFrame) -> Figure:
    figure, (axes,) = figures.panels("Companies with negative leverage, and the sign-flip p-value")
    rates = rates.drop_nulls("negative_rate")
    bars = axes.bar(rates["proxy"], 100 * rates["negative_rate"], color=figures.PAPER, width=0.6)
    labels = [
        f"{rate:.0%}\np = {p:.3f}" for rate, p in rates["negative_rate", "p_value"].iter_rows()
    ]
    axes.bar_label(bars, labels, padding=2)
    axes.set(xlabel="Proxy", ylabel="Companies with rho_corr < 0, %", ylim=(0, 112))
    axes.grid(False, axis="x")
    return figure
