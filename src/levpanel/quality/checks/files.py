"""Findings on files, from what the ledger has recorded of each."""

import polars as pl

from levpanel.daily.files import Provenance
from levpanel.quality.check import Overview

_c = pl.col


def set_aside(overview: Overview) -> pl.DataFrame:
    """The files that could not be read."""
    return overview.files.filter(status="set_aside").select("file", cause="detail")


def passed_over(overview: Overview) -> pl.DataFrame:
    """The files that hold something other than bars."""
    return overview.files.filter(status="not_bars").select("file", cause="detail")


def gone(overview: Overview) -> pl.DataFrame:
    """The files that the archive no longer has, with the count of their stored days."""
    return _with_days(overview, _c("status") == "gone")


def read_otherwise(overview: Overview) -> pl.DataFrame:
    """The gone and unreadable files whose days were read with other settings than this run's."""
    return _with_days(overview, _c("reading") != Provenance.of(overview.options).reading)


def _with_days(overview: Overview, condition: pl.Expr) -> pl.DataFrame:
    files = overview.files.filter(condition).select("file", "reading")
    return files.join(overview.held, on="file")


def with_unreadable_rows(overview: Overview) -> pl.DataFrame:
    """The files that were read but for some rows."""
    files = overview.files.filter(_c("status") == "read", _c("unreadable_rows") > 0)
    return files.select("file", count="unreadable_rows", example="detail")


def partly_read(overview: Overview) -> pl.DataFrame:
    """The files that have more than the table that was read."""
    return overview.files.filter(_c("status") == "read", _c("note").is_not_null())["file", "note"]


def rewritten(overview: Overview) -> pl.DataFrame:
    """The symbols whose stored days this run's files have brought back at another level."""
    rewrites = overview.rewrites
    return rewrites.with_columns(_c("ratio").round_sig_figs(4)) if rewrites.height else rewrites
