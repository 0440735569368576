"""Small archives made to order, and short ways to run them and read the results."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import levpanel
from levpanel.quality.table import EVENTS
from levpanel.simulate.trading import shock_shape, trade
from levpanel.tables.contracts import contract, table_names

PRICES = ["open", "high", "low", "close"]


def weekdays(count, first=date(2021, 3, 1)):
    return np.busday_offset(first, np.arange(count)).tolist()


MARCH = weekdays(6, date(2021, 3, 10))
"""Six sessions around a change of New York's clocks."""


def make_bars(symbol="AAA", dates=5, bars=30, seed=0, start="09:30", minutes=1, price=100.0):
    """A random walk in cents whose volatility changes by the day, with zone-less stamps."""
    dates = weekdays(dates) if isinstance(dates, int) else dates
    rng = np.random.default_rng([seed, *symbol.encode()])
    opens = [datetime.fromisoformat(f"{day} {start}") for day in dates]
    stamps = [first + timedelta(minutes=minutes * k) for first in opens for k in range(bars)]
    scale = np.repeat(rng.uniform(0.001, 0.003, len(dates)), bars)
    close = price * np.exp(np.cumsum(scale * rng.standard_normal(len(stamps))))
    opening = np.r_[price, close[:-1]] * np.exp(0.0003 * rng.standard_normal(len(stamps)))
    wicks = 1 + 0.0005 * rng.random((2, len(stamps)))
    return pl.DataFrame(
        {
            "symbol": symbol,
            "timestamp": stamps,
            "open": opening.round(2),
            "high": (np.maximum(opening, close) * wicks[0]).round(2),
            "low": (np.minimum(opening, close) / wicks[1]).round(2),
            "close": close.round(2),
            "volume": rng.integers(100, 9000, len(stamps)),
        }
    )


def new_york(dates=MARCH):
    """Half-hour bars from 07:00 to 20:00, with nearly all the volume in the regular hours."""
    stamp = pl.col("timestamp")
    regular = (stamp.dt.hour().cast(int) * 60 + stamp.dt.minute()).is_between(570, 959)
    bars = make_bars(dates=dates, bars=27, start="07:00", minutes=30)
    return bars.with_columns(volume=pl.when(regular).then(9000).otherwise(50))


def as_utc(bars):
    stamp = pl.col("timestamp")
    zoned = stamp.dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")
    return bars.with_columns(zoned.dt.replace_time_zone(None))


def simulate(model, seed, days, bars=100, night=0.25):
    """A path's log opens, and its rv, gk and true variance at each open."""
    shocks = np.random.default_rng(seed).standard_normal(shock_shape(days, bars, night))
    trading = trade(model, shocks, night)
    p = trading.prices
    rv = 252 * (np.diff(p[:, 1:], axis=1) ** 2).sum(axis=1)
    gk = 252 * (np.ptp(p, axis=1) ** 2 / 2 - (2 * math.log(2) - 1) * (p[:, -1] - p[:, 0]) ** 2)
    return p[:, 0], {"rv": rv, "gk": gk, "spot": trading.variance[:, 0]}


def on(day):
    return pl.col("timestamp").dt.date() == day


def edit(bars, row, **values):
    at = pl.int_range(pl.len()) == row
    return bars.with_columns(
        pl.when(at).then(pl.lit(value)).otherwise(name).alias(name)
        for name, value in values.items()
    )


def scaled(bars, rows, factor, columns=PRICES):
    return bars.with_columns(pl.col(columns) * pl.when(rows).then(factor).otherwise(1))


def as_daily(bars):
    days = bars.group_by("symbol", pl.col("timestamp").dt.truncate("1d"), maintain_order=True)
    return days.agg(
        pl.first("open"), pl.max("high"), pl.min("low"), pl.last("close"), pl.sum("volume")
    )


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pl.DataFrame):
        content.write_csv(path) if path.suffix == ".csv" else content.write_parquet(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def run(archive, store, **settings):
    return levpanel.run({"archive": archive, "store": store, "direct": True} | settings)


def ingest(archive, store, **settings):
    """A run with one quick fit, for tests of what is read. It takes about half the time."""
    return run(archive, store, **{"estimator": "weak-form", "proxy": "gk", "draws": 0} | settings)


def table(store, name):
    parts = [file.read_bytes() for file in sorted((store / "current" / name).glob("*.parquet"))]
    rows = pl.read_parquet(parts)
    return rows.sort(contract(name).key) if len(parts) > 1 else rows


def findings(store, kind):
    return table(store, "quality").filter(kind=kind)


def panel_of(folder, bars, fits=False, **settings):
    """The panel of one frame of bars. Its store is folder / "store", with all `fits` or one."""
    (run if fits else ingest)(write(folder / "bars.parquet", bars), folder / "store", **settings)
    return table(folder / "store", "panel")


def assert_same_tables(store, other, besides=()):
    """Only `runs`, `first_run` and the last run's events tell of the way a store got there."""

    def state(store, name):
        rows = table(store, name)
        if name == "quality":
            return rows.drop("first_run", strict=False).filter(~pl.col("kind").is_in(EVENTS))
        return rows

    for name in set(table_names()) - {"runs", *besides}:
        assert_frame_equal(state(store, name), state(other, name), check_exact=True)


def publish(writer, tables=None):
    """The given tables, or those of the writer's previous snapshot over again."""
    tables = tables or {name: writer.read(name) for name in table_names()}
    parts = [part for name, rows in tables.items() for part in writer.draft.stage(name, rows)]
    writer.publish(parts, 1, {})
