"""Estimates over rolling windows, each from the panel as a run would have built it at its end."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from levpanel.arrays import run_bounds
from levpanel.errors import DamagedError
from levpanel.estimators.base import Step, as_rows_of
from levpanel.executor import Workers
from levpanel.panel.builder import MarketDays, PanelBuilder
from levpanel.pipeline.buckets import Job
from levpanel.pipeline.memo import Memo, key_of
from levpanel.pipeline.windows import LOOK_BACK, Window
from levpanel.quality.retention import judge
from levpanel.quality.screening import ScreenContext
from levpanel.store.draft import Part
from levpanel.store.parts import Bucket
from levpanel.tables.contracts import contract, table_names

_WINDOW = ("window_start", "window_end")
_SPANS_BACK = 19
"""After so many of its spans, ewma_gk has forgotten its start to the last digit."""
_BATCH_ROWS = 100_000
_c = pl.col


class _Year(NamedTuple):
    """A bucket's windows that end in one year."""

    bucket: Bucket
    context: ScreenContext | None
    windows: Sequence[Window]


def stage_rolling(
    job: Job,
    contexts: Mapping[Bucket, ScreenContext | None],
    market_days: MarketDays,
    windows: Sequence[Window],
    steps: Sequence[Step],
    memo: Memo,
    workers: Workers,
) -> list[Part]:
    """The rolling tables. A window is reused as long as no day up to its end has changed."""
    steps = [step for step in steps if step.company_rows and _table(step) in table_names()]
    method = [(step.tables, step.proxy, step.parameters) for step in steps]
    how, previous = key_of(*job.builder.panel_inputs, method), job.draft.previous
    unchanged = {w.end for w in windows if memo.is_unchanged(f"window {w.end}", key_of(how, w))}
    if previous is None or previous.buckets != list(contexts):
        unchanged = set()
    if unchanged:
        memo.reused.append(f"{len(unchanged)} windows")

    years = {year: list(ending) for year, ending in groupby(windows, lambda w: w.end.year)}
    shards = [_Year(*bucket, ending) for bucket in contexts.items() for ending in years.values()]
    staged = workers.at_the_store(
        "rolling", _stage_year, shards, job, market_days, unchanged, steps
    )
    parts = list(chain.from_iterable(staged))
    for table, summary in {_table(step): step.summary for step in steps if step.summary}.items():
        columns, name = [*_WINDOW, "proxy", *summary.columns], f"rolling_{summary.table}"
        rows = (summary.function(job.draft.read(table, None, columns, y), *_WINDOW) for y in years)
        parts += job.draft.stage(name, contract(name).conform(*rows))
    return parts


def _table(step: Step) -> str:
    return f"rolling_{step.tables[0]}"


def _stage_year(
    shard: _Year, job: Job, market_days: MarketDays, unchanged: set[date], steps: Sequence[Step]
) -> list[Part]:
    bucket, context, windows = shard
    year, ends = windows[0].end.year, [window.end for window in windows if window.end in unchanged]
    rows: dict[str, list[pl.DataFrame]] = {_table(step): [] for step in steps}
    if ends and (previous := job.draft.previous):
        with suppress(DamagedError):  # they are then fitted again
            earlier = {table: previous.read(table, None, bucket, year) for table in rows}
            rows = {k: [fits.filter(_c("window_end").is_in(ends))] for k, fits in earlier.items()}
            windows = [window for window in windows if window.end not in unchanged]
    if windows:
        days = job.builder.remaining(job.tables(bucket), context)[0].kept
        back = max(LOOK_BACK, _SPANS_BACK * job.builder.settings.ewma_span)
        for stacked in _stacked(days, windows, back):
            for table, fitted in _fitted(stacked, job.builder, market_days, steps):
                rows[table].append(fitted)
    tables = {table: contract(table).conform(*pieces) for table, pieces in rows.items()}
    return [part for k, fits in tables.items() for part in job.draft.stage(k, fits, bucket, year)]


def _stacked(days: pl.DataFrame, windows: Sequence[Window], back: int) -> Iterator[pl.DataFrame]:
    """Each company's days of each window, after so many of its earlier ones. Some at a time."""
    company = days["symbol"].rle_id().to_numpy().astype(np.int64)
    firsts = run_bounds(company)[:-1] if days.height else np.zeros(0, np.int64)
    order = company << 32 | days["date"].to_physical().to_numpy().astype(np.int64) + (1 << 31)
    batch: list[pl.DataFrame] = []
    for window in windows:
        dates = np.array([window.start, window.end], "datetime64[D]").astype(np.int64) + (1 << 31)
        starts = order.searchsorted(company[firsts] << 32 | dates[0])
        stops = order.searchsorted(company[firsts] << 32 | dates[1], "right")
        stretches = zip(np.maximum(firsts, starts - back), starts, stops, strict=True)
        if rows := [np.arange(first, stop) for first, start, stop in stretches if start < stop]:
            stretch = days[np.concatenate(rows)]
            batch.append(stretch.with_columns(window_start=window.start, window_end=window.end))
        if batch and (sum(map(len, batch)) > _BATCH_ROWS or window is windows[-1]):
            yield pl.concat(batch, rechunk=True)
            batch = []


def _fitted(
    stacked: pl.DataFrame, builder: PanelBuilder, market_days: MarketDays, steps: Sequence[Step]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each company's window is reviewed and fitted as a company of its own."""
    stacked = stacked.with_columns(
        company="symbol", symbol=pl.format("{} {}", "window_end", "symbol")
    )
    labels = stacked["symbol", "company", "window_start", "window_end"].unique(maintain_order=True)
    if builder.splits is not None:
        splits = labels.join(builder.splits.rename({"symbol": "company"}), on="company")
        builder = replace(builder, splits=splits[builder.splits.columns])
    reviewed = builder.review(judge(stacked), market_days.moves).days
    panel = builder.panel(reviewed, market_days.sessions)
    start = _c("symbol").replace_strict(labels["symbol"], labels["window_start"])
    panel = panel.filter(_c("date") >= start)
    for step in steps:
        if step.company_rows and panel.height:
            fits = step.company_rows(panel.select(step.inputs), step.proxy, step.parameters)
            rows = as_rows_of(step.tables[0], step.proxy, fits).join(labels, on="symbol")
            yield _table(step), rows.with_columns(symbol="company")
