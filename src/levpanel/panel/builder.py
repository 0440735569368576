"""From days to the panel and its findings, in three steps.

1. `screen` finds the days of some symbols that contradict the settings.
2. `check` puts those results together, and stops where nothing sensible is left.
3. `build` reviews the prices of the days that remain, and makes the panel and the findings.

The first and the last take a bucket of symbols at a time, so that a run can spread them over
workers. In memory, all symbols are one bucket.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import polars as pl

from levpanel.daily.days import DayTables
from levpanel.errors import LevpanelError
from levpanel.market.exclusions import listed_days, load_exclusions
from levpanel.market.sessions import Market, market_of
from levpanel.market.splits import load_splits
from levpanel.market.universe import load_universe
from levpanel.panel.columns import panel_columns
from levpanel.panel.selection import (
    chosen_days,
    companies_of,
    exclude_days,
    refuse_choice,
    refuse_trouble,
)
from levpanel.quality.check import Facts, Overview
from levpanel.quality.checks.dates import sessions_of
from levpanel.quality.findings import overall_findings, quality_table
from levpanel.quality.prices.review import Review, review
from levpanel.quality.screening import (
    BucketReport,
    ScreenContext,
    Screened,
    bucket_report,
    intraday_symbols,
    screen_archive,
    screen_bucket,
    stop_for,
)
from levpanel.settings import LibrarySettings, ReadOptions
from levpanel.tables.contracts import contract


class MarketDays(NamedTuple):
    """The dates on which the market traded, and its `moves` on each: see `market_moves`."""

    sessions: pl.Series
    moves: pl.DataFrame


@dataclass(frozen=True)
class Checked:
    """What the buckets' screening has shown together.

    Attributes:
        companies: The chosen symbols with their names and sectors, whether they have bars or not.
        with_bars: Those symbols that have a day left after the screening.
        faults: A finding for each symbol and contradiction.
        contexts: What `build` needs to know of the others, for each bucket. None without faults.
        findings: The rows of `quality` that no bucket can find by itself.
    """

    companies: pl.DataFrame
    with_bars: pl.Series
    faults: pl.DataFrame
    contexts: list[ScreenContext | None]
    market_days: MarketDays
    findings: pl.DataFrame


class Built(NamedTuple):
    """A bucket's rows of `panel` and `quality`, and the steps that led to them."""

    panel: pl.DataFrame
    quality: pl.DataFrame
    screened: Screened
    review: Review


@dataclass(frozen=True)
class PanelBuilder:
    """The settings, with the calendar and the lists that they name loaded."""

    settings: LibrarySettings
    options: ReadOptions
    market: Market
    universe: pl.DataFrame | None
    splits: pl.DataFrame | None
    exclusions: pl.DataFrame

    @classmethod
    def load(cls, settings: LibrarySettings, panel: pl.DataFrame | None = None) -> Self:
        """Raise for every mistake in the settings that shows before any bar is read.

        --define is tried on the columns of `panel`, if the caller has one of their own.
        """
        options, symbols = settings.reading, settings.universe
        market = market_of(options)
        universe = None if symbols is None else load_universe(symbols, options.encoding)
        splits = None if settings.splits is None else load_splits(settings.splits, options)
        exclusions = load_exclusions(settings.exclude, options)
        if options.transform:
            from levpanel.read.formats.transform import check_transform  # DuckDB is slow to import

            check_transform(options.transform)
        builder = cls(settings, options, market, universe, splits, exclusions)
        builder.with_defined(contract("panel").conform() if panel is None else panel.clear())
        return builder

    def screen(self, tables: DayTables, context: ScreenContext) -> BucketReport:
        """Find a bucket's days that contradict the settings."""
        chosen = chosen_days(tables.days, self.universe, self.settings)
        wanted, _ = exclude_days(chosen, self.exclusions)
        screened = screen_bucket(tables, wanted, self.options, self.market, context)
        listed = listed_days(self.exclusions, tables.days)["entry"]
        return bucket_report(screened, chosen, wanted, listed)

    def check(
        self,
        screen_all: Callable[[ScreenContext], Sequence[BucketReport]],
        intraday: pl.Series,
        files: pl.DataFrame,
        held: pl.DataFrame,
        rewrites: pl.DataFrame,
        missing_archives: Sequence[str] = (),
    ) -> Checked:
        """Screen every bucket, and stop where nothing sensible is left.

        Args:
            screen_all: Calls `screen` on each bucket.
            intraday: The symbols that have intraday bars.
            files: The whole table of that name.
            held: The `count` of days that each `file` holds.
            rewrites: The symbols whose stored days have just come back at another level.
            missing_archives: Those of a run's archives that are not there.
        """
        if self.universe is not None:
            intraday = intraday.filter(intraday.is_in(self.universe["symbol"].implode()))
        summary, faults, contexts = screen_archive(screen_all, intraday)
        refuse_choice(summary.symbols, self.universe, self.settings)
        companies = companies_of(summary.symbols, self.universe)
        overview = Overview(
            summary,
            files,
            self.options,
            self.market,
            held,
            companies["symbol"],
            self.splits,
            self.exclusions,
            rewrites,
            missing_archives,
        )
        if stop := stop_for(overview, faults):
            raise LevpanelError(stop.message)
        return Checked(
            companies,
            summary.symbols.filter(pl.col("kept") > 0)["symbol"],
            faults,
            contexts,
            MarketDays(sessions_of(summary, self.market), summary.moves),
            overall_findings(overview, faults),
        )

    def build(
        self,
        tables: DayTables,
        context: ScreenContext | None,
        market_days: MarketDays,
        findings: pl.DataFrame,
    ) -> Built:
        """A bucket's panel and findings. The last three arguments are its share of `Checked`."""
        screened, excluded = self.remaining(tables, context)
        reviewed = self.review(screened.evidence.days, market_days.moves)
        panel = self.panel(reviewed.days, market_days.sessions)
        facts = Facts(
            tables,
            reviewed.days,
            self.options,
            self.market,
            panel,
            reviewed,
            market_days.sessions,
            self.splits,
            self.exclusions,
            excluded,
        )
        return Built(panel, quality_table(facts, findings), screened, reviewed)

    def build_all(self, tables: DayTables) -> Built:
        """All three steps, for days that are in memory."""
        checked = self.check(
            lambda context: [self.screen(tables, context)],
            intraday_symbols(tables.days),
            tables.files,
            tables.holdings.group_by("file").len("count"),
            pl.DataFrame(),
        )
        if self.settings.strict:
            refuse_trouble(checked.findings)
        return self.build(tables, checked.contexts[0], checked.market_days, checked.findings)

    def remaining(
        self, tables: DayTables, context: ScreenContext | None
    ) -> tuple[Screened, pl.DataFrame]:
        """A bucket's days that go on to the review, and those that --exclude takes."""
        chosen = chosen_days(tables.days, self.universe, self.settings)
        wanted, excluded = exclude_days(chosen, self.exclusions)
        return screen_bucket(tables, wanted, self.options, self.market, context), excluded

    def review(self, judged: pl.DataFrame, moves: pl.DataFrame) -> Review:
        """Hold the prices of judged days against their neighbours', and the market's `moves`."""
        return review(judged, self.splits, moves, apply=self.settings.bad_prices == "drop")

    def panel(self, reviewed: pl.DataFrame, sessions: pl.Series) -> pl.DataFrame:
        """The rows of `panel` for reviewed days."""
        settings = self.settings
        panel = panel_columns(
            reviewed, settings.days_per_year, settings.ewma_span, self.splits, sessions
        )
        return self.with_defined(contract("panel").conform(panel))

    def with_defined(self, panel: pl.DataFrame) -> pl.DataFrame:
        """The panel with the columns of --define."""
        if not self.settings.define:
            return panel
        from levpanel.panel.defined import define_columns  # DuckDB is slow to import

        return define_columns(panel, self.settings.define)

    @property
    def panel_inputs(self) -> list[object]:
        """All that `review` and `panel` depend on, besides the days."""
        settings = self.settings
        return [
            settings.days_per_year,
            settings.ewma_span,
            settings.bad_prices,
            settings.define,
            self.splits,
        ]
