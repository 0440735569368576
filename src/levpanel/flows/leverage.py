"""The main job as a Prefect flow."""

import json
import logging
from pathlib import Path
from typing import Any

import polars as pl
from prefect import flow, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from levpanel.config import validate
from levpanel.executor import threads
from levpanel.flows.cluster import dask_runner
from levpanel.flows.evening import run_evening
from levpanel.flows.handover import Handover, handed_over, handing_over
from levpanel.flows.server import SERVER_FAULTS
from levpanel.flows.tasks import Tasks
from levpanel.pipeline.attempt import Attempt
from levpanel.pipeline.result import RunResult
from levpanel.pipeline.run import Prepared, run_stages
from levpanel.settings import Settings

_LONGEST_PARAMETER = 5000
_log = logging.getLogger("levpanel")


@flow(name="levpanel-run", task_runner=ThreadPoolTaskRunner(threads()), persist_result=False)
def leverage_flow(settings: dict[str, Any]) -> RunResult:
    """Turn an archive of bars into a variance panel and leverage tables."""
    attempt, chosen, prepared = handed_over()
    result = run_stages(chosen or validate(Settings, settings), Tasks(), prepared, attempt)
    try:
        _show("Sign rates", result.sign_rates, result.run_id)
        _show("Pooled leverage", result.pooled_leverage, result.run_id)
    except SERVER_FAULTS:
        _log.warning(
            "Run %d is published. Prefect's server fails, and gets a minute.", result.run_id
        )
    return result


def _show(name: str, table: pl.DataFrame, run_id: int) -> None:
    create_table_artifact(
        json.loads(table.write_json()),
        key=name.lower().replace(" ", "-"),
        description=f"{name} of run {run_id}",
    )


def start_flow(
    settings: Settings, prepared: Prepared | None = None, attempt: Attempt | None = None
) -> RunResult:
    """Run the flow on threads, or on the Dask cluster that the settings name."""
    attempt, shown = attempt or Attempt(), _abridged(settings.model_dump(mode="json"))
    try:
        with handing_over(Handover(attempt, settings, prepared)):
            if settings.dask is None:
                return leverage_flow(shown)
            with dask_runner(settings.dask) as runner:
                return leverage_flow.with_options(task_runner=runner)(shown)
    except Exception as error:
        if not attempt.published:
            raise
        _log.warning(
            "The run is published, but Prefect has not recorded that (%s).", type(error).__name__
        )
        return attempt.published


def _abridged(values: dict[str, Any]) -> dict[str, Any]:
    """Prefect limits the size of a flow's parameters, and a shell's glob can give thousands."""
    for name, value in values.items():
        if isinstance(value, list | str) and len(str(value)) > _LONGEST_PARAMETER:
            values[name] = f"{str(value)[:_LONGEST_PARAMETER]}… ({len(value):,} in all)"
    return values


@flow(name="levpanel-evening", persist_result=False)
def evening_flow(config: str) -> State[Any]:
    """Run the main job with the settings that a TOML file holds at this moment.

    It waits for another run that holds the store. Of several runs that are late, only one works.
    """
    run = FlowRunContext.get().flow_run  # type: ignore[union-attr]
    due = run.expected_start_time if run and run.auto_scheduled else None
    if (result := run_evening(Path(config), start_flow, handed_over().attempt, due)) is None:
        return Completed(name="Needless", message="A run has published since this one was due.")
    message = (
        f"Published run {result.run_id} to {result.store}: {result.files_read} files read, "
        f"{result.files_set_aside} set aside, {result.days_left_out} days left out."
    )
    if result.trouble:
        message += f" Trouble that is not accepted: {', '.join(result.trouble)}."
    get_run_logger().info(message)
    return Completed(name=_state_name(result), message=message)


def _state_name(result: RunResult) -> str:
    """Name the state after the gravest trouble that is not accepted, for automations."""
    if "missing_archive" in result.trouble:
        return "ArchiveMissing"
    if "file_set_aside" in result.trouble:
        return "FilesSetAside"
    if result.exit_code:
        return "DaysLeftOut"
    return "NeedsAttention" if result.trouble else "Completed"
