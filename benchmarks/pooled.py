"""Pooling fits that were made outside a run."""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from levpanel.estimators.state_space.fit import StateSpaceFit, as_columns
from levpanel.estimators.state_space.pooling import Pooled, date_sums, pool


def pooled(fits: Sequence[StateSpaceFit], dates: Sequence[np.ndarray]) -> Pooled:
    """`dates` has the dates of each fit's days."""
    axis = np.unique(np.concatenate(dates))
    sums = (
        date_sums(fit, np.searchsorted(axis, own), len(axis))
        for fit, own in zip(fits, dates, strict=True)
    )
    columns = as_columns(fits)
    return pool(columns["rho"], columns["rho_se"], columns["n_days"], reduce(operator.add, sums))
