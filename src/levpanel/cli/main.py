"""The `levpanel` command, and the one place where errors become messages and exit codes."""

import atexit
import gc
import io
import json
import logging
import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import UUID

import click

import levpanel
from levpanel.cli.options import (
    OWN_PROCESS,
    PATH,
    config_option,
    direct_option,
    key_values,
    merged,
    settings_options,
    store_option,
)
from levpanel.config import anchored, read_config, validate
from levpanel.errors import OUT_OF_MEMORY, LevpanelError, UsageError, is_out_of_memory
from levpanel.recipes import read_unicode
from levpanel.settings import ReadOptions, Settings

if TYPE_CHECKING:
    from levpanel.pipeline.result import RunResult


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name, command in self.commands.items() if not command.hidden]

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except LevpanelError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except Exception as error:
            if is_out_of_memory(error):
                click.echo(f"Error: {OUT_OF_MEMORY}", err=True)
            elif isinstance(error, OSError):
                place = error.filename or "I/O"
                click.echo(f"Error: {place}: {error.strerror or error}.", err=True)
            else:
                raise
            ctx.exit(1)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(levpanel.__version__, prog_name="levpanel")
def cli() -> None:
    """Turn intraday equity archives into daily variance panels and leverage estimates.

    Exit codes: 0 done, 1 failed and nothing published, 2 wrong usage, 3 published with
    trouble that is not accepted: a missing archive, files set aside, or symbols' days left out.
    """


@cli.command()
@click.option(
    "--store", type=PATH, metavar="DIR", default="demo-store", help="Default: demo-store."
)
@direct_option
def demo(store: Path, direct: bool) -> None:
    """Run the main job and the report on a simulated archive."""
    from levpanel.pipeline.warming import compiling_ahead

    with compiling_ahead():  # first, so that it has the time of the imports and the simulation
        from levpanel.cli.ending import conclude
        from levpanel.flows.launch import launch
        from levpanel.pipeline.demo import prepare_demo

        settings, truth = prepare_demo(store)

        def show(result: "RunResult") -> None:
            from levpanel.cli.summary import print_run
            from levpanel.report.page import write_report

            print_run(result.store, truth)
            write_report(store, store / "report.html")
            click.echo(f"The report is {store / 'report.html'}.")

        conclude(partial(launch, settings | {"direct": direct}), show)


@cli.command()
@click.argument("archive", nargs=-1)
@settings_options(Settings)
@click.option("--dry-run", is_flag=True, help="Show what would change, and publish nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for programs.")
def run(config: Path | None, dry_run: bool, as_json: bool, **flags: Any) -> None:
    """Read an archive, fit each company, and publish the tables.

    Each ARCHIVE is a folder, a file, a glob or an address such as s3://bucket/bars. Only new and
    changed files are read.
    """
    from levpanel.cli.ending import conclude
    from levpanel.flows.launch import launch

    try:
        values = merged(config, flags)
        if dry_run:
            conclude(lambda _: _dry_run(values, as_json), _print_run)
        conclude(partial(launch, values), _print_run_as_json if as_json else _print_run)
    except LevpanelError as error:
        if as_json:
            failure = {"published": False, "exit_code": error.exit_code, "error": str(error)}
            click.echo(json.dumps(failure, indent=2))
        raise


def _dry_run(values: dict[str, Any], as_json: bool) -> "RunResult":
    settings = validate(Settings, anchored(values, Path.cwd()))
    from levpanel.cli.summary import print_dry_run, print_run_as_json
    from levpanel.pipeline.run import dry_run

    with dry_run(settings) as (result, snapshot):
        if as_json:
            print_run_as_json(result, snapshot, is_dry=True)
        else:
            print_dry_run(result.store, snapshot)
    return result


def _print_run(result: "RunResult") -> None:
    from levpanel.cli.summary import print_run

    print_run(result.store)


def _print_run_as_json(result: "RunResult") -> None:
    from levpanel.cli.summary import print_run_as_json
    from levpanel.store.layout import Snapshot, snapshot_folder

    print_run_as_json(result, Snapshot(snapshot_folder(result.store, result.run_id)))


@cli.command()
@click.argument("sql", required=False, metavar="[SQL|NAME]")
@click.option("--store", type=PATH, metavar="DIR", help="The store.")
@click.option("--file", type=PATH, metavar="FILE", help="Read the SQL from this file.")
@click.option("--param", "pairs", multiple=True, metavar="NAME=VALUE", help="The value of $NAME.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json", "parquet"]),
    help="Default: table, or by --out's ending.",
)
@click.option("--out", type=PATH, metavar="FILE", help="Save the result instead of printing it.")
def query(
    sql: str | None,
    store: Path | None,
    file: Path | None,
    pairs: tuple[str, ...],
    form: str | None,
    out: Path | None,
) -> None:
    """Run DuckDB SQL or a named query on a store. With neither, list the queries."""
    from levpanel.cli.query import answer, list_queries

    if sql is not None and file:
        raise UsageError("Give SQL or --file, not both.")
    text = read_unicode(file, "--file") if file else sql
    if text is None:
        list_queries()
    elif store is None:
        raise UsageError("--store is missing.")
    else:
        answer(store, text, key_values(pairs, "--param"), form, out)


@cli.command()
@store_option
@click.option("--out", required=True, type=PATH, metavar="FILE", help="The page to write.")
def report(store: Path, out: Path) -> None:
    """Write a store's results as one HTML page that works offline."""
    from levpanel.report.page import write_report

    write_report(store, out)
    click.echo(f"The report is {out}.")


@cli.command()
@click.argument("archive", nargs=-1)
@settings_options(ReadOptions)
@click.option(
    "--save", type=PATH, metavar="FILE", help="Write the given and suggested settings for --config."
)
def inspect(archive: tuple[str, ...], config: Path | None, save: Path | None, **flags: Any) -> None:
    """Show how an archive would be read, and suggest flags. Writes nothing without --save."""
    from levpanel.cli.inspection import print_inspection
    from levpanel.inspect.inspection import inspect_archive
    from levpanel.inspect.saved_settings import check_replaceable, save_settings

    given = merged(config, flags | {"archive": archive})
    settings = validate(Settings, anchored({"store": "."} | given, Path.cwd()))
    stated = settings.model_dump(mode="json", include=set(given))
    if save:
        check_replaceable(save, stated)
    found = inspect_archive(settings)
    print_inspection(found)
    if save:
        save_settings(save, stated | found.advice.changes)
        click.echo(f"\nThe settings are in {save}, for `levpanel run --config`.")


@cli.command()
@store_option
@click.option(
    "--verify",
    is_flag=True,
    help="Check every table of every kept snapshot instead. Exits 1 if the current one is damaged.",
)
@click.option("--max-age", metavar="AGE", help="Exit 1 if the last run is older, as in 36h or 4d.")
@click.option("--max-data-age", metavar="AGE", help="Exit 1 if the newest day of data is older.")
@click.option(
    "--strict", is_flag=True, help="Exit 1 also after a failed run, or on trouble not accepted."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for monitors.")
def status(
    store: Path,
    verify: bool,
    max_age: str | None,
    max_data_age: str | None,
    strict: bool,
    as_json: bool,
) -> None:
    """Show a store's freshness, coverage, findings and last failure."""
    from levpanel.cli.status import Limits, parse_age, print_status, print_verification

    if verify and (max_age or max_data_age or strict or as_json):
        raise UsageError("--verify goes alone. Ask for --max-age or --json in a second command.")
    if verify:
        print_verification(store)
    else:
        ages = parse_age(max_age, "--max-age"), parse_age(max_data_age, "--max-data-age")
        print_status(store, Limits(*ages, strict), as_json)


@cli.command()
@click.argument("pattern", required=False, metavar="[PATTERN]")
@store_option
@click.option("--list", "only_list", is_flag=True, help="Show the trouble, and change nothing.")
@click.option("--undo", is_flag=True, help="Take the acceptance back.")
def accept(pattern: str | None, store: Path, only_list: bool, undo: bool) -> None:
    """Make standing trouble known, so that exit code 3 means something new.

    PATTERN is a symbol, a file, a folder or a kind of finding, and may be a glob. The default is
    all the trouble of the current snapshot.
    """
    from levpanel.cli.status import print_acceptances
    from levpanel.store.trouble import matching_trouble, set_accepted

    if only_list and undo:
        raise UsageError("Give --list or --undo, not both.")
    trouble = matching_trouble(store, pattern)
    if trouble.height and not only_list:
        set_accepted(store, trouble, not undo)
        trouble = trouble.with_columns(accepted=not undo)
    print_acceptances(trouble)


@cli.command()
@click.argument("run_id", required=False, type=click.IntRange(min=1), metavar="[RUN]")
@store_option
def rollback(run_id: int | None, store: Path) -> None:
    """Go back to an earlier snapshot, or forward again. Removes nothing.

    RUN is the number of a kept snapshot. The default is the one that the current was built on.
    """
    from levpanel.cli.status import print_rollback
    from levpanel.store.recovery import roll_back

    print_rollback(store, roll_back(store, run_id))


@cli.command()
@click.argument("pattern", required=False, metavar="[FILE|PATTERN]")
@store_option
@click.option("--yes", is_flag=True, help="Remove them, in a run with the last run's settings.")
def prune(pattern: str | None, store: Path, yes: bool) -> None:
    """List, or remove, the days of files that have gone.

    FILE or PATTERN is the end of a path, such as AAPL.csv, 2019 or '2019/*.parquet'.
    """
    from levpanel.cli.ending import conclude
    from levpanel.cli.summary import print_run
    from levpanel.cli.tables import print_table
    from levpanel.executor import Direct
    from levpanel.pipeline.prune import plan_pruning
    from levpanel.pipeline.run import prepare, run_stages

    plan = plan_pruning(store, pattern)
    for name, why in plan.spared.items():
        click.echo(f"Not pruned: {name}. {why}")
    if plan.going.is_empty():
        click.echo("There is nothing to prune.")
        sys.exit(1 if yes and plan.spared else 0)
    print_table(["gone file", "days", "only there", "first", "last"], plan.going.iter_rows())
    if not yes:
        click.echo("\nNothing was changed. Add --yes to remove these files' days for good.")
        return
    click.echo()
    prepared = prepare(plan.settings)._replace(pruning=plan.pruning)
    conclude(partial(run_stages, plan.settings, Direct(), prepared), lambda _: print_run(store))


@cli.command()
@click.option("--config", required=True, type=PATH, metavar="FILE", help="The run's settings.")
@click.option("--cron", required=True, metavar="EXPR", help="When, in the exchange's time zone.")
def schedule(config: Path, cron: str) -> None:
    """Serve the main job on a cron, until interrupted. Runs never overlap."""
    from levpanel.flows.schedule import serve_on_cron

    serve_on_cron(config, cron)


@cli.command(hidden=True)
@click.option("--config", required=True, type=PATH)
@click.option("--flow-run", type=click.UUID)
def tick(config: Path, flow_run: UUID | None) -> None:
    """One run of `schedule`, which starts it."""
    from levpanel.cli.ending import conclude
    from levpanel.flows.tick import run_tick

    conclude(partial(run_tick, config, flow_run), _print_run)


@cli.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option(
    "--symbols", required=True, type=click.IntRange(min=1), metavar="N", help="Companies."
)
@click.option(
    "--days", required=True, type=click.IntRange(1, 40_000), metavar="N", help="Sessions."
)
@click.option("--seed", default=0, type=click.IntRange(min=0), metavar="N", help="Default: 0.")
@click.option(
    "--model",
    default="heston",
    type=click.Choice(["heston", "lognormal", "market"]),
    help="market is lognormal with a fast factor, jumps, earnings days and an intraday pattern. "
    "Default: heston.",
)
def simulate(folder: Path, symbols: int, days: int, seed: int, model: str) -> None:
    """Write one-minute bars from a model with known parameters."""
    from levpanel.simulate.archive import simulate_archive

    simulate_archive(folder, symbols, days, seed, model)
    click.echo(f"Wrote {symbols:,} symbols over {days:,} days to {folder}.")
    click.echo(f"Their parameters are in {folder / 'metadata' / 'truth.csv'}.")


@cli.command()
@click.argument("name", metavar="NAME|all")
@click.option("--out", required=True, type=PATH, metavar="DIR", help="Where the results go.")
@click.option("--archive", metavar="DIR", help="india's archive, or a daily file for sp500 alone.")
@click.option("--quick", is_flag=True, help="A small run.")
@click.option("--solver", type=click.Choice(["exact", "sklearn"]), help="Default: exact.")
@click.option(
    "--set", "pairs", multiple=True, metavar="KEY=VALUE", help="Change the design: rho=-0.4."
)
@config_option
@direct_option
def experiment(
    name: str,
    out: Path,
    quick: bool,
    pairs: tuple[str, ...],
    config: Path | None,
    direct: bool,
    **flags: Any,
) -> None:
    """Run a study of the paper, and compare the figures.

    NAME is latent, kernels, noise, smoothing, sp500, regimes, nonlinear or india.
    """
    from levpanel.cli.summary import print_comparison
    from levpanel.experiments.catalog import choose_designs
    from levpanel.flows.launch import run_experiments

    given = key_values(pairs, "--set") | {key: v for key, v in flags.items() if v is not None}
    designs = choose_designs(name, read_config(config) if config else {}, given, quick)
    print_comparison(run_experiments(designs, out, direct), out)


def _reopen_closed_streams() -> None:
    """Point closed standard streams at /dev/null, or the next opened file gets their output."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    nowhere = os.fdopen(descriptor, "w", closefd=False)
    sys.stdout, sys.stderr = sys.stdout or nowhere, sys.stderr or nowhere


def main() -> None:
    gc.set_threshold(200_000)  # at the default, collecting takes a fifth of the imports' time
    _reopen_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    log = logging.getLogger("levpanel")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    # Prefect would narrate every task, and repeat each error with a traceback. Its server still
    # gets those logs.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    atexit.register(gc.freeze)  # nor is there any point in collecting at the exit
    cli(prog_name="levpanel", obj=OWN_PROCESS)
