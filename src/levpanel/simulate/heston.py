"""Euler paths of the Heston model.

dx = (μ − v/2) dt + √v dW₁      dv = κ(θ − v) dt + ξ√v dW₂      E[dW₁ dW₂] = ρ dt
"""

import math
from dataclasses import dataclass

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled


@dataclass(frozen=True)
class Heston:
    """The defaults are the paper's. `beta` bends the variance's drift by −β(v − θ)²."""

    kappa: float = 2.0
    theta: float = 0.04
    xi: float = 0.3
    rho: float = -0.7
    mu: float = 0.05
    beta: float = 0.0

    def path(self, shocks: Floats, dt: Floats | float, floor: float = 0.0) -> tuple[Floats, Floats]:
        """Log price and variance from x = 0 and v = θ, one more of each than there are steps.

        `shocks` has two rows of independent standard normals, the price's first. An array `dt`
        repeats in a cycle. The coefficients see max(v, floor): with 0, that is full truncation.
        """
        parameters = (self.kappa, self.theta, self.xi, self.rho, self.mu, self.beta, floor)
        return _euler(
            np.ascontiguousarray(shocks),
            np.array(dt, np.float64, ndmin=1),
            np.array(parameters, np.float64),
        )


@compiled
def _euler(shocks: Floats, steps: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    kappa, theta, xi, rho, mu, beta, floor = parameters
    size = shocks.shape[1]
    x, v = np.zeros(size + 1), np.zeros(size + 1)
    v[0] = raw = theta
    for n in range(size):
        dt, level = steps[n % len(steps)], v[n]
        scale = math.sqrt(level * dt)
        shock = rho * shocks[0, n] + math.sqrt(1 - rho * rho) * shocks[1, n]
        x[n + 1] = x[n] + (mu - level / 2) * dt + scale * shocks[0, n]
        raw += (kappa - beta * (theta - level)) * (theta - level) * dt + xi * scale * shock
        v[n + 1] = max(raw, floor)
    return x, v


@dataclass(frozen=True)
class Trading:
    """A path as a market shows it: the sessions, without the nights between them."""

    prices: Floats  # [day, bars + 1]: the log open, then each bar's log close
    variance: Floats  # the spot variance at the same moments


def shock_shape(days: int, bars: int, overnight: float = 0.0) -> tuple[int, int, int]:
    """The shape of `trade`'s shocks: each day's bars, and then the steps of its night."""
    return days, bars + _night_steps(overnight), 2


def trade(model: Heston, shocks: Floats, overnight: float = 0.0, dt: float = 1 / 252) -> Trading:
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
