"""Setting a published number beside ours, under a rule that is fixed in advance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levpanel.arrays import Floats

SOLVER_ALLOWANCE = 0.005
"""The paper's digits come from LassoCV stopped early, so the exact solver may differ by this
share of the estimated quantity."""

STANDARD_ERRORS = 3
_RESAMPLES = 2000


@dataclass(frozen=True)
class Claim:
    """A printed figure and ours. They agree within `band` plus half of the last printed digit."""

    quantity: str
    published: str
    ours: float
    band: float
    rule: str

    @property
    def tolerance(self) -> float:
        last_digit = int(Decimal(self.published).as_tuple().exponent)
        return self.band + 10.0**last_digit / 2

    @property
    def agrees(self) -> bool:
        return bool(abs(self.ours - float(self.published)) <= self.tolerance)


def exact(
    quantity: str, published: str, ours: Any, solver: str = "sklearn", scale: float | None = None
) -> Claim:
    """A figure whose data is known. `scale` is the estimate's size in this figure's unit."""
    value = math.nan if ours is None else float(ours)
    if solver == "sklearn":
        return Claim(quantity, published, value, 0, "printed digit")
    band = SOLVER_ALLOWANCE * abs(float(published) if scale is None else scale)
    return Claim(quantity, published, value, band, "solver allowance")


def resampled(quantity: str, published: str, values: ArrayLike, percentile: float = 50) -> Claim:
    """A percentile over repeats with unknown seeds. Both sides have this bootstrap error."""
    sample = np.asarray(values, np.float64)
    statistic: Callable[..., Floats] = partial(np.percentile, q=percentile)
    draws = np.random.default_rng(0).choice(sample, (_RESAMPLES, len(sample)))
    error = float(statistic(draws, axis=1).std()) * math.sqrt(2)
    return Claim(
        quantity, published, float(statistic(sample)), STANDARD_ERRORS * error, "Monte Carlo band"
    )


def share(quantity: str, published: str, hits: ArrayLike) -> Claim:
    """A percentage of repeats, with the binomial error of both sides pooled."""
    sample = np.asarray(hits, np.float64)
    pooled = (sample.mean() + float(published) / 100) / 2
    error = 100 * math.sqrt(2 * pooled * (1 - pooled) / len(sample))
    return Claim(
        quantity, published, 100 * float(sample.mean()), STANDARD_ERRORS * error, "Monte Carlo band"
    )


def single_path(quantity: str, published: str, values: ArrayLike) -> Claim:
    """A figure from one path with an unknown seed, against the spread of our paths."""
    sample = np.asarray(values, np.float64)
    error = float(sample.std(ddof=1)) * math.sqrt(1 + 1 / len(sample)) if len(sample) > 1 else 0
    return Claim(
        quantity, published, float(sample.mean()), STANDARD_ERRORS * error, "Monte Carlo band"
    )
