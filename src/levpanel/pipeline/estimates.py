"""From the panel to the tables of estimates, a proxy at a time and in shards of companies."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any, TypeVar

import duckdb
import numpy as np
import polars as pl
from numpy.typing import NDArray

from levpanel.bundled import bundled
from levpanel.estimators.series import Series
from levpanel.estimators.state_space.fit import as_columns, fit_each, fit_state_spaces
from levpanel.estimators.weak_form.fit import WeakForm, fit_weak_forms
from levpanel.estimators.weak_form.sign_flip import NegativeCounts, count_negatives
from levpanel.executor import Workers, threads
from levpanel.panel.columns import series_of
from levpanel.pipeline.memo import Memo, key_of
from levpanel.pipeline.pooled import SectorSums, pooled_rows, sector_sums
from levpanel.settings import Settings
from levpanel.store.draft import Draft
from levpanel.store.parts import Bucket
from levpanel.store.spill import Rows
from levpanel.tables.contracts import contract

T = TypeVar("T")
Tables = dict[str, pl.DataFrame]

INPUTS = ("symbol", "date", "open", "segment")
_SHARD_DAYS = 100_000
_INFLUENTIAL_DATES = 10


@dataclass(frozen=True)
class Estimate:
    """One estimator on one proxy, and the table that its rows go to."""

    table: str
    proxy: str
    fit: Callable[[Series], dict[str, NDArray[Any]]]
    parameters: object

    def __call__(self, panel: pl.DataFrame) -> pl.DataFrame:
        return self.rows(panel, self.fit(series_of(panel, self.proxy)[0]))

    def rows(self, panel: pl.DataFrame, columns: dict[str, NDArray[Any]]) -> pl.DataFrame:
        """The results of the panel's companies, as rows of the table."""
        results = (
            pl.Series(name, values.tolist() if values.dtype == object else values, nan_to_null=True)
            for name, values in columns.items()
        )
        return self._completed(
            pl.DataFrame([panel["symbol"].unique(maintain_order=True), *results])
        )

    def too_short(self, symbols: pl.Series) -> pl.DataFrame:
        """The rows of symbols that have no day in the panel."""
        rows = symbols.to_frame().with_columns(n_days=0, status=pl.lit("too_short"))
        return self._completed(rows).with_columns(pl.col(pl.Boolean).fill_null(False))

    def _completed(self, rows: pl.DataFrame) -> pl.DataFrame:
        blank = contract(self.table).schema.to_frame()
        return pl.concat(
            [blank, rows.with_columns(proxy=pl.lit(self.proxy))], how="diagonal_relaxed"
        )


def chosen_estimates(settings: Settings) -> Iterator[Estimate]:
    method = _weak_form(settings)
    if "weak-form" in settings.estimator:
        for proxy in settings.proxy:
            yield Estimate("fits", proxy, partial(fit_weak_forms, method=method), method)
    if "state-space" in settings.estimator:
        fit = partial(fit_state_spaces, dt=method.dt, model=settings.leverage_model)
        for proxy in settings.leverage_proxy:
            yield Estimate("leverage", proxy, fit, fit.keywords)


def _weak_form(settings: Settings) -> WeakForm:
    dt = 1 / settings.days_per_year
    return WeakForm(dt, settings.kernels, settings.bandwidth, settings.degree, settings.solver)


@dataclass(frozen=True)
class StagedPanel:
    """The panel in the draft, and what crosses its buckets."""

    draft: Draft
    sizes: dict[Bucket, int]  # in days
    dates: pl.Series
    digests: dict[str, list[str]]  # for each proxy, those of the buckets' INPUTS with it

    def shards(self, proxy: str, workers: Workers) -> list[Rows]:
        """Pieces that keep each company whole: the buckets, cut up where they are few or large."""
        least = -(-threads() // len(self.sizes))
        shards: list[Rows] = []
        for bucket, size in self.sizes.items():
            count = max(least, size // _SHARD_DAYS) if size else 0
            load = partial(self.draft.read, "panel", bucket, [*INPUTS, proxy])
            shards += (partial(_piece, load, number, count) for number in range(count))
        return shards if workers.reach_the_store else [shard().clone for shard in shards]


def _piece(load: Rows, number: int, count: int) -> pl.DataFrame:
    panel = load()
    return panel.filter(pl.col("symbol").rle_id() % count == number)


def _on(shard: Rows, work: Callable[[pl.DataFrame], T]) -> T | None:
    panel = shard()
    return work(panel) if panel.height else None


def estimate_tables(
    panel: StagedPanel, companies: pl.DataFrame, settings: Settings, memo: Memo, workers: Workers
) -> Tables:
    """Each of `companies` gets a row in `fits` and `leverage`, even one without a retained day."""
    sectors, dates = dict(companies["symbol", "sector"].iter_rows()), panel.dates
    dayless = companies.filter(n_days=0)["symbol"]
    parts: dict[str, list[pl.DataFrame]] = defaultdict(list)

    def each_shard(name: str, proxy: str, work: Callable[[pl.DataFrame], T]) -> list[T]:
        tasks = [partial(_on, shard, work) for shard in panel.shards(proxy, workers)]
        return [done for done in workers.executor.map(f"{name}-{proxy}", tasks) if done is not None]

    def fit(estimate: Estimate) -> list[pl.DataFrame]:
        rows = each_shard("fits", estimate.proxy, estimate)
        return [pl.concat([*rows, estimate.too_short(dayless)])]

    def fit_and_pool(estimate: Estimate) -> list[pl.DataFrame]:
        work = partial(_leverage, estimate, settings, sectors, dates)
        results = each_shard("leverage", estimate.proxy, work)
        rows = pl.concat([*(rows for rows, _ in results), estimate.too_short(dayless)])
        return [rows, pooled_rows(rows, sectors, [sums for _, sums in results])]

    def infer(fits: pl.DataFrame, proxy: str) -> list[pl.DataFrame]:
        rate = sign_rates(fits)
        if not (settings.draws and rate["n_companies"].sum()):
            return [rate.with_columns(p_value=None), pl.DataFrame()]
        test = partial(_count, proxy, dates, _weak_form(settings), settings.draws, settings.seed)
        counts = reduce(operator.add, each_shard("sign-flips", proxy, test))
        influence = _influence(counts, dates, rate["n_companies"].item())
        return [
            rate.with_columns(p_value=counts.p_value),
            influence.with_columns(proxy=pl.lit(proxy)),
        ]

    def step(
        names: list[str], needs: list[object], work: Callable[[], list[pl.DataFrame]], proxy: str
    ) -> None:
        for name, rows in zip(names, memo.step(needs, work, names, proxy), strict=True):
            parts[name].append(rows)

    for estimate in chosen_estimates(settings):
        proxy = estimate.proxy
        key = key_of(panel.digests[proxy], dayless.to_list(), estimate.parameters)
        if estimate.table == "fits":
            step(["fits"], [key], partial(fit, estimate), proxy)
            test = partial(infer, parts["fits"][-1], proxy)
            step(["sign_rates", "influence"], [key, settings.draws, settings.seed], test, proxy)
        else:
            work = partial(fit_and_pool, estimate)
            step(["leverage", "pooled_leverage"], [key, sectors], work, proxy)
    names = ["fits", "sign_rates", "influence", "leverage", "pooled_leverage"]
    return {name: contract(name).conform(*parts[name]) for name in names}


def sign_rates(fits: pl.DataFrame, *by: str) -> pl.DataFrame:
    """The sign rate, as sql/sign_rate.sql defines it, for each proxy and each value of `by`."""
    groups = ", ".join([*by, "proxy"])
    with _with_sign_rate().cursor() as db:
        db.register("fits", fits.select(*by, "proxy", "status", "rho_corr").fill_nan(None))
        rates = f"SELECT {groups}, unnest(sign_rate(status, rho_corr)) FROM fits GROUP BY {groups}"
        return pl.DataFrame(db.sql(rates).pl())


@cache
def _with_sign_rate() -> duckdb.DuckDBPyConnection:
    """An empty database with the macro. Opening one takes longer than the query."""
    db = duckdb.connect(config={"threads": 1})
    return db.execute((bundled("sql") / "sign_rate.sql").read_text("utf-8"))


def _leverage(
    estimate: Estimate,
    settings: Settings,
    sectors: dict[str, str | None],
    dates: pl.Series,
    panel: pl.DataFrame,
) -> tuple[pl.DataFrame, SectorSums]:
    series, days = series_of(panel, estimate.proxy)
    fits = fit_each(series, 1 / settings.days_per_year, settings.leverage_model)
    rows = estimate.rows(panel, as_columns(fits))
    return rows, sector_sums(fits, map(sectors.get, rows["symbol"]), days["date"], dates)


def _count(
    proxy: str, dates: pl.Series, method: WeakForm, draws: int, seed: int, panel: pl.DataFrame
) -> NegativeCounts:
    series, days = series_of(panel, proxy)
    numbers = dates.search_sorted(days["date"]).to_numpy().astype(np.int64)
    return count_negatives(series, numbers, len(dates), method, draws, seed)


def _influence(counts: NegativeCounts, dates: pl.Series, companies: int) -> pl.DataFrame:
    change = counts.without - counts.observed
    ranked = np.argsort(-np.abs(change), kind="stable")[:_INFLUENTIAL_DATES]
    ranked = ranked[change[ranked] != 0]
    return pl.DataFrame(
        {
            "date": dates.gather(ranked),
            "rate_without": counts.without[ranked] / companies,
            "change": change[ranked] / companies,
        }
    ).with_row_index("rank", offset=1)
