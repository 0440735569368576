"""Starting a run, with or without Prefect."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from levpanel.settings import Settings, anchored, read_config, validate

if TYPE_CHECKING:
    from levpanel.pipeline.run import RunResult


def run(settings: Settings | Mapping[str, Any] | str | Path) -> "RunResult":
    """Run the main job, given `Settings`, a mapping of them, or the path of a TOML file.

    Raises `LevpanelError` where nothing was published.
    """
    from levpanel.pipeline.executor import Direct
    from levpanel.pipeline.run import check_ready, run_steps

    if isinstance(settings, Settings):
        settings = settings.model_dump()
    values = settings if isinstance(settings, Mapping) else read_config(Path(settings))
    chosen = validate(Settings, anchored(values, Path.cwd()))
    if chosen.direct:
        return run_steps(chosen, Direct())

    from levpanel.flows.server import prefect_server

    check_ready(chosen)
    with prefect_server(meanwhile=lambda: import_module("levpanel.flows.leverage")):
        from levpanel.flows.leverage import leverage_flow

        return leverage_flow(chosen.model_dump(mode="json"))
