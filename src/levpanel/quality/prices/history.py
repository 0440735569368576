"""The retained days end to end, and what their neighbours say is usual."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Floats, Ints, run_bounds
from levpanel.read.parse.columns import PRICES

HOLE_DAYS = 10
"""More calendar days between two days than this are a hole. Few holidays last so long."""
USUAL_DAYS = 20
"""What is usual is the median of so many days before, or of a symbol's first so many."""
BUSY, EVENTFUL = 2, 2.5
"""Times the usual volume, and range. News that moves a price far has more, and most days less."""
_FEWEST_DAYS = 3


@dataclass(frozen=True)
class History:
    """Days sorted by symbol and date, with log prices. All is adjusted for listed splits."""

    company: Ints
    date: Ints
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    volume: Floats
    rv: Floats

    @classmethod
    def of(cls, days: pl.DataFrame, factors: pl.Series) -> "History":
        prices = ((days[name] / factors).log() for name in PRICES)
        opens, highs, lows, closes = (column.to_numpy(writable=True) for column in prices)
        company, date = days["symbol"].rle_id().to_numpy(), days["date"].to_physical().to_numpy()
        volume = (days["volume"] * factors).to_numpy()
        rv = days["rv"].to_numpy(writable=True)
        return cls(company.astype(np.int64), date, opens, highs, lows, closes, volume, rv)

    def take(self, day: int, prices: Mapping[str, float], factor: float) -> None:
        """Give a day other prices, which are not yet adjusted."""
        for name in PRICES:
            getattr(self, name)[day] = np.log(prices[name] / factor)
        self.rv[day] = prices["rv"]

    def farthest(self, day: int) -> float:
        """The log distance from the day's open to its high or low."""
        return float(max(self.high[day] - self.open[day], self.low[day] - self.open[day], key=abs))

    def follows(self, earlier: Ints, later: Ints) -> Bools:
        """Whether each later day is of the earlier one's symbol, with no hole between them."""
        near = self.date[later] - self.date[earlier] <= HOLE_DAYS
        return np.asarray((self.company[earlier] == self.company[later]) & near)

    def usual_range(self, days: Ints) -> Floats:
        """Of the days on which the price moves, with their nights. NaN if too few do."""
        window = self._window(days)
        before = np.where(window > self._bounds[self.company[days], None], window - 1, window)
        top = np.maximum(self.high[window], self.close[before])
        return _median(top - np.minimum(self.low[window], self.close[before]), window)

    def is_busy(self, days: Ints, moves: Floats) -> Bools:
        """Whether a day is BUSY after a move. A split raises volume, but not turnover."""
        window = self._window(days)
        usual = _median(self.volume[window], window)
        return np.asarray(self.volume[days] * np.exp(np.minimum(moves, 0)) > BUSY * usual)

    def is_eventful(self, days: Ints, moves: Floats) -> Bools:
        """Whether a day that opens with a move is busy, or has an EVENTFUL range."""
        is_wide = self.high[days] - self.low[days] > EVENTFUL * self.usual_range(days)
        return np.asarray(is_wide | self.is_busy(days, moves))

    @cached_property
    def _bounds(self) -> Ints:
        return run_bounds(self.company)

    def _window(self, days: Ints) -> Ints:
        """For each day a row of days. Where its symbol has too few, the row is filled with −1."""
        start, stop = self._bounds[self.company[days]], self._bounds[self.company[days] + 1]
        window = np.maximum(start, days - USUAL_DAYS)[:, None] + np.arange(USUAL_DAYS)
        return np.where(window < stop[:, None], window, -1)


def _median(values: Floats, window: Ints) -> Floats:
    """Of each row's positive values."""
    counts = (values > 0) & (window >= 0)
    ordered, n = np.sort(np.where(counts, values, np.inf), axis=1), counts.sum(axis=1)
    rows = np.arange(len(n))
    median = (ordered[rows, (n - 1) // 2] + ordered[rows, n // 2]) / 2
    return np.where(n >= _FEWEST_DAYS, median, np.nan)


def follows_hole() -> pl.Expr:
    """Whether the symbol's previous row is too long ago for a return to be taken from it."""
    return gap_days() > HOLE_DAYS


def gap_days() -> pl.Expr:
    """Calendar days since the symbol's previous row."""
    return pl.when(_continues()).then(pl.col("date").diff().dt.total_days())


def overnight_move() -> pl.Expr:
    """ln(open / previous close)."""
    return pl.when(_continues()).then((pl.col("open") / pl.col("close").shift()).log())


def _continues() -> pl.Expr:
    return pl.col("symbol") == pl.col("symbol").shift()
