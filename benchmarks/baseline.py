"""What a good engineer would write instead: one DuckDB window query, then LassoCV per fit.

As a program, `python baseline.py GLOB START END`, it prints the sign rates as JSON.
"""

import json
import sys
import warnings

import duckdb
import numpy as np

PROXIES = ("rv", "gk", "parkinson", "ewma_gk", "yang_zhang")

# The stamps are ISO text on one clock, so they sort as they are and need no parsing.
DAILY_ROWS = """
    WITH returns AS (
        SELECT tradingsymbol AS symbol, timestamp[:10]::DATE AS date, timestamp,
            open, high, low, close, volume,
            ln(close / lag(close) OVER day) AS r
        FROM read_parquet($files, hive_partitioning = false)
        WHERE low > 0 AND low <= least(open, close) AND high >= greatest(open, close)
        WINDOW day AS (PARTITION BY tradingsymbol, timestamp[:10] ORDER BY timestamp)
    )
    SELECT symbol, date, count(*) AS bars, arg_min(open, timestamp) AS open, max(high) AS high,
        min(low) AS low, arg_max(close, timestamp) AS close, sum(volume) AS volume, sum(r * r) AS rv
    FROM returns GROUP BY ALL ORDER BY ALL
"""
FLOOR = """
    SELECT sum(strlen(timestamp)), sum(strlen(tradingsymbol)), sum(open), sum(high), sum(low),
        sum(close), sum(volume)
    FROM read_parquet($files, hive_partitioning = false)
"""


def query(sql: str, files: str) -> list[tuple]:
    with duckdb.connect() as db:
        db.execute("SET enable_progress_bar = false")
        return db.execute(sql, {"files": files}).fetchall()


def proxies(days: list[tuple]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One company's log opens and its five proxies."""
    o, h, low, c = np.log([day[3:7] for day in days]).T
    gk = np.maximum(252 * ((h - low) ** 2 / 2 - (2 * np.log(2) - 1) * (c - o) ** 2), 1e-12)
    ewma = gk.copy()
    yang_zhang = np.full(len(gk), np.nan)
    rs, night = (h - o) * (h - c) + (low - o) * (low - c), o - np.roll(c, 1)
    for day in range(1, len(gk)):
        ewma[day] = ewma[day - 1] + 2 / 15 * (gk[day] - ewma[day - 1])
        if (n := min(day, 14)) >= 3:
            last, k = slice(day + 1 - n, day + 1), 0.34 / (1.34 + (n + 1) / (n - 1))
            spread = night[last].var(ddof=1) + k * (c - o)[last].var(ddof=1)
            yang_zhang[day] = 252 * (spread + (1 - k) * rs[last].mean())
    rv, parkinson = 252 * np.array([day[8] for day in days]), 252 * (h - low) ** 2 / (4 * np.log(2))
    return o, dict(zip(PROXIES, (rv, gk, parkinson, ewma, yang_zhang), strict=True))


def correlation(x: np.ndarray, v: np.ndarray) -> float:
    from sklearn.linear_model import LassoCV

    x, v = x[~np.isnan(v)], v[~np.isnan(v)]
    state, dx, dv = v[:-1], np.diff(x), np.diff(v)
    centres = np.linspace(*np.percentile(state, [5, 95]), 50)
    weights = np.exp(-0.5 * ((state - centres[:, None]) / (1.5 * state.std() / np.sqrt(50))) ** 2)
    library = np.column_stack([np.ones_like(state), state])
    design = weights @ library / 252
    lengths = np.linalg.norm(design, axis=0)

    def regress(values: np.ndarray) -> np.ndarray:
        model = LassoCV(cv=5, fit_intercept=False)
        return model.fit(design / lengths, weights @ values).coef_ / lengths

    with warnings.catch_warnings(action="ignore"):
        bias = (library @ regress(dv) / 252) ** 2
        vv, xx, xv = (regress(values)[1] for values in (dv**2 - bias, dx**2, dx * dv))
    return xv / np.sqrt(vv * xx) if vv > 0 and xx > 0 else np.nan


def companies(files: str, start: str, end: str) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
    by_symbol: dict[str, list[tuple]] = {}
    for day in query(DAILY_ROWS, files):
        if start <= str(day[1]) <= end:
            by_symbol.setdefault(day[0], []).append(day)
    return [proxies(days) for days in by_symbol.values()]


if __name__ == "__main__":
    inputs = companies(*sys.argv[1:])
    rates = {p: np.mean([correlation(x, v[p]) < 0 for x, v in inputs]) for p in PROXIES}
    print(json.dumps(rates))
