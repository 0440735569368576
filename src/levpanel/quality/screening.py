"""The checks that come before the panel: which days are left out, and whether the run stops.

`screen_bucket` finds the days of some symbols that contradict the settings, and `bucket_report`
keeps the little that other buckets need to know. `screen_archive` puts the reports together, and
`stop_for` says whether anything sensible is left.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from levpanel.daily.days import KEY, DayTables
from levpanel.market.sessions import Market
from levpanel.quality.alignment import SETTINGS
from levpanel.quality.check import Evidence, Overview, Summary
from levpanel.quality.checks import feed, histories, unusable
from levpanel.quality.prices.evidence import market_moves
from levpanel.quality.retention import judge
from levpanel.quality.scope import FEW_SYMBOLS, FaultyFiles, faulty_files, locate
from levpanel.quality.stops import Outcome
from levpanel.quality.table import CONTRADICTIONS, INVALID_PRICES, NO_RETAINED_DAY, STOPS
from levpanel.read.parse.columns import PRICES
from levpanel.settings import ReadOptions

FAULTS = pl.Schema(
    {
        "kind": pl.String(),
        "symbol": pl.String(),
        "file": pl.String(),  # the first that is at fault
        "count": pl.Int64(),
        "detail": pl.String(),
        "files": pl.UInt32(),
        "dates": pl.List(pl.Date),
        "settings": SETTINGS,
    }
)
"""A finding for each symbol and contradiction, with the days that it costs and its remedy."""

_c = pl.col


@dataclass(frozen=True)
class ScreenContext:
    """What each bucket has to know of the others. `faulty` is keyed by contradiction."""

    few_symbols: bool
    faulty: Mapping[str, FaultyFiles] = field(default_factory=dict)


@dataclass(frozen=True)
class Screened:
    """A bucket's days that may go on to the panel, and what has become of the others.

    Attributes:
        kept: Those days, as they are stored.
        evidence: The same days, judged, with their files and settings.
        faults: See FAULTS.
        file_counts: For each contradiction, `Located.file_counts`.
    """

    kept: pl.DataFrame
    evidence: Evidence
    faults: pl.DataFrame
    file_counts: dict[str, pl.DataFrame]


@dataclass(frozen=True)
class BucketReport:
    """What leaves a bucket. Its `faults` have a `first` and a `last` date in place of `dates`."""

    faults: pl.DataFrame
    file_counts: dict[str, pl.DataFrame]
    summary: Summary


class Screening(NamedTuple):
    """All buckets together. `contexts` has one for each bucket, or None if it has no faults."""

    summary: Summary
    faults: pl.DataFrame
    contexts: list[ScreenContext | None]


@dataclass(frozen=True)
class Stop:
    """Why nothing can be published, and the settings that would mend it, if they are known."""

    message: str
    settings: dict[str, str]


def screen_bucket(
    tables: DayTables,
    wanted: pl.DataFrame,
    options: ReadOptions,
    market: Market,
    context: ScreenContext | None,
) -> Screened:
    """Leave out the `wanted` days that contradict the settings. Without a `context`, none do.

    Each contradiction sees only what the earlier ones have left, so a day is lost to one alone.
    """
    evidence = Evidence(tables, judge(wanted), options, market)
    kept, faults = wanted, FAULTS.to_frame()
    file_counts: dict[str, pl.DataFrame] = {}
    if context is None or wanted.is_empty():
        return Screened(kept, evidence, faults, file_counts)
    for check in CONTRADICTIONS:
        if (odd_days := check.find(evidence)) is None:
            continue
        known = context.faulty.get(check.name, FaultyFiles())
        if (located := locate(odd_days, evidence, known, context.few_symbols)) is None:
            continue
        file_counts[check.name] = located.file_counts
        if located.faults.height:
            found = check.worded(located.faults.with_columns(count=_c("dates").list.len()))
            faults = pl.concat([faults, found], how="diagonal").select(FAULTS.names())
            left_out = found.select("symbol", date="dates").explode("date")
            kept = kept.join(left_out, on=KEY, how="anti", maintain_order="left")
            evidence = replace(evidence, days=judge(kept))
    return Screened(kept, evidence, faults, file_counts)


def bucket_report(
    screened: Screened, chosen: pl.DataFrame, wanted: pl.DataFrame, listed: pl.Series
) -> BucketReport:
    """Reduce a bucket to what the checks of the whole archive need.

    Args:
        screened: From `screen_bucket`.
        chosen: The days of the run's symbols and dates.
        wanted: The chosen days that --exclude leaves.
        listed: The entries of --exclude that match any of the bucket's days.
    """
    evidence, days = screened.evidence, screened.evidence.days
    traded = days.select(KEY).filter(days["bars"] > 0)
    retained = days.select("symbol", "bars", "high", "low", "close", "rv").filter(
        days["dropped"].is_null()
    )
    symbols = evidence.tables.days.group_by("symbol").agg(first=pl.min("date"), last=pl.max("date"))
    for columns in (
        chosen.group_by("symbol").len("chosen"),
        wanted.group_by("symbol").len("wanted"),
        days.group_by("symbol").agg(kept=pl.len(), retained=_c("dropped").is_null().sum()),
        traded.group_by("symbol").agg(first_traded=pl.min("date"), last_traded=pl.max("date")),
        retained.group_by("symbol").agg(pl.sum("bars"), variance=histories.variance()),
    ):
        symbols = symbols.join(columns, on="symbol", how="left")
    summary = Summary(
        symbols=symbols.with_columns(_c("chosen", "wanted", "kept", "retained").fill_null(0)),
        dates=traded.group_by("date").len("count"),
        moves=market_moves(days.select(*KEY, *PRICES).filter(days["dropped"].is_null())),
        stretches=histories.fingerprints(days),
        listed=listed.unique().to_frame("entry"),
        invalid=unusable.mostly_invalid(evidence),
        dayless=NO_RETAINED_DAY.worded(NO_RETAINED_DAY.find(evidence)),
        deliveries=feed.deliveries(evidence),
    )
    dates = _c("dates").list
    faults = screened.faults.with_columns(first=dates.first(), last=dates.last()).drop("dates")
    return BucketReport(faults, screened.file_counts, summary)


def screen_archive(
    screen_all: Callable[[ScreenContext], Sequence[BucketReport]], intraday: pl.Series
) -> Screening:
    """Screen every bucket, and again for as long as that changes which whole files are at fault.

    A sound archive takes one round. `intraday` has the run's symbols with intraday bars.
    """
    context = ScreenContext(few_symbols=intraday.n_unique() <= FEW_SYMBOLS)
    while True:
        reports = screen_all(context)
        faulty, has_changed = dict(context.faulty), False
        for kind in {kind for report in reports for kind in report.file_counts}:
            counts = [report.file_counts[kind] for report in reports if kind in report.file_counts]
            before = faulty.get(kind, FaultyFiles())
            after = faulty[kind] = faulty_files(counts, before)
            if before.files.height or after.files.height:
                has_changed |= not before.files.equals(after.files)
        if not has_changed:
            break
        context = replace(context, faulty=faulty)

    order = _c("kind").cast(pl.Enum([check.name for check in CONTRADICTIONS]))
    return Screening(
        Summary.total([report.summary for report in reports]),
        pl.concat(report.faults for report in reports).sort(order, "symbol"),
        [context if report.faults.height else None for report in reports],
    )


def stop_for(overview: Overview, faults: pl.DataFrame) -> Stop | None:
    """The first reason why the run cannot go on, if there is any."""
    symbols, unusable_symbols = overview.summary.symbols, pl.DataFrame()
    retained = int(symbols["retained"].sum())
    if not retained:
        findings = INVALID_PRICES.worded(INVALID_PRICES.find(overview)), overview.summary.dayless
        unusable_symbols = pl.concat(rows["kind", "symbol", "file", "detail"] for rows in findings)
    lengths = symbols.filter(_c("wanted") > 0).select("symbol", days="wanted")
    outcome = Outcome(faults, lengths, retained, unusable_symbols)
    for check in STOPS:
        if (found := check.find(outcome)).height:
            message, settings = check.worded(found)["detail", "settings"].row(0)
            return Stop(message, {name: value for name, value in (settings or {}).items() if value})
    return None


def screen_in_memory(
    tables: DayTables, options: ReadOptions, market: Market
) -> tuple[Screened, Stop | None]:
    """Screen all days as one bucket, and return the reason to stop instead of raising it."""
    days, no_entries = tables.days, pl.Series([], dtype=pl.UInt32)

    def screen_all(context: ScreenContext) -> list[BucketReport]:
        screened = screen_bucket(tables, days, options, market, context)
        return [bucket_report(screened, days, days, no_entries)]

    summary, faults, (context,) = screen_archive(screen_all, intraday_symbols(days))
    stop = stop_for(Overview(summary, tables.files, options, market), faults)
    return screen_bucket(tables, days, options, market, context), stop


def intraday_symbols(days: pl.DataFrame) -> pl.Series:
    """The symbols that have a day with several bars."""
    return days["symbol"].filter(days["bars"] + days["outside"] > 1).unique()
