"""The jumps within a day, and the move that the trading around each would explain.

A day with a jump that is in doubt is *suspect*. Which of its prices are right often shows only
beside other days, so its bars are stored with it, for `quality.prices` to judge.
"""

import json
import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled
from levpanel.daily.records import Bars

LEAST_JUMP = 0.025
"""No smaller log move within a day is doubted, however calm the day is."""
LEAST_GAP = 0.05
"""The same for a move overnight or in the first bar, which has the opening auction."""
BAR_RANGES = 7
"""Trading explains a bar's move up to this many times the range that is to be expected there."""
NEARLY = 0.6
"""A move is in doubt from this share of the size at which it is unexplained."""
ABSURD = math.log(9)
"""No trading explains a move of this size that comes back. A misplaced decimal point is beyond."""
FEWEST_MOVES = 5
"""A day with fewer bars that move has no usual bar, and is judged as one daily bar."""
NEARBY = 3
"""The bars or days on either side of a move that show how volatile the price is just then."""
_HALT = 5
"""A pause of so many times the usual one is a halt, which ends in an auction at any price."""
_PRICES = ("open", "high", "low", "close")


class Move(NamedTuple):
    """A log move in the bar `row`, and its `excess`: the size over the most that is explained."""

    row: int
    size: float
    excess: float

    @property
    def is_unexplained(self) -> bool:
        return self.excess > 1 or abs(self.size) > ABSURD

    @property
    def is_doubtful(self) -> bool:
        return self.excess > NEARLY or self.is_unexplained


@compiled
def may_be_suspect(bars: Bars) -> bool:
    """Whether some bar's true range is large, and BAR_RANGES times the median. Few days pass."""
    highs, lows, closes = bars.high[1:], bars.low[1:], bars.close
    widest, wide = bars.high[0] / bars.low[0] - 1, 0
    widest = widest if widest > LEAST_GAP else 0.0
    for row in range(len(highs)):  # a count vectorises, and settles most days
        wide += max(highs[row], closes[row]) > (1 + LEAST_JUMP) * min(lows[row], closes[row])
    if not (wide or widest):
        return False
    for row in range(len(highs)):
        widest = max(widest, max(highs[row], closes[row]) / min(lows[row], closes[row]) - 1)
    moving = small = 0
    for row in range(len(highs)):
        width = max(highs[row], closes[row]) / min(lows[row], closes[row]) - 1
        moving += width > 0
        small += 0 < BAR_RANGES * width < widest
    return moving >= FEWEST_MOVES and (2 * small >= moving or math.log1p(widest) > ABSURD)


class DayBars:
    """One day's bars that count, each `length` milliseconds long. `prices` has a row for each.

    The columns of `prices` are the open, high, low and close. `volume` is NaN where it is unknown.
    """

    def __init__(self, time: Ints, prices: Floats, volume: Floats, length: int) -> None:
        self.time, self.prices, self.volume, self.length = time, prices, volume, length

    @classmethod
    def from_text(cls, text: str) -> Self:
        stored = json.loads(text)
        prices = np.array([stored[name] for name in _PRICES], np.float64).T
        volume = np.array(stored["volume"], np.float64)
        return cls(np.array(stored["time"], np.int64), prices, volume, stored["length"])

    def as_text(self) -> str:
        """The value of the column `suspect_bars`."""
        volume = [value if math.isfinite(value) else None for value in self.volume.tolist()]
        prices = dict(zip(_PRICES, self.prices.T.tolist(), strict=True))
        stored = {"length": self.length, "time": self.time.tolist(), **prices, "volume": volume}
        return json.dumps(stored, separators=(",", ":"))

    @property
    def is_suspect(self) -> bool:
        jumps = (jump for jump in self.jumps() if jump.excess > 1 or abs(jump.size) > LEAST_GAP)
        return any(move.is_doubtful for move in (*jumps, *self.wicks()))

    def jumps(self) -> list[Move]:
        """The large moves from one close to the next. The first bar's is from its own open."""
        return self._large(np.diff(self._path))

    def wicks(self) -> list[Move]:
        """The highs and lows that lie far beyond the bar's close and the closes on both sides."""
        return [move for sizes in self.wick_sizes() for move in self._large(sizes)]

    def wick_sizes(self) -> tuple[Floats, Floats]:
        """The log distance of each high, and of each low, from the nearest of those closes."""
        closes = sliding_window_view(np.append(self._path, self._path[-1]), 3)
        highs, lows = np.log(self.prices[:, 1:3]).T
        return highs - closes.max(axis=1).clip(max=highs), lows - closes.min(axis=1).clip(min=lows)

    def _large(self, sizes: Floats) -> list[Move]:
        least = np.full(len(sizes), min(max(LEAST_JUMP, BAR_RANGES * self._usual_range), ABSURD))
        least[0] = max(least[0], LEAST_GAP)
        rows = np.flatnonzero(np.abs(sizes) > least).tolist()
        return [Move(row, float(sizes[row]), self._excess(row, sizes[row])) for row in rows]

    def _excess(self, row: int, size: float) -> float:
        """The move over BAR_RANGES expected ranges, or 1 if only volume or a halt explains it."""
        nearby = np.delete(self._ranges[max(row - NEARBY, 0) : row + NEARBY + 1], min(row, NEARBY))
        excess = abs(size) / (BAR_RANGES * max(self._usual_range, _median_of(nearby)))
        surge = money_surge(np.nan_to_num(self.volume[row]) / self._usual_volume, size)
        is_traded = BAR_RANGES * self._usual_range * surge >= abs(size)
        follows_halt = row and self.time[row] - self.time[row - 1] > _HALT * self._usual_pause
        return min(excess, 1) if is_traded or follows_halt else excess

    @cached_property
    def _path(self) -> Floats:
        """The log of the first open, and then of each close."""
        return np.log(np.append(self.prices[0, 0], self.prices[:, 3]))

    @cached_property
    def _ranges(self) -> Floats:
        """Each bar's true range: its log range, with the close before it."""
        highs, lows = np.log(self.prices[:, 1:3]).T
        ranges: Floats = np.maximum(highs, self._path[:-1]) - np.minimum(lows, self._path[:-1])
        return ranges

    @cached_property
    def _usual_range(self) -> float:
        return _median_of(self._ranges[self._ranges > 0], math.inf)

    @cached_property
    def _usual_volume(self) -> float:
        return _median_of(self.volume[self.volume > 0], math.inf)

    @cached_property
    def _usual_pause(self) -> float:
        """The time from one bar to the next."""
        return _median_of(np.diff(self.time).astype(np.float64))


def money_surge(volume_surge: Floats | float, move: Floats | float) -> Floats:
    """The surge in money or in shares, whichever is less. A split inflates the shares alone."""
    return np.asarray(volume_surge * np.exp(np.minimum(move, 0)))


def _median_of(values: Floats, otherwise: float = 0.0) -> float:
    return float(np.median(values)) if len(values) else otherwise
