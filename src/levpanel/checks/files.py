"""Findings on files, from what the ledger has recorded of each."""

import polars as pl

from levpanel.checks.check import Facts
from levpanel.ledger.records import Provenance

_c = pl.col


def set_aside(facts: Facts) -> pl.DataFrame:
    """The files that could not be read."""
    return facts.ledger.files.filter(status="set_aside").select("file", cause="detail")


def passed_over(facts: Facts) -> pl.DataFrame:
    """The files that hold something other than bars."""
    return facts.ledger.files.filter(status="not_bars").select("file", cause="detail")


def gone(facts: Facts) -> pl.DataFrame:
    """The files that the archive no longer has, with the count of their stored days."""
    return _with_days(facts, _c("status") == "gone")


def read_otherwise(facts: Facts) -> pl.DataFrame:
    """The gone and unreadable files whose days were read with other settings than this run's."""
    return _with_days(facts, _c("reading") != Provenance.of(facts.reading).reading)


def _with_days(facts: Facts, condition: pl.Expr) -> pl.DataFrame:
    files = facts.ledger.files.filter(condition).select("file", "reading")
    days = facts.ledger.holdings.join(files, on="file", how="semi").group_by("file").len("count")
    return files.join(days, on="file")


def with_unreadable_rows(facts: Facts) -> pl.DataFrame:
    """The files that were read but for some rows."""
    files = facts.ledger.files.filter(_c("status") == "read", _c("unreadable_rows") > 0)
    return files.select("file", count="unreadable_rows", example="detail")


def partly_read(facts: Facts) -> pl.DataFrame:
    """The files that have more than the table that was read."""
    return facts.ledger.files.filter(_c("status") == "read", _c("note").is_not_null())[
        "file", "note"
    ]
