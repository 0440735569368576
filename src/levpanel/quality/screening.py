"""Applying the checks that come before the panel: what is left out, and whether the run stops."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from levpanel.daily.days import KEY, DayTables
from levpanel.market.sessions import Market
from levpanel.quality.census import census_of
from levpanel.quality.check import Census, Evidence, Hearing, Overview, Ruling
from levpanel.quality.retention import judge
from levpanel.quality.scope import FEW_SYMBOLS, ruling_on
from levpanel.quality.stops import Remains
from levpanel.quality.table import CONTRADICTIONS, INVALID_PRICES, STOPS
from levpanel.settings import ReadOptions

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
_c = pl.col


@dataclass(frozen=True)
class Rulings:
    """What each bucket has to know of the others."""

    few_symbols: bool
    on_files: Mapping[str, Ruling] = field(default_factory=dict)  # by contradiction


@dataclass(frozen=True)
class Stop:
    """Why nothing can be published, and the flags that would mend it, if they are known."""

    message: str
    flags: str | None


@dataclass(frozen=True)
class Screened:
    """A bucket's days that may go on to the panel, and what has become of the others."""

    kept: pl.DataFrame  # as the ledger has them
    evidence: Evidence  # with the same days, judged
    faults: pl.DataFrame  # a finding for each symbol and contradiction, with the `dates` it costs
    tallies: dict[str, pl.DataFrame]  # by contradiction: see `Hearing`


@dataclass(frozen=True)
class Account:
    """What leaves a bucket's screening. Its `faults` have their `first` and `last` date."""

    faults: pl.DataFrame
    tallies: dict[str, pl.DataFrame]
    census: Census

    @classmethod
    def of(cls, screened: Screened, census: Census) -> "Account":
        dates = _c("dates").list
        faults = screened.faults.with_columns(first=dates.first(), last=dates.last())
        return cls(faults.drop("dates"), screened.tallies, census)


def has_few_symbols(intraday: pl.Series) -> bool:
    return intraday.n_unique() <= FEW_SYMBOLS


def screen_bucket(
    tables: DayTables,
    wanted: pl.DataFrame,
    reading: ReadOptions,
    market: Market,
    rulings: Rulings | None,
) -> Screened:
    """Leave out the `wanted` days that contradict the settings. Without `rulings`, none do.

    Each contradiction sees only what the earlier ones have left, so a day is lost to one alone.
    """
    evidence = Evidence(tables, judge(wanted), reading, market)
    kept, faults = wanted, _FAULTS.to_frame()
    tallies: dict[str, pl.DataFrame] = {}
    if rulings is None or wanted.is_empty():
        return Screened(kept, evidence, faults, tallies)
    for check in CONTRADICTIONS:
        hearing = Hearing(rulings.few_symbols, rulings.on_files.get(check.name, Ruling()))
        found = check.find(replace(evidence, hearing=hearing))
        if hearing.tally is not None:
            tallies[check.name] = hearing.tally
        if found.height:
            found = check.worded(found.with_columns(count=_c("dates").list.len()))
            faults = pl.concat([faults, found], how="diagonal").select(_FAULTS.names())
            left_out = found.select("symbol", date="dates").explode("date")
            kept = kept.join(left_out, on=KEY, how="anti", maintain_order="left")
            evidence = replace(evidence, days=judge(kept))
    return Screened(kept, evidence, faults, tallies)


def settled(
    screen_all: Callable[[Rulings], Sequence[Account]], few_symbols: bool
) -> tuple[Rulings, Sequence[Account]]:
    """Screen every bucket, and again for as long as that changes which whole files are at fault.

    A sound archive takes one round.
    """
    rulings = Rulings(few_symbols)
    while True:
        accounts, on_files = screen_all(rulings), dict(rulings.on_files)
        for name in {name for account in accounts for name in account.tallies}:
            tallies = [account.tallies[name] for account in accounts if name in account.tallies]
            on_files[name] = ruling_on(tallies, on_files.get(name, Ruling()))
        before = [rulings.on_files.get(name, Ruling()).spoilt for name in on_files]
        after = [ruling.spoilt for ruling in on_files.values()]
        if all(
            a.equals(b) or not (a.height or b.height) for a, b in zip(before, after, strict=True)
        ):
            return rulings, accounts
        rulings = Rulings(few_symbols, on_files)


def faults_of(accounts: Sequence[Account]) -> pl.DataFrame:
    """In the order of the contradictions, and then by symbol."""
    order = pl.Enum([check.name for check in CONTRADICTIONS])
    return pl.concat(account.faults for account in accounts).sort(_c("kind").cast(order), "symbol")


def stop_for(overview: Overview, faults: pl.DataFrame) -> Stop | None:
    symbols, unusable = overview.census.symbols, pl.DataFrame()
    if not symbols["retained"].sum():
        findings = INVALID_PRICES.worded(INVALID_PRICES.find(overview)), overview.census.dayless
        unusable = pl.concat(rows.select("kind", "symbol", "file", "detail") for rows in findings)
    lengths = symbols.filter(_c("wanted") > 0).select("symbol", days="wanted")
    remains = Remains(faults, lengths, int(symbols["retained"].sum()), unusable)
    for check in STOPS:
        if (found := check.find(remains)).height:
            return Stop(*check.worded(found)["detail", "flags"].row(0))
    return None


@dataclass(frozen=True)
class Screening:
    judged: pl.DataFrame  # the days that are not left out
    faults: pl.DataFrame
    stop: Stop | None


def screen(
    tables: DayTables, days: pl.DataFrame, reading: ReadOptions, market: Market
) -> Screening:
    """For a ledger in memory."""
    judged = []

    def screen_all(rulings: Rulings) -> list[Account]:
        screened = screen_bucket(tables, days, reading, market, rulings)
        judged.append(screened.evidence.days)
        census = census_of(screened.evidence, days, days, pl.Series([], dtype=pl.UInt32))
        return [Account.of(screened, census)]

    _, accounts = settled(screen_all, has_few_symbols(intraday_symbols(days)))
    faults = faults_of(accounts)
    overview = Overview(accounts[0].census, tables.files, reading, market)
    return Screening(judged[-1], faults, stop_for(overview, faults))


def intraday_symbols(days: pl.DataFrame) -> pl.Series:
    return days["symbol"].filter(days["bars"] + days["outside"] > 1).unique()
