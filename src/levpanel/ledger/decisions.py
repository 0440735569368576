"""What was decided about each file, and why, as `files` records it and `inspect` shows it."""

import json
from collections.abc import Sequence

import polars as pl

from levpanel.clock import DAY
from levpanel.market.sessions import Market
from levpanel.read.formats.raw import FileRecord
from levpanel.settings import ReadOptions, length_text

_USUAL = 0.2
"""A length counts as a file's where this share of a symbol's days in it have that length. The odd
thin day can seem to have any."""


def bar_lengths(counts: Sequence[pl.DataFrame]) -> dict[str, list[int]]:
    """The lengths that each file's stamps show, from the shortest. See `ShardResult.lengths`."""
    if not counts:
        return {}
    known = pl.concat(counts).filter(pl.col("bar_length") > 0)
    days = known.group_by("file", "symbol", "bar_length").agg(pl.sum("days"))
    usual = days.filter(pl.col("days") >= _USUAL * pl.sum("days").over("file", "symbol"))
    return dict(usual.group_by("file").agg(pl.col("bar_length").unique().sort()).iter_rows())


def decisions(
    record: FileRecord, lengths: list[int], reading: ReadOptions, market: Market
) -> tuple[str | None, str | None, str]:
    """The columns bar_length, clock and reasons of a file that gave bars."""
    bar_length, length_reason = _bar_length(lengths, reading)
    clock, clock_reason = _clock(record, reading, market)
    reasons = {"symbol": _symbol_reason(record), "clock": clock_reason, "bar_length": length_reason}
    return bar_length, clock, json.dumps(reasons, ensure_ascii=False)


def _symbol_reason(record: FileRecord) -> str:
    if record.symbol_reason:
        return record.symbol_reason
    column = (record.columns or {}).get("symbol")
    return f"the column {column}" if column else "its header"


def _clock(record: FileRecord, reading: ReadOptions, market: Market) -> tuple[str | None, str]:
    if record.zone != "none":
        return record.zone, "its stamps carry a zone"
    if reading.timezone:
        return reading.timezone, "its stamps have no zone, and --timezone names this one"
    if market.zone:
        return market.zone, "its stamps have no zone, and this is the exchange's"
    return None, "its stamps have no zone, and no setting names one"


def _bar_length(lengths: list[int], reading: ReadOptions) -> tuple[str | None, str]:
    if reading.bar_length:
        return reading.bar_length, "--bar-length says so"
    if not lengths:
        return None, "it has too few bars to tell, so the rest of each day decides"
    reasons = ["the usual gap between a day's stamps"] if lengths[0] < DAY else []
    if lengths[-1] == DAY:
        reasons.append("one bar for each date")
    return ", ".join(map(length_text, lengths)), "; ".join(reasons)
