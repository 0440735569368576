"""What a worker does with one bucket of symbols, from its stored days to its panel and findings.

Each step reads the draft and adds to it. Only dates, sums and a row for each symbol come back.
"""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from levpanel.daily.days import DayTables
from levpanel.panel.builder import PanelBuilder
from levpanel.pipeline.estimates import INPUTS
from levpanel.pipeline.windows import by_date
from levpanel.quality.screening import BucketReport, ScreenContext, intraday_symbols
from levpanel.settings import Settings
from levpanel.store.draft import Draft, Part
from levpanel.store.integrity import digest
from levpanel.store.parts import Bucket
from levpanel.store.spill import Rows

FILE_COLUMNS = ["file", "zone", "reading"]
"""What a bucket's checks need to know of the files."""


class Shelved(NamedTuple):
    parts: list[Part]
    intraday: pl.Series  # its symbols that have such bars


def shelve(draft: Draft, bucket: Bucket, holdings: pl.DataFrame, days: pl.DataFrame) -> Shelved:
    parts = draft.stage("holdings", holdings, bucket) + draft.stage("days", days, bucket)
    return Shelved(parts, intraday_symbols(days))


@dataclass(frozen=True)
class Staged:
    """What comes back from building a bucket's panel."""

    parts: list[Part]
    spans: pl.DataFrame  # each company's first_date, last_date and n_days
    dates: pl.Series
    digests: dict[str, str]  # of the estimators' input, by proxy
    findings: int
    by_date: pl.DataFrame | None  # for rolling windows: see the function of that name


@dataclass(frozen=True)
class Job:
    """What is the same for every bucket of a run."""

    draft: Draft
    files: Rows
    settings: Settings
    builder: PanelBuilder

    def screen(self, bucket: Bucket, context: ScreenContext) -> BucketReport:
        return self.builder.screen(self.tables(bucket), context)

    def build(
        self,
        bucket: Bucket,
        context: ScreenContext | None,
        sessions: pl.Series,
        overall: pl.DataFrame,
    ) -> Staged:
        """Stage its panel and its findings, with its share of the `overall` ones."""
        panel, quality, screened, _ = self.builder.build(
            self.tables(bucket), context, sessions, overall
        )
        spans = {"first_date": pl.min("date"), "last_date": pl.max("date"), "n_days": pl.len()}
        proxies = {*self.settings.proxy, *self.settings.leverage_proxy}
        return Staged(
            self.draft.stage("panel", panel, bucket) + self.draft.stage("quality", quality, bucket),
            panel.group_by("symbol").agg(**spans),
            panel["date"].unique(),
            {proxy: digest(panel.select(*INPUTS, proxy)) for proxy in proxies},
            quality.height,
            by_date(screened.kept, screened.evidence.days) if self.settings.window else None,
        )

    def tables(self, bucket: Bucket) -> DayTables:
        holdings, days = (self.draft.read(table, bucket) for table in ("holdings", "days"))
        return DayTables(self.files().join(holdings, on="file", how="semi"), holdings, days)
