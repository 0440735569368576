"""Phase 2: how the recovered leverage degrades as noise is added to the true variance."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from pydantic import Field

from levpanel.arrays import Floats
from levpanel.estimators.state_space.fit import fit_state_space
from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, exact, resampled
from levpanel.experiments.design import Count, Outcome, Positive, Seed, error_percent, percentiles
from levpanel.experiments.latent import FinePath
from levpanel.measures import FLOOR

QUICK = {"days": 2520, "levels": 4, "draws": 5, "state_space_draws": 2}

# By the level's number: the median, 10th and 90th percentile of the error in percent.
_PUBLISHED = {
    6: ("4.78", "1.29", "8.16"),
    12: ("12.07", "5.70", "18.66"),
    16: ("17.37", "8.87", "26.98"),
    19: ("22.94", "11.66", "35.50"),
}


class Design(FinePath):
    levels: int = Field(20, ge=2)
    most_noise: Positive = 0.5
    draws: Count = 100
    state_space_draws: Count = 3
    noise_seed: Seed = 1


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    path = design.observe(design.seed)
    rows = executor.map("noise-level", _fit_noise_level, range(design.levels), design, path)
    truth = design.rho * design.xi
    repeats = pl.concat(rows).with_columns(
        error_percent=error_percent(pl.col("rho_xi"), truth),
        state_space_error=error_percent(pl.col("state_space_rho_xi").fill_nan(None), truth),
    )
    summary = repeats.group_by("noise_level", maintain_order=True).agg(
        pl.median("floored_percent", "state_space_error"), **percentiles("error_percent")
    )
    return Outcome(
        repeats, summary, {"errors": partial(_errors, summary)}, list(_claims(design, repeats))
    )


def _fit_noise_level(number: int, design: Design, path: tuple[Floats, Floats]) -> pl.DataFrame:
    x, v = path
    level = design.most_noise * number / (design.levels - 1)
    rng = np.random.default_rng([design.noise_seed, number])
    rows = []
    for draw in range(design.draws):
        noisy = np.maximum(v + level * v.std() * rng.standard_normal(len(v)), FLOOR)
        improved = (
            fit_state_space(x, noisy, spot=True).rho_xi
            if draw < design.state_space_draws
            else np.nan
        )
        rows.append(
            {
                "noise_level": level,
                "draw": draw,
                "rho_xi": design.fit(x, noisy).rho_xi,
                "state_space_rho_xi": improved,
                "floored_percent": 100 * np.mean(noisy == FLOOR),
            }
        )
    return pl.DataFrame(rows)


def _claims(design: Design, repeats: pl.DataFrame) -> Iterator[Claim]:
    levels = repeats.partition_by("noise_level")
    yield exact("error % without noise", "2.12", levels[0][0, "error_percent"], design.solver, 100)
    for number, printed in _PUBLISHED.items() if design.levels == 20 else ():
        errors, level = levels[number]["error_percent"], levels[number][0, "noise_level"]
        for name, percentile, published in zip(
            ("median", "p10", "p90"), (50, 10, 90), printed, strict=True
        ):
            yield resampled(f"{name} error % at noise {level:.1%}", published, errors, percentile)
    yield resampled("floored % at the most noise", "7.08", levels[-1]["floored_percent"])


def _errors(summary: pl.DataFrame) -> Figure:
    figure, (axes,) = figures.panels("Leverage error as noise is added to the variance")
    level = 100 * summary["noise_level"]
    band = summary["p10"], summary["p90"]
    axes.fill_between(
        level,
        *band,
        color=figures.PAPER,
        alpha=0.15,
        lw=0,
        label="Weak form, 10th to 90th percentile",
    )
    axes.plot(level, summary["median"], "o-", color=figures.PAPER, ms=4, label="Weak form, median")
    axes.plot(
        level,
        summary["state_space_error"],
        "s-",
        color=figures.IMPROVED,
        ms=4,
        label="State space, median",
    )
    axes.set(
        xlabel="Noise sd, % of the variance's sd", ylabel="Absolute error in ρξ, %", ylim=(0, None)
    )
    axes.legend()
    return figure
