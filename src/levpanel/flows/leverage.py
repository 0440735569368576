"""The main job as a Prefect flow."""

import json
from typing import Any

from prefect import flow
from prefect.artifacts import create_table_artifact
from prefect.task_runners import ThreadPoolTaskRunner

from levpanel.flows.tasks import Tasks
from levpanel.pipeline.executor import threads
from levpanel.pipeline.run import RunResult, run_steps
from levpanel.settings import Settings, validate


@flow(name="levpanel-run", task_runner=ThreadPoolTaskRunner(threads()), persist_result=False)
def leverage_flow(settings: dict[str, Any]) -> RunResult:
    """Turn an archive of bars into a variance panel and leverage tables."""
    result = run_steps(validate(Settings, settings), Tasks())
    create_table_artifact(
        json.loads(result.sign_rates.write_json()),
        key="sign-rates",
        description=f"Sign rates of run {result.run_id}",
    )
    return result
