"""Estimates over rolling windows, each from the panel as a run would have built it at its end."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from levpanel.executor import Executor
from levpanel.pipeline.estimates import (
    Estimate,
    Tables,
    chosen_estimates,
    company_shards,
    sign_rates,
)
from levpanel.pipeline.memo import Memo, key_of
from levpanel.pipeline.panels import Panels
from levpanel.pipeline.windows import Window, windows_after
from levpanel.settings import Settings
from levpanel.store.contracts import contract

_TABLES = ("rolling_fits", "rolling_leverage")
_REVIEWED = ["dropped", "step", "bars", "open", "close"]
_SHARD_ROWS = 100_000
_log = logging.getLogger("levpanel")


def rolling_tables(
    days: pl.DataFrame,
    panels: Panels,
    settings: Settings,
    memo: Memo,
    executor: Executor,
) -> Tables:
    """The three rolling tables, which are empty without --window."""
    parts: dict[str, list[pl.DataFrame]] = {name: [] for name in _TABLES}
    if settings.window:
        with memo.timed("rolling"):
            for name, rows in _rows(days, panels, settings.window, settings, memo, executor):
                parts[name].append(rows)
    tables = {name: contract(name).conform(*frames) for name, frames in parts.items()}
    rates = sign_rates(tables["rolling_fits"], "window_start", "window_end")
    return tables | {"rolling_sign_rates": contract("rolling_sign_rates").conform(rates)}


def _rows(
    days: pl.DataFrame,
    panels: Panels,
    length: int,
    settings: Settings,
    memo: Memo,
    executor: Executor,
) -> Iterator[tuple[str, pl.DataFrame]]:
    """A window is reused as long as no day up to its end has changed. The later ones are fitted."""
    estimates = list(chosen_estimates(settings))
    methods = [(one.table, one.proxy, one.parameters) for one in estimates]
    how = key_of(*panels.inputs, methods, length, settings.window_step)
    inputs = {end: [how, history] for end, history in _checksums(days).items()}
    kept = memo.recall("window", inputs, _TABLES, by="window_end")
    yield from zip(_TABLES, kept, strict=False)

    ends = {end for rows in kept for end in rows["window_end"].unique()}
    previous = max(ends, default=date.min)
    due = list(windows_after(previous, days, panels, length, settings.window_step))
    if ends:
        memo.reused.append(f"{len(ends)} windows")
    elif not due:
        _log.warning("No window fits: the panel has under %d dates.", length)
    shards = _shards(days, due, length)
    work = [partial(_fit_windows, *shard, panels, estimates) for shard in shards]
    yield from chain.from_iterable(executor.map("rolling", work))


def _checksums(days: pl.DataFrame) -> dict[date, int]:
    """For each date, a checksum of all days up to it."""
    order = days["date"].arg_sort()
    dates = days["date"].gather(order)
    running = np.cumsum(days.hash_rows().gather(order).to_numpy(), dtype=np.uint64)
    last = dates.is_last_distinct()
    return dict(zip(dates.filter(last), running[last.to_numpy()].tolist(), strict=True))


def _shards(
    days: pl.DataFrame, windows: list[Window], length: int
) -> Iterator[tuple[pl.DataFrame, list[Window]]]:
    for companies in company_shards(days):
        size = max(1, _SHARD_ROWS // (companies["symbol"].n_unique() * length))
        for at in range(0, len(windows), size):
            yield companies, windows[at : at + size]


def _fit_windows(
    days: pl.DataFrame,
    windows: Sequence[Window],
    panels: Panels,
    estimates: Sequence[Estimate],
) -> list[tuple[str, pl.DataFrame]]:
    """Each company's window passes through the estimators as a company of its own."""
    latest = panels.reviewed(days.filter(pl.col("date") <= windows[-1][1]))
    latest_panel = panels.build(latest)
    slices = []
    for start, end in windows:
        # Later days can change which days count as whole, and which prices as wrong.
        past = pl.col("date") <= end
        then = panels.reviewed(days.filter(past))
        same = then[_REVIEWED].equals(latest.filter(past)[_REVIEWED])
        panel = latest_panel if same else panels.build(then)
        window = panel.filter(pl.col("date").is_between(start, end))
        slices.append(window.with_columns(window_start=start, window_end=end))
    stacked = pl.concat(slices)
    if stacked.is_empty():
        return []
    labels = stacked.select("window_start", "window_end", "symbol")
    stacked = stacked.with_columns(symbol=pl.format("{} {}", "window_end", "symbol"))
    labels = labels.unique(maintain_order=True)
    return [(f"rolling_{one.table}", one(stacked).with_columns(labels)) for one in estimates]
