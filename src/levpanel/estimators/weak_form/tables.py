"""The paper's estimator on a panel: the tables `fits`, `sign_rates` and `influence`."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce

import duckdb
import numpy as np
import polars as pl

from levpanel.bundled import bundled
from levpanel.estimators.base import Panel, Step, Summary, by_symbol, for_each_company, series_of
from levpanel.estimators.weak_form.fit import WeakForm, fit_weak_forms
from levpanel.estimators.weak_form.sign_flip import NegativeCounts, count_negatives
from levpanel.settings import LibrarySettings

_INFLUENTIAL_DATES = 10


@dataclass(frozen=True)
class SignTest:
    method: WeakForm
    draws: int
    seed: int


def steps(settings: LibrarySettings) -> Iterator[Step]:
    """Fit each company, and then test the share of negative correlations."""
    dt = 1 / settings.days_per_year
    method = WeakForm(dt, settings.kernels, settings.bandwidth, settings.degree, settings.solver)
    test = SignTest(method, settings.draws, settings.seed)
    rates = Summary("sign_rates", ("status", "rho_corr"), sign_rates)
    for proxy in settings.proxy:
        yield for_each_company("fits", proxy, fit_companies, method, summary=rates)
        yield Step(("sign_rates", "influence"), proxy, _test_signs, test)


def fit_companies(days: pl.DataFrame, proxy: str, method: WeakForm) -> pl.DataFrame:
    return by_symbol(days, fit_weak_forms(series_of(days, proxy)[0], method))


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


def _test_signs(panel: Panel, test: SignTest) -> list[pl.DataFrame]:
    rate = sign_rates(panel.earlier["fits"])
    companies = int(rate["n_companies"].sum())
    if not (test.draws and companies):
        return [rate, pl.DataFrame()]
    counts = reduce(operator.add, panel.map("sign-flips", _count_negatives, panel.dates, test))
    return [rate.with_columns(p_value=counts.p_value), _influence(counts, panel.dates, companies)]


def _count_negatives(
    days: pl.DataFrame, proxy: str, dates: pl.Series, test: SignTest
) -> NegativeCounts:
    series, known = series_of(days, proxy)
    numbers = dates.search_sorted(known["date"]).to_numpy().astype(np.int64)
    return count_negatives(series, numbers, len(dates), test.method, test.draws, test.seed)


def _influence(counts: NegativeCounts, dates: pl.Series, companies: int) -> pl.DataFrame:
    """The dates without whose returns the sign rate changes most."""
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
