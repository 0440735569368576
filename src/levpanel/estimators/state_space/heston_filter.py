"""The Kalman filter for Heston's variance, in levels.

The hidden state u is the spot variance at the open and y is the day's proxy, both in units of the
proxy's mean. z is the step's return in units of its root mean square. With m the step's expected
variance, and w = (z − E z) / √scale the price shock, whose variance is m:

    next u = u + a·(level − kappa·u) + a·rho·eta·w + e₁          a = (1 − exp(−kappa)) / kappa
    y      = (the session's expected average) + loading·w + e₂ + noise

Given w, with W = eta²·m and f the session's share of the step, the leftovers have

    var e₁ = a²·W(1 − ρ²)      var e₂ = W(f/3 − ρ²f²/4)      cov = a·W(1 − ρ²)·f/2

and the noise has a standard deviation in proportion to y's level.

For realized variance `loading` is f·rho·eta / 2. It is left free, because a range reacts to the
day's own return more than that, and so do jumps. ρ then rests on what a return does to the days
after it, and the parameters stay identified at ρ = 0.
"""

from levpanel.arrays import Floats
from levpanel.compiled import compiled
from levpanel.estimators.lanes import exp, filled, load, sqrt, store, tanh
from levpanel.estimators.state_space.kalman import (
    ATANH_RHO,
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


@compiled
def run_heston(parameters: Floats, days: Days, out: Floats) -> None:
    _, y, z, linked, f, rms, _, constant_noise = days
    kappa, level = exp(load(parameters, LOG_KAPPA)), exp(load(parameters, LEVEL))
    eta, rho = exp(load(parameters, LOG_ETA)), tanh(load(parameters, ATANH_RHO))
    scale, noise = exp(load(parameters, LOG_SCALE)), exp(2 * load(parameters, LOG_NOISE))
    loading, mean, per_z = load(parameters, LOADING), load(parameters, MEAN), 1 / sqrt(scale)
    phi, a, a_f = exp(-1 * kappa), mean_decay(kappa), mean_decay(kappa * f)
    step_pull, session_pull = level * (1 - a) / kappa, level * (1 - a_f) / kappa

    zero, one = filled(0.0), filled(1.0)
    u = p = one
    for n in range(len(y)):
        first = n == 0 or not linked[n - 1]
        if first:  # a vague start at the proxy's mean, whose own error is left out of the fit
            u = p = one
        # A linear filter can stray below zero. Variances use a smooth, positive version of it.
        positive = (u + sqrt(u * u + 0.02 * p)) / 2
        m = a * positive + step_pull
        return_error = z[n] - mean + scale * rms * m / 2 if linked[n] else zero
        w = return_error * per_z
        seen = rho * rho if linked[n] else zero

        spread = eta * eta * m
        session_variance = a_f * a_f * p + spread * (f / 3 - seen * f * f / 4)
        expected = a_f * positive + session_pull
        size = one if constant_noise else expected * expected + session_variance
        variance = session_variance + noise * size
        error = y[n] - (a_f * u + session_pull + loading * w)
        covariance = phi * a_f * p + a * spread * (1 - seen) * f / 2
        precision = 1 / variance

        store(out, (n, PROXY_ERROR), zero if first else error)
        store(out, (n, PROXY_VARIANCE), one if first else variance)
        store(out, (n, RETURN_ERROR), return_error if linked[n] and not first else zero)
        store(out, (n, RETURN_VARIANCE), scale * m if linked[n] and not first else one)
        if out.shape[1] > N_FOR_COST:
            store(out, (n, STATE), u + a_f * p * precision * error)
            store(out, (n, STATE_VARIANCE), p * (1 - a_f * a_f * p * precision))
            store(out, (n, SHOCK), w)
            store(out, (n, GAIN), covariance * precision)

        u = phi * u + a * (level + rho * eta * w) + covariance * precision * error
        p = phi * phi * p + a * a * spread * (1 - seen) - covariance * covariance * precision
