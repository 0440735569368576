"""A synthetic archive of one-minute bars whose parameters are known."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date, time
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from levpanel.arrays import Floats, run_bounds
from levpanel.errors import UsageError
from levpanel.simulate.heston import Heston
from levpanel.simulate.lognormal import LogNormal
from levpanel.simulate.market import Market
from levpanel.simulate.trading import MARKET_SHARE, Trading, mix_shocks, shock_shape, trade

Company = Heston | LogNormal | Market

FIRST_DATE = date(2021, 1, 4)
MOST_DAYS_AFTER = 1500
"""A longer archive begins before FIRST_DATE, since a run refuses dates that lie far ahead."""
BARS = 390
OVERNIGHT = 0.25
MODELS = ("heston", "lognormal", "market")

LOG_VARIANCE_SD = {"lognormal": (0.7, 0.9), "market": (0.6, 0.8)}
"""The range of sd(ln v). A Dow company's log rv has about 0.8, of which a market's v is a part."""

SECTORS = {"Banks": -0.8, "Energy": -0.65, "Technology": -0.5, "Utilities": -0.35}
"""Each sector's typical ρ."""


def simulate_archive(
    folder: Path, symbols: int, days: int, seed: int = 0, model: str = "heston"
) -> pl.DataFrame:
    """Write `symbol=X/YYYY-MM.parquet` and `metadata/truth.csv`.

    Sessions are weekdays, 09:30 to 16:00 in New York. With the same seed, more days or more
    symbols extend an archive without changing the bars that it had.

    Args:
        folder: A new or empty folder.
        symbols: The number of companies.
        days: The number of sessions, from 4 January 2021. Over 1,500 begin earlier, so as to end
            on 2 October 2026 as those do, and so their dates move.
        seed: The seed of all random draws.
        model: `heston`, `lognormal` or `market`.

    Returns:
        The rows of truth.csv: each company's sector, κ, θ, ξ and ρ, in Heston's units under every
        model. For `market` they describe the slow variance, so ρ is the diffusive correlation.

    Example:
        truth = simulate_archive(Path("bars"), symbols=4, days=252, model="lognormal")
    """
    if model not in MODELS:
        raise UsageError(f"There is no model {model!r}. Choose from {', '.join(MODELS)}.")
    truth_file = folder / "metadata" / "truth.csv"
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not an empty folder. Simulate into a new one.")
    truth_file.parent.mkdir(parents=True)
    timestamps = _timestamps(days)
    months = timestamps.gather_every(BARS).dt.strftime("%Y-%m").to_numpy()
    bounds = run_bounds(months)
    market = np.random.default_rng([seed, 0]).standard_normal(shock_shape(days, BARS, OVERNIGHT))

    def write(number: int) -> dict[str, object]:
        symbol = f"SIM{number:04}"
        sector = list(SECTORS)[(number - 1) % len(SECTORS)]
        rng = np.random.default_rng([seed, number])
        company = _company(rng, model, SECTORS[sector])
        bars = _bars(rng, company, market)
        bars = bars.select(pl.lit(symbol).alias("symbol"), timestamps.alias("timestamp"), pl.all())
        partition = folder / f"symbol={symbol}"
        partition.mkdir()
        for start, stop in pairwise(bounds):
            bars[start * BARS : stop * BARS].write_parquet(partition / f"{months[start]}.parquet")
        diffusion = company.slow if isinstance(company, Market) else company
        known = {key: getattr(diffusion, key) for key in ("kappa", "theta", "xi", "rho")}
        return {"symbol": symbol, "name": f"Simulated {number}", "sector": sector, **known}

    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        truth = pl.DataFrame(list(pool.map(write, range(1, symbols + 1))))
    truth.write_csv(truth_file)
    return truth


def _timestamps(days: int) -> pl.Series:
    dates = np.busday_offset([FIRST_DATE], np.arange(days) - max(days - MOST_DAYS_AFTER, 0))
    opens = pl.Series(dates).dt.combine(time(9, 30)).to_numpy()
    minutes = opens[:, None] + np.arange(BARS) * np.timedelta64(1, "m")
    return pl.Series(minutes.ravel()).dt.replace_time_zone("America/New_York")


def _company(rng: np.random.Generator, model: str, sector_rho: float) -> Company:
    kappa, theta = round(rng.uniform(3, 6), 2), round(rng.uniform(0.04, 0.1), 3)
    if model == "heston":
        xi = round(float(np.sqrt(2 * kappa * theta / rng.uniform(1.5, 2.5))), 2)
        return Heston(kappa, theta, xi, _rho_near(rng, sector_rho))
    sigma = round(float(np.sqrt(2 * kappa) * rng.uniform(*LOG_VARIANCE_SD[model])), 2)
    slow = LogNormal(kappa, theta, sigma, _rho_near(rng, sector_rho))
    return Market(slow) if model == "market" else slow


def _rho_near(rng: np.random.Generator, sector_rho: float) -> float:
    return round(sector_rho + rng.uniform(-0.08, 0.08), 2)


def _sessions(rng: np.random.Generator, company: Company, market: Floats) -> Trading:
    if isinstance(company, Market):
        return company.trade(rng, len(market), BARS, OVERNIGHT, market, MARKET_SHARE)
    shocks = mix_shocks(rng.standard_normal(market.shape), market, MARKET_SHARE)
    return trade(company, shocks, OVERNIGHT)


def _bars(rng: np.random.Generator, company: Company, market: Floats) -> pl.DataFrame:
    first_price = rng.uniform(50, 500)
    shock_rng, wick_rng, volume_rng = rng.spawn(3)
    trading = _sessions(shock_rng, company, market)

    opens, closes = trading.prices[:, :-1].ravel(), trading.prices[:, 1:].ravel()
    bar_variance = trading.variance[:, :-1].ravel() * (1 - OVERNIGHT) / (252 * BARS)
    # A Brownian bridge's extreme lies √(move² + 2σ²E)/2 from its middle, with E exponential.
    exponential = wick_rng.standard_exponential((len(opens), 2)).T
    reach = np.sqrt((closes - opens) ** 2 + 2 * bar_variance * exponential) / 2
    middle = (opens + closes) / 2
    prices = {
        "open": opens,
        "high": np.maximum(middle + reach[0], np.maximum(opens, closes)),
        "low": np.minimum(middle - reach[1], np.minimum(opens, closes)),
        "close": closes,
    }
    bars = {name: np.round(first_price * np.exp(logs), 3) for name, logs in prices.items()}
    return pl.DataFrame(bars | {"volume": 100 * volume_rng.integers(1, 200, len(opens))})
