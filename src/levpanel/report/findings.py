"""Findings by kind and by company. All are counted, and the page lists as many as fit."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from levpanel.quality.table import KINDS
from levpanel.sql.database import read_findings
from levpanel.store.layout import Snapshot

_BUDGET_BYTES = 2_000_000
_LISTED = (100, 30, 10, 3, 1, 0)
"""How many findings a company lists: the first of these that keeps the page within the budget."""
_LONGEST_DETAIL = 500


@dataclass(frozen=True)
class Kind:
    """One kind's rows of the view `findings`, the worst first."""

    rows: pl.DataFrame

    @property
    def findings(self) -> int:
        return int(self.rows["n_findings"].sum())

    @property
    def counted(self) -> int:
        return int(self.rows["count"].sum())


def by_kind(snapshot: Snapshot, only_new: bool = False) -> dict[str, Kind]:
    """The view `findings` by kind, the most harmful first."""
    parts = read_findings(snapshot, only_new).partition_by("kind", maintain_order=True)
    return {rows[0, "kind"]: Kind(rows) for rows in parts}


def place(row: Mapping[str, Any]) -> str:
    """Say where the worst case of a row of `findings` lies, and how many others it stands for."""
    symbol, day, others = row["symbol"], row["date"], row["n_findings"] - 1
    if row["n_symbols"] > 1:
        return f"{row['n_symbols']:,} symbols on {day}, such as {row['worst_symbol']}"
    if day:
        worst = f"{symbol} {day}" if symbol else f"From {day}"
    else:
        worst = " in ".join(filter(None, [symbol, row["file"]]))
    return f"{worst} and {others:,} more" if others else worst


class LeftOut(NamedTuple):
    """The bars and company-days that each kind of finding has cost, the largest loss first."""

    bars: dict[str, int]
    days: dict[str, int]


def left_out(kinds: Mapping[str, Kind]) -> LeftOut:
    bars, days = Counter[str](), Counter[str]()
    for check in KINDS:
        if kind := kinds.get(check.name):
            bars[check.name], days[check.name] = check.cost(kind.findings, kind.counted)
    return LeftOut(*(dict((+costs).most_common()) for costs in (bars, days)))


def company_findings(snapshot: Snapshot, symbols: pl.DataFrame) -> dict[str, Any]:
    """Pack each company's findings for the page.

    `kinds` and `listed` have a list for each of `symbols`, with text as indexes into `texts`. The
    kinds take turns, latest finding first, so that thousands of one kind do not hide the only
    finding of another.
    """
    counts, listed = [], []
    for bucket in snapshot.buckets:
        findings = _in_turns(snapshot.read("quality", bucket=bucket), symbols)
        counts.append(findings.group_by("row", "kind").len())
        listed.append(findings.filter(pl.col("place") <= max(_LISTED)))
    kinds, findings = pl.concat(counts).sort("row", "kind"), pl.concat(listed)
    findings = findings.sort("row", maintain_order=True)
    for most in _LISTED:
        packed = _packed(kinds, findings.filter(pl.col("place") <= most), symbols.height)
        if len(json.dumps(packed, separators=(",", ":"))) <= _BUDGET_BYTES:
            break
    return packed


def _in_turns(quality: pl.DataFrame, symbols: pl.DataFrame) -> pl.DataFrame:
    detail = pl.col("detail")
    shortened = detail.str.slice(0, _LONGEST_DETAIL) + "…"
    return (
        quality.join(symbols.with_row_index("row"), on="symbol")
        .sort("row", "date", "kind", "detail", descending=[False, True, False, False])
        .with_columns(
            date=pl.col("date").cast(pl.String),
            detail=pl.when(detail.str.len_chars() > _LONGEST_DETAIL)
            .then(shortened)
            .otherwise(detail),
            turn=pl.int_range(pl.len()).over("row", "kind"),
        )
        .with_columns(place=pl.col("turn").rank("ordinal").over("row"))
    )


def _packed(kinds: pl.DataFrame, listed: pl.DataFrame, companies: int) -> dict[str, Any]:
    texts = pl.concat([kinds["kind"], listed["detail"]]).unique(maintain_order=True)
    in_texts = pl.selectors.by_name("kind", "detail", require_all=False).cast(pl.Enum(texts))

    def by_company(table: pl.DataFrame) -> list[list[list[Any]]]:
        lists: list[list[list[Any]]] = [[] for _ in range(companies)]
        for row, *values in table.with_columns(in_texts.to_physical()).iter_rows():
            lists[row].append(values)
        return lists

    return {
        "texts": texts.to_list(),
        "kinds": by_company(kinds),
        "listed": by_company(listed["row", "kind", "date", "count", "detail"]),
    }


def amount(count: int, unit: str, plural: str | None = None) -> str:
    """Write a count with its unit, such as "1 bar" or "1,200 bars"."""
    return f"{count:,} {unit if count == 1 else plural or unit + 's'}"
