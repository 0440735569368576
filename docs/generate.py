"""Writes the pages that follow from schemas/, the settings and the checks: run it with Python."""

import re
from pathlib import Path
from typing import Any

import click

from levpanel.cli.main import run
from levpanel.quality import scope, table
from levpanel.quality.check import Check
from levpanel.tables.contracts import Column, contract, table_names

FIRST = [
    "panel", "fits", "sign_rates", "leverage", "pooled_leverage", "influence", "companies",
    "quality", "runs",
]  # fmt: skip


def _row(column: Column) -> str:
    kind = column.type + (", or NULL" if column.nullable else "")
    values = f" One of: {', '.join(column.values)}." if column.values else ""
    older = f" In snapshots written without it: `{column.older}`." if column.older else ""
    return f"| `{column.name}` | {kind} | {column.unit or ''} | {column.about}{values}{older} |"


def tables_page() -> str:
    lines = [
        "# Tables",
        "",
        "`python docs/generate.py` writes this page from schemas/. An undefined value is NULL,",
        "never NaN. Each Parquet file carries these meanings as column metadata.",
    ]
    for name in [*FIRST, *(name for name in table_names() if name not in FIRST)]:
        declared, columns = contract(name), contract(name).columns
        lines += ["", f"## {name}", "", f"{declared.about} Key: {', '.join(declared.key)}.", ""]
        if name.startswith("rolling_"):
            columns = [column for column in columns if column.name.startswith("window_")]
            model = name.removeprefix("rolling_")
            lacking = " but `p_value`" * (model == "sign_rates")
            lines += [f"It has the columns of [{model}](#{model}){lacking}, and:", ""]
        lines += [
            "| Column | Type | Unit | Meaning |",
            "| --- | --- | --- | --- |",
            *map(_row, columns),
        ]
    return "\n".join(lines) + "\n"


def settings_page() -> str:
    lines = [
        "# Settings",
        "",
        "`python docs/generate.py` writes this page from the flags of `levpanel run`.",
        "",
        "Every flag is also a key of the TOML file given to `--config`, with `_` or `-`; the",
        "archives are the key `archive`. Flags win over the file, an unknown key is an error, and",
        "the file's relative paths count from its own folder.",
        "",
        "| Flag | Meaning |",
        "| --- | --- |",
    ]
    for option in run.params:
        if isinstance(option, click.Option):
            flag = f"{option.opts[0]} {option.metavar or ''}".strip().replace("|", "\\|")
            lines.append(f"| `{flag}` | {option.help} |")
    return "\n".join(lines) + "\n"


def _checks(*checks: Check[Any, Any]) -> str:
    lines = ["| Check | Scope | Action | Rule | Message |", "| --- | --- | --- | --- | --- |"]
    for check in checks:
        name = f"**`{check.name}`**" if check.name in table.URGENT else f"`{check.name}`"
        message = re.sub(r"{(\w+)}", r"⟨\1⟩", check.message).replace("\n", " ")
        lines.append(f"| {name} | {check.scope} | {check.action} | {check.rule} | {message} |")
    return "\n".join(lines)


def checks_page() -> str:
    return f"""# Checks

`python docs/generate.py` writes this page from the table in `quality/table.py`.

A check has a scope, which is the most that it can cost, and an action: note, leave out or stop.
Each finding is a row of [`quality`](tables.md#quality), whose `kind` is the check's name. The view
[`findings`](sql.md#findings) sums them up. A run's summary counts them, and prints those in bold
in full while they are [new](evening-runs.md#what-is-new). No price is ever altered, except by
`--splits` and on the day of a [step](prices.md).

The summary also adds up the days and the bars that were left out, by kind. The bars of a day that
is left out count as that day. A time in a message is the exchange's local time, or as the file
wrote it where neither `--calendar` nor `--hours` gives a zone.

## Findings

{_checks(*table.KINDS[len(table.CONTRADICTIONS) :])}

[Evening runs](evening-runs.md) says more on files that are set aside or gone.

## Contradictions

Where a symbol's data contradicts the settings, its days stay in `days`, but enter no panel, fit or
rolling window. The run goes on with the other symbols and ends with exit code 3. With `--strict` it
publishes nothing and ends with 1. Both hold until the finding is
[accepted](evening-runs.md#trouble).

{_checks(*table.CONTRADICTIONS)}

A full day has enough bars, within the hours or not, to fill half a session. Only the files at fault
lose their days:

- A wrong zone or label takes {scope.FEWEST_DAYS} odd days. Among {scope.FEW_SYMBOLS} symbols
  or fewer, it is enough that all of a symbol's days are odd.
- Where a symbol has the fault, a file keeps its days if they are odd less than half as often as the
  symbol's.
- A file is at fault by itself where {scope.FEWEST_DAYS} or more days are odd, and these are
  {scope.NEARLY_ALL:.0%} of its days or of its days of one symbol.

A flag holds for all files. Where only some need it, correct those, or give them their own store.

## Stops

These publish nothing and end with exit code 1. The message names the faulty symbols and the remedy.

{_checks(*table.STOPS)}
"""


PAGES = {"tables.md": tables_page, "settings.md": settings_page, "checks.md": checks_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), "utf-8")
