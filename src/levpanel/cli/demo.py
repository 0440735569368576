"""What `levpanel demo` does and prints."""

from functools import partial
from pathlib import Path

import click

from levpanel.cli.ending import conclude
from levpanel.cli.summary import print_run
from levpanel.flows.launch import launch
from levpanel.pipeline.demo import prepare_demo
from levpanel.pipeline.result import RunResult
from levpanel.report.page import write_report


def run_demo(store: Path, direct: bool) -> None:
    settings, truth = prepare_demo(store)

    def show(result: RunResult) -> None:
        print_run(result.store, truth)
        write_report(store, store / "report.html")
        click.echo(f"The report is {store / 'report.html'}.")

    conclude(partial(launch, settings | {"direct": direct}), show)
