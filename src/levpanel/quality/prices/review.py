"""Applying the verdicts on prices to the days that go to the panel. Stored days stay as read."""

from dataclasses import asdict, dataclass

import numpy as np
import polars as pl

from levpanel.daily.versions import SUMMARY
from levpanel.quality.prices.splits import later_splits
from levpanel.quality.prices.verdicts import Verdicts, verdicts_on

_c = pl.col
_VERDICT = pl.Schema(
    {
        "kind": pl.String(),
        "day": pl.Int64(),
        "size": pl.Float64(),
        "time": pl.Int64(),
        "count": pl.Int64(),
    }
)


@dataclass(frozen=True)
class Review:
    """The days as the panel takes them, and why.

    Attributes:
        days: The judged days with their right prices. More may be `dropped`, and `step` is true
            where no return may be taken from the previous retained day.
        verdicts: The symbol and date of each `Verdict`, with its fields.
        applied: Whether the verdicts have changed the days, or are only to be reported.
        versions: The symbol and date of each day that a `version` stands in for, with its name.
    """

    days: pl.DataFrame
    verdicts: pl.DataFrame
    applied: bool
    versions: pl.DataFrame


def review(days: pl.DataFrame, splits: pl.DataFrame | None = None, apply: bool = True) -> Review:
    """`days` are judged, and sorted by symbol and date. Each symbol is reviewed on its own."""
    days = _with_opens(days)
    rows = days["dropped"].is_null().arg_true()
    retained = days.select(
        "symbol", "date", "bars", "active", "span", "bar_length", "cover", "is_daily", "open",
        "high", "low", "close", "volume", "daily_ratio", "repeats", "levels", "rv", "medrv",
    )  # fmt: skip
    retained = retained if len(rows) == days.height else retained[rows]
    verdicts = verdicts_on(retained, later_splits(retained, splits))

    found = pl.DataFrame([asdict(verdict) for verdict in verdicts.found], _VERDICT)
    found = retained["symbol", "date"][found["day"]].hstack(found.drop("day"))
    days = _applied(days, rows, verdicts) if apply else days.with_columns(step=False)
    names = {day: version.name for day, version in verdicts.versions.items() if apply}
    versions = retained["symbol", "date"][pl.Series(list(names), dtype=pl.Int64)]
    versions = versions.with_columns(version=pl.Series(list(names.values()), dtype=pl.String))
    return Review(days, found, apply, versions)


def _with_opens(days: pl.DataFrame) -> pl.DataFrame:
    """A daily bar without an open takes the previous close, as far as its range allows."""
    lacks = _c("is_daily") & (_c("no_open") > 0) & (_c("open") == _c("close"))
    if not days.select(lacks.any()).item():
        return days
    before = _c("close").shift().forward_fill().over("symbol").clip("low", "high")
    return days.with_columns(open=pl.coalesce(pl.when(lacks).then(before), "open"))


def _applied(days: pl.DataFrame, rows: pl.Series, verdicts: Verdicts) -> pl.DataFrame:
    """`rows` has the row in `days` of each retained day."""
    changed = sorted(verdicts.versions)
    if changed:
        days = days.with_columns(
            days[name]
            .clone()
            .scatter(rows[changed], [verdicts.versions[day].values.get(name) for day in changed])
            for name in SUMMARY
        )
    bad = verdicts.days("bad_day")
    if bad:
        days = days.with_columns(days["dropped"].clone().scatter(rows[bad], "bad_day"))

    # A step on a day that is dropped falls to the next one that stands.
    standing = np.delete(np.arange(len(rows)), bad)
    at = np.searchsorted(standing, verdicts.days("split", "level_change", "sources_disagree"))
    step = np.zeros(days.height, np.bool_)
    step[rows.to_numpy()[standing[at[at < len(standing)]]]] = True
    return days.with_columns(step=step)
