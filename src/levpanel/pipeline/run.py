"""A run, as the stages that it goes through. Each is a task under Prefect, and else a plain call.

1. list-files     Look at what the archive holds tonight.
2. renew-days     Read the new and changed files, and bring the stored days up to date.
3. check-quality  Leave out the days that contradict the settings, or stop.
4. build-panel    Review the prices, and make the panel and the findings.
5. estimate       Run the estimators.
6. roll-windows   With --window, run them on each window too.
7. publish        Make the new snapshot the current one.

The stages write to a draft of the next snapshot, a bucket of symbols at a time, and hand each
other only what crosses buckets. Nothing that a reader can see changes before the last stage.
"""

import json
import logging
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import polars as pl

import levpanel
from levpanel.daily.files import of_files
from levpanel.errors import DamagedError
from levpanel.estimators.base import chosen_steps
from levpanel.executor import Direct, Executor, Workers
from levpanel.ledger.ingest import Ingest, Renewed
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.removals import as_record
from levpanel.ledger.stored import Stored, read_stored
from levpanel.panel.builder import Checked, PanelBuilder
from levpanel.panel.selection import (
    check_columns,
    companies_table,
    refuse_set_aside,
    refuse_trouble,
)
from levpanel.pipeline.attempt import Attempt
from levpanel.pipeline.buckets import (
    FILE_COLUMNS,
    BucketPanel,
    BucketShare,
    Job,
    StagedDays,
    screen_days,
    stage_days,
    stage_panel,
)
from levpanel.pipeline.estimates import StagedEstimates, StagedPanel, run_estimators
from levpanel.pipeline.memo import Memo, key_of, versions
from levpanel.pipeline.result import RunResult
from levpanel.pipeline.rolling import stage_rolling
from levpanel.pipeline.windows import windows_of
from levpanel.quality.findings import with_first_run
from levpanel.quality.screening import BucketReport, ScreenContext
from levpanel.read.sources.listing import check_archive, exists, list_archives
from levpanel.read.sources.source import Source
from levpanel.settings import Settings
from levpanel.store.draft import Part
from levpanel.store.layout import Snapshot, is_store, snapshot_folder
from levpanel.store.lock import locked
from levpanel.store.parts import Bucket
from levpanel.store.recovery import known_places
from levpanel.store.requirements import check_file_system, check_platform
from levpanel.store.spill import parked
from levpanel.store.trouble import only_trouble, stored_trouble, with_accepted
from levpanel.store.writer import Writer, open_for_dry_run, open_for_writing
from levpanel.tables.contracts import contract

_log = logging.getLogger("levpanel")


class Prepared(NamedTuple):
    """What the settings name, loaded."""

    builder: PanelBuilder
    pruning: Pruning | None


def prepare(settings: Settings) -> Prepared:
    """Raise for every mistake that shows before any work, and if another run holds the store."""
    check_file_system(settings.store)
    builder = PanelBuilder.load(settings)
    with locked(settings.store) if is_store(settings.store) else nullcontext():
        return _with_archives(settings, builder)


def _with_archives(settings: Settings, builder: PanelBuilder) -> Prepared:
    if (known := known_places(settings.store)) is not None:
        for archive in settings.archive:
            check_archive(archive, known)
    return Prepared(builder, Pruning(settings.archive) if settings.prune else None)


@dataclass(frozen=True)
class Run:
    """What every stage is given."""

    settings: Settings
    builder: PanelBuilder
    store: Writer
    stored: Stored
    workers: Workers
    memo: Memo
    attempt: Attempt
    started: datetime


@dataclass(frozen=True)
class Days:
    """The stored days, brought up to date in the draft."""

    ledger: Renewed[StagedDays]
    job: Job


@dataclass(frozen=True)
class BuiltPanel:
    """The panel and the findings in the draft, and the table `companies`."""

    buckets: dict[Bucket, BucketPanel]
    companies: pl.DataFrame


def run_stages(
    settings: Settings,
    executor: Executor,
    prepared: Prepared | None = None,
    attempt: Attempt | None = None,
) -> RunResult:
    """Go through the stages. `prepared` is the result of `prepare`, if the caller has it."""
    started, prepared = _now(), prepared or prepare(settings)
    with open_for_writing(settings.store, settings.keep) as store:
        return _stages(settings, executor, prepared, store, attempt or Attempt(), started)


@contextmanager
def dry_run(settings: Settings) -> Iterator[tuple[RunResult, Snapshot]]:
    """Yield what a run would publish, and discard it. The store is only read."""
    check_platform()
    started, prepared = _now(), _with_archives(settings, PanelBuilder.load(settings))
    with open_for_dry_run(settings.store) as store:
        result = _stages(settings, Direct(), prepared, store, Attempt(), started)
        yield result, Snapshot(store.draft.folder)


def _stages(
    settings: Settings,
    executor: Executor,
    prepared: Prepared,
    store: Writer,
    attempt: Attempt,
    started: datetime,
) -> RunResult:
    draft, stage = store.draft, executor.call
    workers = Workers(executor, draft.scratch, executor.everywhere(draft.is_reachable))
    stored, memo = read_stored(store), Memo(store)
    run = Run(settings, prepared.builder, store, stored, workers, memo, attempt, started)

    with memo.timed("days"):
        listed = stage("list-files", list_files, run)
        days = stage("renew-days", renew_days, run, listed, prepared.pruning)
    with memo.timed("checks"):
        checked = stage("check-quality", check_quality, run, days)
    with memo.timed("panel"):
        panel = stage("build-panel", build_panel, run, days, checked)
    estimates = stage("estimate", estimate, run, checked, panel)
    rolling = []
    if settings.window:
        with memo.timed("rolling"):
            rolling = stage("roll-windows", roll_windows, run, days, checked, panel)
    return stage("publish", publish, run, days, checked, panel, estimates, rolling)


def list_files(run: Run) -> Mapping[str, Source]:
    """Every file by its name. Prefect would search a plain dictionary for futures."""
    return MappingProxyType(list_archives(run.settings.archive, run.stored.files))


def renew_days(run: Run, listed: Mapping[str, Source], pruning: Pruning | None) -> Days:
    settings, builder, stored, draft = run.settings, run.builder, run.stored, run.store.draft
    ingest = Ingest(builder.options, builder.market, run.workers, settings.overwritten, pruning)
    ledger = ingest.renew(stored.files, dict(listed), stored.by_bucket, partial(stage_days, draft))
    stored.check_rebuilt(list(ledger.kept), ledger.files)
    refuse_set_aside(ledger.files, ledger.held.height > 0, strict=False, archive=settings.archive)
    # Names that an earlier run has accepted stay right when their files have gone.
    earlier = (json.loads(text).get("columns") for text in stored.files["reading"].unique())
    if settings.columns not in earlier:
        check_columns(ledger.files, builder.options)
    files = parked(ledger.files[FILE_COLUMNS], draft.scratch)
    return Days(ledger, Job(draft, files, builder, run.store.run_id))


def check_quality(run: Run, days: Days) -> Checked:
    ledger = days.ledger

    def screen_all(context: ScreenContext) -> list[BucketReport]:
        buckets = list(ledger.kept)
        return run.workers.at_the_store("screen-bucket", screen_days, buckets, days.job, context)

    intraday = pl.concat(bucket.intraday for bucket in ledger.kept.values())
    missing = [archive for archive in run.settings.archive if not exists(archive)]
    checked = run.builder.check(
        screen_all, intraday, ledger.files, ledger.held, ledger.rewrites, missing
    )
    if run.settings.strict:
        refuse_trouble(_unaccepted(run, days, checked))
    return checked


def _unaccepted(run: Run, days: Days, checked: Checked) -> pl.DataFrame:
    """This run's trouble, less what the user has accepted."""
    trouble, store = only_trouble(checked.findings), run.store
    earlier = trouble.clear()
    with suppress(DamagedError):
        if store.previous and trouble.height:
            earlier = stored_trouble(store.previous)
    trouble = with_first_run(trouble, earlier, store.run_id)
    return with_accepted(store.root, trouble, days.ledger.files).filter(accepted=False)


def build_panel(run: Run, days: Days, checked: Checked) -> BuiltPanel:
    shares = [
        BucketShare(bucket, context, bucket.of(checked.findings))
        for bucket, context in zip(days.ledger.kept, checked.contexts, strict=True)
    ]
    inputs = sorted({step.inputs for step in chosen_steps(run.settings)})
    shared = days.job, checked.market_days, inputs, bool(run.settings.window)
    built = run.workers.at_the_store("build-bucket", stage_panel, shares, *shared)
    digests = [part.digest for bucket in built for part in bucket.parts if part.table == "panel"]
    if run.memo.is_unchanged("panel", key_of(digests)):  # its parts have been linked, not written
        run.memo.reused.append("panel")
    companies = companies_table(checked.companies, pl.concat(bucket.spans for bucket in built))
    return BuiltPanel(dict(zip(days.ledger.kept, built, strict=True)), companies)


def estimate(run: Run, checked: Checked, panel: BuiltPanel) -> StagedEstimates:
    built = list(panel.buckets.values())
    staged = StagedPanel(
        run.store.draft,
        {bucket: int(part.spans["n_days"].sum()) for bucket, part in panel.buckets.items()},
        pl.concat(part.dates for part in built).unique().sort(),
        {columns: [part.digests[columns] for part in built] for columns in built[0].digests},
        panel.companies.filter(pl.col("symbol").is_in(checked.with_bars.implode())),
    )
    return run_estimators(list(chosen_steps(run.settings)), staged, run.memo, run.workers)


def roll_windows(run: Run, days: Days, checked: Checked, panel: BuiltPanel) -> list[Part]:
    settings = run.settings
    by_date = [part.by_date for part in panel.buckets.values() if part.by_date is not None]
    windows = windows_of(by_date, settings.window or 0, settings.window_step)
    if not windows:
        _log.warning("No window fits: the panel has under %d dates.", settings.window)
        return []
    contexts = dict(zip(panel.buckets, checked.contexts, strict=True))
    steps = list(chosen_steps(settings))
    return stage_rolling(
        days.job, contexts, checked.market_days, windows, steps, run.memo, run.workers
    )


def publish(
    run: Run,
    days: Days,
    checked: Checked,
    panel: BuiltPanel,
    estimates: StagedEstimates,
    rolling: list[Part],
) -> RunResult:
    store, memo, ledger = run.store, run.memo, days.ledger
    parts = [*estimates.parts, *rolling]
    parts += (part for staged in ledger.kept.values() for part in staged.parts)
    parts += (part for staged in panel.buckets.values() for part in staged.parts)
    tables = estimates.tables | {"companies": panel.companies, "files": ledger.files}
    with memo.timed("write"):
        parts += (part for name, rows in tables.items() for part in store.draft.stage(name, rows))

    counts = _counts(ledger, checked.faults)
    record = counts | as_record(ledger.removed) | _record(run, ledger.files, panel)
    runs = contract("runs").conform(store.read("runs"), pl.DataFrame([record]))
    parts += store.draft.stage("runs", runs)
    result = RunResult(
        run.settings.store,
        store.run_id,
        sign_rates=tables["sign_rates"],
        leverage=tables["leverage"],
        pooled_leverage=tables["pooled_leverage"],
        trouble=tuple(_unaccepted(run, days, checked)["kind"].unique(maintain_order=True)),
        **counts,
    )
    with run.attempt.publishing(result, snapshot_folder(store.root, store.run_id)):
        store.publish(parts, len(panel.buckets), memo.keys)
    return result


def _counts(ledger: Renewed[StagedDays], faults: pl.DataFrame) -> dict[str, int]:
    return {
        "files_read": len(ledger.read),
        "files_unchanged": ledger.files.filter(~of_files(ledger.read), status="read").height,
        "files_set_aside": ledger.files.filter(status="set_aside").height,
        "faulty_symbols": faults["symbol"].n_unique(),
        "days_left_out": int(faults["count"].sum()),
    }


def _record(run: Run, files: pl.DataFrame, panel: BuiltPanel) -> dict[str, object]:
    """The rest of the run's row of `runs`."""
    return {
        "run_id": run.store.run_id,
        "started_at": run.started,
        "finished_at": _now(),
        "version": levpanel.__version__,
        "libraries": json.dumps(versions() | {"python": platform.python_version()}),
        "settings": run.settings.model_dump_json(),
        "step_seconds": json.dumps(run.memo.seconds),
        "steps_reused": json.dumps(run.memo.reused),
        "files_gone": files.filter(status="gone").height,
        "n_companies": (panel.companies["n_days"] > 0).sum(),
        "n_days": panel.companies["n_days"].sum(),
        "n_findings": sum(bucket.n_findings for bucket in panel.buckets.values()),
    }


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
