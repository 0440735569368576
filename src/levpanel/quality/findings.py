"""The `quality` table: the findings of every check together."""

import polars as pl

from levpanel.daily.days import KEY
from levpanel.quality.check import Facts, Overview
from levpanel.quality.table import FINDINGS, INVALID_PRICES, OVERALL
from levpanel.tables.contracts import contract


def overall_findings(overview: Overview, faults: pl.DataFrame) -> pl.DataFrame:
    """Those that need all buckets, with the contradictions, which were found before the panel."""
    checks = INVALID_PRICES, *OVERALL
    found = [_once(check.worded(rows)) for check in checks if (rows := check.find(overview)).height]
    left_out = pl.format(
        "{} Left out: {} of its days, {} to {}.", "detail", "count", "first", "last"
    )
    faults = faults.with_columns(date=None, detail=left_out)
    return contract("quality").conform(faults, overview.census.dayless, *found)


def quality_table(facts: Facts, overall: pl.DataFrame) -> pl.DataFrame:
    """A bucket's rows, with its share of the `overall` findings."""
    found = [_once(check.worded(rows)) for check in FINDINGS if (rows := check.find(facts)).height]
    findings = contract("quality").conform(overall, *found)
    holders = facts.tables.holdings.join(findings, on=KEY, how="semi")
    first_holders = holders.group_by(KEY).agg(holder=pl.min("file"))
    findings = findings.join(first_holders, on=KEY, how="left")
    return contract("quality").conform(findings.with_columns(file=pl.coalesce("file", "holder")))


def _once(findings: pl.DataFrame) -> pl.DataFrame:
    """Findings that read the same are one, with the sum of their counts."""
    return findings.group_by("kind", "symbol", "date", "file", "detail").agg(pl.sum("count"))
