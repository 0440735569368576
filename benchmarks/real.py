"""Leverage on real markets: beside the options market, for companies, and under sign flips.

    python benchmarks/real.py DATA_FOLDER

Prints the first tables of docs/accuracy.md, which also says what the folder holds.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

from levpanel import fit_state_space
from levpanel.estimators.state_space.fit import StateSpaceFit

from markets import cases, dow30, panel_of
from pooled import pooled
from tables import print_table, signed, with_interval

SEED = 2026
DRAWS = {"146 days": 1000, "1 year": 100, "8 years": 400}


def fit(days: pl.DataFrame, proxy: str, model: str = "auto") -> StateSpaceFit:
    return fit_state_space(days["open"].log(), days[proxy], segments=days["segment"], model=model)


def beside_options(folder: Path) -> None:
    rows, distances, widths = [], [], []
    for case in cases(folder):
        options, days = case.options_rho(), case.days
        fits = fit(days, case.proxy), fit(days, case.proxy, "heston")
        from_gk = signed(fit(days, "gk").rho) if case.proxy != "gk" else ""
        cells = with_interval(fits[0]), fits[0].model, f"{fits[0].elasticity:.2f}", from_gk
        rows.append([f"{case.name}, {case.proxy}", signed(options), *cells, with_interval(fits[1])])
        distances.append([abs(one.rho - options) for one in fits])
        widths.append([one.rho_high - one.rho_low for one in fits])
    for title, (auto, heston) in {
        "Mean distance from the options": np.mean(distances, axis=0),
        "Median width": np.median(widths, axis=0),
    }.items():
        rows.append([title, "", f"{auto:.3f}", "", "", "", f"{heston:.3f}"])
    header = ["Series", "Options", "levpanel", "Model", "Elasticity", "From gk", "Heston forced"]
    print_table(header, rows)


def companies(panels: dict[str, pl.DataFrame]) -> None:
    rows = []
    for name, panel in panels.items():
        for model in ("auto", "heston"):
            each = panel.partition_by("symbol")
            fits = [fit(days, "rv", model) for days in each]
            width = np.nanmedian([one.rho_high - one.rho_low for one in fits])
            whole = pooled(fits, [days["date"].to_numpy() for days in each])
            counts = (
                sum(one.model == "lognormal" for one in fits),
                sum(one.rho_high < 0 for one in fits),
                sum(np.isnan(one.rho_high) for one in fits),
            )
            cells = f"{width:.3f}", *counts, with_interval(whole), f"{whole.dispersion:.2f}"
            rows.append([f"{name} ({len(each)})", model, *cells])
    counted = ["Log-normal", "Below zero", "No interval"]
    header = ["Panel (companies)", "Model", "Median width", *counted, "Pooled ρ", "Dispersion"]
    print_table(header, rows)


def flipped(panel: pl.DataFrame, rng: np.random.Generator) -> tuple[float, bool]:
    """With each date's returns flipped at random: the share of the companies' intervals that
    exclude zero, and whether the pooled one does."""
    dates = panel["date"].unique().sort()
    signs = pl.Series(rng.choice([-1, 1], len(dates))).gather(dates.search_sorted(panel["date"]))
    steps = panel.with_columns(step=pl.col("open").log().diff().over("symbol") * signs)
    each = steps.with_columns(
        open=pl.col("step").fill_null(0).cum_sum().over("symbol").exp()
    ).partition_by("symbol")
    fits = [fit(days, "rv") for days in each]
    whole = pooled(fits, [days["date"].to_numpy() for days in each])
    single = [one.rho_low > 0 or one.rho_high < 0 for one in fits if not np.isnan(one.rho_low)]
    return float(np.mean(single)), whole.rho_low > 0 or whole.rho_high < 0


def sign_flips(nse: pl.DataFrame, dow: pl.DataFrame) -> None:
    years = dow.with_columns(year=pl.col("date").dt.year()).partition_by("year")
    designs = [
        ("nse-2020", "146 days", [nse]),
        ("dow30", "1 year", years),
        ("dow30", "8 years", [dow]),
    ]
    rows = []
    for number, (name, length, panels) in enumerate(designs):
        draws = panels * DRAWS[length]
        streams = np.random.default_rng([SEED, number]).spawn(len(draws))
        with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
            single, whole = np.mean(list(pool.map(flipped, draws, streams)), axis=0)
        rows.append([name, length, len(draws), f"{single:.1%}", f"{whole:.1%}"])
    print_table(["Panel", "Sample", "Draws", "A company's interval", "The pooled interval"], rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    beside_options(data)
    panels = {"nse-2020": panel_of(data / "nse-2020"), "dow30": dow30(data)}
    companies(panels)
    sign_flips(*panels.values())
