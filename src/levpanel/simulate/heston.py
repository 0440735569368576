"""Euler paths of the Heston model.

dx = (μ − v/2) dt + √v dW₁      dv = κ(θ − v) dt + ξ√v dW₂      E[dW₁ dW₂] = ρ dt
"""

import math
from dataclasses import dataclass

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.simulate.trading import Trading, shock_shape, trade

__all__ = ["Heston", "Trading", "shock_shape", "trade"]


@dataclass(frozen=True)
class Heston:
    """Heston's model, by default with the paper's values. `beta` adds −β(v − θ)² to v's drift."""

    kappa: float = 2.0
    theta: float = 0.04
    xi: float = 0.3
    rho: float = -0.7
    mu: float = 0.05
    beta: float = 0.0

    def path(self, shocks: Floats, dt: Floats | float, floor: float = 0.0) -> tuple[Floats, Floats]:
        """Simulate a path from x = 0 and v = θ.

        Args:
            shocks: Two rows of independent standard normals, the price's first.
            dt: The step in years. An array of steps repeats in a cycle.
            floor: The coefficients see max(v, floor). With 0, that is full truncation.

        Returns:
            The log price and the variance, each with one more value than there are steps.

        Example:
            shocks = np.random.default_rng(0).standard_normal((2, 2520))
            log_price, variance = Heston(rho=-0.5).path(shocks, dt=1 / 252)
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
