"""The Kalman filter for a log-normal variance: the realized stochastic volatility model.

The hidden state h is the log variance at the open and y is the log of the day's proxy, both less
the mean of y. z is the step's return over its own standard deviation, and w = (z − E z) / √scale
the price shock, whose variance is 1:

    next h = h + a·(level − kappa·h) + a·rho·eta·w + e₁          a = (1 − exp(−kappa)) / kappa
    y      = (the session's expected average) + loading·w + e₂ + noise

The leftovers e₁ and e₂ are as in `heston_filter`, with W = eta², and the noise has one size.

If the variance's diffusion goes as v^γ, that of its log goes as v^(γ − 1). So eta and the loading
are multiplied by exp((γ − 1)·h). The elasticity γ is 1 for a log-normal variance and ½ for
Heston's; estimating it is how a fit tells the two apart.
"""

import math

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import Lanes, exp, filled, load, sqrt, store, tanh
from levpanel.estimators.state_space.kalman import (
    ATANH_RHO,
    BASE,
    ELASTICITY,
    GAIN,
    LEVEL,
    LOADING,
    LOG_ETA,
    LOG_KAPPA,
    LOG_NOISE,
    LOG_SCALE,
    MEAN,
    N_FOR_COST,
    PROXY_ERROR,
    PROXY_VARIANCE,
    RETURN_ERROR,
    RETURN_VARIANCE,
    SHOCK,
    STATE,
    STATE_VARIANCE,
    Days,
    mean_decay,
)

_VAGUE = 2.0
"""The variance of h at a segment's start: more than any real market's."""


@compiled
def run_lognormal(parameters: Floats, days: Days, out: Floats) -> None:
    _, y, z, linked, f, _, _, _ = days
    kappa, level = exp(load(parameters, LOG_KAPPA)), load(parameters, LEVEL)
    eta, rho = exp(load(parameters, LOG_ETA)), tanh(load(parameters, ATANH_RHO))
    scale, noise = exp(load(parameters, LOG_SCALE)), exp(2 * load(parameters, LOG_NOISE))
    loading, mean, per_z = load(parameters, LOADING), load(parameters, MEAN), 1 / sqrt(scale)
    bend = load(parameters, ELASTICITY) - 1
    bends = parameters[ELASTICITY, ELASTICITY] != 1 or parameters[ELASTICITY, BASE] != 1
    phi, a, a_f = exp(-1 * kappa), mean_decay(kappa), mean_decay(kappa * f)
    session_pull = level * (1 - a_f) / kappa

    zero, one = filled(0.0), filled(1.0)
    h, p, started = zero, one, False
    for n in range(len(y)):
        known = not math.isnan(y[n])
        started = started and linked[n - 1]
        if not started:  # a vague start at a segment's first proxy, which is left out of the fit
            h, p = filled(y[n] if known else 0.0), filled(_VAGUE)
        return_error = z[n] - mean if linked[n] else zero
        size = _nearly_exp(bend * h) if bends else one
        w = size * return_error * per_z
        seen = rho * rho if linked[n] else zero

        spread = eta * eta * size * size
        variance = a_f * a_f * p + spread * (f / 3 - seen * f * f / 4) + noise
        error = y[n] - (a_f * h + session_pull + loading * w) if known else zero
        covariance = phi * a_f * p + a * spread * (1 - seen) * f / 2
        precision = 1 / variance if known else zero

        store(out, (n, PROXY_ERROR), error if started else zero)
        store(out, (n, PROXY_VARIANCE), variance if started and known else one)
        store(out, (n, RETURN_ERROR), return_error)
        store(out, (n, RETURN_VARIANCE), scale if linked[n] else one)
        if out.shape[1] > N_FOR_COST:
            store(out, (n, STATE), h + a_f * p * precision * error)
            store(out, (n, STATE_VARIANCE), p * (1 - a_f * a_f * p * precision))
            store(out, (n, SHOCK), w)
            store(out, (n, GAIN), covariance * precision)

        h = phi * h + a * (level + rho * eta * w) + covariance * precision * error
        p = phi * phi * p + a * a * spread * (1 - seen) - covariance * covariance * precision
        started = started or known


@compiled
def _nearly_exp(x: Lanes) -> Lanes:
    """exp(x) to 0.3% where |x| < 1, and roughly beyond. The real one is too slow here."""
    root = 1 + x * (1 / 8 + x * (1 / 128))
    root = root * root
    root = root * root
    return root * root
