"""How an archive would be read, found by reading it (or a sample) into memory."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from levpanel.daily.days import DayTables
from levpanel.errors import LevpanelError, Suggestion
from levpanel.executor import Direct, Workers
from levpanel.inspect.advice import (
    Advice,
    advise,
    advise_on_bars_outside,
    advise_on_daily_bars,
    flags_text,
)
from levpanel.inspect.remedies import remedy_for, with_remedy
from levpanel.inspect.trading import read_trading
from levpanel.ledger.ingest import Ingest
from levpanel.market.sessions import market_of
from levpanel.panel.builder import PanelBuilder
from levpanel.quality.prices.evidence import market_moves
from levpanel.quality.retention import judge
from levpanel.quality.screening import Stop, screen_in_memory
from levpanel.read.sources.listing import check_archive, list_archives
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions, Settings

SAMPLE_BYTES = 256 << 20

_c = pl.col


@dataclass(frozen=True)
class Trial:
    """What a run with some settings would make of the sample, up to the panel.

    Attributes:
        options: The settings that were tried.
        files: The table `files`.
        days: All days, judged and reviewed.
        kept: The days that do not contradict the settings.
        faults: See `screening.FAULTS`.
        stop: Why the run would publish nothing, if it would not.
    """

    options: ReadOptions
    files: pl.DataFrame
    days: pl.DataFrame
    kept: pl.DataFrame
    faults: pl.DataFrame
    stop: Stop | None


class Shares(NamedTuple):
    bars: float
    volume: float | None  # None without volume


@dataclass(frozen=True)
class Inspection:
    """An archive of `listed` files, tried with the given settings and with the advised ones."""

    listed: int
    given: Trial
    advice: Advice
    advised: Trial
    left_out: Shares  # of all valid bars, by the hours and the checks of `advised`


@dataclass(frozen=True)
class _Sample:
    sources: dict[str, Source]
    builder: PanelBuilder

    def trial(self, options: ReadOptions) -> Trial:
        market = market_of(options)
        ledger = (
            Ingest(options, market, Workers(Direct()))
            .update(DayTables.empty(), self.sources)
            .ledger
        )
        screened, stop = screen_in_memory(ledger, options, market)
        days = judge(ledger.days)
        days = self.builder.review(days, market_moves(days.filter(_c("dropped").is_null()))).days
        return Trial(options, ledger.files, days, screened.evidence.days, screened.faults, stop)


def inspect_archive(settings: Settings) -> Inspection:
    """Read an even sample as the settings say, find better ones, and try those."""
    for archive in settings.archive:
        check_archive(archive)
    listed = list_archives(settings.archive)
    if not listed:
        raise LevpanelError(f"There are no files in {', '.join(settings.archive)}.")
    options = settings.reading
    stride = -(-sum(source.size for source in listed.values()) // SAMPLE_BYTES)
    sample = _Sample(dict(list(listed.items())[:: max(stride, 1)]), PanelBuilder.load(settings))

    given = sample.trial(options)
    remedy, whole = _remedied(sample, options, given)
    options = with_remedy(options, remedy) if remedy else options
    advice, advised = _verified(sample, _first_advice(sample, options, whole), whole)
    if remedy:
        doubts = [remedy.doubt] if remedy.doubt else []
        changes, reasons = remedy.settings | advice.changes, [remedy.reason, *advice.reasons]
        advice = Advice(settings.reading, changes, reasons, doubts + advice.doubts)
        advice, advised = _unless_it_stops(advice, advised, given)
    if whole.files.filter(status="set_aside").height:
        advice.doubts.append("These flags do not mend the files that would be set aside.")
    return Inspection(len(listed), given, advice, advised, _left_out(sample, advised))


def _remedied(
    sample: _Sample, options: ReadOptions, given: Trial
) -> tuple[Suggestion | None, Trial]:
    """Where no file gives bars, the remedy that makes some do, and its trial."""
    refused = [sample.sources[name] for name in given.files.filter(status="set_aside")["file"]]
    remedy = None if given.days.height or not refused else remedy_for(refused, options)
    if remedy is None or any(getattr(options, name) for name in remedy.settings):
        return None, given
    if "trades" in remedy.settings and (options.bar_length or options.bar_label == "end"):
        return None, given
    trial = sample.trial(with_remedy(options, remedy))
    return (remedy, trial) if trial.days.height else (None, given)


def _first_advice(sample: _Sample, options: ReadOptions, given: Trial) -> Advice:
    if "a_day_early" in given.faults["kind"]:
        return advise_on_daily_bars(given.days.filter("is_daily"), options)
    intraday = given.days.filter(~_c("is_daily"), _c("bars") + _c("outside") > 0)
    if intraday.is_empty():
        return Advice(options)
    length = intraday.select(_c("bar_length").quantile(0.5, "lower")).item()
    trading = read_trading(list(sample.sources.values()), options, int(length))
    return advise(trading, options) if trading else Advice(options)


def _verified(sample: _Sample, advice: Advice, given: Trial) -> tuple[Advice, Trial]:
    """Try the advice as a run would. The run's checks may mend it, add to it or refute it."""
    trial = sample.trial(advice.options) if advice.changes else given
    if trial.stop and trial.stop.settings:
        mended = Advice(advice.given, dict(advice.changes), doubts=advice.doubts)
        mended.suggest(**trial.stop.settings)
        mended.reasons.append(f"A run's checks ask for {flags_text(trial.stop.settings)}.")
        if not (second := sample.trial(mended.options)).stop:
            advice, trial = mended, second
    if not trial.stop:
        tried = advice.options
        advise_on_bars_outside(advice, trial.days)
        trial = trial if advice.options == tried else sample.trial(advice.options)
    return _unless_it_stops(advice, trial, given)


def _unless_it_stops(advice: Advice, trial: Trial, given: Trial) -> tuple[Advice, Trial]:
    """Withdraw advice whose `trial` stops, and say what stopped it."""
    if not (trial.stop and advice.changes):
        return advice, trial
    doubt = f"{advice.flags} seemed to fit, but a run would stop, and say: {trial.stop.message}"
    return Advice(advice.given, doubts=[doubt]), given


def _left_out(sample: _Sample, trial: Trial) -> Shares:
    """The shares of all valid bars, and of their volume, that a trial does not keep.

    The totals need the trial's time zone and label too. Without those, an evening's last bar can
    fall on midnight and pass for a daily bar.
    """
    whole = trial.days
    if whole["outside"].sum():
        zone = market_of(trial.options).zone or ""
        always_open = {"calendar": None, "hours": f"00:00-24:00 {zone}"}
        whole = sample.trial(trial.options.model_copy(update=always_open)).days

    def share(column: str) -> float | None:
        part, total = (days[column].cast(pl.Float64).sum() for days in (trial.kept, whole))
        return max(1 - float(part) / float(total), 0) if total else None

    return Shares(share("bars") or 0, share("volume"))
