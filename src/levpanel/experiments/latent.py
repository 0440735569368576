"""Phase 1: recovery from the true variance, observed daily on finely simulated paths."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from pydantic import Field

from levpanel.arrays import Floats
from levpanel.estimators.series import Series
from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, exact
from levpanel.experiments.design import (
    DAY,
    LABELS,
    Correlation,
    Count,
    Days,
    Outcome,
    Seed,
    Simulation,
    error_percent,
    estimates,
    percentiles,
    truths,
)
from levpanel.simulate.heston import Heston

QUICK = {"paths": 4, "days": 2520}

# The median estimate, its 10th and 90th percentiles, and the median error in percent.
_PUBLISHED = {
    "kappa": ("1.852", "1.540", "2.262", "12.29"),
    "theta": ("0.04034", "0.03653", "0.04531", "6.61"),
    "xi": ("0.2973", "0.2946", "0.3000", "0.90"),
    "rho_corr": ("-0.7003", "-0.7121", "-0.6941", "0.53"),
    "rho_xi": ("-0.2064", "-0.2135", "-0.2040", "1.80"),
}
_WITHIN_5_PERCENT = {"kappa": "7", "theta": "10", "xi": "30", "rho_corr": "30", "rho_xi": "30"}
_WORST = {"kappa": "32.54", "theta": "21.46"}


class FinePath(Simulation):
    """The path that the kernel and noise studies share with this one."""

    rho: Correlation = Heston.rho
    days: Days = 25_200
    seed: Seed = 42
    step: float = Field(1e-4, gt=0, le=DAY)

    def observe(self, seed: int) -> tuple[Floats, Floats]:
        """Daily log prices and variances, from the paper's generator and in its order of draws."""
        steps = round(self.days * DAY / self.step)
        shocks = np.random.RandomState(seed).standard_normal((2, steps))
        x, v = self.model(self.rho).path(shocks, self.step, floor=1e-5)
        daily = np.rint(np.arange(self.days) / 252 / self.step).astype(np.int64)
        return x[daily], v[daily]


class Design(FinePath):
    seed: Seed = 1
    paths: Count = 30
    example_seed: Seed = 42


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    seeds = range(design.seed, design.seed + design.paths)
    rows = executor.map("latent-path", _fit_path, seeds, design)
    repeats = pl.concat(rows).with_columns(
        error_percent=error_percent(pl.col("estimate"), pl.col("truth"))
    )
    error = pl.col("error_percent")
    summary = repeats.group_by("parameter", maintain_order=True).agg(
        pl.first("truth"),
        **percentiles("estimate"),
        median_error=error.median(),
        worst_error=error.max(),
        within_5_percent=(error < 5).sum(),
    )
    drawings = {"functions": partial(_functions, design), "errors": partial(_errors, repeats)}
    return Outcome(repeats, summary, drawings, list(_claims(summary, design.solver)))


def _fit_path(seed: int, design: Design) -> pl.DataFrame:
    found = estimates(design.fit(*design.observe(seed)))
    true = truths(design.model(design.rho))
    return pl.DataFrame(
        [
            {"seed": seed, "parameter": name, "truth": true[name], "estimate": found[name]}
            for name in LABELS
        ]
    )


def _claims(summary: pl.DataFrame, solver: str) -> Iterator[Claim]:
    for row in summary.iter_rows(named=True):
        name = row["parameter"]
        *spread, error = _PUBLISHED[name]
        for statistic, published in zip(("median", "p10", "p90"), spread, strict=True):
            yield exact(f"{name} {statistic}", published, row[statistic], solver)
        yield exact(f"{name} median error %", error, row["median_error"], solver, 100)
        yield exact(f"{name} paths within 5%", _WITHIN_5_PERCENT[name], row["within_5_percent"])
        if name in _WORST:
            yield exact(f"{name} worst error %", _WORST[name], row["worst_error"], solver, 100)


def _functions(design: Design) -> Figure:
    x, v = design.observe(design.example_seed)
    truth = {
        "drift": (design.kappa * design.theta, -design.kappa),
        "vv": (0, design.xi**2),
        "xv": (0, design.rho * design.xi),
    }
    title = f"The weak-form fit of the true variance, on the path of seed {design.example_seed}"
    return figures.weak_functions(
        title, Series.single(x, v), design.fit(x, v), design.method(), truth
    )


def _errors(repeats: pl.DataFrame) -> Figure:
    figure, (axes,) = figures.panels(
        f"Errors across {repeats['seed'].n_unique()} paths (bars mark medians)"
    )
    errors = {
        label: repeats.filter(parameter=name)["error_percent"].to_numpy()
        for name, label in LABELS.items()
    }
    figures.strips(axes, errors)
    axes.axhline(5, color=figures.TRUTH, linestyle="--", linewidth=1, label="5% error")
    axes.set(xlabel="Parameter", ylabel="Absolute error, % of the truth")
    axes.legend()
    return figure
