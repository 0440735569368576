"""The Kalman filters of the two models, and the quasi-likelihood of their output.

Time counts in steps from one open to the next. The hidden state is the variance at the open, in
levels for Heston's model and in logs for the log-normal one.

A filter takes its parameters as [parameter, lane], and runs all the lanes at once (see `lanes`).
Lane k has parameter k moved by a small step, and the lane BASE has the parameters as they are.
"""

import math
from typing import NamedTuple

from levpanel.arrays import Bools, Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import Lanes, exp, expm1, filled, load, sqrt, store, tanh

_DIFFUSE = 2.0
"""The variance of the log-normal state at a segment's start, which exceeds any real market's."""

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
"""The cost needs only the first outputs. A filter skips the others if `out` is that short."""


class Days(NamedTuple):
    """One company's days, as one of the filters takes them."""

    in_logs: bool  # whether the days are for the log-normal filter
    y: Floats  # the proxy; NaN where a day has none
    z: Floats  # the return to the next day's open
    linked: Bools  # whether the day has such a return
    f: float  # the session's share of the step
    rms: float  # of the returns
    offsets: tuple[float, float]  # added to the variances of proxy and return; see `cost`
    constant_noise: bool  # instead of noise in proportion to the level


@compiled
def run_heston(parameters: Floats, days: Days, out: Floats) -> None:
    """Filter Heston's variance, in levels.

    The hidden state u is the spot variance at the open and y is the day's proxy, both in units of
    the proxy's mean. z is the step's return in units of its root mean square. With m the step's
    expected variance, and w = (z − E z) / √scale the price shock, whose variance is m:

        next u = u + a·(level − kappa·u) + a·rho·eta·w + e₁          a = (1 − exp(−kappa)) / kappa
        y      = (the session's expected average) + loading·w + e₂ + noise

    Given w, with W = eta²·m and f the session's share of the step, the residuals have

        var e₁ = a²·W(1 − ρ²)      var e₂ = W(f/3 − ρ²f²/4)      cov = a·W(1 − ρ²)·f/2

    and the noise has a standard deviation in proportion to y's level.

    For realized variance `loading` is f·rho·eta / 2. It is left free, because a range reacts to the
    same day's return more than that, and so do jumps. ρ then rests on what a return does to the
    days after it, and the parameters stay identified at ρ = 0.
    """
    _, y, z, linked, f, rms, _, constant_noise = days
    kappa, level = exp(load(parameters, LOG_KAPPA)), exp(load(parameters, LEVEL))
    eta, rho = exp(load(parameters, LOG_ETA)), tanh(load(parameters, ATANH_RHO))
    scale, noise = exp(load(parameters, LOG_SCALE)), exp(2 * load(parameters, LOG_NOISE))
    loading, mean, per_z = load(parameters, LOADING), load(parameters, MEAN), 1 / sqrt(scale)
    phi, a, a_f = exp(-1 * kappa), _mean_decay(kappa), _mean_decay(kappa * f)
    step_pull, session_pull = level * (1 - a) / kappa, level * (1 - a_f) / kappa

    zeros, ones = filled(0.0), filled(1.0)
    u = p = ones
    for n in range(len(y)):
        first = n == 0 or not linked[n - 1]
        if first:  # a diffuse start at the proxy's mean, whose error is left out of the fit
            u = p = ones
        # A linear filter can go below zero. Variances use a smooth, positive version of it.
        positive = (u + sqrt(u * u + 0.02 * p)) / 2
        m = a * positive + step_pull
        return_error = z[n] - mean + scale * rms * m / 2 if linked[n] else zeros
        w = return_error * per_z
        explained = rho * rho if linked[n] else zeros

        spread = eta * eta * m
        session_variance = a_f * a_f * p + spread * (f / 3 - explained * f * f / 4)
        expected = a_f * positive + session_pull
        size = ones if constant_noise else expected * expected + session_variance
        variance = session_variance + noise * size
        error = y[n] - (a_f * u + session_pull + loading * w)
        covariance = phi * a_f * p + a * spread * (1 - explained) * f / 2
        precision = 1 / variance

        store(out, (n, PROXY_ERROR), zeros if first else error)
        store(out, (n, PROXY_VARIANCE), ones if first else variance)
        store(out, (n, RETURN_ERROR), return_error if linked[n] and not first else zeros)
        store(out, (n, RETURN_VARIANCE), scale * m if linked[n] and not first else ones)
        if out.shape[1] > N_FOR_COST:
            store(out, (n, STATE), u + a_f * p * precision * error)
            store(out, (n, STATE_VARIANCE), p * (1 - a_f * a_f * p * precision))
            store(out, (n, SHOCK), w)
            store(out, (n, GAIN), covariance * precision)

        u = phi * u + a * (level + rho * eta * w) + covariance * precision * error
        p = phi * phi * p + a * a * spread * (1 - explained) - covariance * covariance * precision


@compiled
def run_lognormal(parameters: Floats, days: Days, out: Floats) -> None:
    """Filter a log-normal variance: the realized stochastic volatility model.

    The hidden state h is the log variance at the open and y is the log of the day's proxy, both
    less the mean of y. z is the step's standardised return, and w = (z − E z) / √scale is the price
    shock, whose variance is 1:

        next h = h + a·(level − kappa·h) + a·rho·eta·w + e₁          a = (1 − exp(−kappa)) / kappa
        y      = (the session's expected average) + loading·w + e₂ + noise

    The residuals e₁ and e₂ are as in `run_heston`, with W = eta². The noise has a constant size.

    If the variance's diffusion goes as v^γ, that of its log goes as v^(γ − 1). So eta and the
    loading are multiplied by exp((γ − 1)·h). The elasticity γ is 1 for a log-normal variance and ½
    for Heston's, so estimating it tells the two apart.
    """
    _, y, z, linked, f, _, _, _ = days
    kappa, level = exp(load(parameters, LOG_KAPPA)), load(parameters, LEVEL)
    eta, rho = exp(load(parameters, LOG_ETA)), tanh(load(parameters, ATANH_RHO))
    scale, noise = exp(load(parameters, LOG_SCALE)), exp(2 * load(parameters, LOG_NOISE))
    loading, mean, per_z = load(parameters, LOADING), load(parameters, MEAN), 1 / sqrt(scale)
    exponent = load(parameters, ELASTICITY) - 1
    is_elastic = parameters[ELASTICITY, ELASTICITY] != 1 or parameters[ELASTICITY, BASE] != 1
    phi, a, a_f = exp(-1 * kappa), _mean_decay(kappa), _mean_decay(kappa * f)
    session_pull = level * (1 - a_f) / kappa

    zeros, ones = filled(0.0), filled(1.0)
    h, p, started = zeros, ones, False
    for n in range(len(y)):
        known = not math.isnan(y[n])
        started = started and linked[n - 1]
        if not started:  # a diffuse start at a segment's first proxy, which is left out of the fit
            h, p = filled(y[n] if known else 0.0), filled(_DIFFUSE)
        return_error = z[n] - mean if linked[n] else zeros
        size = _approximate_exp(exponent * h) if is_elastic else ones
        w = size * return_error * per_z
        explained = rho * rho if linked[n] else zeros

        spread = eta * eta * size * size
        variance = a_f * a_f * p + spread * (f / 3 - explained * f * f / 4) + noise
        error = y[n] - (a_f * h + session_pull + loading * w) if known else zeros
        covariance = phi * a_f * p + a * spread * (1 - explained) * f / 2
        precision = 1 / variance if known else zeros

        store(out, (n, PROXY_ERROR), error if started else zeros)
        store(out, (n, PROXY_VARIANCE), variance if started and known else ones)
        store(out, (n, RETURN_ERROR), return_error)
        store(out, (n, RETURN_VARIANCE), scale if linked[n] else ones)
        if out.shape[1] > N_FOR_COST:
            store(out, (n, STATE), h + a_f * p * precision * error)
            store(out, (n, STATE_VARIANCE), p * (1 - a_f * a_f * p * precision))
            store(out, (n, SHOCK), w)
            store(out, (n, GAIN), covariance * precision)

        h = phi * h + a * (level + rho * eta * w) + covariance * precision * error
        p = phi * phi * p + a * a * spread * (1 - explained) - covariance * covariance * precision
        started = started or known


@compiled
def _approximate_exp(x: Lanes) -> Lanes:
    """This is exp(x) to 0.3% where |x| < 1, and roughly beyond. The exact function is too slow."""
    root = 1 + x * (1 / 8 + x * (1 / 128))
    root = root * root
    root = root * root
    return root * root


@compiled
def _mean_decay(kappa: Lanes) -> Lanes:
    """The mean of exp(−kappa·t) over a step: (1 − exp(−kappa)) / kappa."""
    return -1 * expm1(-1 * kappa) / kappa


@compiled
def cost(out: Floats, days: Days) -> float:
    """Minus the Gaussian quasi-log-likelihood of proxy and return at BASE, up to a constant.

    A small offset is added to each squared error and to its variance alike. The optimum stays
    where the two agree, but days on which the variance all but vanishes cannot outweigh the rest.
    """
    total, product = 0.0, 1.0  # one log for the variances of many days, since logs are slow
    for n in range(len(out)):
        proxy_error, return_error = out[n, PROXY_ERROR, BASE], out[n, RETURN_ERROR, BASE]
        proxy = out[n, PROXY_VARIANCE, BASE] + days.offsets[0]
        price = out[n, RETURN_VARIANCE, BASE] + days.offsets[1]
        total += (proxy_error * proxy_error + days.offsets[0]) / proxy
        total += (return_error * return_error + days.offsets[1]) / price
        product *= proxy * price
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / 2
