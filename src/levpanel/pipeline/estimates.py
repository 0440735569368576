"""Running the estimators' steps on the panel in the draft, and reusing what has not changed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from levpanel.errors import LevpanelError
from levpanel.estimators.base import Panel, Step, as_rows_of, joined_tables, split
from levpanel.executor import Rows, Workers, threads
from levpanel.pipeline.memo import Memo, key_of
from levpanel.store.draft import Draft, Part
from levpanel.store.parts import Bucket
from levpanel.store.spill import parked
from levpanel.tables.contracts import contract

_SHARD_DAYS = 100_000


@dataclass(frozen=True)
class StagedPanel:
    """The panel in the draft, and what crosses its buckets.

    Attributes:
        sizes: Each bucket's number of days.
        digests: For each step's input columns, their digests in all the buckets.
        companies: As in `Panel`.
    """

    draft: Draft
    sizes: dict[Bucket, int]
    dates: pl.Series
    digests: dict[tuple[str, ...], list[str]]
    companies: pl.DataFrame

    def shards(self, step: Step) -> list[tuple[Bucket, Rows]]:
        """The buckets, cut up where they are few or large."""
        least = -(-threads() // len(self.sizes))
        return [
            (bucket, shard)
            for bucket, size in self.sizes.items()
            for shard in split(
                partial(self.draft.read, "panel", bucket, list(step.inputs)),
                max(least, size // _SHARD_DAYS) if size else 0,
            )
        ]


@dataclass(frozen=True)
class StagedEstimates:
    """The small tables of estimates, and the parts of those that have a row for each day."""

    tables: dict[str, pl.DataFrame]
    parts: list[Part]


_DayRows = dict[Bucket, list[tuple[str, Rows]]]
"""A table that has a row for each company and day: in each bucket, proxies with their rows."""


def run_estimators(
    steps: Sequence[Step], staged: StagedPanel, memo: Memo, workers: Workers
) -> StagedEstimates:
    """Run each step, unless the previous snapshot has its rows from the same days."""
    small: dict[str, dict[str, pl.DataFrame]] = defaultdict(dict)  # by proxy, and then by table
    large: dict[str, _DayRows] = defaultdict(lambda: defaultdict(list))
    identity = staged.companies.select("symbol", "sector", pl.col("n_days") > 0)
    for step in steps:
        label = f"{step.tables[0]} {step.proxy}"
        key = key_of(staged.digests[step.inputs], identity, step.parameters)
        with memo.timed(step.tables[0]):
            found = _reused(step, staged, memo) if memo.is_unchanged(label, key) else None
            if found:
                memo.reused.append(label)
            found = found or _computed(step, staged, small[step.proxy], workers)
        for table, rows in found.items():
            if isinstance(rows, pl.DataFrame):
                small[step.proxy][table] = rows
            else:
                for bucket, shard in rows:
                    large[table][bucket].append((step.proxy, shard))

    tables = {k: rows for k, rows in joined_tables(small.values()).items() if k not in large}
    parts = []
    for table, buckets in large.items():
        shards = list(buckets.items())
        for done in workers.at_the_store(f"stage-{table}", _stage, shards, table, staged.draft):
            parts += done
    return StagedEstimates(tables, parts)


_Results = Mapping[str, pl.DataFrame | list[tuple[Bucket, Rows]]]


def _computed(
    step: Step, staged: StagedPanel, earlier: Mapping[str, pl.DataFrame], workers: Workers
) -> _Results:
    shards = staged.shards(step)
    buckets, loaders = [bucket for bucket, _ in shards], [rows for _, rows in shards]
    scratch = workers.scratch
    if not workers.reach_the_store:
        loaders, scratch = [rows().clone for rows in loaders], None
    keep = partial(parked, folder=scratch)
    panel = Panel(step.proxy, loaders, staged.dates, staged.companies, workers.executor, keep)
    return {
        table: list(zip(buckets, rows.shards, strict=True)) if isinstance(rows, Panel) else rows
        for table, rows in step.run(replace(panel, earlier=earlier)).items()
    }


def _reused(step: Step, staged: StagedPanel, memo: Memo) -> _Results | None:
    """The step's rows in the previous snapshot. What is damaged there can be computed again."""
    previous, results = staged.draft.previous, {}
    if previous is None:
        return None
    with suppress(LevpanelError):
        for table in step.tables:
            rows: pl.DataFrame | list[tuple[Bucket, Rows]]
            if not contract(table).period:
                rows = _of_proxy(partial(memo.earlier_table, table), step.proxy)
            elif previous.buckets == list(staged.sizes) and not previous.damage((table,)):
                stored = ((b, partial(previous.read, table, None, b)) for b in staged.sizes)
                rows = [(bucket, partial(_of_proxy, read, step.proxy)) for bucket, read in stored]
            else:
                return None
            results[table] = rows
        return results
    return None


def _of_proxy(rows: Rows, proxy: str) -> pl.DataFrame:
    return rows().filter(proxy=proxy)


def _stage(shard: tuple[Bucket, list[tuple[str, Rows]]], table: str, draft: Draft) -> list[Part]:
    bucket, pieces = shard
    rows = (as_rows_of(table, proxy, load()) for proxy, load in pieces)
    return draft.stage(table, contract(table).conform(*rows), bucket)
