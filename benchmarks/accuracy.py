"""How near the truth the estimators come, and whether their intervals and tests hold.

    python benchmarks/accuracy.py [SECTION...]

Prints the Markdown tables of docs/accuracy.md. Every design draws from its own stream of SEED.
"""

import sys
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np
import polars as pl

from levpanel import curved_drift_test, fit_state_space, fit_weak_form
from levpanel.arrays import Floats
from levpanel.daily.records import blank_days
from levpanel.estimators.series import Series
from levpanel.estimators.state_space.fit import StateSpaceFit
from levpanel.estimators.weak_form.fit import WeakForm
from levpanel.estimators.weak_form.sign_flip import count_negatives
from levpanel.measures import formulas
from levpanel.measures.realized import MEASURES, measure
from levpanel.simulate.heston import Heston
from levpanel.simulate.lognormal import LogNormal
from levpanel.simulate.market import LARGE_COMPANY, Market
from levpanel.simulate.trading import shock_shape, trade

from pooled import pooled
from tables import print_table, signed

SEED = 2026
YEAR, BARS = 252, 375
T = TypeVar("T")


def repeat(design: str, paths: int, one: Callable[[np.random.Generator], T]) -> list[T]:
    streams = np.random.default_rng([SEED, zlib.crc32(design.encode())]).spawn(paths)
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(one, streams))


def sessions(
    model: Heston | LogNormal, rng: np.random.Generator, days: int, night: float, bars: int = BARS
) -> Floats:
    return trade(model, rng.standard_normal(shock_shape(days, bars, night)), night).prices


def proxies(prices: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    """The pipeline's own measures of sessions of log prices."""
    daily = formulas.ohlc(prices).select(gk=formulas.garman_klass())
    if set(names) - {"gk"}:
        closes, clock = np.exp(prices[:, 1:]), 60_000 * np.arange(prices.shape[1] - 1)
        values, work = blank_days(len(prices)), np.zeros(len(clock))
        for day in range(len(prices)):
            measure(clock, closes[day], 60_000, work, values[day])
        daily = daily.hstack(pl.DataFrame({name: values[name].copy() for name in MEASURES}))
    return {
        name: daily.select(formulas.annualised(pl.col(name), YEAR))[name].to_numpy()
        for name in names
    }


def fit_all(prices: Floats, names: tuple[str, ...] = ("rv", "gk")) -> dict[str, StateSpaceFit]:
    return {name: fit_state_space(prices[:, 0], v) for name, v in proxies(prices, names).items()}


def column(fits: list[StateSpaceFit], name: str) -> Floats:
    return np.array([getattr(fit, name) for fit in fits])


def median_error(estimates: Floats, truth: float) -> str:
    """A fit without an estimate counts as infinitely wrong."""
    return f"{np.median(np.nan_to_num(np.abs(estimates / truth - 1), nan=np.inf)):.1%}"


def coverage(fits: list[StateSpaceFit], name: str, truth: float) -> str:
    """Among the fits that give an interval."""
    low, high = column(fits, f"{name}_low"), column(fits, f"{name}_high")
    return f"{np.mean(((low <= truth) & (truth <= high))[~np.isnan(low)]):.1%}"


def without_interval(fits: list[StateSpaceFit]) -> str:
    return f"{np.isnan(column(fits, 'rho_low')).mean():.1%}"


def share_heston(fits: list[StateSpaceFit]) -> str:
    return f"{np.mean(column(fits, 'model') == 'heston'):.0%}"


def recovery() -> None:
    rows, both = [], ("rv", "gk")
    designs = {
        "25,000 days, 39 steps": (Heston(), 200, 25_000, 0.0, 39, ("gk",), ("auto",)),
        "10 years": (Heston(), 400, 10 * YEAR, 0.25, BARS, both, ("auto",)),
        "1 year": (Heston(), 1000, YEAR, 0.25, BARS, both, ("auto", "heston")),
        "Log-normal, 5 years": (LogNormal(), 400, 5 * YEAR, 0.25, BARS, both, ("auto",)),
        "Log-normal, 1 year": (LogNormal(), 1000, YEAR, 0.25, BARS, both, ("auto",)),
    }
    for design, (model, paths, days, night, bars, names, choices) in designs.items():

        def one(rng, model=model, days=days, night=night, bars=bars, names=names):
            prices = sessions(model, rng, days, night, bars)
            return prices[:, 0].copy(), proxies(prices, names)

        samples = repeat(design, paths, one)
        truths = {"rho": model.rho, "rho_xi": model.rho * model.xi}
        truths |= {name: getattr(model, name) for name in ("xi", "kappa", "theta")}
        for name, choice in product(names, choices):
            fits = [fit_state_space(x, v[name], model=choice) for x, v in samples]
            weak = np.array([fit_weak_form(x, v[name]).rho_corr for x, v in samples])
            rows.append(
                [
                    f"{design} ({paths})",
                    f"{name}, {choice}",
                    share_heston(fits),
                    median_error(weak, model.rho),
                    *(median_error(column(fits, key), truths[key]) for key in ("rho", "rho_xi")),
                    *(coverage(fits, key, truth) for key, truth in truths.items()),
                    without_interval(fits),
                ]
            )
    errors = ["Weak form, error in ρ", "Error in ρ", "Error in ρξ"]
    covers = [f"Covers {name}" for name in ("ρ", "ρξ", "ξ", "κ", "θ")]
    print_table(["Design (paths)", "Proxy, model", "Heston", *errors, *covers, "No interval"], rows)


def market() -> None:
    names, rows = ("rv", "gk", "bipower"), []
    plain = Market(fast_sd=0, jump_rate=0, event_gap_sd=0, event_variance=0, pattern=0)
    cases = {
        "The slow factor alone": plain,
        "With the fast factor": replace(plain, fast_sd=Market.fast_sd),
        "With jumps": replace(plain, jump_rate=Market.jump_rate),
        "With event days": replace(Market(), fast_sd=0, jump_rate=0, pattern=0),
        "With the intraday pattern": replace(plain, pattern=Market.pattern),
        "With all of them": Market(),
        "The same, with a fast half-life of one day": Market(fast_half_life=1),
    }
    for case, model in cases.items():
        results = repeat(
            case, 200, lambda rng, m=model: fit_all(m.trade(rng, 5 * YEAR, BARS).prices, names)
        )
        cells = []
        for name in names:
            fits = [result[name] for result in results]
            median = signed(np.nanmedian(column(fits, "rho")))
            cells.append(f"{median} / {coverage(fits, 'rho', model.total_rho)}")
        rows.append([case, signed(model.total_rho), *cells])
    print_table(["Paths (median ρ / covers the total ρ)", "Total ρ", *names], rows)


def pooling() -> None:
    companies, bars, rows = 30, 78, []
    for days, spread in product((YEAR // 2, YEAR, 4 * YEAR), (0.0, 0.15)):
        rhos = -0.5 + spread * np.sqrt(3) * np.linspace(-1, 1, companies)

        def one(rng, days=days, rhos=rhos):
            shared, fits = rng.standard_normal(shock_shape(days, bars, 0.25)), []
            for rho in rhos:
                shocks = (shared + rng.standard_normal(shared.shape)) / np.sqrt(2)
                prices = trade(replace(LARGE_COMPANY, rho=rho), shocks, 0.25).prices
                fits.append(fit_all(prices, ("rv",))["rv"])
            return pooled(fits, [np.arange(days)] * companies)

        pools = repeat(f"pool {days} {spread}", 200, one)
        width = np.median(column(pools, "rho_high") - column(pools, "rho_low"))
        found = (np.median(column(pools, key)) for key in ("rho", "dispersion"))
        cells = *map(signed, found), f"{width:.2f}", coverage(pools, "rho", rhos.mean())
        rows.append([days, f"{rhos.std(ddof=1):.2f}", *cells])
    print_table(["Days", "True dispersion", "Pooled ρ", "Dispersion", "Width", "Covers ρ"], rows)


def grid() -> None:
    rows = []
    corners = product((2, 10), (0.3, 1), (-0.85, 0.3), (0, 0.4))
    for kappa, xi, rho, night in [*corners, (5, 0.6, -0.3, 0.2)]:
        model = Heston(kappa, 0.04, xi, rho)
        results = repeat(
            f"{model} {night}",
            400,
            lambda rng, m=model, n=night: fit_all(sessions(m, rng, 5 * YEAR, n)),
        )
        row: list[object] = [kappa, xi, rho, night]
        for name in ("rv", "gk"):
            fits = [result[name] for result in results]
            row += [coverage(fits, "rho", rho), coverage(fits, "rho_xi", rho * xi)]
        row.append(share_heston(fits))
        rows.append(row)
    print_table(["κ", "ξ", "ρ", "Night", "rv: ρ", "rv: ρξ", "gk: ρ", "gk: ρξ", "gk: Heston"], rows)


def sizes() -> None:
    null, rows = Heston(rho=0), []
    results = repeat("no leverage", 1000, lambda rng: fit_all(sessions(null, rng, YEAR, 0.25)))
    for name in ("rv", "gk"):
        fits = [result[name] for result in results]
        rejects = (column(fits, "rho_low") > 0) | (column(fits, "rho_high") < 0)
        rows.append([f"Interval from {name} excludes 0", "ρ = 0, 1 year (1,000)", rejects.mean()])

    def panel_p_value(rng: np.random.Generator, rho: float) -> float:
        companies, days, bars = 30, 100, 78
        market = rng.standard_normal(shock_shape(days, bars, 0.25))
        shocks = (market + rng.standard_normal((companies, *market.shape))) / np.sqrt(2)
        prices = np.concatenate(
            [trade(Heston(5, 0.06, 0.6, rho), own, 0.25).prices for own in shocks]
        )
        rv, bounds = proxies(prices, ("rv",))["rv"], days * np.arange(companies + 1)
        series = Series(prices[:, 0].copy(), rv.copy(), np.zeros(len(rv), np.int64), bounds)
        dates = np.tile(np.arange(days), companies)
        return count_negatives(
            series, dates, days, WeakForm(), 199, int(rng.integers(2**32))
        ).p_value

    for rho, paths in ((0.0, 500), (-0.7, 200)):
        p_values = np.array(repeat(f"panel {rho}", paths, lambda rng, r=rho: panel_p_value(rng, r)))
        design = f"ρ = {rho:g}, 30 companies, 100 days, half of each shock shared ({paths})"
        rows.append(["Sign-flip test on rv", design, np.mean(p_values <= 0.05)])

    for beta, paths in ((0, 1000), (15, 400)):
        model = Heston(1.5, 0.04, 0.45, -0.5, beta=beta)

        def p_value(rng: np.random.Generator, model: Heston = model) -> float:
            return curved_drift_test(
                model.path(rng.standard_normal((2, 25_000)), 1 / YEAR)[1]
            ).p_value

        rate = np.mean(np.array(repeat(str(model), paths, p_value)) <= 0.05)
        rows.append(["Curved-drift test", f"β = {beta}, 25,000 days ({paths:,})", rate])
    print_table(
        ["Test at 5%", "Design (paths)", "Rejects"], [[*row[:2], f"{row[2]:.1%}"] for row in rows]
    )


def _rebuilt(prices: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """The same sessions with their returns changed. Column 0 of the returns is the night's."""
    returns = np.diff(prices.ravel(), prepend=0).reshape(prices.shape)
    return np.cumsum(change(returns)).reshape(prices.shape)


def _jumps(prices: Floats, rng: np.random.Generator) -> Floats:
    hits = rng.random(prices.shape) < 12 / (YEAR * prices.shape[1])
    return _rebuilt(prices, lambda r: r + hits * rng.normal(0, 0.02, prices.shape))


def _bounce(prices: Floats, rng: np.random.Generator) -> Floats:
    return prices + 0.0005 * rng.choice([-1, 1], prices.shape)


def _pattern(prices: Floats, _: np.random.Generator) -> Floats:
    shape = 1 + 3 * np.linspace(-1, 1, BARS) ** 4
    return _rebuilt(prices, lambda r: r * np.r_[1, np.sqrt(shape / shape.mean())])


def _second_factor(prices: Floats, rng: np.random.Generator) -> Floats:
    return prices + sessions(Heston(50, 0.01, 0.8, 0, mu=0), rng, len(prices), 0.25)


def departures() -> None:
    names, model, rows = ("rv", "gk", "rv5", "bipower", "medrv", "realized_kernel"), Heston(), []
    cases = {
        "None": lambda prices, _: prices,
        "Price jumps: 12 a year, sd 2%": _jumps,
        "Bid-ask bounce: ±5 bp": _bounce,
        "Variance 4 times as high at open and close": _pattern,
        "A second, fast factor without leverage": _second_factor,
    }
    for case, distort in cases.items():
        results = repeat(
            case,
            200,
            lambda rng, d=distort: fit_all(d(sessions(model, rng, 5 * YEAR, 0.25), rng), names),
        )
        cells = []
        for name in names:
            fits = [result[name] for result in results]
            medians = (np.nanmedian(column(fits, key)) for key in ("rho", "rho_xi"))
            cells.append("{:.2f} / {:.2f} / {}".format(*medians, coverage(fits, "rho", model.rho)))
        rows.append([case, *cells])
    print_table(["Departure (median ρ / median ρξ / covers ρ)", *names], rows)


def cost() -> None:
    rows = []
    for title, model in {"Heston": Heston(), "Log-normal": LogNormal()}.items():
        years = repeat(f"cost {title}", 200, lambda rng, m=model: sessions(m, rng, YEAR, 0.25))
        cells = []
        for name in ("rv", "gk"):
            inputs = [(prices[:, 0], proxies(prices, (name,))[name]) for prices in years]
            fit_state_space(*inputs[0])
            start = time.perf_counter()
            for arrays in inputs:
                fit_state_space(*arrays)
            cells.append(f"{(time.perf_counter() - start) / len(inputs) * 1000:.1f} ms")
        rows.append([title, *cells])
    print_table(["Paths", "rv", "gk"], rows)


SECTIONS = market, recovery, grid, pooling, sizes, departures, cost

if __name__ == "__main__":
    sections = {section.__name__: section for section in SECTIONS}
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
