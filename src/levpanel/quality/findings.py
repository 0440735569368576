"""The `quality` table: the findings of every check together."""

import polars as pl

from levpanel.daily.days import KEY
from levpanel.quality.check import Facts, Overview
from levpanel.quality.table import FINDINGS, INVALID_PRICES, OVERALL
from levpanel.tables.contracts import contract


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
    return contract("quality").conform(faults, overview.summary.dayless, *found)


def quality_table(facts: Facts, overall: pl.DataFrame) -> pl.DataFrame:
    """A bucket's rows, with its share of the `overall` findings."""
    found = [
        _merged(check.worded(rows)) for check in FINDINGS if (rows := check.find(facts)).height
    ]
    findings = contract("quality").conform(overall, *found)
    holders = facts.tables.holdings.join(findings, on=KEY, how="semi")
    first_holders = holders.group_by(KEY).agg(holder=pl.min("file"))
    findings = findings.join(first_holders, on=KEY, how="left")
    return contract("quality").conform(findings.with_columns(file=pl.coalesce("file", "holder")))


def _merged(findings: pl.DataFrame) -> pl.DataFrame:
    """Merge the findings that read the same, and add up their counts."""
    return findings.group_by(contract("quality").key).agg(pl.sum("count"), pl.max("size"))
