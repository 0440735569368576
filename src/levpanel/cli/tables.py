"""Plain-text tables. No value is ever cut short, wrapped, or taken for markup."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import click
from rich.cells import cell_len

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], indent: str = "") -> None:
    """Print rows under a header, with columns of numbers aligned to the right."""
    body = [[_cell(value) for value in row] for row in rows]
    lines = [[_cell(name) for name in header], *body]
    widths = [max(cell_len(line[k]) for line in lines) for k in range(len(header))]
    numeric = [
        all(re.fullmatch(r"[-+\d.,e%]*|NULL", row[k]) for row in body) for k in range(len(header))
    ]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = zip(line, gaps, numeric, strict=True)
        click.echo(indent + "  ".join(g + c if right else c + g for c, g, right in cells).rstrip())


def _cell(value: Any) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, float | Decimal):
        return f"{value:.2f}" if 1e5 <= abs(float(value)) < 1e15 else f"{value:.6g}"
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(value))
