"""A run: its steps and their order, written once for every executor."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

import levpanel
from levpanel.checks.check import Facts
from levpanel.checks.quality import quality_table
from levpanel.checks.screening import screen
from levpanel.executor import Executor
from levpanel.ledger.ingest import Ingest
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import Ledger
from levpanel.ledger.recovery import read_stored
from levpanel.ledger.removals import as_record
from levpanel.ledger.survey import check_archive, list_archives
from levpanel.market.exclusions import load_exclusions
from levpanel.market.sessions import Market, market_of
from levpanel.market.splits import load_splits
from levpanel.market.universe import load_universe
from levpanel.pipeline.estimates import Tables, estimate_tables
from levpanel.pipeline.memo import Memo, versions
from levpanel.pipeline.panels import Panels
from levpanel.pipeline.rolling import rolling_tables
from levpanel.pipeline.selection import (
    check_columns,
    companies_table,
    exclude_days,
    refuse_faults,
    refuse_set_aside,
    select_days,
)
from levpanel.settings import Settings
from levpanel.store.contracts import contract
from levpanel.store.recovery import known_places
from levpanel.store.writer import Writer, open_for_writing


@dataclass(frozen=True)
class RunResult:
    """What a run published."""

    store: Path
    run_id: int
    files_read: int
    files_unchanged: int
    files_set_aside: int
    sign_rates: pl.DataFrame
    leverage: pl.DataFrame
    pooled_leverage: pl.DataFrame = field(default_factory=pl.DataFrame)
    faulty_symbols: int = 0
    days_left_out: int = 0

    @property
    def exit_code(self) -> int:
        return 3 if self.files_set_aside or self.faulty_symbols else 0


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
        from levpanel.formats.transform import check_transform  # DuckDB is slow to import

        check_transform(sql)
    if (known := known_places(settings.store)) is not None:
        for archive in settings.archive:
            check_archive(archive, known)
    pruning = Pruning(settings.archive) if settings.prune else None
    return Prepared(market, universe, splits, exclusions, pruning)


def run_steps(
    settings: Settings, executor: Executor, prepared: Prepared | None = None
) -> RunResult:
    """`prepared` is the result of `prepare`, where the caller has it already."""
    started = _now()
    reading = settings.reading
    market, universe, splits, exclusions, pruning = prepared or prepare(settings)
    panels = Panels(settings.days_per_year, settings.ewma_span, splits, settings.bad_prices)

    with open_for_writing(settings.store) as store:
        memo = Memo(store)
        with memo.timed("days"):
            stored = read_stored(store)
            listing = partial(list_archives, settings.archive, stored.ledger.files)
            listed = executor.call("list-files", listing)
            ingest = Ingest(reading, market, executor, settings.overwritten, pruning)
            update = ingest.update(stored.ledger, listed)
            ledger = update.ledger
            stored.check_rebuilt(ledger)
        refuse_set_aside(ledger, settings)
        check_columns(ledger, stored.ledger, settings)

        with memo.timed("checks"):
            chosen = select_days(ledger, universe, settings)
            wanted, excluded = exclude_days(chosen, exclusions, settings)
            screened = screen(ledger, wanted, reading, market)
            refuse_faults(screened, settings)
            reviewed = panels.review(screened.judged)
        days, left_out = reviewed.days, screened.left_out

        (panel,) = memo.step(
            "panel",
            [screened.kept, *panels.inputs],
            lambda: [
                executor.call("build-panel", lambda: contract("panel").conform(panels.build(days)))
            ],
            ["panel"],
        )
        companies = companies_table(chosen, panel, universe)
        with memo.timed("quality"):
            facts = Facts(
                ledger,
                days,
                reading,
                market,
                panel,
                left_out,
                companies["symbol"],
                splits,
                exclusions,
                excluded,
                reviewed,
            )
            quality = executor.call("check-quality", partial(quality_table, facts, screened.faults))

        tables = vars(ledger) | {"panel": panel, "companies": companies, "quality": quality}
        with_bars = companies.join(days, on="symbol", how="semi", maintain_order="left")
        tables |= estimate_tables(panel, with_bars, settings, memo, executor)
        tables |= rolling_tables(screened.kept, panels, settings, memo, executor)

        counts = _counts(ledger, update.read, left_out)
        executor.call(
            "publish",
            partial(
                _publish, store, tables, memo, settings, started, counts | as_record(update.removed)
            ),
        )
        return RunResult(
            settings.store,
            store.run_id,
            sign_rates=tables["sign_rates"],
            leverage=tables["leverage"],
            pooled_leverage=tables["pooled_leverage"],
            **counts,
        )


def _counts(ledger: Ledger, read: set[str], left_out: pl.DataFrame) -> dict[str, int]:
    return {
        "files_read": len(read),
        "files_unchanged": len(set(ledger.files.filter(status="read")["file"]) - read),
        "files_set_aside": ledger.files.filter(status="set_aside").height,
        "faulty_symbols": left_out["symbol"].n_unique(),
        "days_left_out": left_out.height,
    }


def _publish(
    store: Writer,
    tables: Tables,
    memo: Memo,
    settings: Settings,
    started: datetime,
    facts: Mapping[str, object],
) -> None:
    with memo.timed("write"):
        digests = store.stage(tables)
    record = {
        **facts,
        "run_id": store.run_id,
        "started_at": started,
        "finished_at": _now(),
        "version": levpanel.__version__,
        "libraries": json.dumps(versions() | {"python": platform.python_version()}),
        "settings": settings.model_dump_json(),
        "step_seconds": json.dumps(memo.seconds),
        "steps_reused": json.dumps(memo.reused),
        "files_gone": tables["files"].filter(status="gone").height,
        "n_companies": tables["panel"]["symbol"].n_unique(),
        "n_days": tables["panel"].height,
        "n_findings": tables["quality"].height,
    }
    runs = contract("runs").conform(store.read("runs"), pl.DataFrame([record]))
    store.publish(digests | store.stage({"runs": runs}), memo.keys)


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
