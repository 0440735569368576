"""How many planted faults the checks catch, and how often they cry wolf.

    python benchmarks/faults.py DATA_FOLDER

Prints the tables of docs/prices.md. docs/accuracy.md says what the folder holds.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import levpanel
from levpanel.simulate.archive import simulate_archive

import planting
from planting import PRICES, Place, daily
from tables import print_table

SEED = 2026
SYMBOLS, DAYS = 50, 146
FACTORS = {"1%": 1.01, "2%": 1.02, "5%": 1.05, "10%": 1.1, "5:4": 1.25, "2:1": 2, "100:1": 100}
PRICE_FAULTS = {
    "One bar": planting.one_bar,
    "Ten bars": planting.ten_bars,
    "A high or low": planting.high_or_low,
    "The first bar": planting.first_bar,
    "The last bar": planting.last_bar,
    "The rest of a day": planting.rest_of_day,
    "A whole day": planting.whole_day,
    "A step within a day": planting.step_by_day,
    "A step overnight": planting.step_by_night,
    "Daily bars in a gap": planting.gap,
}
DAILY_FAULTS = {"A daily bar": planting.one_bar, "A daily high or low": planting.high_or_low}
FILLER = [
    ("A suspension, days", planting.suspension, True, "repeated_day", (1, 3, 10)),
    ("Copied opens, days", planting.copied_opens, True, "copied_opens", (5, 10, 30)),
    ("A running volume, days", planting.running_volume, False, "running_volume", (1, 3, 10)),
    ("Subtraction, days below zero", planting.subtraction, True, "negative_prices", (1, 3, 10)),
    ("Cut short, minutes", planting.cut_short, False, "cut_short", (10, 25, 120)),
]
ACTED = ["bad_price", "bad_day", "level_change", "suspected_split", "sources_disagree"]
KEPT = ["doubtful_price", "stray_high", "stray_low"]
KEY = ["symbol", "date"]


def real_bars(folder):
    bars = pl.read_parquet(folder / "nse-2020" / "**" / "*.parquet", hive_partitioning=False)
    stamp = pl.col("timestamp").str.slice(0, 19).str.to_datetime()
    return bars.select(stamp, *PRICES, "volume", symbol="tradingsymbol")


def simulated_bars():
    with TemporaryDirectory() as folder:
        simulate_archive(Path(folder), SYMBOLS, DAYS, SEED, "market")
        bars = pl.read_parquet(f"{folder}/*/*.parquet", hive_partitioning=False)
    return bars.with_columns(pl.col("timestamp").dt.replace_time_zone(None))


def findings(*files):
    with TemporaryDirectory() as folder:
        (archive := Path(folder, "bars")).mkdir()
        for number, bars in enumerate(files):
            bars.write_parquet(archive / f"part-{number}.parquet", compression="uncompressed")
        quick = {"direct": True, "estimator": "weak-form", "proxy": "gk", "draws": 0}
        levpanel.run({"archive": archive, "store": f"{folder}/store"} | quick)
        return pl.read_parquet(f"{folder}/store/current/quality/*.parquet")


def places(bars, rng, count):
    """One in each of `count` equal parts of the dates, and at least two weeks apart."""
    rows = bars.with_row_index().group_by(pl.col("timestamp").dt.date(), maintain_order=True)
    days = rows.agg(first=pl.min("index"), last=pl.max("index")).rows()
    for part in np.array_split(np.arange(len(days)), count):
        day, first, last = days[rng.choice(part[6:-6])]
        yield Place(
            day, first, int(rng.integers(first + 1, last - 10)) if last > first else first, last
        )


def planted(bars, fault, size, count=3, signed=True):
    """The bars with `count` faults in each symbol, up or down at random, and where they are."""
    rng, parts, where = np.random.default_rng(SEED), [], []
    for own in bars.with_columns(missing=False).partition_by("symbol"):
        for at in list(places(own, rng, count))[::-1]:  # later rows first, as a fault may cut some
            own = fault(own, at, size ** rng.choice([-1.0, 1.0]) if signed else size)
            where.append((own["symbol"][0], at.date))
        parts.append(own)
    faulty = pl.concat(parts).filter(~pl.col("missing")).drop("missing")
    files = [faulty]
    if fault is planting.gap:
        files.append(daily(bars).with_columns(pl.col(PRICES) * size))
    return files, pl.DataFrame(where, KEY, orient="row")


def share(where, found, kinds, on=KEY):
    return where.join(found.filter(pl.col("kind").is_in(kinds)), on=on, how="semi").height / len(
        where
    )


def price_faults(bars):
    """Each cell has the share that is acted on and, if more, the share that is reported."""
    rows = []
    for own, faults in (bars, PRICE_FAULTS), (daily(bars), DAILY_FAULTS):
        for name, fault in faults.items():
            cells = []
            for factor in FACTORS.values():
                files, where = planted(own, fault, factor)
                found = findings(*files)
                acted, told = (round(100 * share(where, found, k)) for k in (ACTED, ACTED + KEPT))
                cells.append(f"{acted} ({told})" if told > acted else acted)
            rows.append([name, *cells])
    print_table(["Fault", *FACTORS], rows)


def filler(markets):
    rows = []
    for name, fault, is_daily, kind, sizes in FILLER:
        cells = []
        for bars in markets.values():
            shares = []
            for size in sizes:
                files, where = planted(daily(bars) if is_daily else bars, fault, size, 1, False)
                found = findings(*files)
                on = KEY if found.filter(kind=kind)["date"].count() else "symbol"
                shares.append(f"{100 * share(where, found, [kind], on):.0f}")
            cells.append(", ".join(shares))
        rows.append([name, ", ".join(map(str, sizes)), *cells])
    print_table(["Fault", "Sizes", *markets], rows)


def false_alarms(markets):
    rows = []
    for name, bars in markets.items():
        days = daily(bars)
        for form, own in ("minutes", bars), ("daily bars", days):
            found = findings(own)
            groups = ACTED, KEPT, [kind for _, _, _, kind, _ in FILLER]
            counts = (found.filter(pl.col("kind").is_in(k)).n_unique(KEY) for k in groups)
            rows.append([f"{name}, {form}", f"{days.height:,}", *counts])
    print_table(["Clean data", "Days", "Acted on", "Reported and kept", "Filler"], rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    markets = {"nse-2020": real_bars(Path(sys.argv[1])), "Simulated": simulated_bars()}
    markets = {name: bars.sort("symbol", "timestamp") for name, bars in markets.items()}
    false_alarms(markets)
    filler(markets)
    for name, bars in markets.items():
        print(name)
        price_faults(bars)
