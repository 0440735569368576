"""Building bars from trades, for --trades.

Each block of trades gives *pieces*: bars with the times of their `first` and `last` trade, and the
`order` of their block. Once sorted, the pieces of one bar are joined.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from levpanel.clock import DAY
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market
from levpanel.read.reader import ShardReader
from levpanel.read.series import FEWEST_JUMPS, count_jumps

_c = pl.col
_BAR = ["symbol", "local_time", "valid"]
_IS_VALID = (_c("low") > 0) & _c("high").is_finite() & _c("low").is_finite()


def pieces_of(reader: ShardReader, length: int, market: Market) -> Iterator[pl.DataFrame]:
    """The pieces of each block of trades. A file that proves to mix several series is set aside."""
    jumps: Counter[int] = Counter()
    for order, trades in enumerate(reader):
        pieces = _pieces(trades, length, market, order)
        if count := count_jumps(pieces):
            jumps[pieces[0, "file"]] += count  # a block of trades is one file's
        yield pieces
    reader.refuse_series(file for file, count in jumps.items() if count >= FEWEST_JUMPS)


def _pieces(trades: pl.DataFrame, length: int, market: Market, order: int) -> pl.DataFrame:
    """The pieces that one block of trades makes. A trade without a valid price is an invalid bar.

    Bars are counted from the open, and anew from a break's ends and the close, so that none
    straddles those. A bar of a day has the session's trades alone.
    """
    local_time = trades["local_time"].to_numpy()
    midnight = local_time // DAY * DAY
    dates, place = np.unique(local_time // DAY, return_inverse=True)
    hours, time = market.hours(dates)[place], local_time - midnight
    edge = np.zeros_like(time)
    for column in (OPEN, CLOSE) if length == DAY else (OPEN, BREAK_START, BREAK_END, CLOSE):
        edge = np.where(time >= hours[:, column], hours[:, column], edge)
    start = midnight + edge + (time - edge) // length * length
    trades = trades.with_columns(
        first="local_time",
        last="local_time",
        local_time=start,
        valid=_IS_VALID,
        order=pl.lit(order, pl.Int32),
    )
    trades = trades.with_columns(_c("volume").abs())  # some exchanges give a sale a negative size
    if length == DAY:
        trades = trades.filter((time >= hours[:, OPEN]) & (time < hours[:, CLOSE]))
    return _joined(trades, ["file", *_BAR])


def within_files(pieces: pl.DataFrame) -> pl.DataFrame:
    """Join the pieces that each file has of a bar."""
    return _joined(pieces.sort("order", maintain_order=True), ["file", *_BAR])


def across_files(bars: pl.DataFrame) -> pl.DataFrame:
    """Join a bar whose trades go on in another file. Bars whose trades overlap are duplicates."""
    bars = bars.sort(*_BAR, "first", "last", "file")
    same_start, same_end = (
        (_c(time) == _c(time).shift()) & (_c(price) == _c(price).shift())
        for time, price in (("first", "open"), ("last", "close"))
    )
    overlap = ((_c("first") < _c("last").shift()) | same_start | same_end).any().over(_BAR)
    apart = bars.with_columns(copy=pl.when(overlap).then("file").otherwise(-1))
    return _joined(apart, ["copy", *_BAR]).drop("copy")


def _joined(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """One bar for each key. Of trades that share a timestamp, the earlier row came first."""
    volume = _c("volume").fill_nan(None)
    others = (name for name in ("file", "dated", "order") if name not in key)
    joined = rows.group_by(key).agg(
        _c("open").get(_c("first").arg_min()),
        pl.max("high"),
        pl.min("low"),
        _c("close").reverse().get(_c("last").reverse().arg_max()),
        pl.min("first"),
        pl.max("last"),
        *map(pl.first, others),
        # A running sum adds in one order, whatever the number of threads.
        volume=volume.drop_nulls().cum_sum().last().fill_null(np.nan),
    )
    return joined.select(rows.columns).sort("symbol", "local_time", "file", "valid")
