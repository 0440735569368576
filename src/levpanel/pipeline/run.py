"""A run: its steps and their order, written once for every executor."""

import json
import platform
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

import levpanel
from levpanel.archive.sessions import market_of
from levpanel.archive.splits import load_splits
from levpanel.archive.universe import load_universe
from levpanel.errors import LevpanelError
from levpanel.estimators.weak_form import WeakForm
from levpanel.pipeline import estimates
from levpanel.pipeline.executor import Executor
from levpanel.pipeline.ingest import Ingest, Ledger
from levpanel.pipeline.memo import Memo, versions
from levpanel.pipeline.quality import quality_table
from levpanel.pipeline.selection import companies_table, refuse_set_aside, select_days
from levpanel.pipeline.survey import check_archive, list_archives
from levpanel.proxies.alignment import contradiction
from levpanel.proxies.panel import build_panel
from levpanel.proxies.retention import judge
from levpanel.settings import Settings
from levpanel.store.contracts import contract
from levpanel.store.layout import is_store
from levpanel.store.writer import Writer, open_for_writing

Tables = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class RunResult:
    """What a run published."""

    store: Path
    run_id: int
    files_read: int
    files_unchanged: int
    files_set_aside: int
    sign_rates: pl.DataFrame

    @property
    def exit_code(self) -> int:
        return 3 if self.files_set_aside else 0


def check_ready(settings: Settings) -> None:
    """Raise for a mistake that shows before any work, so that nobody waits for a server first."""
    market_of(settings.reading)
    known = []
    if is_store(settings.store):
        with open_for_writing(settings.store) as store:
            known = store.read("files")["file"].to_list()
    for archive in settings.archive:
        check_archive(archive, known)


def run_steps(settings: Settings, executor: Executor) -> RunResult:
    started = _now()
    check_ready(settings)
    reading, market = settings.reading, market_of(settings.reading)
    universe, splits = _lists(settings)

    with open_for_writing(settings.store) as store:
        memo = Memo(store)
        with memo.timed("days"):
            old = Ledger(store.read("files"), store.read("holdings"), store.read("days"))
            listed = executor.call("list-files", partial(list_archives, settings.archive))
            ledger, read = Ingest(reading, market, executor, settings.prune).update(old, listed)
            del old
        refuse_set_aside(ledger, settings)

        with memo.timed("select"):
            days = judge(select_days(ledger, universe, settings))
            if found := contradiction(days, ledger.holdings, ledger.files, reading, market):
                raise LevpanelError(found.message)
        shape = settings.days_per_year, settings.ewma_span, splits

        def panel_step() -> pl.DataFrame:
            return contract("panel").conform(build_panel(days, *shape))

        panel = memo.step(
            "panel", [days, *shape], partial(executor.call, "build-panel", panel_step), "panel"
        )
        companies = companies_table(days, panel, universe)
        tables = vars(ledger) | {"panel": panel, "companies": companies}
        with memo.timed("quality"):
            checking = partial(
                quality_table, ledger, days, panel, companies["symbol"], splits, reading, market
            )
            tables["quality"] = executor.call("check-quality", checking)
        symbols = days["symbol"].unique()

        tables |= _estimate(panel, symbols, settings, memo, executor)
        counts = _file_counts(ledger, read)
        executor.call("publish", partial(_publish, store, tables, memo, settings, started, counts))
        return RunResult(settings.store, store.run_id, sign_rates=tables["sign_rates"], **counts)


def _lists(settings: Settings) -> tuple[pl.DataFrame | None, pl.DataFrame | None]:
    chosen, file = settings.universe, settings.splits
    universe = None if chosen is None else load_universe(chosen, settings.encoding)
    return universe, None if file is None else load_splits(file, settings.reading)


def _estimate(
    panel: pl.DataFrame, symbols: pl.Series, settings: Settings, memo: Memo, executor: Executor
) -> Tables:
    dt = 1 / settings.days_per_year
    method = WeakForm(dt, settings.kernels, settings.bandwidth, settings.degree, settings.solver)
    fit = partial(estimates.weak_form_fits, method=method)
    fits = []
    for proxy in settings.proxy:
        data = estimates.proxy_input(panel, proxy)
        work = partial(estimates.per_company, "fits", fit, data, symbols, proxy, executor)
        fits.append(memo.step("fits", [data, sorted(symbols), method], work, "fits", proxy))
    table = contract("fits").conform(*fits)
    rates = estimates.sign_rates(table).with_columns(p_value=None)
    return {"fits": table, "sign_rates": contract("sign_rates").conform(rates)}


def _file_counts(ledger: Ledger, read: set[str]) -> dict[str, int]:
    return {
        "files_read": len(read),
        "files_unchanged": len(set(ledger.files.filter(status="read")["file"]) - read),
        "files_set_aside": ledger.files.filter(status="set_aside").height,
    }


def _publish(
    store: Writer,
    tables: Tables,
    memo: Memo,
    settings: Settings,
    started: datetime,
    counts: dict[str, int],
) -> None:
    with memo.timed("write"):
        digests = store.stage(tables)
    record = counts | {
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
