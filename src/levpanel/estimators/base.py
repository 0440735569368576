"""What an estimator declares, and what it gets to work on.

An estimator is a file in schemas/estimators/, which declares its tables, and a module with a
function `steps(settings)`, which yields a `Step` for each proxy. All else follows from those two:
its name in --estimator, sharding, reuse, rolling windows, SQL and the data dictionary.

    def steps(settings: LibrarySettings) -> Iterator[Step]:
        for proxy in settings.leverage_proxy:
            yield for_each_company("levels", proxy, mean_level, settings.days_per_year)

    def mean_level(days: pl.DataFrame, proxy: str, year: float) -> pl.DataFrame:
        return days.group_by("symbol").agg(daily_variance=pl.median(proxy) / year)

A step that needs more than each company by itself works on a `Panel`, which keeps the days in
shards. Results must not depend on how the companies are sharded.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import polars as pl
from numpy.typing import NDArray

from levpanel.estimators.series import Series
from levpanel.executor import Direct, Executor, Rows, threads
from levpanel.panel.columns import company_bounds, floats
from levpanel.quality.overnight import follows_hole
from levpanel.settings import LibrarySettings
from levpanel.tables.contracts import contract, estimators

T = TypeVar("T")
CompanyRows = Callable[[pl.DataFrame, str, Any], pl.DataFrame]
"""From some companies' days, a proxy and the parameters to a row for each of those companies."""

_FIXED_POINT = 2.0**60
"""Sums by date are taken in whole numbers of so small a part, so that their order cannot matter."""


@dataclass(frozen=True)
class Panel:
    """One proxy's days, in shards that keep each company whole and in order of date.

    Its methods call `function(days, proxy, *arguments)` on every shard that has days, perhaps on
    another machine. So the function must be defined at the top of a module.

    Attributes:
        dates: All dates of the panel, in order.
        companies: Each company's `symbol`, `sector` and `n_days`, which can be 0.
        earlier: The tables that earlier steps have made from this proxy, by name.
        keep: Puts rows aside until they are needed again.
    """

    proxy: str
    shards: Sequence[Rows]
    dates: pl.Series
    companies: pl.DataFrame
    executor: Executor
    keep: Callable[[pl.DataFrame], Rows]
    earlier: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def map(self, name: str, function: Callable[..., T], *arguments: Any) -> list[T]:
        """Each shard's result, which should be no larger than a row for each company or date."""
        return [result for result in self._each(name, function, *arguments) if result is not None]

    def derive(self, name: str, function: Callable[..., pl.DataFrame], *arguments: Any) -> "Panel":
        """A panel of the rows that the function gives, such as one for each company and day.

        The rows stay with their shards. A step can work on them further, or give them as a table.
        """
        kept = self._each(name, _keep_rows, self.keep, function, *arguments)
        return replace(self, shards=[rows or pl.DataFrame for rows in kept])

    def sums_by_date(
        self, name: str, function: Callable[..., pl.DataFrame], *arguments: Any
    ) -> pl.DataFrame:
        """The sum over all companies of each column that the function gives beside `date`.

        NULL and NaN count as zero. Each term is rounded to 1e-18, and the sums must be under 1e20.
        """
        shards = self.map(name, _exact_sums, function, *arguments)
        if not shards:
            return pl.DataFrame(schema={"date": pl.Date})
        sums = pl.concat(shards).group_by("date").sum().sort("date")
        return sums.with_columns(pl.exclude("date").cast(pl.Float64) / _FIXED_POINT)

    def _each(self, name: str, function: Callable[..., T], *arguments: Any) -> list[T | None]:
        task = f"{name}-{self.proxy}"
        return self.executor.map(task, _on_shard, self.shards, self.proxy, function, arguments)


def _on_shard(
    shard: Rows, proxy: str, function: Callable[..., T], arguments: Sequence[Any]
) -> T | None:
    days = shard()
    return function(days, proxy, *arguments) if days.height else None


def _keep_rows(
    days: pl.DataFrame,
    proxy: str,
    keep: Callable[[pl.DataFrame], Rows],
    function: Callable[..., pl.DataFrame],
    *arguments: Any,
) -> Rows:
    return keep(function(days, proxy, *arguments))


def _exact_sums(
    days: pl.DataFrame, proxy: str, function: Callable[..., pl.DataFrame], *arguments: Any
) -> pl.DataFrame:
    terms = pl.exclude("date").cast(pl.Float64).fill_nan(None) * _FIXED_POINT
    return function(days, proxy, *arguments).group_by("date").agg(terms.cast(pl.Int128).sum())


class Summary(NamedTuple):
    """A table that sums up the companies' rows of another, also in each rolling window.

    `function(rows, *by)` gets those `columns`, and gives a row for each proxy and value of `by`.
    """

    table: str
    columns: tuple[str, ...]
    function: Callable[..., pl.DataFrame]


@dataclass(frozen=True)
class Step:
    """One proxy's rows of some tables. A run reuses them while the days and parameters stay.

    Attributes:
        estimate: From the panel and the parameters to each table's rows, as a frame or as a
            derived `Panel`. The column `proxy` is added, and a nullable column may be left out.
        parameters: All that the rows depend on, besides the panel. Its repr must show that.
        columns: Those of the panel that it needs besides symbol, date, open, segment and the proxy.
        company_rows: Gives the rows of the first table, for rolling windows.
        summary: What else rolling windows make of those rows.
    """

    tables: tuple[str, ...]
    proxy: str
    estimate: Callable[[Panel, Any], Sequence["pl.DataFrame | Panel"]]
    parameters: Any
    columns: tuple[str, ...] = ()
    company_rows: CompanyRows | None = None
    summary: Summary | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        """All the panel's columns that it gets."""
        return tuple(
            dict.fromkeys(("symbol", "date", "open", "segment", *self.columns, self.proxy))
        )

    def run(self, panel: Panel) -> dict[str, "pl.DataFrame | Panel"]:
        """Its tables by name. Those that are frames meet their contracts."""
        results = zip(self.tables, self.estimate(panel, self.parameters), strict=True)
        return {
            table: rows if isinstance(rows, Panel) else as_rows_of(table, self.proxy, rows)
            for table, rows in results
        }


def for_each_company(
    table: str, proxy: str, function: CompanyRows, parameters: Any, **more: Any
) -> Step:
    """The step of an estimator that needs nothing but each company's own days."""
    estimate = partial(_estimate_each_company, table, function)
    return Step((table,), proxy, estimate, parameters, company_rows=function, **more)


def _estimate_each_company(
    table: str, function: CompanyRows, panel: Panel, parameters: Any
) -> list[pl.DataFrame]:
    return [all_company_rows(table, panel, panel.map(table, function, parameters))]


def all_company_rows(table: str, panel: Panel, shards: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The shards' rows, and one for each company without days if the table has a `status`."""
    rules = contract(table)
    rows = [as_rows_of(table, panel.proxy, part) for part in shards]
    if "status" in rules.schema:
        symbols = panel.companies.filter(n_days=0).select("symbol")
        short = symbols.with_columns(n_days=0, status=pl.lit("too_short"))
        rows.append(
            as_rows_of(table, panel.proxy, short).with_columns(pl.col(pl.Boolean).fill_null(False))
        )
    return rules.conform(*rows)


def as_rows_of(table: str, proxy: str, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows as the table's contract has them, with NULL in the columns that they lack."""
    rules = contract(table)
    if rows.is_empty():
        return rules.conform()
    lacking = (pl.lit(None).alias(name) for name in rules.schema if name not in rows)
    return rules.conform(rows.with_columns(lacking).with_columns(proxy=pl.lit(proxy)))


def chosen_steps(settings: LibrarySettings) -> Iterator[Step]:
    """The steps of the chosen estimators, in their order."""
    for name, estimator in estimators().items():
        if name in settings.estimator:
            yield from import_module(f"levpanel.estimators.{estimator.module}").steps(settings)


def estimate_in_memory(
    steps: Sequence[Step], days: pl.DataFrame, companies: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """Every table of estimates, from a whole panel in order of symbol and date."""
    dates = days["date"].unique().sort()
    made: dict[str, dict[str, pl.DataFrame]] = defaultdict(dict)  # by proxy, and then by table
    for step in steps:
        shards = split(days.select(step.inputs).clone, threads())
        panel = Panel(step.proxy, shards, dates, companies, Direct(), _held, made[step.proxy])
        for table, rows in step.run(panel).items():
            if isinstance(rows, Panel):
                pieces = (as_rows_of(table, step.proxy, shard()) for shard in rows.shards)
                rows = contract(table).conform(*pieces)
            made[step.proxy][table] = rows
    return joined_tables(made.values())


def _held(rows: pl.DataFrame) -> Rows:
    return rows.clone


def joined_tables(proxies: Collection[Mapping[str, pl.DataFrame]]) -> dict[str, pl.DataFrame]:
    """The tables of all estimators, from each proxy's rows. Those of no step are empty."""
    return {
        table: contract(table).conform(*(made[table] for made in proxies if table in made))
        for estimator in estimators().values()
        for table in estimator.tables
    }


def split(rows: Rows, count: int) -> list[Rows]:
    """So many shards of the rows, which keep each company whole."""
    return [partial(_shard, rows, number, count) for number in range(count)]


def _shard(rows: Rows, number: int, count: int) -> pl.DataFrame:
    return rows().filter(pl.col("symbol").rle_id() % count == number)


def series_of(panel: pl.DataFrame, proxy: str) -> tuple[Series, pl.DataFrame]:
    """A proxy's days as arrays for a fit, and the symbol and date of each of them.

    Every symbol of `panel` is a company of the series, even one that has no value of this proxy.
    """
    known = panel[proxy].is_not_null()
    bounds = pl.concat([pl.Series([0]), known.cum_sum().cast(pl.Int64)]).gather(
        company_bounds(panel)
    )
    days = panel.select("symbol", "date", "open", "segment", variance=proxy).filter(known)
    # Days without this proxy can leave a hole that the panel itself does not have.
    joined = (pl.col("segment").diff() == 0) & ~follows_hole()
    segment = days.select((~joined).fill_null(True).cum_sum().cast(pl.Int64)).to_series()
    series = Series(
        floats(days, pl.col("open").log()),
        floats(days, "variance"),
        segment.to_numpy(writable=True),
        bounds.to_numpy(writable=True),
    )
    return series, days.select("symbol", "date")


def by_symbol(days: pl.DataFrame, columns: Mapping[str, NDArray[Any]]) -> pl.DataFrame:
    """A row for each company of `days`, from the arrays that a fit of its series has given."""
    results = (
        pl.Series(name, values.tolist() if values.dtype == object else values, nan_to_null=True)
        for name, values in columns.items()
    )
    return pl.DataFrame([days["symbol"].unique(maintain_order=True), *results])
