"""The experiments by name: choosing their designs, running one, and writing what it gives."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from levpanel.config import validate
from levpanel.errors import UsageError, did_you_mean
from levpanel.experiments import india, kernels, latent, noise, nonlinear, regimes, smoothing, sp500
from levpanel.experiments.comparison import Claim
from levpanel.experiments.design import Fitting
from levpanel.pipeline.executor import Executor
from levpanel.pipeline.memo import versions
from levpanel.report.figures import save
from levpanel.store.contracts import contract
from levpanel.store.export import write_csv
from levpanel.store.writer import write_table

EXPERIMENTS: dict[str, ModuleType] = {
    module.__name__.rpartition(".")[2]: module
    for module in (latent, kernels, noise, smoothing, sp500, regimes, nonlinear, india)
}
"""Each module has a `Design`, its `QUICK` changes and `run`, and may say what input it `lacks`."""

_log = logging.getLogger("levpanel")


def choose_designs(choice: str, values: Mapping[str, Any], quick: bool) -> dict[str, Fitting]:
    """A value applies to every chosen experiment that has its key; a table under a name, to one."""
    if choice != "all" and choice not in EXPERIMENTS:
        raise UsageError(
            f"There is no experiment {choice!r}. Choose from all, {', '.join(EXPERIMENTS)}."
        )
    modules = EXPERIMENTS if choice == "all" else {choice: EXPERIMENTS[choice]}
    own = {
        name: table
        for name, table in values.items()
        if name in EXPERIMENTS and isinstance(table, Mapping)
    }
    common = {key: value for key, value in values.items() if key not in own}
    if choice == "sp500" and "archive" in common:
        common["file"] = common.pop("archive")
    known = {key for module in modules.values() for key in module.Design.model_fields}
    if unknown := sorted(common.keys() - known - {"archive"}):
        raise UsageError(
            f"{unknown[0]!r} is not a setting of {choice}.{did_you_mean(unknown[0], known)} "
            f"Its settings are {', '.join(sorted(known))}."
        )

    designs = {}
    for name, module in modules.items():
        shared = {key: value for key, value in common.items() if key in module.Design.model_fields}
        given = (module.QUICK if quick else {}) | shared | dict(own.get(name, {}))
        design = validate(module.Design, given, flag="--set {}")
        if not (reason := hasattr(module, "lacks") and module.lacks(design)):
            designs[name] = design
        elif choice == "all":
            _log.warning("Skipping %s: %s.", name, reason)
        else:
            raise UsageError(f"{name} cannot run: {reason}.")
    return designs


def run_experiment(name: str, design: Fitting, out: Path, executor: Executor) -> pl.DataFrame:
    """Write out/NAME, bring out/comparison up to date, and return this experiment's rows of it."""
    _log.info("Running %s.", name)
    folder = out / name
    folder.mkdir(parents=True, exist_ok=True)
    outcome = EXPERIMENTS[name].run(design, executor, folder)

    def write() -> pl.DataFrame:
        for part, table in (("repeats", outcome.repeats), ("summary", outcome.summary)):
            _write(f"experiments/{name}.{part}", folder / part, table)
        for figure, drawing in outcome.figures.items():
            save(drawing, folder / f"{figure}.png")
        record = {
            "experiment": name,
            "settings": design.model_dump(mode="json"),
            "versions": versions(),
        }
        (folder / "settings.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
        rows, file = _comparison(name, design, outcome.claims), out / "comparison.parquet"
        others = (
            [pl.read_parquet(file.read_bytes()).filter(pl.col("experiment") != name)]
            if file.exists()
            else []
        )
        _write("experiments/comparison", out / "comparison", rows, *others)
        return rows

    return executor.call("write-results", write)


def _comparison(name: str, design: Fitting, claims: list[Claim]) -> pl.DataFrame:
    """Only the paper's own design can agree or disagree with the paper."""
    papers = not design.model_dump(exclude_defaults=True, exclude={"solver", "archive"})
    rows = [
        {
            "experiment": name,
            "quantity": claim.quantity,
            "published": float(claim.published),
            "printed": claim.published,
            "ours": claim.ours,
            "agrees": claim.agrees if papers else None,
            "tolerance": claim.tolerance if papers else None,
            "rule": claim.rule if papers else "another design",
        }
        for claim in claims
    ]
    return pl.DataFrame(
        rows, contract("experiments/comparison").schema | {"printed": pl.String()}
    ).fill_nan(None)


def _write(name: str, stem: Path, *parts: pl.DataFrame) -> None:
    table = contract(name).conform(*parts)
    write_table(name, table, stem.with_suffix(".parquet"))
    with stem.with_suffix(".csv").open("w", encoding="utf-8", newline="") as stream:
        write_csv(table.columns, table.iter_rows(), stream)
