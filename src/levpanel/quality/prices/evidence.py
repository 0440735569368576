"""What the days around a move, and the other symbols on its date, say of the trading behind it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Floats, Ints, run_bounds
from levpanel.daily.jumps import NEARBY, money_surge
from levpanel.quality.overnight import follows_hole
from levpanel.read.parse.columns import PRICES

DAY_RANGES = 5
"""Trading explains a day's move up to this many times the range that is to be expected there."""
USUAL_DAYS = 20
"""What is usual is the median of so many days before, or of a symbol's first so many."""
NEWS = 5
"""So many times the usual money explain any move. A takeover has that, and hardly any range."""
BUSY = 1.5
"""With so many times the usual volume, a move within a daily bar may be a flash crash."""
PRICE_LIMIT = -math.log(0.69)
"""A day at one price may be locked at an exchange's limit. The widest of those allow 30%."""
_WIDE = 0.9
_FEWEST_DAYS = 3
_FEWEST_OTHERS = 2
_LARGEST_SHARED = 0.25
"""A move counts for the market's up to this size, so that another's split weighs little."""
_UNIT = 1e-9
"""Sums by date are whole numbers of this, so that their order cannot matter."""

_c = pl.col


def market_moves(days: pl.DataFrame) -> pl.DataFrame:
    """Sums by date of retained days: how many `follow` a day, and their `fall` and `rise`."""
    return days.select("date", **_market_terms()).group_by("date").sum()


def _market_terms() -> dict[str, pl.Expr]:
    follows = ~follows_hole().fill_null(True)

    def term(move: pl.Expr) -> pl.Expr:
        units = (move.log().clip(0, _LARGEST_SHARED) / _UNIT).cast(pl.Int64)
        return pl.when(follows).then(units).otherwise(0)

    before = _c("close").shift()
    rise, fall = term(_c("high") / before), term(before / _c("low"))
    return {"follow": follows.cast(pl.Int64), "fall": fall, "rise": rise}


@dataclass(frozen=True)
class DailyPrices:
    """Retained days in order of symbol and date, with log prices that are adjusted for --splits.

    Attributes:
        joined: Whether each day follows a day of its symbol, with no hole or seam between them.
        market_fall, market_rise: The other symbols' mean move from their close to the day's low,
            and to its high. They are 0 where there are too few others.
    """

    company: Ints
    joined: Bools
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    volume: Floats
    market_fall: Floats
    market_rise: Floats

    @classmethod
    def of(cls, days: pl.DataFrame, factors: pl.Series, market: pl.DataFrame) -> Self:
        """`market` has the `market_moves` of all symbols, of which each day's own are taken off."""
        terms = days.select(**_market_terms())
        totals = days.select("date").join(market, on="date", how="left", maintain_order="left")
        others = (totals[terms.columns] - terms).select(
            pl.when(_c("follow") >= _FEWEST_OTHERS)
            .then(_c("fall", "rise") * _UNIT / _c("follow"))
            .otherwise(0.0)
        )
        prices = [(days[name] / factors).log() for name in PRICES]
        columns = [*prices, days["volume"] * factors, *others]
        company = days["symbol"].rle_id().to_numpy().astype(np.int64)
        joined = ((terms["follow"] == 1) & ~days["new_level"]).to_numpy(writable=True)
        return cls(company, joined, *(column.to_numpy(writable=True) for column in columns))

    @cached_property
    def overnight(self) -> Floats:
        return np.where(self.joined, self.open - np.roll(self.close, 1), 0)

    def usual_range(self, days: Ints) -> Floats:
        """The median true range of the days that move. NaN if too few do."""
        return _quantile(self._true_range, self._window(days))

    def overnight_excess(self, days: Ints) -> Floats:
        """Each of these days' overnight move over the most that trading explains.

        News widens the day that follows. A day that is locked at a limit can show no trading.
        """
        moves, ranges = self.overnight[days], self.high[days] - self.low[days]
        locked = (ranges == 0) & (np.abs(moves) < PRICE_LIMIT)
        return np.where(
            locked, 0, self._excess(days, moves, np.maximum(ranges, self._market(days, moves)))
        )

    def excess_within(self, days: Ints, moves: Floats) -> Floats:
        """The same for a move within each day. The nearby days' range stands in for its own."""
        nearby = self._around(days, np.delete(np.arange(-NEARBY, NEARBY + 1), NEARBY))
        return self._excess(days, moves, _quantile(self._true_range, nearby))

    def daily_bar_excess(self, days: Ints, moves: Floats) -> Floats:
        """The same where no bars show how the move came about, and so more must speak against it.

        A thin stock mostly stands still, and then crosses its whole spread. So the move is held
        against the wide ones among the usual days too, and against the market's.
        """
        usual = self._window(days)
        usual[usual == days[:, None]] = -1
        wide = np.fmax(_quantile(self._true_range, usual, _WIDE), self._market(days, moves))
        excess = np.minimum(self.excess_within(days, moves), self._excess(days, moves, wide))
        is_busy = self.volume[days] > BUSY * _quantile(self.volume, usual)
        return np.where(is_busy, np.minimum(excess, 1), excess)

    def _excess(self, days: Ints, moves: Floats, ranges: Floats) -> Floats:
        """The expected range is the usual one times the surge in money, or else `ranges`."""
        lately = _quantile(self.volume, self._around(days, np.arange(-NEARBY, 0)))
        usual_volume = np.fmax(_quantile(self.volume, self._window(days)), lately)
        surge = np.fmax(1, money_surge(self.volume[days] / usual_volume, moves))
        expected = np.maximum(self.usual_range(days) * surge, np.nan_to_num(ranges))
        return np.where(surge < NEWS, np.nan_to_num(np.abs(moves) / (DAY_RANGES * expected)), 0)

    def _market(self, days: Ints, moves: Floats) -> Floats:
        return np.where(moves < 0, self.market_fall[days], self.market_rise[days])

    @cached_property
    def _true_range(self) -> Floats:
        before = self.open - self.overnight
        ranges: Floats = np.maximum(self.high, before) - np.minimum(self.low, before)
        return ranges

    @cached_property
    def _bounds(self) -> Ints:
        return run_bounds(self.company)

    def _around(self, days: Ints, offsets: Ints) -> Ints:
        """For each day a row of the days at these offsets, with −1 for those its symbol lacks."""
        start, stop = self._bounds[self.company[days]], self._bounds[self.company[days] + 1]
        window = days[:, None] + offsets
        return np.where((window >= start[:, None]) & (window < stop[:, None]), window, -1)

    def _window(self, days: Ints) -> Ints:
        """For each day a row of the days that say what is usual, filled up with −1."""
        first = np.maximum(self._bounds[self.company[days]], days - USUAL_DAYS)
        return self._around(first, np.arange(USUAL_DAYS))


def _quantile(values: Floats, window: Ints, share: float = 0.5) -> Floats:
    """The median, or another quantile, of the positive values at each row of `window`."""
    chosen = values[window]
    counts = (window >= 0) & (chosen > 0)
    ordered, n = np.sort(np.where(counts, chosen, np.inf), axis=1), counts.sum(axis=1)
    place = np.rint(share * np.maximum(n - 1, 0)).astype(np.int64)
    return np.where(n >= _FEWEST_DAYS, ordered[np.arange(len(n)), place], np.nan)
