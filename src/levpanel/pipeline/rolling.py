"""Estimates over rolling windows, each from the panel as a run would have built it at its end."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import chain, groupby

import numpy as np
import polars as pl

from levpanel.arrays import run_bounds
from levpanel.errors import DamagedError
from levpanel.executor import Workers
from levpanel.panel.builder import PanelBuilder
from levpanel.pipeline.buckets import Job
from levpanel.pipeline.estimates import Estimate, chosen_estimates, sign_rates
from levpanel.pipeline.memo import Memo, key_of
from levpanel.pipeline.windows import LOOK_BACK, Window, windows_of
from levpanel.quality.retention import judge
from levpanel.quality.screening import ScreenContext
from levpanel.store.draft import Part
from levpanel.store.parts import Bucket
from levpanel.tables.contracts import contract

_TABLES = ("rolling_fits", "rolling_leverage")
_SPANS_BACK = 19
"""After so many of its spans, ewma_gk has forgotten its start to the last digit."""
_BATCH_ROWS = 100_000
_log = logging.getLogger("levpanel")
_c = pl.col


def stage_rolling(
    job: Job,
    contexts: Mapping[Bucket, ScreenContext | None],
    by_date: list[pl.DataFrame],
    memo: Memo,
    workers: Workers,
) -> list[Part]:
    """The three rolling tables. A window is reused as long as no day up to its end has changed."""
    settings, previous = job.settings, job.draft.previous
    windows = windows_of(by_date, settings.window or 0, settings.window_step)
    if not windows:
        _log.warning("No window fits: the panel has under %d dates.", settings.window)
        return []
    estimates = list(chosen_estimates(settings))
    how = key_of(
        *job.builder.panel_inputs, [(one.table, one.proxy, one.parameters) for one in estimates]
    )
    unchanged = {w.end for w in windows if memo.is_unchanged(f"window {w.end}", key_of(how, w))}
    if previous is None or previous.buckets != list(contexts):
        unchanged = set()
    if unchanged:
        memo.reused.append(f"{len(unchanged)} windows")

    years = {year: list(own) for year, own in groupby(windows, lambda window: window.end.year)}
    work = [
        partial(_stage_year, job, bucket, context, own, unchanged, estimates)
        for bucket, context in contexts.items()
        for own in years.values()
    ]
    parts = list(chain.from_iterable(workers.at_the_store("rolling", work)))
    columns = ["window_start", "window_end", "proxy", "status", "rho_corr"]
    fits = (job.draft.read("rolling_fits", None, columns, year) for year in years)
    rates = (sign_rates(rows, "window_start", "window_end") for rows in fits)
    return parts + job.draft.stage(
        "rolling_sign_rates", contract("rolling_sign_rates").conform(*rates)
    )


def _stage_year(
    job: Job,
    bucket: Bucket,
    context: ScreenContext | None,
    windows: Sequence[Window],
    unchanged: set[date],
    estimates: Sequence[Estimate],
) -> list[Part]:
    """A bucket's windows that end in one year."""
    year, ends = windows[0].end.year, [window.end for window in windows if window.end in unchanged]
    rows: dict[str, list[pl.DataFrame]] = {table: [] for table in _TABLES}
    if ends and (previous := job.draft.previous):
        with suppress(DamagedError):  # they are then fitted again
            earlier = {table: previous.read(table, None, bucket, year) for table in _TABLES}
            rows = {k: [own.filter(_c("window_end").is_in(ends))] for k, own in earlier.items()}
            windows = [window for window in windows if window.end not in unchanged]
    if windows:
        days = job.builder.remaining(job.tables(bucket), context)[0].kept
        for stacked in _stacked(
            days, windows, max(LOOK_BACK, _SPANS_BACK * job.settings.ewma_span)
        ):
            for table, fitted in _fitted(stacked, job.builder, estimates):
                rows[table].append(fitted)
    tables = {table: contract(table).conform(*own) for table, own in rows.items()}
    return [part for k, own in tables.items() for part in job.draft.stage(k, own, bucket, year)]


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
            own = days[np.concatenate(rows)]
            batch.append(own.with_columns(window_start=window.start, window_end=window.end))
        if batch and (sum(map(len, batch)) > _BATCH_ROWS or window is windows[-1]):
            yield pl.concat(batch, rechunk=True)
            batch = []


def _fitted(
    stacked: pl.DataFrame, builder: PanelBuilder, estimates: Sequence[Estimate]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each company's window is reviewed and fitted as a company of its own."""
    stacked = stacked.with_columns(
        company="symbol", symbol=pl.format("{} {}", "window_end", "symbol")
    )
    labels = stacked["symbol", "company", "window_start", "window_end"].unique(maintain_order=True)
    if builder.splits is not None:
        splits = labels.join(builder.splits.rename({"symbol": "company"}), on="company")
        builder = replace(builder, splits=splits[builder.splits.columns])
    panel = builder.panel(builder.review(judge(stacked)).days).join(
        labels, on="symbol", maintain_order="left"
    )
    panel = panel.filter(_c("date") >= _c("window_start"))
    for estimate in estimates if panel.height else ():
        rows = estimate(panel).join(labels, on="symbol").with_columns(symbol="company")
        yield f"rolling_{estimate.table}", rows
