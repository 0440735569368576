"""A model's continuous path, cut into sessions and overnight periods."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from levpanel.arrays import Floats
from levpanel.errors import UsageError

MARKET_SHARE = 0.4
"""The part of each shock's variance that all companies have in common."""


class Diffusion(Protocol):
    """A model that turns two rows of standard normals into a log price and a variance."""

    def path(self, shocks: Floats, dt: Floats | float) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Trading:
    """A path as a market shows it: the sessions, without the nights between them."""

    prices: Floats  # [day, bars + 1]: the log open, then each bar's log close
    variance: Floats  # the spot variance at the same moments


def shock_shape(days: int, bars: int, overnight: float = 0.0) -> tuple[int, int, int]:
    """The shape of `trade`'s shocks: each day's bars, and then the steps of its night."""
    return days, bars + _overnight_steps(overnight), 2


def step_lengths(bars: int, overnight: float, dt: float) -> Floats:
    """How a day of length `dt` divides among its bars and the steps of its night."""
    night = _overnight_steps(overnight)
    return np.repeat([dt * (1 - overnight) / bars, dt * overnight / night], [bars, night])


def mix_shocks(specific: Floats, shared: Floats, share: float = MARKET_SHARE) -> Floats:
    """Standard normals that take the part `share` of their variance from `shared`."""
    if shared.shape != specific.shape:
        raise UsageError(f"The shared shocks have the shape {shared.shape}. Give {specific.shape}.")
    if not 0 <= share <= 1:
        raise UsageError(f"The share of the shared shocks is {share}. Give one from 0 to 1.")
    return math.sqrt(share) * shared + math.sqrt(1 - share) * specific


def trade(model: Diffusion, shocks: Floats, overnight: float = 0.0, dt: float = 1 / 252) -> Trading:
    """Simulate a path, and keep the part of each day on which the market is open.

    Args:
        model: The diffusion, such as `Heston()` or `LogNormal()`.
        shocks: Standard normals in the shape `shock_shape(days, bars, overnight)`.
        overnight: The overnight share of the day's length, and so of its variance.
        dt: One day, in years.

    Returns:
        The log prices and the spot variance of each session.

    Example:
        shocks = np.random.default_rng(0).standard_normal(shock_shape(days=252, bars=78))
        opens = trade(Heston(), shocks).prices[:, 0]
    """
    days, steps, _ = shocks.shape
    bars = steps - _overnight_steps(overnight)
    x, v = model.path(shocks.reshape(-1, 2).T, step_lengths(bars, overnight, dt))
    return Trading(*(path[:-1].reshape(days, steps)[:, : bars + 1] for path in (x, v)))


def _overnight_steps(overnight: float) -> int:
    """A single long Euler step would often be cut off at zero variance, and weaken the path's ξ."""
    return 25 if overnight else 1
