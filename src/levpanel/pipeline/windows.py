"""Where rolling windows begin and end, counted in the dates that the panel had at the time."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date

import polars as pl

from levpanel.pipeline.panels import Panels

Window = tuple[date, date]


def windows_after(
    previous: date, days: pl.DataFrame, panels: Panels, length: int, step: int
) -> Iterator[Window]:
    """The windows that follow the one that ends on `previous`, or all of them from `date.min`.

    Later days can change which days are retained. So a window has the last `length` dates of the
    panel as it stood at the window's end, and ends `step` of that panel's dates after the last one.
    """
    candidates = days["date"].unique().sort().to_list()
    fullest = days["symbol"].mode().sort()[0]
    needed = length if previous == date.min else step
    at = bisect_right(candidates, previous) + needed - 1
    while at < len(candidates):
        end = candidates[at]
        dates = _last_panel_dates(days, panels, end, max(length, step), fullest)
        lacking = needed - sum(day > previous for day in dates)
        if lacking <= 0 and len(dates) >= length and dates[-1] == end:
            yield dates[-length], end
            previous, needed, lacking = end, step, step
        at += max(lacking, 1)


def _last_panel_dates(
    days: pl.DataFrame, panels: Panels, end: date, count: int, fullest: str
) -> list[date]:
    """The last `count` dates of the panel that a run on `end` would have built.

    Judging all symbols at every end is slow. The symbol `fullest` settles most dates, and the
    others are judged only if they have a day on a date that it leaves open.
    """
    past = pl.col("date") <= end
    settled = _retained_dates(days.filter(past, symbol=fullest), panels)[-count:]
    since = settled[0] if len(settled) == count else date.min
    left_open = days.filter(pl.col("date").is_between(since, end), ~pl.col("date").is_in(settled))
    if left_open.is_empty():
        return settled
    others = days.filter(past, pl.col("symbol").is_in(left_open["symbol"].unique().implode()))
    return sorted({*settled, *_retained_dates(others, panels)})[-count:]


def _retained_dates(days: pl.DataFrame, panels: Panels) -> list[date]:
    return (
        panels.reviewed(days).filter(pl.col("dropped").is_null())["date"].unique().sort().to_list()
    )
