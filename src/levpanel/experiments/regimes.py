"""Phase 5: recovery of weak and strong leverage from the true variance."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, exact, resampled
from levpanel.experiments.design import (
    DAY,
    Correlation,
    Count,
    Outcome,
    Several,
    Simulation,
    percentiles,
)

QUICK = {"days": 2520, "paths": 4}

# The median, 10th and 90th percentile, and the median absolute error.
_PUBLISHED = {
    -0.2: ("-0.200", "-0.216", "-0.182", "0.0079"),
    -0.5: ("-0.503", "-0.515", "-0.490", "0.0086"),
    -0.65: ("-0.651", "-0.658", "-0.639", "0.0054"),
    -0.85: ("-0.850", "-0.855", "-0.844", "0.0033"),
}


class Design(Simulation):
    rhos: Annotated[tuple[Correlation, ...], Several] = tuple(_PUBLISHED)
    paths: Count = 30


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    seeds = range(design.seed, design.seed + design.paths)
    rows = executor.map("regime-paths", _fit_regimes, seeds, design)
    repeats = pl.concat(rows).with_columns(
        absolute_error=(pl.col("rho_corr") - pl.col("truth")).abs()
    )
    summary = repeats.group_by("truth", maintain_order=True).agg(
        pl.median("absolute_error"),
        right_signs=(pl.col("rho_corr") * pl.col("truth") > 0).fill_null(False).sum(),
        **percentiles("rho_corr"),
    )
    drawings = {"recovery": partial(_recovery, repeats, summary)}
    return Outcome(repeats, summary, drawings, list(_claims(repeats, summary)))


def _fit_regimes(seed: int, design: Design) -> pl.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    for rho in dict.fromkeys(design.rhos):
        path = design.model(rho).path(rng.standard_normal((2, design.days)), DAY)
        rows.append({"seed": seed, "truth": rho, "rho_corr": design.fit(*path).rho_corr})
    return pl.DataFrame(rows).fill_nan(None)


def _claims(repeats: pl.DataFrame, summary: pl.DataFrame) -> Iterator[Claim]:
    yield exact("right signs", "120", summary["right_signs"].sum())
    for rho, (*spread, error) in _PUBLISHED.items():
        if (paths := repeats.filter(truth=rho)).height:
            for name, percentile, published in zip(
                ("median", "p10", "p90"), (50, 10, 90), spread, strict=True
            ):
                yield resampled(f"{name} at rho {rho}", published, paths["rho_corr"], percentile)
            yield resampled(f"median absolute error at rho {rho}", error, paths["absolute_error"])


def _recovery(repeats: pl.DataFrame, summary: pl.DataFrame) -> Figure:
    title = f"Leverage from the true variance, {repeats['seed'].n_unique()} paths at each ρ"
    figure, (left, right) = figures.panels(title, 2, height=4.4)
    left.axline(
        (summary[0, "truth"],) * 2,
        slope=1,
        color=figures.TRUTH,
        ls="--",
        lw=1,
        label="Perfect recovery",
    )
    left.scatter(
        repeats["truth"],
        repeats["rho_corr"],
        s=16,
        color=figures.PAPER,
        alpha=0.5,
        lw=0,
        label="One path",
    )
    left.set(xlabel="True ρ", ylabel="Recovered ρ", title="Estimates")
    left.legend()
    errors = {
        f"{rho:g}": repeats.filter(truth=rho)["absolute_error"].to_numpy()
        for rho in sorted(summary["truth"])
    }
    figures.strips(right, errors)
    right.set(xlabel="True ρ", ylabel="Absolute error", title="Errors (bars mark medians)")
    return figure
