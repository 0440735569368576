"""The numbers that the page's script draws, packed to keep 5,000 companies under 10 MB."""

import base64
import json
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from levpanel.estimators.base import series_of
from levpanel.estimators.state_space.fit import fit_state_space
from levpanel.report.findings import company_findings
from levpanel.report.verdict import lead_proxy
from levpanel.store.layout import Snapshot

_BUDGET_BYTES = 8_500_000
_MOST_POINTS, _FEWEST_POINTS = 800, 12
_LINES = [f"{function}_{k}" for function in ("drift", "vv", "xv") for k in range(3)]
_MOST_DAYS, _MOST_COMPANIES = 100_000, 100
"""The report refits up to this much, which takes under a second."""


def page_data(snapshot: Snapshot) -> dict[str, Any]:
    """Gather the page's data. Tables go column by column, in the order of `companies`."""
    companies = snapshot.read("companies")
    leverage, fits = snapshot.read("leverage"), snapshot.read("fits")
    symbols = companies.select("symbol")

    def columns(table: pl.DataFrame, *names: str) -> dict[str, list[Any]]:
        rows = symbols.join(table, on="symbol", how="left", maintain_order="left").select(names)
        # The page rounds what it prints once more, so that needs digits to spare.
        printed = pl.selectors.starts_with("rho")
        drawn = pl.selectors.float() - printed
        rows = rows.with_columns(printed.round(5), drawn.round_sig_figs(3))
        return {column.name: column.to_list() for column in rows if column.count()}

    def by_proxy(table: pl.DataFrame, *names: str) -> dict[str, Any]:
        return {
            part[0, "proxy"]: columns(part, *names)
            for part in table.sort("proxy").partition_by("proxy")
        }

    lead = lead_proxy(leverage, "rho") or lead_proxy(fits, "rho_xi") or "gk"
    drawn = list(dict.fromkeys([lead, "gk", "ewma_gk"]))
    ranges, dates = _ranges(snapshot, sorted({*fits["proxy"], *drawn}))
    fits = pl.concat(
        [fits.clear().with_columns(low=0.0, high=0.0)]
        + [
            part.join(
                ranges.select("symbol", low=f"{proxy} low", high=f"{proxy} high"),
                on="symbol",
                how="left",
            )
            for (proxy,), part in fits.partition_by("proxy", as_dict=True).items()
        ]
    )
    data: dict[str, Any] = {
        "companies": columns(companies, "symbol", "name", "sector", "n_days"),
        "leverage": by_proxy(leverage, "status", "model", "rho", "rho_low", "rho_high", "rho_xi"),
        "fits": by_proxy(fits, "status", "rho_corr", "low", "high", *_LINES),
        "proxy": lead,
        "rolling": _rolling(snapshot),
        "findings": company_findings(snapshot, symbols),
    }
    shown = ["close", *(proxy for proxy in drawn if ranges[f"{proxy} low"].count())]
    refitted = most_precise(leverage, lead)
    room = _BUDGET_BYTES - len(json.dumps(data, separators=(",", ":")))
    axis = _axis(dates, room / (symbols.height * len(shown) + refitted.height))
    values = _packed(_panels(snapshot, shown), axis, symbols, shown)
    if refitted.height:
        panel = filtered_variance(snapshot, refitted)
        values |= _packed([panel], axis, refitted.select("symbol"), ["filtered"])
    return data | {
        "series": {"dates": axis.labels, "stride": axis.stride, "values": values},
        "refitted": [symbols["symbol"].index_of(symbol) for symbol in refitted["symbol"]],
    }


def _panels(snapshot: Snapshot, names: list[str]) -> Iterator[pl.DataFrame]:
    return (
        snapshot.read("panel", ["symbol", "date", *names], bucket) for bucket in snapshot.buckets
    )


def _ranges(snapshot: Snapshot, proxies: list[str]) -> tuple[pl.DataFrame, pl.Series]:
    """Return the 5% and 95% quantiles of each company's proxies, and the panel's dates."""
    ranges, dates = [], []
    for panel in _panels(snapshot, proxies):
        ends = (
            pl.col(proxy).quantile(share, "linear").alias(f"{proxy} {end}")
            for proxy in proxies
            for end, share in (("low", 0.05), ("high", 0.95))
        )
        ranges.append(panel.group_by("symbol").agg(ends))
        dates.append(panel["date"].unique())
    return pl.concat(ranges), pl.concat(dates).unique().sort()


class _Axis(NamedTuple):
    """The panel's dates. A point of a chart averages `stride` of them."""

    dates: pl.Series
    stride: int

    @property
    def points(self) -> int:
        return math.ceil(len(self.dates) / self.stride)

    @property
    def labels(self) -> list[str]:
        return self.dates.gather_every(self.stride).cast(pl.String).to_list()


def _axis(dates: pl.Series, bytes_per_series: float) -> _Axis:
    room = (bytes_per_series - 16) * 3 / 4  # less its two ends, and in base 64
    points = int(min(max(room, _FEWEST_POINTS), _MOST_POINTS))
    return _Axis(dates, max(math.ceil(len(dates) / points), 1))


def _packed(
    panels: Iterable[pl.DataFrame], axis: _Axis, symbols: pl.DataFrame, names: list[str]
) -> dict[str, Any]:
    """Pack each of the columns `names` as the series of `symbols`, one after another.

    A point is one byte: 0 if it is missing, or else its place on a log scale between the series'
    lowest and highest value.
    """
    means = pl.concat(
        panel.select("symbol", *names, point=axis.dates.search_sorted(panel["date"]) // axis.stride)
        .group_by("symbol", "point")
        .mean()
        .join(symbols.with_row_index("row"), on="symbol")
        .drop("symbol")
        for panel in panels
    )
    packed = {}
    for name in names:
        # A flat day's floor of 1e-12 would take up the whole scale.
        value = pl.col(name).clip(lower_bound=pl.col(name).median().over("row") / 100).log()
        known = means.drop_nulls(name).select("row", "point", value=value)
        low, high = ((end("value").over("row") * 100) for end in (pl.min, pl.max))
        known = known.with_columns(low=low.floor() / 100, high=high.floor() / 100 + 0.01)
        level = known.select((pl.col("value") - pl.col("low")) / (pl.col("high") - pl.col("low")))
        grid = np.zeros((symbols.height, axis.points), np.uint8)
        ends = np.zeros((symbols.height, 2))
        rows = known["row"].to_numpy()
        grid[rows, known["point"].to_numpy()] = 1 + np.rint(254 * level.to_series().to_numpy())
        ends[rows] = known["low", "high"].to_numpy()
        packed[name] = {
            "points": base64.b64encode(grid.tobytes()).decode(),
            "ends": ends.round(2).tolist(),
        }
    return packed


def _rolling(snapshot: Snapshot) -> dict[str, dict[str, list[Any]]]:
    fits = snapshot.read("rolling_leverage", ["window_end", "proxy", "rho"])
    medians = fits.group_by("window_end", "proxy").agg(pl.median("rho"))
    views = {"rho": medians, "negative_rate": snapshot.read("rolling_sign_rates")}
    rolling: dict[str, dict[str, list[Any]]] = {}
    for name, table in views.items():
        for part in table.drop_nulls(name).sort("proxy", "window_end").partition_by("proxy"):
            thinned = part.reverse().gather_every(math.ceil(part.height / _MOST_POINTS)).reverse()
            points = thinned.select(pl.col("window_end").cast(pl.String), pl.col(name).round(3))
            rolling.setdefault(name, {})[part[0, "proxy"]] = points.rows()
    return rolling


def most_precise(leverage: pl.DataFrame, proxy: str) -> pl.DataFrame:
    """Choose the fits with the narrowest intervals, up to 100 companies or 100,000 days."""
    fits = leverage.filter(proxy=proxy).drop_nulls("rho")
    ranked = fits.sort(pl.col("rho_high") - pl.col("rho_low"), "symbol", nulls_last=True)
    days_before = pl.col("n_days").cum_sum() - pl.col("n_days")
    return ranked.filter(days_before < _MOST_DAYS).head(_MOST_COMPANIES)


def filtered_variance(snapshot: Snapshot, fits: pl.DataFrame) -> pl.DataFrame:
    """Fit some companies again for their filtered variance, which no table holds.

    The result has symbol, date and `filtered`, on the scale of the fits' proxy.
    """
    dt = 1 / json.loads(snapshot.read("runs", ["settings"])[-1, 0])["days_per_year"]
    models, proxy = dict(fits["symbol", "model"].iter_rows()), fits[0, "proxy"]
    panel = pl.concat(
        snapshot.read("panel", ["symbol", "date", "open", "segment", proxy], bucket).filter(
            pl.col("symbol").is_in(list(models))
        )
        for bucket in snapshot.buckets
    )
    series, days = series_of(panel, proxy)
    filtered = np.full(days.height, np.nan)
    for start, stop in pairwise(series.bounds.tolist()):
        company = slice(start, stop)
        fit = fit_state_space(
            series.log_price[company],
            series.variance[company],
            dt,
            segments=series.segment[company],
            model=models[days[start, "symbol"]],
        )
        filtered[company] = fit.variance * fit.multiple
    return days.select("symbol", "date", pl.Series("filtered", filtered, nan_to_null=True))
