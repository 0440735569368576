"""What `levpanel prune` prints and does."""

from functools import partial
from pathlib import Path

import click

from levpanel.cli.ending import conclude
from levpanel.cli.summary import print_run
from levpanel.cli.tables import print_table
from levpanel.executor import Direct
from levpanel.pipeline.prune import plan_pruning
from levpanel.pipeline.run import prepare, run_steps


def prune_store(store: Path, pattern: str | None, confirmed: bool) -> int:
    """Returns the exit code, unless it publishes."""
    plan = plan_pruning(store, pattern)
    for name, why in plan.spared.items():
        click.echo(f"Not pruned: {name}. {why}")
    if plan.going.is_empty():
        click.echo("There is nothing to prune.")
        return int(confirmed and bool(plan.spared))
    header = ["gone file", "days", "only there", "first", "last"]
    print_table(header, plan.going.iter_rows())
    if not confirmed:
        click.echo("\nNothing was changed. Add --yes to remove these files' days for good.")
        return 0
    click.echo()
    prepared = prepare(plan.settings)._replace(pruning=plan.pruning)
    return conclude(
        partial(run_steps, plan.settings, Direct(), prepared), lambda _: print_run(store)
    )
