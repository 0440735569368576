"""One style for every PNG figure, and the plots that several experiments share."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levpanel.arrays import Floats
from levpanel.estimators.series import Series
from levpanel.estimators.weak_form.fit import WeakForm, WeakFormFit, build_system
from levpanel.estimators.weak_form.kernels import DRIFT, VV, XV

# From Okabe and Ito's palette, which stays distinct under colour blindness.
PAPER, IMPROVED, TRUTH, MUTED = "#0072B2", "#D55E00", "#222222", "#A8ADB3"

FUNCTION_TITLES = {
    "drift": "Drift of the variance",
    "vv": "Diffusion of the variance",
    "xv": "Cross-diffusion (leverage)",
}
_TARGETS = {"drift": DRIFT, "vv": VV, "xv": XV}
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "grid.color": "#E8EAED",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.titleweight": "bold",
    "figure.titlesize": 12,
    "font.size": 10,
    "text.parse_math": False,
}

Drawing = Callable[[], Figure]


def save(draw: Drawing, file: Path) -> None:
    with matplotlib.rc_context(_STYLE):
        draw().savefig(file, dpi=130, metadata={"Software": None})


def panels(
    title: str, columns: int = 1, rows: int = 1, height: float = 4.0
) -> tuple[Figure, list[Axes]]:
    width = 10.0 if rows > 1 else {1: 7.5, 2: 11.0, 3: 12.5}[columns]
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left")
    return figure, list(figure.subplots(rows, columns, squeeze=False, sharex=rows > 1).flat)


def strips(axes: Axes, groups: Mapping[str, Floats], colour: str = PAPER) -> None:
    """Each group's values as a strip of points, with a bar at its median."""
    for at, group in enumerate(groups.values()):
        values = group[np.isfinite(group)]
        if len(values):
            spread = 0.4 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
            axes.scatter(at + spread, values, s=14, color=colour, alpha=0.55, linewidths=0)
            axes.hlines(np.median(values), at - 0.3, at + 0.3, color=TRUTH, linewidth=2)
    axes.set_xticks(range(len(groups)), list(groups))
    axes.grid(False, axis="x")


def weak_functions(
    title: str,
    series: Series,
    fit: WeakFormFit,
    method: WeakForm,
    truth: Mapping[str, Sequence[float]] | None = None,
) -> Figure:
    """The fitted functions over each kernel's own average of its target."""
    system = build_system(series.steps(), method)
    weight = system.powers[0, 0]
    sizes = 2 + 40 * weight / max(weight.max(), 1)
    figure, axes = panels(title, 3)
    with np.errstate(all="ignore"):
        v, averages = system.powers[0, 1] / weight, system.targets[0] / (weight * method.dt)
    for plot, (name, label) in zip(axes, FUNCTION_TITLES.items(), strict=True):
        plot.scatter(
            v,
            averages[_TARGETS[name]],
            s=sizes,
            color=MUTED,
            label="Kernel averages, sized by their days",
        )
        plot.plot(
            v, np.polyval(getattr(fit, name)[::-1], v), color=PAPER, lw=2, label="Weak-form fit"
        )
        if truth:
            plot.plot(v, np.polyval(truth[name][::-1], v), "--", color=TRUTH, label="Truth")
        plot.set(title=label, xlabel="Variance v", ylabel="Per year")
    axes[1].legend(loc="upper left")
    return figure
