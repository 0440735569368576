"""What a worker does with one bucket of symbols, from its stored days to its panel and findings.

Each step reads the draft and adds to it. Only dates, sums and a row for each symbol come back.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from levpanel.errors import DamagedError
from levpanel.ledger.records import Ledger
from levpanel.market.exclusions import listed_days
from levpanel.market.sessions import Market
from levpanel.panel.builder import Panels
from levpanel.panel.selection import chosen_days, exclude_days
from levpanel.pipeline.estimates import INPUTS
from levpanel.pipeline.memo import key_of
from levpanel.pipeline.windows import by_date
from levpanel.quality.census import census_of
from levpanel.quality.check import Facts
from levpanel.quality.findings import quality_table
from levpanel.quality.screening import Account, Rulings, Screened, intraday_symbols, screen_bucket
from levpanel.settings import ReadOptions, Settings
from levpanel.store.draft import Draft, Part
from levpanel.store.integrity import digest
from levpanel.store.parts import Bucket
from levpanel.store.spill import Rows
from levpanel.tables.contracts import contract

FILE_COLUMNS = ["file", "zone", "reading"]
"""What a bucket's checks need to know of the files."""


class Shelved(NamedTuple):
    parts: list[Part]
    intraday: pl.Series  # its symbols that have such bars


def shelve(draft: Draft, bucket: Bucket, holdings: pl.DataFrame, days: pl.DataFrame) -> Shelved:
    parts = draft.stage("holdings", holdings, bucket) + draft.stage("days", days, bucket)
    return Shelved(parts, intraday_symbols(days))


@dataclass(frozen=True)
class Built:
    """What comes back from building a bucket's panel."""

    parts: list[Part]
    key: str  # of all that the panel depends on
    is_reused: bool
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
    reading: ReadOptions
    market: Market
    universe: pl.DataFrame | None
    exclusions: pl.DataFrame
    panels: Panels

    def screen(self, bucket: Bucket, rulings: Rulings) -> Account:
        ledger = self._ledger(bucket)
        chosen = chosen_days(ledger.days, self.universe, self.settings)
        wanted, _ = exclude_days(chosen, self.exclusions)
        screened = screen_bucket(ledger, wanted, self.reading, self.market, rulings)
        listed = listed_days(self.exclusions, ledger.days)["entry"]
        return Account.of(screened, census_of(screened.evidence, chosen, wanted, listed))

    def kept(self, bucket: Bucket, rulings: Rulings | None) -> tuple[Screened, pl.DataFrame]:
        """Its days that go on, and those that --exclude takes. `rulings` is None without faults."""
        ledger = self._ledger(bucket)
        chosen = chosen_days(ledger.days, self.universe, self.settings)
        wanted, excluded = exclude_days(chosen, self.exclusions)
        return screen_bucket(ledger, wanted, self.reading, self.market, rulings), excluded

    def build(
        self,
        bucket: Bucket,
        rulings: Rulings | None,
        sessions: pl.Series,
        overall: pl.DataFrame,
        earlier_key: str | None,
    ) -> Built:
        """Stage its panel and its findings, with its share of the `overall` ones."""
        screened, excluded = self.kept(bucket, rulings)
        evidence, key = screened.evidence, key_of(screened.kept, bucket, *self.panels.inputs)
        review = self.panels.review(evidence.days)
        earlier = self._earlier_panel(bucket) if key == earlier_key else None
        panel = (
            contract("panel").conform(self.panels.build(review.days))
            if earlier is None
            else earlier
        )
        facts = Facts(
            evidence.ledger,
            review.days,
            self.reading,
            self.market,
            panel,
            review,
            sessions,
            self.panels.splits,
            self.exclusions,
            excluded,
        )
        quality = quality_table(facts, overall)
        spans = {"first_date": pl.min("date"), "last_date": pl.max("date"), "n_days": pl.len()}
        proxies = {*self.settings.proxy, *self.settings.leverage_proxy}
        return Built(
            self.draft.stage("panel", panel, bucket) + self.draft.stage("quality", quality, bucket),
            key,
            earlier is not None,
            panel.group_by("symbol").agg(**spans),
            panel["date"].unique(),
            {proxy: digest(panel.select(*INPUTS, proxy)) for proxy in proxies},
            quality.height,
            by_date(screened.kept, evidence.days) if self.settings.window else None,
        )

    def _ledger(self, bucket: Bucket) -> Ledger:
        holdings, days = (self.draft.read(table, bucket) for table in ("holdings", "days"))
        return Ledger(self.files().join(holdings, on="file", how="semi"), holdings, days)

    def _earlier_panel(self, bucket: Bucket) -> pl.DataFrame | None:
        if self.draft.previous:
            with suppress(DamagedError):  # it is then built again
                return self.draft.previous.read("panel", bucket=bucket)
        return None
