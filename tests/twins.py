"""The slow, obvious versions that the fast code is compared with. They import none of it."""

import math
import statistics
import warnings
from itertools import groupby, pairwise

import numpy as np
from sklearn.linear_model import LassoCV


def days(rows):
    """From (timestamp, open, high, low, close) rows of one symbol, a dict per date."""
    result = []
    for day, group in groupby(sorted(rows), key=lambda row: row[0].date()):
        _, opens, highs, lows, closes = zip(*group, strict=True)
        returns = [math.log(b) - math.log(a) for a, b in pairwise(closes)]
        result.append(
            {
                "date": day,
                "bars": len(opens),
                "open": opens[0],
                "high": max(highs),
                "low": min(lows),
                "close": closes[-1],
                "rv": max(252 * sum(r * r for r in returns), 1e-12) if returns else None,
            }
        )
    return result


def panel(rows):
    result, history = days(rows), []
    for before, day in zip([None, *result], result, strict=False):
        o, h, low, c = (math.log(day[name]) for name in ("open", "high", "low", "close"))
        day["gk"] = max(252 * ((h - low) ** 2 / 2 - (2 * math.log(2) - 1) * (c - o) ** 2), 1e-12)
        day["parkinson"] = max(252 * (h - low) ** 2 / (4 * math.log(2)), 1e-12)
        day["ewma_gk"] = (
            day["gk"] * 2 / 15 + (before or {"ewma_gk": day["gk"]})["ewma_gk"] * 13 / 15
        )
        if before:
            overnight = o - math.log(before["close"])
            if abs(overnight) <= 0.35 and (day["date"] - before["date"]).days <= 10:
                history.append((overnight, c - o, (h - o) * (h - c) + (low - o) * (low - c)))
        day["yang_zhang"] = None
        if (n := len(history[-14:])) >= 3:
            overnights, sessions, rs = zip(*history[-14:], strict=True)
            k = 0.34 / (1.34 + (n + 1) / (n - 1))
            variance = statistics.variance(overnights) + k * statistics.variance(sessions)
            day["yang_zhang"] = 252 * (variance + (1 - k) * statistics.mean(rs))
    return result


def two_scale_rv(closes, k):
    """From the k grids that take every kth close."""
    logs, n = np.log(closes), len(closes) - 1
    slow = statistics.mean(float(np.sum(np.diff(logs[first::k]) ** 2)) for first in range(k))
    share = (n - k + 1) / (k * n)
    return (slow - share * np.sum(np.diff(logs) ** 2)) / (1 - share) * n / (n - k + 1)


def jump_z(r):
    n, size = len(r), np.abs(r)
    mean_power = 2 ** (2 / 3) * math.gamma(7 / 6) / math.sqrt(math.pi)
    bv = math.pi / 2 * n / (n - 1) * sum(a * b for a, b in pairwise(size))
    powers = sum((size[i] * size[i - 1] * size[i - 2]) ** (4 / 3) for i in range(2, n))
    tq = n * n / (n - 2) * powers / mean_power**3
    spread = (math.pi**2 / 4 + math.pi - 5) * max(1, tq / bv**2)
    return (1 - bv / sum(size**2)) / math.sqrt(spread / n)


def realized_skewness(r):
    return math.sqrt(len(r)) * sum(x**3 for x in r) / sum(x**2 for x in r) ** 1.5


def converged_lasso(design, target):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = LassoCV(cv=5, fit_intercept=False, tol=1e-13, max_iter=10**6, precompute=False)
        return model.fit(design, target).coef_


def weak_form(state, dx, dv, dt=1 / 252, kernels=50, bandwidth=1.5, degree=1):
    """The coefficients of drift, vv, xx and xv."""
    centres = np.linspace(*np.percentile(state, [5, 95]), kernels)
    width = bandwidth * state.std() / math.sqrt(kernels)
    weights = np.exp(-((state - centres[:, None]) ** 2) / (2 * width**2))
    library = np.vander(state, degree + 1, increasing=True)
    design = weights @ library * dt
    lengths = np.linalg.norm(design, axis=0)

    def regress(values):
        return converged_lasso(design / lengths, weights @ values) / lengths

    drift = regress(dv)
    return drift, regress(dv**2 - (library @ drift * dt) ** 2), regress(dx**2), regress(dx * dv)


def has_leverage(state, returns, dv, method, solve):
    """For each column of `returns`, whether dx·dv has a negative slope and dx² a positive one."""
    centres = np.linspace(*np.percentile(state, [5, 95]), method.kernels)
    width = method.bandwidth * state.std() / math.sqrt(method.kernels)
    weights = np.exp(-((state - centres[:, None]) ** 2) / (2 * width**2))
    design = weights @ np.vander(state, method.degree + 1, increasing=True)
    design /= np.linalg.norm(design, axis=0)

    def slopes(values):
        return solve(design.T[None], (weights @ values).T[None])[0, :, 1]

    return (slopes(returns * dv[:, None]) < 0) & (slopes(returns**2) > 0)


def lognormal_surprises(y, z, kappa, level, eta, rho, scale, noise, loading, mean, gamma, f):
    """The proxy's errors and their variances, from the joint normal of state and proxy."""
    a, a_f = (1 - math.exp(-kappa)) / kappa, (1 - math.exp(-kappa * f)) / (kappa * f)
    slopes = np.array([math.exp(-kappa), a_f])  # of the next state and of the proxy
    h, p, found = y[0], 2.0, []
    for proxy, shock in zip(y, (z - mean) / math.sqrt(scale), strict=True):
        size = math.exp((gamma - 1) * h)
        shifts = (
            a * (level + rho * eta * size * shock),
            level * (1 - a_f) / kappa + loading * size * shock,
        )
        cross = a * (1 - rho**2) * f / 2
        leftovers = np.array([[a**2 * (1 - rho**2), cross], [cross, f / 3 - rho**2 * f**2 / 4]])
        centre = slopes * h + shifts
        joint = (
            p * np.outer(slopes, slopes) + (eta * size) ** 2 * leftovers + np.diag([0, noise**2])
        )
        h, p = centre[0], joint[0, 0]
        if not math.isnan(proxy):
            found.append((proxy - centre[1], joint[1, 1]))
            h += joint[0, 1] / joint[1, 1] * (proxy - centre[1])
            p -= joint[0, 1] ** 2 / joint[1, 1]
    return np.array(found[1:])
