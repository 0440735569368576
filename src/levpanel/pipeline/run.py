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
from levpanel.daily.files import of_files
from levpanel.executor import Executor, Workers
from levpanel.ledger.ingest import Ingest, Renewed
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.removals import as_record
from levpanel.ledger.stored import read_stored
from levpanel.panel.builder import Checked, PanelBuilder
from levpanel.panel.selection import (
    check_columns,
    companies_table,
    refuse_set_aside,
)
from levpanel.pipeline.attempt import Attempt
from levpanel.pipeline.buckets import FILE_COLUMNS, Job, Shelved, Staged, shelve
from levpanel.pipeline.estimates import StagedPanel, Tables, estimate_tables
from levpanel.pipeline.memo import Memo, key_of, versions
from levpanel.pipeline.result import RunResult
from levpanel.pipeline.rolling import stage_rolling
from levpanel.quality.screening import (
    BucketReport,
    ScreenContext,
)
from levpanel.read.sources.listing import check_archive, list_archives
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

    builder: PanelBuilder
    pruning: Pruning | None


def prepare(settings: Settings) -> Prepared:
    """Raises for every mistake that shows before any work."""
    builder = PanelBuilder.load(settings)
    if (known := known_places(settings.store)) is not None:
        for archive in settings.archive:
            check_archive(archive, known)
    pruning = Pruning(settings.archive) if settings.prune else None
    return Prepared(builder, pruning)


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
        contexts = dict(zip(ledger.kept, checked.contexts, strict=True))
        with memo.timed("panel"):
            built = run.build_panel(job, checked, contexts)
        tables = run.estimate(checked, built)
        parts = [part for own in ledger.kept.values() for part in own.parts]
        parts += (part for own in built.values() for part in own.parts)
        if settings.window:
            with memo.timed("rolling"):
                by_date = [own.by_date for own in built.values() if own.by_date is not None]
                parts += stage_rolling(job, contexts, by_date, memo, workers)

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
        market, pruning = self.prepared.builder.market, self.prepared.pruning
        ingest = Ingest(self.reading, market, self.workers, settings.overwritten, pruning)
        ledger = ingest.renew(
            stored.files, listed, stored.shelves, partial(shelve, self.store.draft)
        )
        stored.check_rebuilt(list(ledger.kept), ledger.files)
        refuse_set_aside(ledger.files, ledger.held.height > 0, settings.strict, settings.archive)
        # Names that an earlier run has accepted stay right when their files have gone.
        earlier = (json.loads(text).get("columns") for text in stored.files["reading"].unique())
        if settings.columns not in earlier:
            check_columns(ledger.files, self.reading)
        return ledger

    def job(self, ledger: Renewed[Shelved]) -> Job:
        files = parked(ledger.files[FILE_COLUMNS], self.workers.scratch)
        return Job(self.store.draft, files, self.settings, self.prepared.builder)

    def check(self, job: Job, ledger: Renewed[Shelved]) -> Checked:
        """Find the days that contradict the settings, and stop where nothing sensible is left."""

        def screen_all(context: ScreenContext) -> list[BucketReport]:
            work = [partial(job.screen, bucket, context) for bucket in ledger.kept]
            return self.workers.at_the_store("check-quality", work)

        intraday = pl.concat(own.intraday for own in ledger.kept.values())
        return job.builder.check(screen_all, intraday, ledger.files, ledger.held)

    def build_panel(
        self, job: Job, checked: Checked, contexts: dict[Bucket, ScreenContext | None]
    ) -> dict[Bucket, Staged]:
        work = [
            partial(job.build, bucket, context, checked.sessions, bucket.of(checked.findings))
            for bucket, context in contexts.items()
        ]
        built = dict(zip(contexts, self.workers.at_the_store("build-panel", work), strict=True))
        parts = [part for own in built.values() for part in own.parts if part.table == "panel"]
        if self.memo.is_unchanged("panel", key_of(*parts)):
            self.memo.reused.append("panel")
        return built

    def estimate(self, checked: Checked, built: dict[Bucket, Staged]) -> Tables:
        """The table of companies, and those of estimates."""
        parts = list(built.values())
        panel = StagedPanel(
            self.store.draft,
            {bucket: int(own.spans["n_days"].sum()) for bucket, own in built.items()},
            pl.concat(own.dates for own in parts).unique().sort(),
            {proxy: [own.digests[proxy] for own in parts] for proxy in parts[0].digests},
        )
        companies = companies_table(checked.companies, pl.concat(own.spans for own in parts))
        with_bars = companies.filter(pl.col("symbol").is_in(checked.with_bars.implode()))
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
