"""How an archive would be read, found by reading it (or a sample) into memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from levpanel.checks.screening import Screening, Stop, screen
from levpanel.clock import MINUTE
from levpanel.days.retention import judge
from levpanel.errors import LevpanelError
from levpanel.executor import Direct
from levpanel.ledger.ingest import Ingest
from levpanel.ledger.records import Ledger
from levpanel.ledger.survey import check_archive, list_archives
from levpanel.market.sessions import market_of
from levpanel.settings import Reading
from levpanel.sources.source import Source

SAMPLE_BYTES = 256 << 20
_TRIAL_BYTES = 8 << 20

_LARGE_MARKETS = {
    "XNYS": (570, 960), "XBOM": (555, 930), "XSHG": (570, 900), "XHKG": (570, 960),
    "XTKS": (540, 900), "XLON": (480, 990), "XETR": (540, 1050), "XASX": (600, 960),
    "BVMF": (600, 1080),
}  # fmt: skip
"""The calendars that are tried on an archive without one, with their usual hours in minutes."""
_LATE_START, _EARLY_END = 15, 30
"""Local stamps may begin so many minutes after the open, and end so many before the close."""
_FITS = 0.9
"""A calendar fits if bars fill this share of its usual session, and it has this share of dates."""
_NEARLY_ALL = 0.95
"""Hours that hold this share of a usual day's bars leave out only auctions."""


@dataclass(frozen=True)
class Inspection:
    listed: int
    files: pl.DataFrame
    days: pl.DataFrame  # judged
    problem: Stop | None
    suggestion: str | None
    faults: pl.DataFrame  # a finding for each symbol that would lose days


def inspect_archive(archives: Sequence[str], reading: Reading) -> Inspection:
    for archive in archives:
        check_archive(archive)
    listed = list_archives(archives)
    if not listed:
        raise LevpanelError(f"There are no files in {', '.join(archives)}.")
    ledger, screened = _trial(_sample(listed, SAMPLE_BYTES), reading)
    files, days = ledger.files, judge(ledger.days)
    problem = screened.stop
    suggestion = problem.flags if problem else None
    intraday = days.filter(~pl.col("is_daily"), pl.col("bars") > 0)
    if not market_of(reading).has_hours and intraday.height:
        readable = {name: listed[name] for name in files.filter(status="read")["file"]}
        candidates = _candidates(files, intraday, reading)
        suggestion = _best(_sample(readable, _TRIAL_BYTES), candidates, reading) or suggestion
    return Inspection(len(listed), files, days, problem, suggestion, screened.faults)


def _sample(listed: dict[str, Source], budget: int) -> dict[str, Source]:
    stride = -(-sum(source.size for source in listed.values()) // budget)
    return dict(list(listed.items())[:: max(stride, 1)])


def _trial(listed: dict[str, Source], reading: Reading) -> tuple[Ledger, Screening]:
    market = market_of(reading)
    ledger = Ingest(reading, market, Direct()).update(Ledger.empty(), listed).ledger
    return ledger, screen(ledger, ledger.days, reading, market)


def _candidates(files: pl.DataFrame, days: pl.DataFrame, reading: Reading) -> Iterator[Reading]:
    """Each large market. Stamps without a zone may be UTC, or local if they span its hours."""
    zoneless = not reading.timezone and bool((files["zone"] == "none").any())
    first, last = days.select(pl.median("earliest", "latest") / MINUTE).row(0)
    for code, (opening, close) in _LARGE_MARKETS.items():
        if not zoneless or (first <= opening + _LATE_START and last >= close - _EARLY_END):
            yield reading.model_copy(update={"calendar": code})
        if zoneless:
            yield reading.model_copy(update={"calendar": code, "timezone": "UTC"})


def _best(listed: dict[str, Source], candidates: Iterator[Reading], given: Reading) -> str | None:
    """The flags of the candidate that matches best, if any fits."""
    matches = []
    for reading in candidates:
        _, screened = _trial(listed, reading)
        if "wrong_bar_label" in screened.faults["kind"] and screened.stop:
            other = "end" if reading.bar_label == "start" else "start"
            reading = reading.model_copy(update={"bar_label": other})
            _, screened = _trial(listed, reading)
        if screened.judged.height and not screened.stop:
            match = _match(screened.judged, reading)
            if min(match.dates_listed, match.session_filled) >= _FITS:
                matches.append((match, reading))
    if not matches:
        return None
    _, best = max(matches, key=lambda pair: pair[0])
    changed = {key: value for key, value in best if value != getattr(given, key)}
    return " ".join(f"--{key.replace('_', '-')} {value}" for key, value in changed.items())


class _Match(NamedTuple):
    """How well a calendar suits the bars. The first field in which two differ decides.

    So the best is the one whose hours hold nearly all bars, then that has the most of their dates,
    then whose sessions are fullest, then busiest: extended hours fill those of several markets.
    """

    holds_nearly_all: bool
    dates_listed: float
    session_filled: float
    volume_per_bar: float


def _match(days: pl.DataFrame, reading: Reading) -> _Match:
    bars = pl.col("bars")
    days = days.filter(bars > 0)
    inside, filled, volume = days.select(
        inside=(bars / (bars + pl.col("outside"))).median(),
        filled=(bars * pl.col("bar_length") / pl.col("session_length")).median(),
        volume=pl.sum("volume") / bars.sum(),
    ).row(0)
    closed = market_of(reading).is_closed(days["date"].to_physical().to_numpy())
    return _Match(inside >= _NEARLY_ALL, 1 - float(closed.mean()), min(filled, 1), volume)
