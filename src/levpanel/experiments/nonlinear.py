"""Phase 6: LASSO chooses v² whether or not the drift is curved. A test does better."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from pydantic import Field

from levpanel.estimators.weak_form.curved_drift import curved_drift_test
from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, resampled, share
from levpanel.experiments.design import (
    DAY,
    Correlation,
    Count,
    Outcome,
    Positive,
    Several,
    Simulation,
    percentiles,
)

QUICK = {"days": 2520, "paths": 4}
_SELECTED = 1e-12


class Design(Simulation):
    kappa: Positive = 1.5
    xi: Positive = 0.45
    rho: Correlation = -0.5
    betas: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Several] = (0, 2.5, 5, 10, 15)
    paths: Count = 30


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    seeds = range(design.seed, design.seed + design.paths)
    rows = executor.map("nonlinear-paths", _fit_curvatures, seeds, design)
    repeats = pl.concat(rows).with_columns(
        selected=(pl.col("drift_2").abs() > _SELECTED).fill_null(False),
        rejected=(pl.col("p_value") < 0.05).fill_null(False),
    )
    summary = repeats.group_by("beta", maintain_order=True).agg(
        selected_percent=100 * pl.mean("selected"),
        rejected_percent=100 * pl.mean("rejected"),
        **percentiles("drift_2"),
    )
    drawings = {"selection": partial(_selection, repeats, summary.sort("beta"))}
    return Outcome(repeats, summary, drawings, list(_claims(repeats)))


def _fit_curvatures(seed: int, design: Design) -> pl.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    for beta in dict.fromkeys(map(float, design.betas)):
        x, v = design.model(design.rho, beta).path(rng.standard_normal((2, design.days)), DAY)
        test = curved_drift_test(v)
        found = {"drift_2": design.fit(x, v, degree=2).drift[2], "curvature": test.curvature}
        rows.append({"seed": seed, "beta": beta, "p_value": test.p_value} | found)
    return pl.DataFrame(rows).fill_nan(None)


def _claims(repeats: pl.DataFrame) -> Iterator[Claim]:
    if (null := repeats.filter(beta=0)).height:
        yield share("v² selected % at beta 0", "93.3", null["selected"])
    # The paper gives only the range of the rates, 93 to 97%.
    yield share("v² selected % over all betas", "95", repeats["selected"])
    if (curved := repeats.filter(beta=15)).height:
        for name, percentile, published in (
            ("median", 50, "-12.18"),
            ("p10", 10, "-23.96"),
            ("p90", 90, "0.93"),
        ):
            yield resampled(
                f"{name} v² coefficient at beta 15", published, curved["drift_2"], percentile
            )


def _selection(repeats: pl.DataFrame, summary: pl.DataFrame) -> Figure:
    title = f"Is the drift curved? {repeats['seed'].n_unique()} paths at each curvature β"
    figure, (left, right) = figures.panels(title, 2, height=4.4)
    beta = summary["beta"]
    left.plot(beta, summary["selected_percent"], "o-", color=figures.PAPER, label="LASSO keeps v²")
    left.plot(
        beta,
        summary["rejected_percent"],
        "s-",
        color=figures.IMPROVED,
        label="Wald test rejects a line",
    )
    left.axhline(5, color=figures.TRUTH, ls="--", lw=1, label="The test's 5% level")
    left.set(
        xlabel="True β", ylabel="Paths, %", ylim=(-3, 103), title="How often a curve is reported"
    )
    left.legend(loc="lower right", bbox_to_anchor=(1, 0.08))
    right.fill_between(
        beta,
        summary["p10"],
        summary["p90"],
        color=figures.PAPER,
        alpha=0.15,
        lw=0,
        label="10th to 90th percentile",
    )
    right.plot(beta, summary["median"], "o-", color=figures.PAPER, label="Median")
    right.plot(beta, -beta, "--", color=figures.TRUTH, lw=1, label="Truth")
    right.set(xlabel="True β", ylabel="Coefficient of v²", title="LASSO's coefficient")
    right.legend(loc="lower left")
    return figure
