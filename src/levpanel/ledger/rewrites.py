"""Stored days that come back at another level, as when a vendor adjusts its history anew.

The new prices are taken. Where they meet days that are still at the old level there is a *seam*,
which the later day records as the factor between the two levels. The panel takes no return there.
"""

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.jumps import DayBars
from levpanel.read.parse.columns import PRICES

LEAST_CHANGE = 0.001
"""The least log change of all a day's prices that is no rounding."""
_MOST_SPREAD = 0.01
"""How far the log changes of its open, high, low and close may differ."""
_WRONG_LEVEL = 0.1
"""A rewrite that takes away most of so large an overnight move is the correction of a fault."""

_c = pl.col


def with_seams(
    stored: pl.DataFrame, days: pl.DataFrame, renewed: pl.DataFrame, at_hand: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Tonight's `days` with their seams, and each rewritten symbol's days and their factor.

    Args:
        renewed: The keys of the days that changed files have given anew.
        at_hand: The holdings that count, of the files that can be read.

    Returns:
        The days; and the `symbol`, the first `date`, the `last`, their `count` and the `ratio`.
    """
    changes = _changes(stored.join(renewed, on=KEY, how="semi"), days)
    rewritten = changes.filter(_c("change") != 0)
    rewrites = rewritten.group_by("symbol").agg(
        date=pl.min("date"), last=pl.max("date"), count=pl.len(), ratio=pl.median("change").exp()
    )
    symbols = pl.concat([rewritten["symbol"], stored.drop_nulls("seam")["symbol"]])
    concerned = _c("symbol").is_in(symbols.unique().implode())
    if symbols.is_empty():
        return days, rewrites

    files = at_hand.filter(concerned).group_by(KEY).agg(files="file")
    before = stored.filter(concerned).select(*KEY, old_seam="seam", is_stored=True)
    rows = days.filter(concerned).join(changes, on=KEY, how="left", maintain_order="left")
    for more in files, before, renewed.with_columns(is_renewed=True):
        rows = rows.join(more, on=KEY, how="left", maintain_order="left")
    rows = _undone(_seamed(rows))
    return pl.concat([days.filter(~concerned), rows.select(days.columns)]).sort(KEY), rewrites


def _changes(stored: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """The log `change` of each stored day whose four prices have changed alike, or not at all."""
    both = stored.select(*KEY, *PRICES).join(days.select(*KEY, *PRICES), on=KEY)
    logs = [(_c(f"{name}_right") / _c(name)).log() for name in PRICES]
    change, spread = pl.mean_horizontal(logs), pl.max_horizontal(logs) - pl.min_horizontal(logs)
    is_level = (change.abs() > LEAST_CHANGE) & (
        spread < (change.abs() / 2).clip(upper_bound=_MOST_SPREAD)
    )
    is_same = pl.min_horizontal(log.abs() for log in logs) <= LEAST_CHANGE
    return both.select(
        *KEY, change=pl.when(is_level).then(change).when(is_same).then(0.0)
    ).drop_nulls()


def _seamed(rows: pl.DataFrame) -> pl.DataFrame:
    """Set `seam`. Days that one file gives together have none, and a new day has their level."""
    follows = (_c("symbol") == _c("symbol").shift()).fill_null(False)
    together = (_c("files").list.set_intersection(_c("files").shift()).list.len() > 0).fill_null(
        False
    )
    unchanged = pl.when(_c("is_stored") & _c("is_renewed").is_null()).then(0.0)
    rows = rows.with_columns(together=together, change=pl.coalesce("change", unchanged))
    rows = rows.with_columns(block=(~follows | ~_c("together")).cum_sum())
    change = _c("change").backward_fill().over("block")
    rows = rows.with_columns(change=change).with_columns(
        _c("change").forward_fill().over("symbol").fill_null(0)
    )

    change, old = _c("change"), _c("old_seam").log().fill_null(0)
    step = change - change.shift()
    move = (_c("open") / _c("close").shift()).log()
    mends = ((move - step - old).abs() > _WRONG_LEVEL) & (
        3 * move.abs() < (move - step - old).abs()
    )
    one_version = (change != 0) & (change.shift() != 0) & _c("old_seam").is_null()
    has_seam = follows & ~_c("together") & ~one_version & ~(mends & (step != 0)).fill_null(False)
    seam = pl.when(step == 0).then("old_seam").otherwise((old + step).exp())
    return rows.with_columns(
        seam=pl.when(has_seam & ((old + step).abs() > _slack(step))).then(seam)
    )


def _slack(step: pl.Expr) -> pl.Expr:
    """What may be left of a seam that a log step undoes, since adjusted prices are rounded."""
    return (step.abs() / 20).clip(LEAST_CHANGE, _MOST_SPREAD)


def _undone(rows: pl.DataFrame) -> pl.DataFrame:
    """Scale back the days that a rewrite has left behind when a later version has undone it.

    They lie between two seams that cancel, and no file at hand has them.
    """
    size, stretch = _c("seam").log(), ["symbol", "stretch"]
    rows = rows.with_columns(
        stretch=_c("seam").is_not_null().cum_sum(),
        into=size.forward_fill().over("symbol"),
        out=size.shift(-1).backward_fill().over("symbol"),
    )
    cancel = (_c("into") + _c("out")).abs() <= _slack(_c("into"))
    rows = rows.with_columns(
        undone=(cancel & _c("files").is_null().all().over(stretch)).fill_null(False)
    )
    factor = pl.when("undone").then((-_c("into")).exp()).otherwise(1)
    rows = rows.with_columns(
        _c(PRICES) * factor,
        factor=factor,
        seam=pl.when(~(_c("undone") | _c("undone").shift(fill_value=False))).then("seam"),
    )
    suspects = rows.with_row_index().filter("undone").drop_nulls("suspect_bars")
    for row, text, scale in suspects["index", "suspect_bars", "factor"].iter_rows():
        bars = DayBars.from_text(text)
        bars.prices *= scale
        rows[row, "suspect_bars"] = bars.as_text()
    return rows
