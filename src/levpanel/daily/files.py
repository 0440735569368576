"""The table `files`: what reading each file found, what was decided about it, and why."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self

import polars as pl

from levpanel.clock import DAY
from levpanel.market.sessions import Market
from levpanel.measures.realized import MEASURES
from levpanel.read.formats.raw import FileRecord
from levpanel.settings import ReadOptions, length_text
from levpanel.tables.contracts import contract

REVISION = 5
"""Raise this when the same bars would give another day, so that stores read their files again."""

VERSION_SUFFIX = re.compile(r" \(version [0-9a-f]{8}, to [^()]*\)$")
"""What follows the path in the name of an overwritten file's earlier version."""

_USUAL = 0.2
"""A length counts as a file's where this share of a symbol's days in it have that length. The odd
thin day can seem to have any. Daily bars need this share of all the file's days, since a thin
symbol's lone bars can pass for them."""


@dataclass(frozen=True)
class Provenance:
    """How files are read. One that was read otherwise is read again."""

    reading: str
    reader: str

    @classmethod
    def of(cls, options: ReadOptions) -> Self:
        calendars = f", calendars {version('exchange-calendars')}" if options.calendar else ""
        settings = json.dumps(options.model_dump(exclude_defaults=True), sort_keys=True)
        return cls(settings, f"revision {REVISION}, {len(MEASURES)} measures{calendars}")


def of_files(names: Collection[str]) -> pl.Expr:
    """True on the rows whose `file` is one of these."""
    return pl.col("file").is_in(pl.Series(list(names), dtype=pl.String).implode())


def file_rows(
    records: Sequence[FileRecord],
    counts: Sequence[pl.DataFrame],
    options: ReadOptions,
    market: Market,
) -> Iterator[dict[str, Any]]:
    """Each file's row of `files`. `counts` are from `length_counts`."""
    lengths, how = _bar_lengths(counts), Provenance.of(options)
    for record in records:
        source = record.source
        decided = _decisions(record, lengths.get(source.name, []), options, market)
        yield {
            "file": source.name,
            "status": record.status,
            "detail": record.detail,
            "size": source.size,
            "sha256": record.sha256,
            "stamp": source.stamp,
            "rows": record.rows,
            "unreadable_rows": record.unreadable_rows,
            "first_date": record.first_date,
            "last_date": record.last_date,
            "form": record.form,
            "columns": json.dumps(record.columns, ensure_ascii=False) if record.columns else None,
            "zone": record.zone,
            "symbol": record.symbol,
            "symbol_in_path": record.symbol_in_path,
            "date_in_path": record.date_in_path,
            "reading": how.reading,
            "reader": how.reader,
            **dict(zip(("bar_length", "clock", "reasons"), decided, strict=True)),
            "note": record.note,
        }


def files_frame(
    records: Sequence[FileRecord],
    counts: Sequence[pl.DataFrame],
    options: ReadOptions,
    market: Market,
) -> pl.DataFrame:
    """The same rows as the table."""
    rows = file_rows(records, counts, options, market)
    return contract("files").conform(pl.DataFrame(rows, contract("files").schema))


def length_counts(holdings: pl.DataFrame) -> pl.DataFrame:
    """For each file and symbol, how many `days` have each `bar_length`."""
    return holdings.group_by("file", "symbol", "bar_length").len("days")


def _bar_lengths(counts: Sequence[pl.DataFrame]) -> dict[str, list[int]]:
    """The lengths that each file's timestamps show, from the shortest."""
    if not counts:
        return {}
    days = pl.concat(counts).group_by("file", "symbol", "bar_length").agg(pl.sum("days"))
    length, count = pl.col("bar_length"), pl.col("days")
    of_symbol = count / count.sum().over("file", "symbol")
    of_file = count.sum().over("file", "bar_length") / count.sum().over("file")
    usual = days.filter(
        length > 0, pl.when(length == DAY).then(of_file).otherwise(of_symbol) >= _USUAL
    )
    return dict(usual.group_by("file").agg(pl.col("bar_length").unique().sort()).iter_rows())


def _decisions(
    record: FileRecord, lengths: list[int], options: ReadOptions, market: Market
) -> tuple[str | None, str | None, str | None]:
    """The columns bar_length, clock and reasons of a file."""
    if not record.rows:
        return None, None, None
    bar_length, length_reason = _bar_length(lengths, options)
    clock, clock_reason = _clock(record, options, market)
    reasons = {"symbol": _symbol_reason(record), "clock": clock_reason, "bar_length": length_reason}
    return bar_length, clock, json.dumps(reasons, ensure_ascii=False)


def _symbol_reason(record: FileRecord) -> str:
    if record.symbol_reason:
        return record.symbol_reason
    column = (record.columns or {}).get("symbol")
    return f"the column {column}" if column else "its header"


def _clock(record: FileRecord, options: ReadOptions, market: Market) -> tuple[str | None, str]:
    if record.zone != "none":
        return record.zone, "its timestamps carry a zone"
    if options.timezone:
        return options.timezone, "its timestamps have no zone, and --timezone names this one"
    if market.zone:
        return market.zone, "its timestamps have no zone, and this is the exchange's"
    return None, "its timestamps have no zone, and no setting names one"


def _bar_length(lengths: list[int], options: ReadOptions) -> tuple[str | None, str]:
    if options.bar_length:
        return options.bar_length, "--bar-length says so"
    if not lengths:
        return None, "it has too few bars to tell, so the rest of each day decides"
    reasons = ["the usual gap between a day's stamps"] if lengths[0] < DAY else []
    if lengths[-1] == DAY:
        reasons.append("one bar for each date")
    return ", ".join(map(length_text, lengths)), "; ".join(reasons)
