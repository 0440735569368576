"""Applying the checks that come before the panel: what is left out, and whether the run stops."""

from dataclasses import dataclass, replace

import polars as pl

from levpanel.checks.check import Evidence
from levpanel.checks.stops import Remains
from levpanel.checks.table import CONTRADICTIONS, STOPS, UNUSABLE
from levpanel.days.harvest import KEY
from levpanel.days.retention import judge
from levpanel.ledger.records import Ledger
from levpanel.market.sessions import Market
from levpanel.settings import Reading

_FAULTS = pl.Schema(
    {
        "kind": pl.String(),
        "symbol": pl.String(),
        "file": pl.String(),
        "count": pl.Int64(),
        "detail": pl.String(),
        "files": pl.UInt32(),
        "dates": pl.List(pl.Date),
        "flags": pl.String(),
    }
)


@dataclass(frozen=True)
class Stop:
    """Why nothing can be published, and the flags that would mend it, if they are known."""

    message: str
    flags: str | None


@dataclass(frozen=True)
class Screening:
    """The days that may go on to the panel, and what has become of the others."""

    kept: pl.DataFrame  # as the ledger has them
    judged: pl.DataFrame  # the same days
    faults: pl.DataFrame  # a finding for each symbol and contradiction, with the `dates` it costs
    stop: Stop | None

    @property
    def left_out(self) -> pl.DataFrame:
        """The symbol and date of each day that contradicts the settings."""
        return _days_of(self.faults)


def screen(ledger: Ledger, chosen: pl.DataFrame, reading: Reading, market: Market) -> Screening:
    """Leave out those of the `chosen` days that contradict the settings.

    Each contradiction sees only what the earlier ones have left, so a day is lost to one alone.
    """
    evidence = Evidence(ledger, judge(chosen), reading, market)
    kept, faults = chosen, _FAULTS.to_frame()
    for check in CONTRADICTIONS:
        found = check.find(evidence)
        if found.height:
            found = check.worded(found.with_columns(count=pl.col("dates").list.len()))
            faults = pl.concat([faults, found], how="diagonal").select(_FAULTS.names())
            kept = kept.join(_days_of(found), on=KEY, how="anti", maintain_order="left")
            evidence = replace(evidence, days=judge(kept))
    lengths = chosen.group_by("symbol").len("days")
    return Screening(kept, evidence.days, faults, _stop(evidence, faults, lengths))


def _days_of(faults: pl.DataFrame) -> pl.DataFrame:
    return faults.select("symbol", date="dates").explode("date")


def _stop(evidence: Evidence, faults: pl.DataFrame, lengths: pl.DataFrame) -> Stop | None:
    unusable = pl.DataFrame()
    if not evidence.days["dropped"].null_count():
        findings = (check.worded(check.find(evidence)) for check in UNUSABLE)
        unusable = pl.concat(rows.select("kind", "symbol", "file", "detail") for rows in findings)
    remains = Remains(**vars(evidence), faults=faults, lengths=lengths, unusable=unusable)
    for check in STOPS:
        if (found := check.find(remains)).height:
            return Stop(*check.worded(found)["detail", "flags"].row(0))
    return None
