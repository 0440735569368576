"""Markdown tables, ready for docs/."""

from collections.abc import Iterable, Sequence
from itertools import chain


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)


def signed(value: float) -> str:
    return f"{value:.2f}".replace("-", "−")


def with_interval(fit) -> str:
    return f"{signed(fit.rho)} [{signed(fit.rho_low)}, {signed(fit.rho_high)}]"
