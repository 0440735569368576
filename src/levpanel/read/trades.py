"""--trades: bars from trades.

Each block of trades gives *pieces*: bars with the times of their `first` and `last` trade, and the
`order` of their block. Once sorted, the pieces of one bar are joined.
"""

import re

import numpy as np
import polars as pl

from levpanel.clock import DAY
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN, Market
from levpanel.read.parse.columns import STAMPS

_c = pl.col
_BAR = ["symbol", "clock", "valid"]
_IS_VALID = (_c("low") > 0) & _c("high").is_finite() & _c("low").is_finite()


def in_exact_order(cells: pl.DataFrame) -> pl.DataFrame:
    """Stamps are read to the millisecond, so finer ones are put in order while they are whole."""
    for stamps in (cells[role] for role in STAMPS if role in cells.columns):
        is_text = stamps.dtype == pl.String
        if is_text and stamps.head(50).str.contains(r"[.,]\d{4}|\d{16}").any():
            exact = stamps.str.strip_chars_end("Z")
        elif not is_text and stamps.name != "date":
            exact = stamps
        else:
            continue
        if not exact.is_sorted():
            cells = cells.sort(pl.lit(exact), maintain_order=True)
        break
    return cells


def without_trade_words(path: str) -> str:
    """BTCUSDT-aggTrades-2021.csv is named after BTCUSDT."""
    return re.sub(r"(?i)[-_ .](agg)?(trades?|ticks?|quotes?)(?![^\W_])", "", path)


def pieces_of(trades: pl.DataFrame, length: int, market: Market, order: int) -> pl.DataFrame:
    """`trades` are normalised like bars. One without a valid price is an invalid bar of its own.

    Bars are counted from the open, and anew from a break's ends and the close, so that none
    straddles those. A bar of a day has the session's trades alone.
    """
    clock = trades["clock"].to_numpy()
    midnight = clock // DAY * DAY
    dates, place = np.unique(clock // DAY, return_inverse=True)
    hours, time = market.hours(dates)[place], clock - midnight
    edge = np.zeros_like(time)
    for column in (OPEN, CLOSE) if length == DAY else (OPEN, BREAK_START, BREAK_END, CLOSE):
        edge = np.where(time >= hours[:, column], hours[:, column], edge)
    start = midnight + edge + (time - edge) // length * length
    trades = trades.with_columns(
        first="clock", last="clock", clock=start, valid=_IS_VALID, order=pl.lit(order, pl.Int32)
    )
    trades = trades.with_columns(_c("volume").abs())  # some exchanges give a sale a negative size
    if length == DAY:
        trades = trades.filter((time >= hours[:, OPEN]) & (time < hours[:, CLOSE]))
    return _joined(trades, ["file", *_BAR])


def within_files(pieces: pl.DataFrame) -> pl.DataFrame:
    """Each file's bars."""
    return _joined(pieces.sort("order", maintain_order=True), ["file", *_BAR])


def across_files(bars: pl.DataFrame) -> pl.DataFrame:
    """A bar whose trades go on in another file is joined. Where they overlap, they are rivals."""
    bars = bars.sort(*_BAR, "first", "last", "file")
    same_start, same_end = (
        (_c(time) == _c(time).shift()) & (_c(price) == _c(price).shift())
        for time, price in (("first", "open"), ("last", "close"))
    )
    rivals = ((_c("first") < _c("last").shift()) | same_start | same_end).any().over(_BAR)
    apart = bars.with_columns(rival=pl.when(rivals).then("file").otherwise(-1))
    return _joined(apart, ["rival", *_BAR]).drop("rival")


def _joined(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Rows that share a stamp keep their order."""
    volume = _c("volume").fill_nan(None)
    others = (name for name in ("file", "kind", "order") if name not in key)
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
    return joined.select(rows.columns).sort("symbol", "clock", "file", "valid")
