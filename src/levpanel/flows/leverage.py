"""The main job as a Prefect flow."""

import json
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from levpanel.config import read_config, validate
from levpanel.executor import threads
from levpanel.flows.cluster import dask_runner
from levpanel.flows.handover import handed_over, handing_over
from levpanel.flows.tasks import Tasks
from levpanel.pipeline.run import Prepared, RunResult, run_steps
from levpanel.settings import Settings


@flow(name="levpanel-run", task_runner=ThreadPoolTaskRunner(threads()), persist_result=False)
def leverage_flow(settings: dict[str, Any]) -> RunResult:
    """Turn an archive of bars into a variance panel and leverage tables."""
    result = run_steps(validate(Settings, settings), Tasks(), handed_over())
    for name, table in (
        ("Sign rates", result.sign_rates),
        ("Pooled leverage", result.pooled_leverage),
    ):
        create_table_artifact(
            json.loads(table.write_json()),
            key=name.lower().replace(" ", "-"),
            description=f"{name} of run {result.run_id}",
        )
    return result


def start_flow(settings: Settings, prepared: Prepared | None = None) -> RunResult:
    """Run the flow on threads, or on the Dask cluster that the settings name."""
    values = settings.model_dump(mode="json")
    with handing_over(prepared):
        if settings.dask is None:
            return leverage_flow(values)
        with dask_runner(settings.dask) as runner:
            return leverage_flow.with_options(task_runner=runner)(values)


@flow(name="levpanel-evening", persist_result=False)
def evening_flow(config: str) -> State[Any]:
    """Run the main job with the settings that a TOML file holds at this moment."""
    result = start_flow(validate(Settings, read_config(Path(config))))
    message = (
        f"Published run {result.run_id} to {result.store}: {result.files_read} files read, "
        f"{result.files_set_aside} set aside, {result.days_left_out} days left out."
    )
    get_run_logger().info(message)
    if result.files_set_aside:
        return Completed(name="FilesSetAside", message=message)
    return Completed(name="DaysLeftOut" if result.days_left_out else "Completed", message=message)
