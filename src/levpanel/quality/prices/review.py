"""The price review: acting on the verdicts on the retained days.

Stored days stay as they were read. Only the days that go on to the panel are changed.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.jumps import DayBars
from levpanel.measures.realized import MEASURES
from levpanel.quality.prices.verdicts import Verdicts
from levpanel.read.parse.columns import PRICES

_MENDED = ("bars", *PRICES, "volume", *MEASURES)
_VERDICTS = pl.Schema(
    {
        "kind": pl.String,
        "day": pl.Int64,
        "size": pl.Float64,
        "time": pl.Int64,
        "count": pl.Int64,
        "proved": pl.Boolean,
    }
)
_c = pl.col


@dataclass(frozen=True)
class Review:
    """The days as the panel takes them, and why.

    Attributes:
        days: The judged days with their right prices. More may be `dropped`, and `new_level` is
            true where no return may be taken from the previous retained day.
        verdicts: The symbol and date of each `Verdict`, with its fields.
        applied: Whether the verdicts have changed the days, or are only to be reported.
        mended: The symbol, the date and the bars of each day that was mended from its bars.
    """

    days: pl.DataFrame
    verdicts: pl.DataFrame
    applied: bool
    mended: list[tuple[str, object, DayBars]]


def review(
    days: pl.DataFrame, splits: pl.DataFrame | None, market: pl.DataFrame, apply: bool
) -> Review:
    """Review judged days in order of symbol and date. `market` has all symbols' `market_moves`."""
    is_retained = _c("dropped").is_null()
    seams = _c("seam").is_not_null().cum_sum()  # that of a dropped day falls to the next
    after_seam = seams > pl.when(is_retained).then(seams).forward_fill().shift(fill_value=0)
    days = _with_opens(days).with_columns(new_level=after_seam.fill_null(False))
    rows = days["dropped"].is_null().arg_true()
    retained = days if len(rows) == days.height else days[rows]
    judged = Verdicts(retained, splits, market)
    verdicts = pl.DataFrame(judged.found, _VERDICTS, orient="row")
    verdicts = retained[KEY][verdicts["day"]].hstack(verdicts.drop("day"))
    if not apply:
        return Review(days, verdicts, False, [])

    changed = sorted(judged.mended)
    for name in _MENDED if changed else ():
        stays = retained[name].gather(changed).to_list()
        values = [
            judged.mended[day].values.get(name, old)
            for day, old in zip(changed, stays, strict=True)
        ]
        days = days.with_columns(days[name].clone().scatter(rows[changed], values))
    bad = sorted(judged.bad)
    if bad:
        days = days.with_columns(days["dropped"].clone().scatter(rows[bad], "bad_day"))
    # A change of unit before a day that is dropped falls to the next one that stands.
    standing = np.delete(np.arange(len(rows)), bad)
    at = np.searchsorted(standing, sorted(judged.new_levels))
    new_level = np.zeros(days.height, np.bool_)
    new_level[rows.to_numpy()[standing[at[at < len(standing)]]]] = True
    bars = ((day, judged.mended[day].bars) for day in changed if not retained[day, "is_daily"])
    mended = [(retained[day, "symbol"], retained[day, "date"], left) for day, left in bars if left]
    return Review(days.with_columns(new_level=new_level), verdicts, True, mended)


def _with_opens(days: pl.DataFrame) -> pl.DataFrame:
    """A daily bar without an open takes the previous close, as far as its range allows."""
    lacks = _c("is_daily") & (_c("no_open") > 0) & (_c("open") == _c("close"))
    if not days.select(lacks.any()).item():
        return days
    before = _c("close").shift().forward_fill().over("symbol").clip("low", "high")
    return days.with_columns(open=pl.coalesce(pl.when(lacks).then(before), "open"))
