"""The experiments by name: choosing their designs, running one, and writing what it gives."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from levpanel.config import anchored, validate
from levpanel.errors import UsageError, did_you_mean
from levpanel.executor import Executor
from levpanel.experiments import india, kernels, latent, noise, nonlinear, regimes, smoothing, sp500
from levpanel.experiments.comparison import Claim
from levpanel.experiments.design import Fitting, Outcome
from levpanel.experiments.figures import save
from levpanel.pipeline.memo import versions
from levpanel.read.sources.listing import check_archive
from levpanel.sql.export import write_csv
from levpanel.store.draft import write_table
from levpanel.tables.contracts import contract

EXPERIMENTS: dict[str, ModuleType] = {
    module.__name__.rpartition(".")[2]: module
    for module in (latent, kernels, noise, smoothing, sp500, regimes, nonlinear, india)
}
"""Each module has a `Design`, its `QUICK` changes and `run`, and may say what input it `lacks`."""

_log = logging.getLogger("levpanel")


def choose_designs(
    choice: str, config: Mapping[str, Any], flags: Mapping[str, Any], quick: bool
) -> dict[str, Fitting]:
    """The validated design of the chosen experiment, or of each that can run if `choice` is all.

    A value applies to every chosen experiment that has its key. A table of `config` under an
    experiment's name applies to that experiment alone. Flags win over both.
    """
    if choice != "all" and choice not in EXPERIMENTS:
        raise UsageError(
            f"There is no experiment {choice!r}. Choose from all, {', '.join(EXPERIMENTS)}."
        )
    modules = EXPERIMENTS if choice == "all" else {choice: EXPERIMENTS[choice]}
    tables = {name for name in EXPERIMENTS if isinstance(config.get(name), Mapping)}
    specific = {name: _with_single_archive(config[name], name) for name in tables & modules.keys()}
    common = _with_single_archive({key: config[key] for key in config.keys() - tables}, choice)
    flags = _with_single_archive(anchored(flags, Path.cwd()), choice)
    known = {key for module in modules.values() for key in module.Design.model_fields}
    if unknown := sorted((common.keys() | flags.keys()) - known - {"archive"}):
        raise UsageError(
            f"{unknown[0]!r} is not a setting of {choice}.{did_you_mean(unknown[0], known)} "
            f"Its settings are {', '.join(sorted(known))}."
        )

    if "archive" in flags and "archive" not in known:
        _log.warning("%s simulates its data, so --archive is not used.", choice)

    designs = {}
    for name, module in modules.items():
        shared, given = (
            {key: value for key, value in layer.items() if key in module.Design.model_fields}
            for layer in (common, flags)
        )
        values = (module.QUICK if quick else {}) | shared | specific.get(name, {}) | given
        design = validate(module.Design, values, flag="--set {}")
        if not (reason := hasattr(module, "lacks") and module.lacks(design)):
            designs[name] = design
        elif choice == "all":
            _log.warning("Skipping %s: %s.", name, reason)
        else:
            raise UsageError(f"{name} cannot run: {reason}.")
    return designs


def _with_single_archive(values: Mapping[str, Any], choice: str) -> dict[str, Any]:
    """Unpack `archive`: a run takes several, but a design takes one, which sp500 calls `file`."""
    others = dict(values)
    if (places := others.pop("archive", None)) is None:
        return others
    if not isinstance(places, tuple) or len(places) != 1:
        raise UsageError("An experiment takes one archive. A glob can stand for several.")
    check_archive(places[0])
    return others | {"file" if choice == "sp500" else "archive": places[0]}


def run_experiment(name: str, design: Fitting, out: Path, executor: Executor) -> pl.DataFrame:
    """Write out/NAME, bring out/comparison up to date, and return this experiment's rows of it."""
    _log.info("Running %s.", name)
    folder = out / name
    folder.mkdir(parents=True, exist_ok=True)
    outcome = EXPERIMENTS[name].run(design, executor, folder)
    return executor.call("write-results", _write_results, name, design, outcome, out)


def _write_results(name: str, design: Fitting, outcome: Outcome, out: Path) -> pl.DataFrame:
    folder = out / name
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
    earlier = pl.read_parquet(file.read_bytes()) if file.exists() else rows
    others = earlier.filter(pl.col("experiment") != name)
    _write("experiments/comparison", out / "comparison", rows, others)
    return rows


def _comparison(name: str, design: Fitting, claims: list[Claim]) -> pl.DataFrame:
    """The rows of the comparison table. A claim is judged only under the paper's design."""
    is_papers_design = not design.model_dump(exclude_defaults=True, exclude={"solver", "archive"})
    rows = [
        {
            "experiment": name,
            "quantity": claim.quantity,
            "published": float(claim.published),
            "printed": claim.published,
            "ours": claim.ours,
            "agrees": claim.agrees if is_papers_design else None,
            "tolerance": claim.tolerance if is_papers_design else None,
            "rule": claim.rule if is_papers_design else "another design",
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
