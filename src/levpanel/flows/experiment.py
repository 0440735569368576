"""One of the paper's studies as a Prefect flow."""

import json
from pathlib import Path
from typing import Any

import polars as pl
from prefect import flow
from prefect.artifacts import create_table_artifact
from prefect.task_runners import ThreadPoolTaskRunner

from levpanel.executor import threads
from levpanel.experiments.catalog import EXPERIMENTS, run_experiment
from levpanel.flows.tasks import Tasks


@flow(
    name="levpanel-experiment",
    flow_run_name="{name}",
    task_runner=ThreadPoolTaskRunner(threads()),
    persist_result=False,
)
def experiment_flow(name: str, design: dict[str, Any], out: str) -> pl.DataFrame:
    """Run a study, fanned out over its seeds, and compare it with the paper."""
    rows = run_experiment(name, EXPERIMENTS[name].Design(**design), Path(out), Tasks())
    create_table_artifact(json.loads(rows.write_json()), key=f"comparison-{name}")
    return rows
