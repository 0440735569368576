"""A model's continuous path, cut into sessions and nights."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from levpanel.arrays import Floats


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
    return days, bars + _night_steps(overnight), 2


def trade(model: Diffusion, shocks: Floats, overnight: float = 0.0, dt: float = 1 / 252) -> Trading:
    """Sessions from standard normal shocks of `shock_shape`.

    The night takes the share `overnight` of the day's length, and so of its variance.
    """
    days, steps, _ = shocks.shape
    night = _night_steps(overnight)
    bars = steps - night
    lengths = np.repeat([dt * (1 - overnight) / bars, dt * overnight / night], [bars, night])
    x, v = model.path(shocks.reshape(-1, 2).T, lengths)
    return Trading(*(path[:-1].reshape(days, steps)[:, : bars + 1] for path in (x, v)))


def _night_steps(overnight: float) -> int:
    """One long Euler step would often be cut off at zero variance, and weaken the path's ξ."""
    return 25 if overnight else 1
