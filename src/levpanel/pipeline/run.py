"""A run: its steps and their order, written once for every executor."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import polars as pl

import levpanel
from levpanel.executor import Executor, Workers
from levpanel.ledger.history import of_files
from levpanel.ledger.ingest import Ingest, Renewed
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.removals import as_record
from levpanel.ledger.stored import read_stored
from levpanel.ledger.survey import check_archive, list_archives
from levpanel.market.exclusions import load_exclusions
from levpanel.market.sessions import Market, market_of
from levpanel.market.splits import load_splits
from levpanel.market.universe import load_universe
from levpanel.panel.builder import Panels
from levpanel.panel.selection import (
    check_columns,
    companies_of,
    companies_table,
    refuse_choice,
    refuse_faults,
    refuse_set_aside,
)
from levpanel.pipeline.attempt import Attempt
from levpanel.pipeline.buckets import FILE_COLUMNS, Built, Job, Shelved, shelve
from levpanel.pipeline.estimates import StagedPanel, Tables, estimate_tables
from levpanel.pipeline.memo import Memo, versions
from levpanel.pipeline.result import RunResult
from levpanel.pipeline.rolling import stage_rolling
from levpanel.quality.check import Census, Overview
from levpanel.quality.checks.dates import sessions_of
from levpanel.quality.findings import overall_findings
from levpanel.quality.screening import (
    Account,
    Rulings,
    faults_of,
    has_few_symbols,
    settled,
    stop_for,
)
from levpanel.settings import ReadOptions, Settings
from levpanel.store.draft import Part
from levpanel.store.layout import snapshot_folder
from levpanel.store.parts import Bucket
from levpanel.store.recovery import known_places
from levpanel.store.spill import parked
from levpanel.store.writer import Writer, open_for_writing
from levpanel.tables.contracts import contract


class Prepared(NamedTuple):
    """What the settings name, loaded."""

    market: Market
    universe: pl.DataFrame | None
    splits: pl.DataFrame | None
    exclusions: pl.DataFrame
    pruning: Pruning | None


def prepare(settings: Settings) -> Prepared:
    """Raises for every mistake that shows before any work."""
    market, chosen, file = market_of(settings.reading), settings.universe, settings.splits
    universe = None if chosen is None else load_universe(chosen, settings.encoding)
    splits = None if file is None else load_splits(file, settings.reading)
    exclusions = load_exclusions(settings.exclude, settings.reading)
    if sql := settings.reading.transform:
        from levpanel.read.formats.transform import check_transform  # DuckDB is slow to import

        check_transform(sql)
    if (known := known_places(settings.store)) is not None:
        for archive in settings.archive:
            check_archive(archive, known)
    pruning = Pruning(settings.archive) if settings.prune else None
    return Prepared(market, universe, splits, exclusions, pruning)


def run_steps(
    settings: Settings,
    executor: Executor,
    prepared: Prepared | None = None,
    attempt: Attempt | None = None,
) -> RunResult:
    """`prepared` is the result of `prepare`, where the caller has it already."""
    started, prepared = _now(), prepared or prepare(settings)
    with open_for_writing(settings.store) as store:
        draft, memo = store.draft, Memo(store)
        workers = Workers(executor, draft.scratch, executor.everywhere(draft.is_reachable))
        run = _Run(settings, settings.reading, prepared, store, workers, memo)
        with memo.timed("days"):
            ledger = run.renew_days()
        job = run.job(ledger)
        with memo.timed("checks"):
            checked = run.check(job, ledger)
        with memo.timed("panel"):
            built = run.build_panel(job, checked)
        tables = run.estimate(checked, built)
        parts = [part for own in ledger.kept.values() for part in own.parts]
        parts += (part for own in built.values() for part in own.parts)
        if settings.window:
            with memo.timed("rolling"):
                by_date = [own.by_date for own in built.values() if own.by_date is not None]
                parts += stage_rolling(job, checked.rulings, by_date, memo, workers)

        counts = _counts(ledger, checked.faults)
        facts = (
            counts
            | as_record(ledger.removed)
            | {
                "started_at": started,
                "n_findings": sum(own.findings for own in built.values()),
            }
        )
        tables["files"] = ledger.files
        result = RunResult(
            settings.store,
            store.run_id,
            sign_rates=tables["sign_rates"],
            leverage=tables["leverage"],
            pooled_leverage=tables["pooled_leverage"],
            **counts,
        )
        with (attempt or Attempt()).publishing(result, snapshot_folder(store.root, store.run_id)):
            executor.call("publish", partial(run.publish, tables, parts, len(built), facts))
        return result


class _Checked(NamedTuple):
    overview: Overview
    companies: pl.DataFrame  # their symbols, names and sectors
    faults: pl.DataFrame
    rulings: dict[Bucket, Rulings | None]  # None where it has no faults


@dataclass(frozen=True)
class _Run:
    """The steps. Each goes through all buckets, and what crosses them is put together here."""

    settings: Settings
    reading: ReadOptions
    prepared: Prepared
    store: Writer
    workers: Workers
    memo: Memo

    def renew_days(self) -> Renewed[Shelved]:
        settings, stored = self.settings, read_stored(self.store)
        listing = partial(list_archives, settings.archive, stored.files)
        listed = self.workers.executor.call("list-files", listing)
        market, pruning = self.prepared.market, self.prepared.pruning
        ingest = Ingest(self.reading, market, self.workers, settings.overwritten, pruning)
        ledger = ingest.renew(
            stored.files, listed, stored.shelves, partial(shelve, self.store.draft)
        )
        stored.check_rebuilt(list(ledger.kept), ledger.files)
        refuse_set_aside(ledger.files, ledger.held.height > 0, settings)
        check_columns(ledger.files, stored.files, settings)
        return ledger

    def job(self, ledger: Renewed[Shelved]) -> Job:
        settings, (market, universe, splits, exclusions, _) = self.settings, self.prepared
        files = parked(ledger.files[FILE_COLUMNS], self.workers.scratch)
        panels = Panels(settings.days_per_year, settings.ewma_span, splits, settings.bad_prices)
        draft, reading = self.store.draft, self.reading
        return Job(draft, files, settings, reading, market, universe, exclusions, panels)

    def check(self, job: Job, ledger: Renewed[Shelved]) -> _Checked:
        """Find the days that contradict the settings, and stop where nothing sensible is left."""
        buckets, (market, universe, splits, exclusions, _) = list(ledger.kept), self.prepared
        intraday = pl.concat(own.intraday for own in ledger.kept.values())
        if universe is not None:
            intraday = intraday.filter(intraday.is_in(universe["symbol"].implode()))

        def screen_all(rulings: Rulings) -> list[Account]:
            work = [partial(job.screen, bucket, rulings) for bucket in buckets]
            return self.workers.at_the_store("check-quality", work)

        rulings, accounts = settled(screen_all, has_few_symbols(intraday))
        census, faults = Census.total([own.census for own in accounts]), faults_of(accounts)
        refuse_choice(census.symbols, universe, self.settings)
        companies = companies_of(census.symbols, universe)
        overview = Overview(
            census,
            ledger.files,
            self.reading,
            market,
            ledger.held,
            companies["symbol"],
            splits,
            exclusions,
        )
        refuse_faults(stop_for(overview, faults), faults, self.settings)
        needed = (rulings if own.faults.height else None for own in accounts)
        return _Checked(overview, companies, faults, dict(zip(buckets, needed, strict=True)))

    def build_panel(self, job: Job, checked: _Checked) -> dict[Bucket, Built]:
        overall = overall_findings(checked.overview, checked.faults)
        sessions = sessions_of(checked.overview.census, self.prepared.market)
        earlier = {
            bucket: self.memo.earlier_key(f"panel {bucket.number}") for bucket in checked.rulings
        }
        work = [
            partial(job.build, bucket, rulings, sessions, bucket.of(overall), earlier[bucket])
            for bucket, rulings in checked.rulings.items()
        ]
        built = dict(
            zip(checked.rulings, self.workers.at_the_store("build-panel", work), strict=True)
        )
        self.memo.keys |= {f"panel {bucket.number}": own.key for bucket, own in built.items()}
        self.memo.reused += ["panel"] if all(own.is_reused for own in built.values()) else []
        return built

    def estimate(self, checked: _Checked, built: dict[Bucket, Built]) -> Tables:
        """The table of companies, and those of estimates."""
        parts = list(built.values())
        panel = StagedPanel(
            self.store.draft,
            {bucket: int(own.spans["n_days"].sum()) for bucket, own in built.items()},
            pl.concat(own.dates for own in parts).unique().sort(),
            {proxy: [own.digests[proxy] for own in parts] for proxy in parts[0].digests},
        )
        companies = companies_table(checked.companies, pl.concat(own.spans for own in parts))
        with_days = checked.overview.census.symbols.filter(pl.col("kept") > 0)
        with_bars = companies.join(with_days, on="symbol", how="semi", maintain_order="left")
        estimates = estimate_tables(panel, with_bars, self.settings, self.memo, self.workers)
        return estimates | {"companies": companies}

    def publish(
        self, tables: Tables, parts: list[Part], buckets: int, facts: Mapping[str, object]
    ) -> None:
        store, memo = self.store, self.memo
        with memo.timed("write"):
            small = [
                part for name, rows in tables.items() for part in store.draft.stage(name, rows)
            ]
        record = {
            **facts,
            "run_id": store.run_id,
            "finished_at": _now(),
            "version": levpanel.__version__,
            "libraries": json.dumps(versions() | {"python": platform.python_version()}),
            "settings": self.settings.model_dump_json(),
            "step_seconds": json.dumps(memo.seconds),
            "steps_reused": json.dumps(memo.reused),
            "files_gone": tables["files"].filter(status="gone").height,
            "n_companies": (tables["companies"]["n_days"] > 0).sum(),
            "n_days": tables["companies"]["n_days"].sum(),
        }
        runs = contract("runs").conform(store.read("runs"), pl.DataFrame([record]))
        store.publish(parts + small + store.draft.stage("runs", runs), buckets, memo.keys)


def _counts(ledger: Renewed[Shelved], faults: pl.DataFrame) -> dict[str, int]:
    return {
        "files_read": len(ledger.read),
        "files_unchanged": ledger.files.filter(~of_files(ledger.read), status="read").height,
        "files_set_aside": ledger.files.filter(status="set_aside").height,
        "faulty_symbols": faults["symbol"].n_unique(),
        "days_left_out": int(faults["count"].sum()),
    }


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
