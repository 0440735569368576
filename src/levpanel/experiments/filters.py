"""The one-sided filters of the smoothing study. Each day's value uses no later day."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.measures import formulas

_CLIP = 3.0


def ewma(proxy: Floats, span: int) -> Floats:
    return formulas.ewma(np.array(proxy), np.array([0, len(proxy)]), span)


def rolling_mean(proxy: Floats, days: int) -> Floats:
    return pl.Series(proxy).rolling_mean(days, min_samples=1).to_numpy()


def rolling_median(proxy: Floats, days: int) -> Floats:
    return pl.Series(proxy).rolling_median(days, min_samples=1).to_numpy()


def clipped_ewma(proxy: Floats, span: int) -> Floats:
    """No day counts for more than three times the plain EWMA of the day before."""
    ceiling = _CLIP * np.concatenate([proxy[:1], ewma(proxy, span)[:-1]])
    return ewma(np.minimum(proxy, ceiling), span)


def log_ewma(proxy: Floats, span: int) -> Floats:
    """The geometric EWMA, scaled by how far it has fallen short of the proxy so far."""
    smooth = np.exp(ewma(np.log(proxy), span))
    shortfall: Floats = np.cumsum(proxy) / np.cumsum(smooth)
    return smooth * shortfall


@compiled
def local_level(proxy: Floats, ratio: float) -> Floats:
    """The Kalman filter for a random walk in noise, given the ratio q/r of their variances."""
    level, uncertainty = np.zeros(len(proxy)), 1.0
    level[0] = proxy[0]
    for day in range(1, len(proxy)):
        uncertainty = gain = (uncertainty + ratio) / (uncertainty + ratio + 1)
        level[day] = level[day - 1] + gain * (proxy[day] - level[day - 1])
    return level


FILTERS: dict[str, Callable[[Floats], Floats]] = {
    "Raw GK": np.array,
    **{f"EWMA {span}": partial(ewma, span=span) for span in (3, 5, 7, 10, 14, 21, 30, 45, 60)},
    **{f"Mean {days}": partial(rolling_mean, days=days) for days in (5, 10, 21)},
    **{f"Median {days}": partial(rolling_median, days=days) for days in (5, 10, 21)},
    "Clipped EWMA 14": partial(clipped_ewma, span=14),
    "Log EWMA 14": partial(log_ewma, span=14),
    **{f"Kalman {ratio}": partial(local_level, ratio=ratio) for ratio in (0.003, 0.01, 0.03, 0.1)},
}
