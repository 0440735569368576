"""What the two Kalman filters share: their input, their parameters, their output and its cost.

Time counts in steps from one open to the next. The hidden state is the variance at the open, in
levels for `heston_filter` and in logs for `lognormal_filter`.

A filter takes parameters as [parameter, lane], and runs all its `lanes` at once. Lane k has
parameter k moved by a small step, and the lane BASE has them as they are.
"""

import math
from typing import NamedTuple

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import Lanes, expm1

(
    LOG_KAPPA,  # the speed of mean reversion
    LEVEL,  # the constant of the state's drift; Heston's is positive, and so given as its log
    LOG_ETA,  # the volatility of the state
    ATANH_RHO,
    LOG_SCALE,  # the variance of z, at state 1 for Heston
    LOG_NOISE,  # the proxy's relative error
    LOADING,  # of the proxy on its own day's return
    MEAN,  # of z
    ELASTICITY,  # of the log-normal filter alone
) = range(9)
N_PARAMETERS = BASE = 9

# A filter's output is [day, one of these, lane]. A term that a day lacks has error 0, variance 1.
(
    PROXY_ERROR,
    PROXY_VARIANCE,
    RETURN_ERROR,
    RETURN_VARIANCE,
    STATE,  # at the day's open, given the day itself and those before it
    STATE_VARIANCE,
    SHOCK,  # w, the price shock
    GAIN,  # by which the proxy's error moves the next state
) = range(8)
N_OUTPUTS = 8
N_FOR_COST = 4
"""The cost needs only the first outputs. A filter skips the others if it has no room for them."""


class Days(NamedTuple):
    """One company's days, as one of the filters takes them."""

    in_logs: bool  # whether they are for the log-normal filter
    y: Floats  # the proxy; NaN where a day has none
    z: Floats  # the return to the next day's open
    linked: Bools  # whether the day has such a return
    f: float  # the session's share of the step
    rms: float  # of the returns
    cushions: tuple[float, float]  # of the proxy and of the return; see `cost`
    constant_noise: bool  # instead of noise in proportion to the level


@compiled
def mean_decay(kappa: Lanes) -> Lanes:
    """The mean of exp(−kappa·t) over a step: (1 − exp(−kappa)) / kappa."""
    return -1 * expm1(-1 * kappa) / kappa


@compiled
def cost(out: Floats, days: Days) -> float:
    """Minus the Gaussian quasi-log-likelihood of proxy and return at BASE, up to a constant.

    A small cushion is added to each squared error and to its variance alike. The optimum stays
    where the two agree, but days on which the variance all but vanishes cannot outweigh the rest.
    """
    total, product = 0.0, 1.0  # one log for the variances of many days, since logs are slow
    for n in range(len(out)):
        proxy_error, return_error = out[n, PROXY_ERROR, BASE], out[n, RETURN_ERROR, BASE]
        proxy = out[n, PROXY_VARIANCE, BASE] + days.cushions[0]
        price = out[n, RETURN_VARIANCE, BASE] + days.cushions[1]
        total += (proxy_error * proxy_error + days.cushions[0]) / proxy
        total += (return_error * return_error + days.cushions[1]) / price
        product *= proxy * price
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / 2
