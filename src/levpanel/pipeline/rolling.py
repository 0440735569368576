"""Estimates over rolling windows, each from the panel as a run would have built it at its end."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from levpanel.days.retention import judge
from levpanel.executor import Executor
from levpanel.pipeline.estimates import (
    Estimate,
    Tables,
    chosen_estimates,
    company_shards,
    sign_rates,
)
from levpanel.pipeline.memo import Memo, key_of
from levpanel.settings import Settings
from levpanel.store.contracts import contract

Window = tuple[date, date]
_SHARD_ROWS = 100_000
_log = logging.getLogger("levpanel")


def rolling_tables(
    days: pl.DataFrame,
    make_panel: "partial[pl.DataFrame]",
    settings: Settings,
    memo: Memo,
    executor: Executor,
) -> Tables:
    """A window is reused as long as no day up to its end has changed."""
    estimates = list(chosen_estimates(settings))
    parts: dict[str, list[pl.DataFrame]] = {"rolling_fits": [], "rolling_leverage": []}
    if settings.window:
        with memo.timed("rolling"):
            methods = [(one.table, one.proxy, one.parameters) for one in estimates]
            how = key_of(*make_panel.keywords.values(), methods)
            kept, due = [], []
            windows = _windows(days, settings.window, settings.window_step)
            if not windows:
                _log.warning("No window fits: the panel has under %d dates.", settings.window)
            for (start, end), history in windows.items():
                if memo.is_fresh(f"window {end}", f"{how} {start} {history}", list(parts)):
                    kept.append(end)
                else:
                    due.append((start, end))
            if kept:
                memo.reused.append(f"{len(kept)} windows")
                for name, frames in parts.items():
                    frames.append(memo.earlier(name).filter(pl.col("window_end").is_in(kept)))
            shards = _shards(days, due, settings.window)
            work = [partial(_fit_windows, *shard, make_panel, estimates) for shard in shards]
            for table, rows in chain.from_iterable(executor.map("rolling", work)):
                parts[f"rolling_{table}"].append(rows)

    tables = {name: contract(name).conform(*frames) for name, frames in parts.items()}
    rates = sign_rates(tables["rolling_fits"], "window_start", "window_end")
    return tables | {"rolling_sign_rates": contract("rolling_sign_rates").conform(rates)}


def _shards(
    days: pl.DataFrame, windows: list[Window], length: int
) -> Iterator[tuple[pl.DataFrame, list[Window]]]:
    for companies in company_shards(days):
        size = max(1, _SHARD_ROWS // (companies["symbol"].n_unique() * length))
        for at in range(0, len(windows), size):
            yield companies, windows[at : at + size]


def _windows(days: pl.DataFrame, length: int, step: int) -> dict[Window, int]:
    """Each window of `length` trading dates, with a checksum of all days up to its end."""
    dates = judge(days).filter(pl.col("bars") > 0)["date"].unique().sort()
    order = days["date"].arg_sort()
    running = np.cumsum(days.hash_rows().gather(order).to_numpy(), dtype=np.uint64)
    last_rows = days["date"].gather(order).search_sorted(dates, "right") - 1
    ends = range(length - 1, len(dates), step)
    return {(dates[end - length + 1], dates[end]): int(running[last_rows[end]]) for end in ends}


def _fit_windows(
    days: pl.DataFrame,
    windows: Sequence[Window],
    make_panel: Callable[[pl.DataFrame], pl.DataFrame],
    estimates: Sequence[Estimate],
) -> list[tuple[str, pl.DataFrame]]:
    """Each company's window passes through the estimators as a company of its own."""
    latest = judge(days.filter(pl.col("date") <= windows[-1][1]))
    latest_panel = make_panel(latest)
    slices = []
    for start, end in windows:
        # Later days can move the median day, and with it which days count as whole.
        past = pl.col("date") <= end
        then = judge(days.filter(past))
        same = then["dropped"].equals(latest.filter(past)["dropped"])
        panel = latest_panel if same else make_panel(then)
        window = panel.filter(pl.col("date").is_between(start, end))
        slices.append(window.with_columns(window_start=start, window_end=end))
    stacked = pl.concat(slices)
    if stacked.is_empty():
        return []
    labels = stacked.select("window_start", "window_end", "symbol")
    stacked = stacked.with_columns(symbol=pl.format("{} {}", "window_end", "symbol"))
    labels = labels.unique(maintain_order=True)
    return [(estimate.table, estimate(stacked).with_columns(labels)) for estimate in estimates]
