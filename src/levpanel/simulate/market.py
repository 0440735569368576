"""Paths that look like a large company's: log-normal variance, and what markets add to it.

dx = (μ − v/2) dt + √(v/N) · (√f dW₁ + news)

v is the slow, log-normal variance, whose shock has the correlation ρ with dW₁. f is a fast
log-normal factor of mean 1. News is jumps and event days. Neither f nor news has leverage.
N makes room for the news, so that v is the whole return's expected variance and θ is its mean.

The intraday pattern is a clock that runs faster near the open and the close. It moves the price
and the variance alike, and so leaves ρ as it is.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from levpanel.arrays import Bools, Floats
from levpanel.errors import UsageError
from levpanel.simulate.lognormal import LogNormal
from levpanel.simulate.trading import (
    MARKET_SHARE,
    Trading,
    mix_shocks,
    shock_shape,
    step_lengths,
)

YEAR = 252
EVENT_SPACING = YEAR // 4
"""Companies report their earnings every quarter."""

LARGE_COMPANY = LogNormal(kappa=4.5, theta=0.06, sigma=2.1, rho=-0.6)
"""With `Market`'s defaults, log rv has about the spread and the memory of a Dow company's."""

# The pattern's shape follows SPY's in 2020 and 2021. Widths are shares of the session.
OPEN_WIDTH = 0.15
CLOSE_WIDTH = 0.08
CLOSE_HEIGHT = 0.6  # as a share of the open's


@dataclass(frozen=True)
class MarketTrading(Trading):
    """Sessions and their hidden causes.

    `variance` has every ingredient but jumps and gaps. It holds for the step that follows each
    price, so a day's last value is the night's first.
    """

    slow_variance: Floats  # v, at the moments of `prices`
    events: Bools  # [day]: whether the session follows an announcement


@dataclass(frozen=True)
class Market:
    """A company's model. Zero switches off any ingredient but `slow`.

    Sizes are relative to an ordinary day, open to open, whose variance is v/252N.

    Args:
        slow: The slow variance v, and the price's drift.
        fast_sd: The standard deviation of ln f.
        jump_rate: Jumps in a year, by day or night.
        jump_sd: A jump's standard deviation, in an ordinary day's standard deviations.
        event_gap_sd: The same for the overnight gap before an event day.
        event_variance: What an event day's session gains, in an ordinary day's variances.
        pattern: The variance at the open is 1 + `pattern` times its midday floor.
        fast_half_life: The half-life of ln f in days. Real log variance loses part of its
            autocorrelation overnight, and the rest over months.

    Example:
        >>> trading = Market(jump_rate=0).trade(np.random.default_rng(0), days=252, bars=78)
        >>> trading.prices.shape, int(trading.events.sum())
        ((252, 79), 4)
    """

    slow: LogNormal = LARGE_COMPANY
    fast_sd: float = 0.45
    jump_rate: float = 12.0
    jump_sd: float = 1.0
    event_gap_sd: float = 3.0
    event_variance: float = 2.0
    pattern: float = 4.0
    fast_half_life: float = 0.5

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name != "slow"):
            if not 0 <= (size := getattr(self, name)) < math.inf:
                raise UsageError(f"Market's {name} is {size}. Give a positive number, or 0.")
        if not self.fast_half_life:
            raise UsageError("Market's fast_half_life is 0. For no fast factor, give fast_sd=0.")

    @property
    def diffusive_rho(self) -> float:
        """The correlation of the slow variance's shock with dW₁: the parameter `slow.rho`."""
        return self.slow.rho

    @property
    def total_rho(self) -> float:
        """The correlation of the slow variance's daily shock with the whole day's return over √v.

        It is ρ·E[√f]/√N: the fast factor, jumps and events add variance but no leverage. The
        formula neglects the change in v within a day.
        """
        return self.slow.rho * math.exp(-(self.fast_sd**2) / 8) * math.sqrt(self.ordinary_share)

    @property
    def ordinary_share(self) -> float:
        """1/N: the part of the return's variance that comes from neither jumps nor events."""
        jumps = self.jump_rate * self.jump_sd**2 / YEAR
        events = (self.event_gap_sd**2 + self.event_variance) / EVENT_SPACING
        return 1 / (1 + jumps + events)

    def trade(
        self,
        rng: np.random.Generator,
        days: int,
        bars: int = 390,
        overnight: float = 0.25,
        shared: Floats | None = None,
        share: float = MARKET_SHARE,
    ) -> MarketTrading:
        """Simulate one company. From an equal generator, more days extend the same path.

        Args:
            rng: The source of the idiosyncratic shocks and of the dates of its events.
            days: The number of sessions.
            bars: The number of bars in a session.
            overnight: The overnight share of an ordinary day's variance.
            shared: Standard normals of `shock_shape(days, bars, overnight)` that companies have
                in common. They enter dW₁ and the slow variance; f and news are idiosyncratic.
            share: The part of those two shocks' variance that comes from `shared`.

        Returns:
            The sessions, with the slow variance and the event days behind them.
        """
        if not (days >= 1 and bars >= 1 and 0 <= overnight < 1):
            raise UsageError(
                f"Cannot trade with {days=}, {bars=} and {overnight=}. "
                "Give at least one day and one bar, and an overnight share from 0 to below 1."
            )
        # Each stream is drawn from once, in the order of time, so later days change no earlier one.
        shock_rng, fast_rng, event_rng, jump_rng, news_rng = rng.spawn(5)
        shocks = shock_rng.standard_normal(shock_shape(days, bars, overnight))
        if shared is not None:
            shocks = mix_shocks(shocks, shared, share)
        lengths = step_lengths(bars, overnight, 1 / YEAR)
        seasonality = np.ones(len(lengths))
        seasonality[:bars] = self._seasonality(bars)
        dt = lengths * seasonality

        slow = _variance(self.slow, shocks, dt)
        fast = _variance(self._fast_factor(), fast_rng.standard_normal(shocks.shape), dt)
        ordinary = slow * self.ordinary_share

        # One day more than is traded, because the last night may precede an event.
        events = np.arange(days + 1) % EVENT_SPACING == event_rng.integers(EVENT_SPACING)
        event_excess = np.zeros_like(slow)
        event_excess[events[:-1], :bars] = self.event_variance / (1 - overnight)
        jump_variance = self.jump_sd**2 * jump_rng.poisson(self.jump_rate * dt, slow.shape)
        jump_variance[events[1:], -1] += self.event_gap_sd**2

        drift = (self.slow.mu - slow / 2) * dt
        diffusion = np.sqrt(ordinary * fast * dt) * shocks[..., 0]
        news_sd = np.sqrt(ordinary * (event_excess * dt + jump_variance / YEAR))
        returns = drift + diffusion + news_sd * news_rng.standard_normal(slow.shape)
        prices = np.r_[0, np.cumsum(returns)[:-1]].reshape(slow.shape)
        variance = ordinary * (fast + event_excess) * seasonality
        session = np.s_[:, : bars + 1]
        return MarketTrading(prices[session], variance[session], slow[session], events[:-1])

    def _fast_factor(self) -> LogNormal:
        kappa = math.log(2) * YEAR / self.fast_half_life
        return LogNormal(kappa, theta=1.0, sigma=self.fast_sd * math.sqrt(2 * kappa), rho=0.0)

    def _seasonality(self, bars: int) -> Floats:
        """Each bar's expected variance, as a multiple of the session's mean."""
        elapsed = (np.arange(bars) + 0.5) / bars
        opening = np.exp(-elapsed / OPEN_WIDTH)
        closing = CLOSE_HEIGHT * np.exp((elapsed - 1) / CLOSE_WIDTH)
        seasonality: Floats = 1 + self.pattern * (opening + closing)
        return seasonality / float(seasonality.mean())


def _variance(model: LogNormal, shocks: Floats, dt: Floats) -> Floats:
    """The variance at the start of each step, as [day, step]."""
    _, variance = model.path(shocks.reshape(-1, 2).T, dt)
    return variance[:-1].reshape(shocks.shape[:2])
