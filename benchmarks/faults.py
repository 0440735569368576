"""What the price review does to real panels, and how many planted faults it catches.

    python benchmarks/faults.py DATA_FOLDER

Prints the tables of docs/prices.md. docs/accuracy.md says what the folder holds.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

import levpanel

import planting
from planting import PRICES, Place, daily
from tables import print_table

SEED = 2026
NEW_YORK = {"calendar": "XNYS"}
REAL = {
    "us-daily": {},
    "nse-2020": {},
    "nse-15min": {"calendar": "XBOM"},
    "us-5min": NEW_YORK,
    "spy-alpaca": NEW_YORK,
    "wild/thin": NEW_YORK,
}
FACTORS = {"2%": 1.02, "5%": 1.05, "10%": 1.1, "5:4": 1.25, "2:1": 2, "10:1": 10, "100:1": 100}
PRICE_FAULTS = {
    "One bar": planting.one_bar,
    "Ten bars": planting.ten_bars,
    "A high or low": planting.high_or_low,
    "The first bar": planting.first_bar,
    "The last bar": planting.last_bar,
    "A whole day": planting.whole_day,
    "A level shift within a day": planting.shift_within_day,
    "A level shift overnight": planting.shift_overnight,
}
DAILY_FAULTS = {"A daily bar": planting.one_bar, "A daily high or low": planting.high_or_low}
ACTED_ON = {
    "Days dropped": ["bad_day"],
    "Days that lose bars": ["bad_price"],
    "Highs or lows cut back": ["stray_high", "stray_low"],
    "Level shifts": ["suspected_split", "level_change"],
}
KEY = ["symbol", "date"]

_c = pl.col


def price_findings(quality):
    """The review's findings, with `acted` false where the price was only reported."""
    kinds = ["doubtful_price", *(kind for kinds in ACTED_ON.values() for kind in kinds)]
    found = quality.filter(_c("kind").is_in(kinds))
    return found.with_columns(acted=~_c("detail").str.starts_with("Kept"))


def liquid_days(bars, panel):
    """The days after a median of $1 million over 20 days, with their `gap` and their panel row."""
    money = (_c("close") * _c("volume")).shift().rolling_median(20).over("symbol")
    gap = (_c("open") / _c("close").shift().over("symbol")).log()
    days = bars.with_columns(date=_c("timestamp").dt.date(), gap=gap).filter(money >= 1e6)
    return days.join(panel, on=KEY, how="left")


def real_panels(folder):
    rows = []
    for name, settings in REAL.items():
        bars = levpanel.read_bars(folder / name, **settings)
        built = levpanel.build_panel(bars, **settings)
        found = price_findings(built.quality)
        acted = (found.filter("acted", _c("kind").is_in(kinds)) for kinds in ACTED_ON.values())
        counts = [rows.n_unique(KEY) for rows in (*acted, found.filter(~_c("acted")))]
        rows.append([name, f"{built.panel.height:,}", *counts])
        if name == "us-daily":
            returns = liquid_days(bars, built.panel)["overnight"]
            print(f"Liquid days without a return: {returns.null_count()} of {len(returns):,}")
    print_table(["Real panel", "Days", *ACTED_ON, "Kept and reported"], rows)


def real_splits(folder):
    bars = levpanel.read_bars(folder / "us-raw" / "days")
    gaps = liquid_days(bars, levpanel.build_panel(bars).panel).filter(_c("gap").abs() > 0.18)
    actions = pl.read_csv(folder / "us-raw" / "actions.csv", try_parse_dates=True)
    rows = []
    for name, how in ("Listed actions", "semi"), ("Others", "anti"):
        returns = gaps.join(actions, on=KEY, how=how)["overnight"]
        rows.append(
            [name, len(returns), f"{returns.null_count()} ({returns.is_null().mean():.1%})"]
        )
    print_table(["Gaps beyond 18% in us-raw", "Count", "Lose their return"], rows)


def places(bars, rng, count):
    """One in each of `count` equal parts of the dates, and at least two weeks apart."""
    rows = bars.with_row_index().group_by(_c("timestamp").dt.date(), maintain_order=True)
    days = rows.agg(first=pl.min("index"), last=pl.max("index")).rows()
    for part in np.array_split(np.arange(len(days)), count):
        day, first, last = days[rng.choice(part[6:-6])]
        row = int(rng.integers(first + 1, last - 10)) if last - first > 11 else (first + last) // 2
        yield Place(day, first, row, last)


def planted(bars, fault, size):
    """The bars with three faults in each symbol, up or down at random, and where they are."""
    rng, parts, where = np.random.default_rng(SEED), [], []
    for series in bars.partition_by("symbol"):
        for at in list(places(series, rng, 3)):
            series = fault(series, at, size ** rng.choice([-1.0, 1.0]))
            where.append((series["symbol"][0], at.date))
        parts.append(series)
    return pl.concat(parts), pl.DataFrame(where, KEY, orient="row")


def planted_faults(bars):
    """Each cell has the percentage that is acted on and, if more, that which is reported."""
    rows = []
    for clean, faults in (bars, PRICE_FAULTS), (daily(bars), DAILY_FAULTS):
        for name, fault in faults.items():
            cells = []
            for factor in FACTORS.values():
                faulty, where = planted(clean, fault, factor)
                found = price_findings(levpanel.build_panel(faulty).quality)
                acted, told = (
                    round(100 * where.join(some, on=KEY, how="semi").height / where.height)
                    for some in (found.filter("acted"), found)
                )
                cells.append(f"{acted} ({told})" if told > acted else acted)
            rows.append([name, *cells])
    print_table(["Fault", *FACTORS], rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    real_panels(data)
    real_splits(data)
    planted_faults(levpanel.read_bars(data / "nse-2020")["symbol", "timestamp", *PRICES, "volume"])
