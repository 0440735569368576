"""Starting a run or an experiment, with or without Prefect."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from levpanel.config import anchored, read_config, validate
from levpanel.errors import LevpanelError, UsageError
from levpanel.pipeline.attempt import Attempt
from levpanel.settings import FRAMES_ELSEWHERE, Settings, is_frame

if TYPE_CHECKING:
    import polars as pl

    from levpanel.experiments.design import Fitting
    from levpanel.pipeline.result import RunResult


def run(settings: Settings | Mapping[str, Any] | str | Path) -> "RunResult":
    """Read an archive, fit each company, and publish the tables, as `levpanel run` does.

    Args:
        settings: `Settings`, a mapping of them, or the path of a TOML file. Their names are those
            of the flags, and `archive` and `store` are needed.

    Returns:
        The counts of files, and the tables `pooled_leverage`, `leverage` and `sign_rates`.

    Raises:
        LevpanelError: Nothing was published.

    Example:
        result = levpanel.run({"archive": "bars", "store": "results", "direct": True})
        print(result.leverage.filter(proxy="rv"))
    """
    return launch(settings, Attempt())


def launch(settings: Settings | Mapping[str, Any] | str | Path, attempt: Attempt) -> "RunResult":
    """As `run`. The `attempt` knows what was published, also where this is interrupted."""
    if is_frame(settings):
        raise UsageError(FRAMES_ELSEWHERE)
    if isinstance(settings, Settings):
        settings = settings.model_dump()
    values = settings if isinstance(settings, Mapping) else read_config(Path(settings))
    values = anchored(values, Path.cwd())
    with attempt.recorded(values.get("store")):
        chosen = validate(Settings, values)
        from levpanel.pipeline.warming import compiling_ahead

        with compiling_ahead(chosen.estimator):
            return _run(chosen, attempt)


def _run(chosen: Settings, attempt: Attempt) -> "RunResult":
    from levpanel.executor import Direct
    from levpanel.pipeline.run import prepare, run_stages

    if chosen.direct:
        return run_stages(chosen, Direct(), attempt=attempt)

    from levpanel.flows.server import SERVER_FAULTS, prefect_server

    prepared = prepare(chosen)  # so that nobody waits for a server to hear of a mistake
    with prefect_server(meanwhile=_get_ready):
        from levpanel.flows.leverage import start_flow

        try:
            return start_flow(chosen, prepared, attempt)
        except SERVER_FAULTS as error:
            raise LevpanelError(
                f"Prefect's server failed ({type(error).__name__}), and nothing was published. "
                "Run again, or add --direct."
            ) from None


def _get_ready() -> None:
    from levpanel.daily.scan import compile_ahead

    import_module("levpanel.flows.leverage")
    compile_ahead()


def run_experiments(designs: Mapping[str, "Fitting"], out: Path, direct: bool) -> "pl.DataFrame":
    """Run the studies, and return their rows of the comparison with the paper."""
    import polars as pl

    from levpanel.executor import Direct
    from levpanel.experiments.catalog import run_experiment

    out.mkdir(parents=True, exist_ok=True)
    if direct:
        return pl.concat(
            run_experiment(name, design, out, Direct()) for name, design in designs.items()
        )

    from levpanel.flows.server import prefect_server

    with prefect_server(meanwhile=lambda: import_module("levpanel.flows.experiment")):
        from levpanel.flows.experiment import experiment_flow

        return pl.concat(
            experiment_flow(name, design.model_dump(mode="json"), str(out))
            for name, design in designs.items()
        )
