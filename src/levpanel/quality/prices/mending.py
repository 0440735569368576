"""The least that mends a day, once it is known which of its prices are wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.daily.jumps import DayBars, Move
from levpanel.daily.records import blank_days
from levpanel.measures.realized import MEASURES, measure

_OPEN, _HIGH, _LOW, _CLOSE = range(4)


@dataclass(frozen=True)
class Mended:
    """What is left of a day.

    Attributes:
        values: Its new columns of `days`.
        wicks: The highs and lows in doubt, each with its bar's time. Unexplained ones are cut back.
        keeps_last_level: After a change of unit, whether the day has the unit of its close.
        bars: Those that count, where they are known.
    """

    values: dict[str, float | None]
    wicks: list[tuple[int, Move]] = field(default_factory=list)
    keeps_last_level: bool = True
    bars: DayBars | None = None


def mend(bars: DayBars, wrong: Sequence[range], shifts: Mapping[int, float]) -> Mended | None:
    """Leave out the bars with a wrong close, bring the rest to one unit, and cut back wicks.

    Args:
        wrong: The wrong points, where 0 is the day's open and k the close of its kth bar.
        shifts: The log size of each change of unit, by the point that it leads to.

    Returns:
        None if no bar is left.
    """
    is_right, level = np.ones(len(bars.time) + 1, np.bool_), np.zeros(len(bars.time) + 1)
    for points in wrong:
        is_right[points.start : points.stop] = False
    for point, size in shifts.items():
        level[point:] += size
    kept = is_right[1:]
    if not kept.any():
        return None

    # The unit in which most was traded is the day's.
    weights = np.nan_to_num(bars.volume) if np.nansum(bars.volume[kept]) > 0 else np.ones(len(kept))
    first, last = level[1:][kept][[0, -1]]
    weight_at = {end: weights[kept & (level[1:] == end)].sum() for end in (first, last)}
    keeps_last_level = bool(weight_at[last] >= weight_at[first])
    factors = np.exp((last if keeps_last_level else first) - level)
    prices = bars.prices * factors[1:, None]

    # The bar that leads out of a wrong or another level still has an open and a wick there.
    jump = np.abs(np.diff(np.log(np.append(bars.prices[0, _OPEN], bars.prices[:, _CLOSE]))))
    straddles = (~is_right[:-1] | (np.diff(level) != 0))[kept]
    day = DayBars(bars.time[kept], prices[kept], bars.volume[kept], bars.length)
    _cut_to_close(day.prices, straddles, jump[kept] / 2)

    day = DayBars(day.time, day.prices, day.volume, day.length)
    wicks = [wick for wick in day.wicks() if wick.is_doubtful]
    for wick in wicks:
        if wick.is_unexplained:
            _cut_back(day.prices[wick.row], wick)
    times = [(int(day.time[wick.row]), wick) for wick in wicks]
    return Mended(_measured(day), times, keeps_last_level, day)


def _cut_back(bar: Floats, wick: Move) -> None:
    """Cut a bar's high or low back to its open or close. An open out there is wrong too."""
    extreme = _HIGH if wick.size > 0 else _LOW
    if abs(np.log(bar[extreme] / bar[_OPEN])) < abs(wick.size) / 2:
        bar[_OPEN] = bar[_CLOSE]
    bar[extreme] = (max if wick.size > 0 else min)(bar[_OPEN], bar[_CLOSE])


def _cut_to_close(prices: Floats, rows: Bools, farthest: Floats) -> None:
    """In these rows, replace each price that lies beyond `farthest` from the close."""
    is_off = rows[:, None] & (np.abs(np.log(prices / prices[:, _CLOSE:])) > farthest[:, None])
    prices[:] = np.where(is_off, prices[:, _CLOSE:], prices)
    prices[:, _HIGH], prices[:, _LOW] = prices.max(axis=1), prices.min(axis=1)


def _measured(bars: DayBars) -> dict[str, float | None]:
    opens, highs, lows, closes = bars.prices.T.copy()
    record = blank_days(1)[0]
    measure(bars.time, closes, bars.length, np.zeros(len(closes)), record)
    volumes = bars.volume[bars.volume >= 0]
    values = {name: record[name] for name in MEASURES}
    values |= {"open": opens[0], "high": highs.max(), "low": lows.min(), "close": closes[-1]}
    values["volume"] = volumes.sum() if len(volumes) else np.nan
    known = {name: float(value) if np.isfinite(value) else None for name, value in values.items()}
    return known | {"bars": len(closes)}
