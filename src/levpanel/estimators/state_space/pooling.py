"""The mean leverage of many companies, with an interval that respects their shared days.

Companies trade in one market, so their errors do not average out as independent ones would. Each
date's influences on their estimates are therefore added up across companies before squaring.
"""

import math
from dataclasses import dataclass

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.estimators.state_space.fit import StateSpaceFit
from levpanel.estimators.state_space.sandwich import error_and_margin_of

_UNIT = 2.0**-32
"""Sums are whole numbers of this, so that shards give the same total in any order."""
_MAX_ERROR = 1.0
"""An estimate between −1 and 1 cannot have a larger standard error, whatever its sandwich says."""


@dataclass(frozen=True)
class DateSums:
    """The influences of the fits that have an interval, weighted by days. Shards' sums add up."""

    weight: int
    influence: Ints  # by date

    def __add__(self, other: "DateSums") -> "DateSums":
        return DateSums(self.weight + other.weight, self.influence + other.influence)


@dataclass(frozen=True)
class Pooled:
    """The mean ρ with its 95% interval. `dispersion` is the sd of the companies' true ρ."""

    n_companies: int
    rho: float = math.nan
    rho_low: float = math.nan
    rho_high: float = math.nan
    dispersion: float = math.nan


def date_sums(fit: StateSpaceFit, dates: Ints, n_dates: int) -> DateSums:
    """One company's sums. `dates` numbers its days from 0 to n_dates − 1, alike in all shards."""
    sums = np.zeros(n_dates, np.int64)
    error = math.sqrt(float((fit.influence**2).sum()))
    if not 0 < error < math.inf:
        return DateSums(0, sums)
    sums[dates] = np.rint(fit.influence * (fit.n_days * min(_MAX_ERROR / error, 1) / _UNIT))
    return DateSums(fit.n_days, sums)


def pool(rho: Floats, rho_se: Floats, n_days: Ints, sums: DateSums) -> Pooled:
    """The companies' mean ρ, each weighted by its days, and the spread of their true ρ around it.

    Weighting by precision would bias the mean, because that depends on the estimate itself. Fits
    without an interval are left out: where a price or its variance hardly moves, they end at ±1
    by chance.
    """
    known = ~np.isnan(rho_se)
    if not known.any():
        return Pooled(0)
    rho, rho_se, weights = rho[known], rho_se[known], n_days[known] / n_days[known].sum()
    mean = float((weights * rho).sum())
    if not sums.weight:
        return Pooled(len(rho), mean)
    influence = sums.influence.astype(float) * (_UNIT / sums.weight)
    error, margin = error_and_margin_of(influence, by_return=True)
    angle, angle_margin = math.atanh(mean), margin / (1 - mean**2)
    low, high = math.tanh(angle - angle_margin), math.tanh(angle + angle_margin)
    return Pooled(len(rho), mean, low, high, _dispersion(rho - mean, rho_se, weights, error))


def _dispersion(deviations: Floats, errors: Floats, weights: Floats, shared_error: float) -> float:
    """The estimates' variance around their mean, less the part that sampling error explains."""
    if len(deviations) < 2:
        return math.nan
    sampling = (weights * np.minimum(errors, _MAX_ERROR) ** 2).sum()
    excess = (weights * deviations**2).sum() - max(sampling - shared_error**2, 0)
    return math.sqrt(max(excess, 0) / (1 - (weights**2).sum()))
