"""How far rounding to a cent moves ρ, by the mean `tick_share`: python benchmarks/ticks.py

Each company has two years of five-minute bars, a volatility of 40% and no leverage. The same paths
are rounded at several starting prices, so a difference from the unrounded fit is rounding's alone.
"""

import numpy as np
import polars as pl

from levpanel.daily.records import blank_days
from levpanel.estimators.state_space.fit import fit_state_space
from levpanel.measures.realized import measure

COMPANIES, DAYS, BARS, TRADES, NIGHT = 60, 500, 78, 3, 78
PRICES = 20, 10, 7, 5, 4, 3, 2, 1.5
BANDS = 0.01, 0.03, 0.05, 0.07, 0.1, 0.2, 0.4
BAR_LENGTH = 300_000
REALIZED = "rv", "bipower", "medrv", "semivariance_down", "realized_kernel", "two_scale_rv"


def path(random: np.random.Generator) -> np.ndarray:
    """Each day's prices in the session, from a start of 1, with a log-normal variance."""
    level = np.zeros(DAYS)
    for day in range(1, DAYS):
        level[day] = 0.96 * level[day - 1] + 0.18 * random.normal()
    steps = BARS * TRADES + NIGHT
    moves = np.sqrt(0.16 / 252 / steps * np.exp(level))[:, None] * random.normal(size=(DAYS, steps))
    return np.exp(moves.cumsum().reshape(DAYS, steps)[:, : BARS * TRADES])


def estimates(prices: np.ndarray) -> dict[str, float]:
    """The mean `tick_share`, and ρ from each proxy."""
    days, time = blank_days(DAYS), np.arange(BARS) * BAR_LENGTH
    for day, closes in zip(days, prices[:, TRADES - 1 :: TRADES].copy(), strict=True):
        measure(time, closes, BAR_LENGTH, np.zeros(BARS), day)
    logs = np.log(prices)
    spread, change = np.ptp(logs, axis=1), logs[:, -1] - logs[:, 0]
    proxies = {name: days[name] for name in REALIZED}
    proxies["gk"] = spread**2 / 2 - (2 * np.log(2) - 1) * change**2
    proxies["parkinson"] = spread**2 / (4 * np.log(2))
    return {"tick_share": np.nanmean(days["tick_share"])} | {
        name: fit_state_space(logs[:, 0], np.maximum(252 * values, 1e-12)).rho
        for name, values in proxies.items()
    }


def main() -> None:
    random, rows = np.random.default_rng(0), []
    for _ in range(COMPANIES):
        prices = path(random)
        exact = estimates(prices) | {"tick_share": 0.0}
        for start in PRICES:
            rounded = estimates((start * prices).round(2))
            rows.append({name: rounded[name] - exact[name] for name in exact})
    biases = pl.DataFrame(rows).fill_nan(None)
    biases = biases.with_columns(band=np.digitize(biases["tick_share"], BANDS))
    table = biases.group_by("band").agg(pl.len(), pl.all().mean()).drop("band")
    with pl.Config(tbl_cols=-1, tbl_width_chars=200, float_precision=3):
        print(table.sort("tick_share"))


if __name__ == "__main__":
    main()
