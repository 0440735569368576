"""Phase 1's diagnostic: how the fit of one path depends on the kernels' number and width."""

from functools import partial
from pathlib import Path
from typing import Annotated

import polars as pl
from matplotlib.figure import Figure
from pydantic import Field

from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import exact
from levpanel.experiments.design import LABELS, Outcome, Positive, Several, error_percent, estimates
from levpanel.experiments.latent import FinePath

QUICK = {"days": 2520}
_RANGES = {"rho_xi": ("1.81", "2.25"), "kappa": ("0.38", "12.89")}


class Design(FinePath):
    """The paper gives only the ends of its grid, and the primary cell."""

    counts: Annotated[tuple[Annotated[int, Field(ge=5)], ...], Several] = (25, 35, 50, 75, 100)
    bandwidths: Annotated[tuple[Positive, ...], Several] = (0.75, 1.0, 1.5, 2.0, 3.0)


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    counts = sorted({*design.counts, design.kernels})
    rows = executor.map("kernel-count", _fit_bandwidths, counts, design)
    repeats = pl.concat(rows).with_columns(
        rho_xi_error=error_percent(pl.col("rho_xi"), design.rho * design.xi),
        kappa_error=error_percent(pl.col("kappa"), design.kappa),
    )
    primary = repeats.filter(kernels=design.kernels, bandwidth=design.bandwidth)
    summary = pl.DataFrame(
        {
            "parameter": name,
            "primary_error": primary[f"{name}_error"].item(),
            "least_error": repeats[f"{name}_error"].min(),
            "worst_error": repeats[f"{name}_error"].max(),
        }
        for name in _RANGES
    )
    claims = [
        exact(
            "rho_xi error %, primary cell", "2.12", summary[0, "primary_error"], design.solver, 100
        )
    ]
    for row in summary.iter_rows(named=True):
        for end, published in zip(("least", "worst"), _RANGES[row["parameter"]], strict=True):
            quantity = f"{row['parameter']} error %, {end} cell"
            claims.append(exact(quantity, published, row[f"{end}_error"], design.solver, 100))
    return Outcome(repeats, summary, {"grid": partial(_grid, repeats)}, claims)


def _fit_bandwidths(count: int, design: Design) -> pl.DataFrame:
    x, v = design.observe(design.seed)
    cells = [
        {"kernels": count, "bandwidth": width}
        for width in sorted({*design.bandwidths, design.bandwidth})
    ]
    return pl.DataFrame(
        [{"seed": design.seed} | cell | estimates(design.fit(x, v, **cell)) for cell in cells]
    )


def _grid(repeats: pl.DataFrame) -> Figure:
    figure, axes = figures.panels("Sensitivity to the kernels, on one path", 2, height=4.4)
    counts, widths = (
        repeats[name].unique(maintain_order=True) for name in ("kernels", "bandwidth")
    )
    for plot, name in zip(axes, _RANGES, strict=True):
        errors = repeats[f"{name}_error"].to_numpy().reshape(len(counts), len(widths))
        plot.imshow(errors, cmap="Blues", vmin=0, vmax=25, origin="lower", aspect="auto")
        for row, values in enumerate(errors):
            for column, error in enumerate(values):
                plot.text(
                    column,
                    row,
                    f"{error:.2f}",
                    ha="center",
                    va="center",
                    color="white" if error > 15 else figures.TRUTH,
                )
        plot.set_xticks(range(len(widths)), [f"{width:g}" for width in widths])
        plot.set_yticks(range(len(counts)), list(map(str, counts)))
        plot.set(title=f"Error in {LABELS[name]}, %", xlabel="Bandwidth factor", ylabel="Kernels")
        plot.grid(False)
    return figure
