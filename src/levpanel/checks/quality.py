"""The `quality` table: the findings of every check together."""

import polars as pl

from levpanel.checks.check import Facts
from levpanel.checks.table import FINDINGS, UNUSABLE
from levpanel.days.harvest import KEY
from levpanel.store.contracts import contract

_c = pl.col


def quality_table(facts: Facts, faults: pl.DataFrame) -> pl.DataFrame:
    """`faults` are the contradictions, which were found before the panel was built."""
    found = [check.worded(rows) for check in UNUSABLE if (rows := check.find(facts)).height]
    found += [check.worded(rows) for check in FINDINGS if (rows := check.find(facts)).height]
    left_out = pl.format(
        "{} Left out: {} of its days, {} to {}.",
        "detail",
        "count",
        _c("dates").list.first(),
        _c("dates").list.last(),
    )
    found = [_once(rows) for rows in found]
    findings = contract("quality").conform(faults.with_columns(date=None, detail=left_out), *found)

    holders = facts.ledger.holdings.join(findings, on=KEY, how="semi")
    first_holders = holders.group_by(KEY).agg(holder=pl.min("file"))
    findings = findings.join(first_holders, on=KEY, how="left")
    return contract("quality").conform(findings.with_columns(file=pl.coalesce("file", "holder")))


def _once(findings: pl.DataFrame) -> pl.DataFrame:
    """Findings that read the same are one, with the sum of their counts."""
    return findings.group_by("kind", "symbol", "date", "file", "detail").agg(pl.sum("count"))
