"""Writes the pages that follow from schemas/ and from the settings: python docs/generate.py."""

from pathlib import Path

import click

from levpanel.cli.main import run
from levpanel.store.contracts import Column, contract, table_names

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
        table, columns = contract(name), contract(name).columns
        lines += ["", f"## {name}", "", f"{table.about} Key: {', '.join(table.key)}.", ""]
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


PAGES = {"tables.md": tables_page, "settings.md": settings_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), "utf-8")
