"""What `levpanel inspect` prints."""

import json

import click
import polars as pl

from levpanel.cli.summary import some
from levpanel.clock import clock_text
from levpanel.inspect.inspection import Inspection, Trial
from levpanel.panel.selection import causes, layout_text
from levpanel.quality.stops import describe_faults


def print_inspection(found: Inspection) -> None:
    if (sampled := found.given.files.height) < found.listed:
        click.echo(f"From an even sample of {sampled:,} of {found.listed:,} files.\n")
    read = found.given.files.filter(status="read")
    for files in read.partition_by("form", "columns", "clock", "bar_length"):
        file, more = files.row(0, named=True), files.height - 1
        click.echo(f"{file['file']} and {more:,} more like it" if more else file["file"])
        _line("form", file["form"])
        _line("columns", layout_text(file["columns"]))
        if why := json.loads(file["reasons"] or "{}"):
            symbol = f"{file['symbol']}, from" if file["symbol"] else "from"
            _line("symbol", f"{symbol} {why['symbol']}")
            _line("time zone", f"{file['clock'] or 'as written'}: {why['clock']}")
            _line("bar length", f"{file['bar_length'] or 'open'}: {why['bar_length']}")
        if file["date_in_path"]:
            _line("date", f"{file['first_date']}, from its path")
        _line("rows", f"{files['rows'].sum():,}, and {files['unreadable_rows'].sum():,} unreadable")
    if found.given.days.height:
        _print_days(found.given.days)
    for status, title in (("not_bars", "Passed over"), ("set_aside", "Would be set aside")):
        if (files := found.given.files.filter(status=status)).height:
            click.echo(f"\n{title}:\n{causes(files)}")
    _print_losses(found.given, "Without more flags, a run" if found.advice.changes else "A run")
    if found.given.days.height or found.advice.changes:
        _print_advice(found)


def _print_losses(trial: Trial, run: str) -> None:
    if trial.stop:
        click.echo(f"\n{run} would stop, and say:\n  {trial.stop.message}")
    elif trial.faults.height:
        click.echo(f"\n{run} would leave out:\n{describe_faults(trial.faults)}")


def _print_advice(found: Inspection) -> None:
    advice = found.advice
    click.echo(f"\nSuggested flags: {advice.flags or 'none'}")
    for reason in advice.reasons:
        _line("because", reason)
    bars, volume = found.left_out
    of_volume = "" if volume is None else f" and {volume:.1%} of the volume"
    why = ", outside the hours or against the settings" if round(bars, 3) else ""
    _line("left out", f"{bars:.1%} of the bars{of_volume}{why}")
    if advice.changes:
        _print_retention(found.advised.days)
    for doubt in advice.doubts:
        _line("unsure", doubt)
    if advice.changes:
        _print_losses(found.advised, "With these flags, a run")


def _print_days(days: pl.DataFrame) -> None:
    click.echo("\nAll together, without more flags")
    symbols = days["symbol"].unique().sort()
    _line("symbols", f"{len(symbols):,}: {some(symbols)}")
    _line("dates", f"{days['date'].n_unique():,}, {days['date'].min()!s} to {days['date'].max()!s}")
    intraday = days.filter(~pl.col("is_daily"), pl.col("bars") + pl.col("outside") > 0)
    seconds = intraday["bar_length"].unique().sort() // 1000
    lengths = [f"{n // 60} min" if n % 60 == 0 else f"{n} s" for n in seconds]
    if days["is_daily"].any():
        lengths.append("daily")
    _line("bar length", ", ".join(lengths))
    if intraday.height:
        usual = pl.col("earliest", "latest", "bars", "outside").quantile(0.5, "higher")
        first, last, bars, outside = intraday.select(usual).row(0)
        beyond = f" within the hours and {outside:,.0f} outside" if outside else ""
        _line(
            "hours",
            f"{clock_text(first)} to {clock_text(last)} on a usual day, {bars:,.0f} bars{beyond}",
        )
    _print_retention(days)


def _print_retention(days: pl.DataFrame) -> None:
    reasons = days["dropped"].drop_nulls().value_counts().sort("dropped")
    dropped = "".join(f", {count:,} {reason}" for reason, count in reasons.iter_rows())
    _line("days", f"{days['dropped'].null_count():,} retained{dropped}")


def _line(label: str, text: object) -> None:
    click.echo(f"  {label:<11}{text}")
