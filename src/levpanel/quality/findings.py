"""The `quality` table: the findings of every check together."""

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.files import VERSION_SUFFIX
from levpanel.quality.check import Facts, Overview
from levpanel.quality.table import EVENTS, FINDINGS, INVALID_PRICES, OVERALL
from levpanel.tables.contracts import contract

IDENTITY = ["kind", "symbol", "date", "subject"]
"""What makes a finding the same one from run to run. See `with_subject`."""


def overall_findings(overview: Overview, faults: pl.DataFrame) -> pl.DataFrame:
    """The findings that need all buckets, and the contradictions that the screening found."""
    checks = INVALID_PRICES, *OVERALL
    found = [
        _merged(check.worded(rows)) for check in checks if (rows := check.find(overview)).height
    ]
    left_out = pl.format(
        "{} Left out: {} of its days, {} to {}.", "detail", "count", "first", "last"
    )
    faults = faults.with_columns(date=None, detail=left_out, size=None)
    return _as_quality(faults, overview.summary.dayless, *found)


def quality_table(facts: Facts, overall: pl.DataFrame) -> pl.DataFrame:
    """A bucket's rows, with its share of the `overall` findings."""
    found = [
        _merged(check.worded(rows)) for check in FINDINGS if (rows := check.find(facts)).height
    ]
    findings = _as_quality(overall, *found)
    holders = facts.tables.holdings.join(findings, on=KEY, how="semi")
    first_holders = holders.group_by(KEY).agg(holder=pl.min("file"))
    findings = findings.join(first_holders, on=KEY, how="left")
    return contract("quality").conform(findings.with_columns(file=pl.coalesce("file", "holder")))


def with_subject(findings: pl.DataFrame) -> pl.DataFrame:
    """Add `subject`, the file of a finding that has no symbol. A symbol's files come and go.

    A sliding download leaves one more gone version every evening. That is no news, so all those
    of one file have one subject.
    """
    versions = pl.col("file").str.replace(VERSION_SUFFIX.pattern, " (versions)")
    file = pl.when(kind="file_gone").then(versions).otherwise("file")
    return findings.with_columns(subject=pl.when(pl.col("symbol").is_null()).then(file))


def with_first_run(findings: pl.DataFrame, earlier: pl.DataFrame, run_id: int) -> pl.DataFrame:
    """Give each finding the `first_run` that it has among the `earlier` ones, or else `run_id`."""
    standing = earlier.filter(~pl.col("kind").is_in(EVENTS))
    known = with_subject(standing).group_by(IDENTITY).agg(pl.min("first_run"))
    dated = with_subject(findings.drop("first_run")).join(
        known, on=IDENTITY, how="left", nulls_equal=True, maintain_order="left"
    )
    return dated.with_columns(pl.col("first_run").fill_null(run_id)).select(findings.columns)


def _as_quality(*parts: pl.DataFrame) -> pl.DataFrame:
    """The checks know no earlier run, so to them every finding is of the first."""
    return contract("quality").conform(*(p.with_columns(first_run=1) for p in parts if p.height))


def _merged(findings: pl.DataFrame) -> pl.DataFrame:
    """Merge the findings that read the same, and add up their counts."""
    return findings.group_by(contract("quality").key).agg(pl.sum("count"), pl.max("size"))
