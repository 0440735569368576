"""The Kalman filter of the state-space fit.

Time counts in steps from one open to the next. The hidden state u is the spot variance at the
open and y is the day's proxy, both in units of the proxy's mean. z is the step's return in units
of its root mean square. With m the step's expected variance, and w = (z − E z) / √scale the price
shock, whose variance is m:

    next u = u + a·(level − kappa·u) + a·rho·eta·w + e₁          a = (1 − exp(−kappa)) / kappa
    y      = (the session's expected average) + loading·w + e₂ + noise

Given w, with W = eta²·m and f the session's share of the step, the leftovers have

    var e₁ = a²·W(1 − ρ²)      var e₂ = W(f/3 − ρ²f²/4)      cov = a·W(1 − ρ²)·f/2

and the noise has a standard deviation in proportion to y's level.

For realized variance `loading` is f·rho·eta / 2. It is left free, because a range reacts to the
day's own return more than that, and so do jumps. ρ then rests on what a return does to the days
after it, and the parameters stay identified at ρ = 0.
"""

import math
from typing import NamedTuple

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled

LOG_KAPPA, LOG_LEVEL, LOG_ETA, ATANH_RHO, LOG_SCALE, LOG_NOISE, LOADING, MEAN = range(8)
N_PARAMETERS = 8

PROXY_ERROR, PROXY_VARIANCE, RETURN_ERROR, RETURN_VARIANCE, STATE = range(5)
"""The rows of the filter's output. A term that a day lacks has error 0 and variance 1."""


class Days(NamedTuple):
    y: Floats
    z: Floats
    linked: Bools  # whether the day has a return to the next
    f: float
    rms: float  # of the returns
    cushions: tuple[float, float]  # of the proxy and of the return; see `cost`
    constant_noise: bool  # instead of noise in proportion to the level


@compiled
def run_filter(parameters: Floats, days: Days, out: Floats) -> None:
    y, z, linked, f, rms, _, constant_noise = days
    kappa, level = math.exp(parameters[LOG_KAPPA]), math.exp(parameters[LOG_LEVEL])
    eta, rho = math.exp(parameters[LOG_ETA]), math.tanh(parameters[ATANH_RHO])
    scale, noise = math.exp(parameters[LOG_SCALE]), math.exp(2 * parameters[LOG_NOISE])
    loading, mean, per_z = parameters[LOADING], parameters[MEAN], 1 / math.sqrt(scale)
    phi, a = math.exp(-kappa), -math.expm1(-kappa) / kappa
    a_f = -math.expm1(-kappa * f) / (kappa * f)
    step_pull, session_pull = level * (1 - a) / kappa, level * (1 - a_f) / kappa

    u = p = 1.0
    for n in range(len(y)):
        first = n == 0 or not linked[n - 1]
        if first:  # a vague start at the proxy's mean, whose own error is left out of the fit
            u = p = 1.0
        # A linear filter can stray below zero. Variances use a smooth, positive version of it.
        positive = (u + math.sqrt(u * u + 0.02 * p)) / 2
        m = a * positive + step_pull
        return_error = z[n] - mean + scale * rms * m / 2 if linked[n] else 0.0
        w = return_error * per_z
        seen = rho * rho if linked[n] else 0.0

        spread = eta * eta * m
        session_variance = a_f * a_f * p + spread * (f / 3 - seen * f * f / 4)
        expected = a_f * positive + session_pull
        size = 1.0 if constant_noise else expected * expected + session_variance
        variance = session_variance + noise * size
        error = y[n] - (a_f * u + session_pull + loading * w)
        covariance = phi * a_f * p + a * spread * (1 - seen) * f / 2
        precision = 1 / variance

        out[PROXY_ERROR, n] = 0.0 if first else error
        out[PROXY_VARIANCE, n] = 1.0 if first else variance
        out[RETURN_ERROR, n] = return_error if linked[n] and not first else 0.0
        out[RETURN_VARIANCE, n] = scale * m if linked[n] and not first else 1.0
        updated, doubt = u + a_f * p * precision * error, p * (1 - a_f * a_f * p * precision)
        out[STATE, n] = (updated + math.sqrt(updated * updated + doubt)) / 2

        u = phi * u + a * (level + rho * eta * w) + covariance * precision * error
        p = phi * phi * p + a * a * spread * (1 - seen) - covariance * covariance * precision


@compiled
def cost(out: Floats, days: Days) -> float:
    """Minus the Gaussian quasi-log-likelihood of proxy and return, up to a constant.

    A small cushion is added to each squared error and to its variance alike. The optimum stays
    where the two agree, but days on which the variance all but vanishes cannot outweigh the rest.
    """
    total = 0.0
    for n in range(out.shape[1]):
        proxy = out[PROXY_VARIANCE, n] + days.cushions[0]
        price = out[RETURN_VARIANCE, n] + days.cushions[1]
        total += (out[PROXY_ERROR, n] * out[PROXY_ERROR, n] + days.cushions[0]) / proxy
        total += (out[RETURN_ERROR, n] * out[RETURN_ERROR, n] + days.cushions[1]) / price
        total += math.log(proxy * price)
    return total / 2
