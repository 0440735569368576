"""Paths whose log variance is an Ornstein-Uhlenbeck process.

dx = (μ − v/2) dt + √v dW₁      d ln v = κ(m − ln v) dt + σ dW₂      E[dW₁ dW₂] = ρ dt

In the long run ln v is normal with variance σ²/2κ, so m = ln θ − σ²/4κ gives v the mean θ.
"""

import math
from dataclasses import dataclass

import numpy as np

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.errors import UsageError


@dataclass(frozen=True)
class LogNormal:
    """`kappa` and `sigma` are the yearly speed and volatility of ln v. `theta` is the mean of v."""

    kappa: float = 5.0
    theta: float = 0.04
    sigma: float = 2.5
    rho: float = -0.7
    mu: float = 0.05

    def __post_init__(self) -> None:
        if not (self.kappa > 0 and self.theta > 0 and self.sigma >= 0 and abs(self.rho) <= 1):
            raise UsageError(f"{self} needs kappa > 0, theta > 0, sigma ≥ 0 and rho from −1 to 1.")

    @property
    def xi(self) -> float:
        """σ√θ: the Heston ξ that moves the variance as much when it is at its mean."""
        return self.sigma * math.sqrt(self.theta)

    def path(self, shocks: Floats, dt: Floats | float) -> tuple[Floats, Floats]:
        """Simulate a path from x = 0 and v = θ, with exact steps for v and Euler's for x.

        Args:
            shocks: Two rows of independent standard normals, the price's first.
            dt: The step in years. An array of steps repeats in a cycle.

        Returns:
            The log price and the variance, each with one more value than there are steps.

        Example:
            shocks = np.random.default_rng(0).standard_normal((2, 2520))
            log_price, variance = LogNormal(sigma=2.0).path(shocks, dt=1 / 252)
        """
        return _walk(
            np.ascontiguousarray(shocks),
            np.array(dt, np.float64, ndmin=1),
            np.array((self.kappa, self.theta, self.sigma, self.rho, self.mu), np.float64),
        )


@compiled
def _walk(shocks: Floats, steps: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    kappa, theta, sigma, rho, mu = parameters
    log_mean = math.log(theta) - sigma**2 / (4 * kappa)
    decay = np.exp(-kappa * steps)
    spread = sigma * np.sqrt(-np.expm1(-2 * kappa * steps) / (2 * kappa))
    size = shocks.shape[1]
    x, v = np.zeros(size + 1), np.zeros(size + 1)
    v[0], deviation = theta, math.log(theta) - log_mean
    for n in range(size):
        step = n % len(steps)
        dt, level = steps[step], v[n]
        shock = rho * shocks[0, n] + math.sqrt(1 - rho * rho) * shocks[1, n]
        x[n + 1] = x[n] + (mu - level / 2) * dt + math.sqrt(level * dt) * shocks[0, n]
        deviation = decay[step] * deviation + spread[step] * shock
        v[n + 1] = math.exp(log_mean + deviation)
    return x, v
