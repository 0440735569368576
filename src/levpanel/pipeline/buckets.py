"""What a worker does with one bucket of symbols, from its stored days to its panel and findings.

Each function reads the draft and adds to it. Only dates, sums and a row for each symbol come back.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from levpanel.daily.days import DayTables
from levpanel.errors import DamagedError
from levpanel.executor import Rows
from levpanel.panel.builder import MarketDays, PanelBuilder
from levpanel.pipeline.windows import by_date
from levpanel.quality.findings import with_first_run
from levpanel.quality.screening import BucketReport, ScreenContext, intraday_symbols
from levpanel.store.draft import Draft, Part
from levpanel.store.integrity import digest
from levpanel.store.parts import Bucket
from levpanel.tables.contracts import contract

FILE_COLUMNS = ["file", "zone", "reading"]
"""What a bucket's checks need to know of the files."""
_DATED = ["kind", "symbol", "date", "file", "first_run"]


class StagedDays(NamedTuple):
    """A bucket's parts of `holdings` and `days`, and its symbols that have intraday bars."""

    parts: list[Part]
    intraday: pl.Series


def stage_days(
    draft: Draft, bucket: Bucket, holdings: pl.DataFrame, days: pl.DataFrame
) -> StagedDays:
    parts = draft.stage("holdings", holdings, bucket) + draft.stage("days", days, bucket)
    return StagedDays(parts, intraday_symbols(days))


@dataclass(frozen=True)
class Job:
    """What is the same for every bucket of a run. `files` loads the FILE_COLUMNS of all files."""

    draft: Draft
    files: Rows
    builder: PanelBuilder
    run_id: int

    def earlier_findings(self, bucket: Bucket) -> pl.DataFrame:
        """The previous snapshot's, whatever its buckets were. If they are damaged, all are new."""
        previous, (low, high) = self.draft.previous, bucket.hashes
        with suppress(DamagedError):
            if previous:
                shared = (b for b in previous.buckets if b.hashes[0] <= high and low <= b.hashes[1])
                return pl.concat(previous.read("quality", _DATED, old) for old in shared)
        return contract("quality").conform()

    def tables(self, bucket: Bucket) -> DayTables:
        holdings, days = (self.draft.read(table, bucket) for table in ("holdings", "days"))
        return DayTables(self.files().join(holdings, on="file", how="semi"), holdings, days)


def screen_days(bucket: Bucket, job: Job, context: ScreenContext) -> BucketReport:
    return job.builder.screen(job.tables(bucket), context)


class BucketShare(NamedTuple):
    """A bucket with its share of what the checks have found across buckets."""

    bucket: Bucket
    context: ScreenContext | None
    findings: pl.DataFrame


@dataclass(frozen=True)
class BucketPanel:
    """What comes back from building a bucket's panel.

    Attributes:
        spans: Each company's first_date, last_date and n_days.
        digests: Of the columns that each estimator's step gets.
        by_date: For rolling windows, the result of the function of that name.
    """

    parts: list[Part]
    spans: pl.DataFrame
    dates: pl.Series
    digests: dict[tuple[str, ...], str]
    n_findings: int
    by_date: pl.DataFrame | None


def stage_panel(
    share: BucketShare,
    job: Job,
    market_days: MarketDays,
    inputs: Sequence[tuple[str, ...]],
    has_windows: bool,
) -> BucketPanel:
    """Build a bucket's panel and findings, and add them to the draft."""
    bucket, context, findings = share
    panel, quality, screened, _ = job.builder.build(
        job.tables(bucket), context, market_days, findings
    )
    quality = with_first_run(quality, job.earlier_findings(bucket), job.run_id)
    spans = {"first_date": pl.min("date"), "last_date": pl.max("date"), "n_days": pl.len()}
    return BucketPanel(
        job.draft.stage("panel", panel, bucket) + job.draft.stage("quality", quality, bucket),
        panel.group_by("symbol").agg(**spans),
        panel["date"].unique(),
        {columns: digest(panel.select(columns)) for columns in inputs},
        quality.height,
        by_date(screened.kept, screened.evidence.days) if has_windows else None,
    )
