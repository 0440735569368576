"""A schedule's deployment, by which a Prefect server shows its runs and can ask for one.

The schedule keeps its own time and needs no concurrency slot, so nothing that a crash leaves on
the server can hold it up.
"""

import os
import re
import zlib
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.schedules import CronSchedule
from prefect.states import Crashed, Pending

from levpanel.flows.leverage import evening_flow

_UNFINISHED = ["SCHEDULED", "PENDING", "RUNNING", "CANCELLING"]


def deployment_name(config: Path) -> str:
    """Name a deployment by its file's stem and path, so that us/a.toml and jp/a.toml differ."""
    place = zlib.crc32(os.fsencode(config.resolve()))
    return f"{re.sub(r'[/%&><]', '-', config.stem)}-{place:08x}"


@dataclass(frozen=True)
class Deployment:
    id: UUID

    @classmethod
    def register(cls, config: Path, cron: CronSchedule) -> Self:
        """Save the deployment, and close the runs that the last schedule left open."""
        with get_client(sync_client=True) as client:
            deployment = cls(
                client.create_deployment(
                    client.create_flow(evening_flow),
                    deployment_name(config),
                    description="Run by `levpanel schedule`, which keeps the time itself.",
                    schedules=[DeploymentScheduleCreate(schedule=cron, active=False)],
                    parameters={"config": str(config.absolute())},
                    entrypoint="levpanel.flows.leverage.evening_flow",
                    paused=False,
                )
            )
            for run in deployment._unfinished():
                if run.state and not run.state.is_scheduled():
                    deployment.close(run.id, "Its schedule was stopped.")
                elif run.auto_scheduled:
                    client.delete_flow_run(run.id)
            if client.read_deployment(deployment.id).global_concurrency_limit:
                place, no_limit = {"id": str(deployment.id)}, {"concurrency_limit": None}
                client.request("PATCH", "/deployments/{id}", path_params=place, json=no_limit)
        return deployment

    def new_run(self) -> UUID:
        with get_client(sync_client=True) as client:
            return client.create_flow_run_from_deployment(self.id, state=Pending()).id

    def requested_run(self) -> UUID | None:
        """Claim a run that somebody has asked the server for, if one is due."""
        now = datetime.now(UTC)
        for run in self._unfinished():
            if run.state and run.state.is_scheduled() and (run.expected_start_time or now) <= now:
                with get_client(sync_client=True) as client:
                    client.set_flow_run_state(run.id, Pending(), force=True)
                return run.id
        return None

    def close(self, run: UUID, cause: str) -> None:
        """Mark a run as crashed, unless it has reached a final state."""
        with get_client(sync_client=True) as client:
            state = client.read_flow_run(run).state
            if not (state and state.is_final()):
                client.set_flow_run_state(run, Crashed(message=cause), force=True)

    def _unfinished(self) -> list[FlowRun]:
        wanted = {"deployment_id": {"any_": [self.id]}, "state": {"type": {"any_": _UNFINISHED}}}
        with get_client(sync_client=True) as client:
            return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))
