"""Daily series laid end to end, and the steps from one day to the next."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from levpanel.arrays import Floats, Ints

MIN_DAYS = 30
"""The fewest days on which a fit is tried."""


@dataclass(frozen=True)
class Series:
    """Many companies' days. Company i has the days bounds[i]:bounds[i + 1], in date order.

    No return is taken between two days of different `segment`.
    """

    log_price: Floats
    variance: Floats
    segment: Ints
    bounds: Ints

    @classmethod
    def single(
        cls, log_price: ArrayLike, variance: ArrayLike, segments: ArrayLike | None = None
    ) -> Self:
        """One company, from a caller's arrays, without the days that lack a value."""
        x, v = as_floats(log_price), as_floats(variance)
        segment = np.zeros(x.shape, np.int64) if segments is None else np.asarray(segments)
        if x.ndim != 1 or v.shape != x.shape or segment.shape != x.shape:
            shapes = ", ".join(str(np.shape(a)) for a in (x, v, segments) if a is not None)
            raise ValueError(f"Pass one-dimensional arrays of equal length, not shapes {shapes}.")
        known = np.isfinite(x) & np.isfinite(v)
        return cls(x[known], v[known], segment[known].astype(np.int64), np.array([0, known.sum()]))

    @property
    def n_days(self) -> Ints:
        return np.diff(self.bounds)

    def steps(self) -> "Steps":
        """The increments between consecutive days of the same company and segment."""
        linked = self.segment[1:] == self.segment[:-1]
        boundaries = self.bounds[(self.bounds > 0) & (self.bounds < len(self.segment))]
        linked[boundaries - 1] = False
        day = np.flatnonzero(linked)
        return Steps(
            state=self.variance[day],
            dx=self.log_price[day + 1] - self.log_price[day],
            dv=self.variance[day + 1] - self.variance[day],
            day=day,
            bounds=np.searchsorted(day, self.bounds),
        )


@dataclass(frozen=True)
class Steps:
    """The increments of a `Series`, each with the variance and the index of the day it leaves."""

    state: Floats
    dx: Floats
    dv: Floats
    day: Ints
    bounds: Ints


def check_step(dt: float) -> None:
    if not 0 < dt < np.inf:
        raise ValueError(f"dt is the step in years and must be positive, not {dt}.")


def as_floats(values: ArrayLike) -> Floats:
    """A caller's values, with NaN where a masked array hides them."""
    return np.asarray(np.ma.asarray(values, np.float64).filled(np.nan))


def warn_of_negatives(variance: Floats) -> None:
    """Negative variances mostly mark gaps. A fit still takes them, since noise can cause them."""
    if count := int((variance < 0).sum()):
        warnings.warn(
            f"{count:,} variances are negative. Pass NaN for a missing one.", stacklevel=3
        )
