"""Phase 3: whether a one-sided filter can quieten Garman-Klass without losing the leverage."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from levpanel.arrays import Floats
from levpanel.estimators.state_space.fit import fit_state_space
from levpanel.executor import Executor
from levpanel.experiments import figures
from levpanel.experiments.comparison import Claim, exact, single_path
from levpanel.experiments.design import DAY, Correlation, Count, Outcome, Simulation, error_percent
from levpanel.experiments.filters import FILTERS
from levpanel.measures import formulas
from levpanel.simulate.heston import Heston, shock_shape, trade

QUICK = {"days": 2520, "paths": 2}
INCUMBENT, IMPROVED = "EWMA 14", "State space"
_SHOWN_DAYS = 756


class Design(Simulation):
    """The paper has one path of unknown seed, so several show how much that matters."""

    rho: Correlation = Heston.rho
    steps_per_day: Count = 39
    paths: Count = 20


def run(design: Design, executor: Executor, folder: Path) -> Outcome:
    seeds = range(design.seed, design.seed + design.paths)
    rows = executor.map("smoothing-path", _fit_path, seeds, design)
    repeats = pl.concat(rows).with_columns(
        kappa_error=error_percent(pl.col("kappa"), design.kappa),
        rho_xi_error=error_percent(pl.col("rho_xi"), design.rho * design.xi),
    )
    repeats = repeats.with_columns(replaces=switch_rule())
    summary = repeats.group_by("filter", maintain_order=True).agg(
        pl.median("nsr", "correlation", "kappa", "rho_xi", "kappa_error", "rho_xi_error"),
        paths_replacing=pl.sum("replaces"),
    )
    drawings = {"state": partial(_state, design), "tradeoff": partial(_tradeoff, design, summary)}
    return Outcome(repeats, summary, drawings, list(_claims(repeats)))


def switch_rule() -> pl.Expr:
    """A filter replaces EWMA 14 with at least 20% less noise and no larger error in κ or ρξ.

    The state-space fit is no candidate: its parameters come from the whole path.
    """

    def incumbent(name: str) -> pl.Expr:
        return pl.col(name).filter(pl.col("filter") == INCUMBENT).first().over("seed")

    no_worse = (pl.col(name) <= incumbent(name) for name in ("kappa_error", "rho_xi_error"))
    quieter = pl.col("nsr") <= 0.8 * incumbent("nsr")
    return pl.all_horizontal(quieter, *no_worse, pl.col("filter") != IMPROVED).fill_null(False)


def _observe(design: Design, seed: int) -> tuple[Floats, Floats, Floats]:
    """Each day's log open, its variance at the open, and its Garman-Klass proxy."""
    shape = shock_shape(design.days, design.steps_per_day)
    shocks = np.random.default_rng(seed).standard_normal(shape)
    trading = trade(design.model(design.rho), shocks)
    gk = formulas.ohlc(trading.prices).select(formulas.annualised(formulas.garman_klass(), 1 / DAY))
    return trading.prices[:, 0], trading.variance[:, 0], gk.to_series().to_numpy(writable=True)


def _fit_path(seed: int, design: Design) -> pl.DataFrame:
    x, v, gk = _observe(design, seed)

    def row(name: str, state: Floats, kappa: float, rho_xi: float) -> dict[str, object]:
        correlation = np.mean((state - state.mean()) * (v - v.mean())) / (state.std() * v.std())
        noise = {"nsr": np.std(state - v) / v.std(), "correlation": correlation}
        return {"seed": seed, "filter": name, "kappa": kappa, "rho_xi": rho_xi} | noise

    rows = []
    for name, smooth in FILTERS.items():
        state = smooth(gk)
        fit = design.fit(x, state)
        rows.append(row(name, state, fit.kappa, fit.rho_xi))
    improved = fit_state_space(x, gk, model="heston")
    return pl.DataFrame([*rows, row(IMPROVED, improved.variance, improved.kappa, improved.rho_xi)])


def _claims(repeats: pl.DataFrame) -> Iterator[Claim]:
    for name, column, published in [
        ("Raw GK", "nsr", "0.759"),
        (INCUMBENT, "nsr", "0.371"),
        (INCUMBENT, "correlation", "0.952"),
        (INCUMBENT, "rho_xi", "-0.0280"),
        ("Kalman 0.03", "nsr", "0.373"),
        ("EWMA 10", "nsr", "0.377"),
    ]:
        yield single_path(f"{name} {column}", published, repeats.filter(filter=name)[column])
    lowest = (
        repeats.filter(pl.col("filter") != IMPROVED)
        .group_by("seed", maintain_order=True)
        .agg(pl.min("nsr"))
    )
    yield single_path("lowest nsr of any filter", "0.371", lowest["nsr"])
    yield exact("filters that replace EWMA 14", "0", repeats["replaces"].sum())


def _state(design: Design) -> Figure:
    _, v, gk = (values[:_SHOWN_DAYS] for values in _observe(design, design.seed))
    figure, (axes,) = figures.panels("The true variance, raw Garman-Klass and its one-sided EWMA")
    figure.set_figwidth(11)
    axes.plot(gk, color=figures.MUTED, linewidth=0.6, label="Raw GK")
    axes.plot(FILTERS[INCUMBENT](gk), color=figures.PAPER, linewidth=1.6, label=INCUMBENT)
    axes.plot(v, color=figures.TRUTH, linewidth=1, label="True variance")
    axes.set(xlabel=f"Trading day, on the path of seed {design.seed}", ylabel="Variance per year")
    axes.legend(ncols=3)
    return figure


def _tradeoff(design: Design, summary: pl.DataFrame) -> Figure:
    title = f"Noise and recovery by filter (medians of {design.paths} paths)"
    figure, axes = figures.panels(title, 3, height=6.2)
    special = {INCUMBENT: figures.PAPER, IMPROVED: figures.IMPROVED}
    colours = [special.get(name, figures.MUTED) for name in summary["filter"]]
    threshold = 0.8 * summary.filter(filter=INCUMBENT)["nsr"].item()
    plots = [
        ("nsr", "Noise-to-signal ratio", threshold, "Needed to replace EWMA 14"),
        ("kappa", "Recovered κ", design.kappa, "Truth"),
        ("rho_xi", "Recovered ρξ", design.rho * design.xi, "Truth"),
    ]
    for plot, (column, label, mark, meaning) in zip(axes, plots, strict=True):
        plot.barh(summary["filter"], summary[column].to_numpy(), color=colours)
        plot.axvline(mark, color=figures.TRUTH, linestyle="--", linewidth=1, label=meaning)
        plot.set(xlabel=label, ylim=(summary.height - 0.4, -0.6))
        plot.tick_params(labelleft=plot is axes[0])
        plot.grid(False, axis="y")
        plot.legend(loc="lower left", bbox_to_anchor=(0, 1))
    axes[1].set_xscale("log")
    axes[1].xaxis.set_major_formatter("{x:g}")
    return figure
