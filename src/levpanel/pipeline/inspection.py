"""How an archive would be read, found by reading it (or a sample) into memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from levpanel.checks.alignment import Contradiction, contradiction
from levpanel.clock import MINUTE
from levpanel.days.retention import judge
from levpanel.errors import LevpanelError
from levpanel.executor import Direct
from levpanel.ledger.ingest import Ingest, Ledger
from levpanel.ledger.survey import check_archive, list_archives
from levpanel.market.sessions import market_of
from levpanel.settings import Reading
from levpanel.sources.listing import Source

SAMPLE_BYTES = 256 << 20
_TRIAL_BYTES = 8 << 20

_LARGE_MARKETS = {
    "XNYS": (570, 960), "XBOM": (555, 930), "XSHG": (570, 900), "XHKG": (570, 960),
    "XTKS": (540, 900), "XLON": (480, 990), "XETR": (540, 1050), "XASX": (600, 960),
    "BVMF": (600, 1080),
}  # fmt: skip
"""The calendars that are tried on an archive without one, with their usual hours in minutes."""


@dataclass(frozen=True)
class Inspection:
    listed: int
    files: pl.DataFrame
    days: pl.DataFrame  # judged
    problem: Contradiction | None
    suggestion: str | None


def inspect_archive(archives: Sequence[str], reading: Reading) -> Inspection:
    for archive in archives:
        check_archive(archive)
    listed = list_archives(archives)
    if not listed:
        raise LevpanelError(f"There are no files in {', '.join(archives)}.")
    files, days, problem = _trial(_sample(listed, SAMPLE_BYTES), reading)
    suggestion = problem.flags if problem else None
    if not market_of(reading).has_hours and not days["is_daily"].all():
        readable = {name: listed[name] for name in files.filter(status="read")["file"]}
        suggestion = (
            _find_calendar(_sample(readable, _TRIAL_BYTES), files, days, reading) or suggestion
        )
    return Inspection(len(listed), files, days, problem, suggestion)


def _sample(listed: dict[str, Source], budget: int) -> dict[str, Source]:
    stride = -(-sum(source.size for source in listed.values()) // budget)
    return dict(list(listed.items())[:: max(stride, 1)])


def _trial(
    listed: dict[str, Source], reading: Reading
) -> tuple[pl.DataFrame, pl.DataFrame, Contradiction | None]:
    market = market_of(reading)
    ledger, _ = Ingest(reading, market, Direct()).update(Ledger.empty(), listed)
    days = judge(ledger.days)
    return ledger.files, days, contradiction(days, ledger.holdings, ledger.files, reading, market)


def _find_calendar(
    listed: dict[str, Source], files: pl.DataFrame, days: pl.DataFrame, reading: Reading
) -> str | None:
    """The flags under which a large market's sessions are fullest, if the data agrees with them."""
    zoneless = not reading.timezone and bool((files["zone"] == "none").any())
    first, last = days.select(pl.median("earliest"), pl.median("latest")).row(0)
    best, best_score = None, 0.0
    for code, (opening, close) in _LARGE_MARKETS.items():
        local = first / MINUTE <= opening + 15 and last / MINUTE >= close - 30
        zones: list[str | None] = [reading.timezone] * (local or not zoneless) + ["UTC"] * zoneless
        for zone in zones:
            settings = {"calendar": code, "timezone": zone, "bar_label": reading.bar_label}
            _, tried, problem = _trial(listed, reading.model_copy(update=settings))
            if problem and (problem.flags or "").startswith("--bar-label"):
                settings["bar_label"] = (problem.flags or "").split()[1]
                _, tried, problem = _trial(listed, reading.model_copy(update=settings))
            if not problem and (score := _score(tried, Reading(calendar=code))) > best_score:
                changed = {
                    key: value for key, value in settings.items() if value != getattr(reading, key)
                }
                best = " ".join(
                    f"--{key.replace('_', '-')} {value}" for key, value in changed.items()
                )
                best_score = score
    return best


def _score(days: pl.DataFrame, reading: Reading) -> float:
    """Zero unless the sessions are about full and the dates agree.

    Extended hours fill the sessions of several markets, so the busier bars then decide.
    """
    days = days.filter(pl.col("bars") > 0)
    if days.is_empty():
        return 0.0
    covered, inside, volume = days.select(
        covered=(pl.col("bars") * pl.col("bar_length") / pl.col("session_length")).median(),
        inside=(pl.col("bars") / (pl.col("bars") + pl.col("outside"))).median(),
        volume=pl.sum("volume") / pl.sum("bars"),
    ).row(0)
    listed = market_of(reading).lists(days["date"].to_physical().to_numpy()).mean()
    fit = min(covered, 1) ** 4 * listed**2 * inside**0.2
    return float(fit * max(volume, 1) ** 0.5) if fit > 0.7 else 0.0
