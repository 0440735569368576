"""Putting a shard's bars in order of symbol and time, on disk where they outgrow memory."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from levpanel.clock import DAY
from levpanel.errors import LevpanelError

IN_MEMORY_ROWS = 2_500_000
_SPILL_MEMORY = "400MB"
_BATCH_ROWS = 500_000


def whole_days(
    blocks: Iterable[pl.DataFrame], failed: Callable[[], list[int]], in_memory: bool = False
) -> Iterator[pl.DataFrame]:
    """Sorted frames that never split a symbol's day, without the bars of the `failed` files."""
    held, rows, stream = [], 0, iter(blocks)
    for block in stream:
        held.append(block)
        rows += block.height
        if rows > IN_MEMORY_ROWS and not in_memory:
            yield from _cut_between_days(_spilled(chain(_drained(held), stream), failed))
            return
    if held:
        bars = pl.concat(_drained(held), rechunk=True)
        if numbers := failed():
            bars = bars.filter(~pl.col("file").is_in(numbers))
        if bars.height:
            yield _sorted(bars)


def _drained(blocks: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    while blocks:
        yield blocks.pop(0)


def _sorted(bars: pl.DataFrame) -> pl.DataFrame:
    symbol, local_time = bars["symbol"].to_numpy(), bars["local_time"].to_numpy()
    same = symbol[1:] == symbol[:-1]
    if (symbol[1:] >= symbol[:-1]).all() and not (same & (local_time[1:] < local_time[:-1])).any():
        return bars
    earliest = int(local_time.min())
    span = int(local_time.max()) - earliest + 1
    if span * (int(symbol.max()) + 1) >= 2**63:
        return bars.sort("symbol", "local_time")
    return bars[np.argsort(symbol.astype(np.int64) * span + (local_time - earliest))]


def _spilled(
    blocks: Iterable[pl.DataFrame], failed: Callable[[], list[int]]
) -> Iterator[pl.DataFrame]:
    import duckdb

    with tempfile.TemporaryDirectory(prefix="levpanel-") as folder:
        config = {"memory_limit": _SPILL_MEMORY, "temp_directory": folder, "threads": "2"}
        try:
            with duckdb.connect(config=config) as db:  # type: ignore[arg-type]
                db.execute("SET enable_progress_bar = false")
                for block in blocks:
                    db.register("block", block.to_arrow())
                    db.execute("CREATE TABLE IF NOT EXISTS bars AS FROM block LIMIT 0")
                    db.execute("INSERT INTO bars FROM block")
                sound = f"NOT list_contains({failed()}::INT[], file)"
                query = f"FROM bars WHERE {sound} ORDER BY symbol, local_time"
                batches: Any = db.sql(query).to_arrow_reader(_BATCH_ROWS)
                for batch in batches:
                    yield pl.DataFrame(batch)
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise LevpanelError(
                f"Sorting a large file in {folder} failed: {error}\n"
                "Set TMPDIR to a disk with more room."
            ) from None


def _cut_between_days(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    rest = None
    for batch in batches:
        bars = batch if rest is None else pl.concat([rest, batch], rechunk=True)
        symbol, day = bars["symbol"].to_numpy(), bars["local_time"].to_numpy() // DAY
        cut = int(((symbol == symbol[-1]) & (day == day[-1])).argmax())
        rest = bars[cut:]
        if cut:
            yield bars[:cut]
    if rest is not None:
        yield rest
