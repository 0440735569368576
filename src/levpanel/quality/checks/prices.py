"""Findings on wrong prices and level shifts, from the verdicts of `prices.review`."""

import math
from collections.abc import Callable

import polars as pl

from levpanel.clock import clock_text
from levpanel.daily.days import KEY
from levpanel.quality.check import Facts
from levpanel.quality.prices.shifts import likely_ratio
from levpanel.quality.prices.verdicts import Kind

_LOOSELY = 0.06
"""How far a move may be from a ratio that is only suggested. Nights in a crash move that much."""

_c = pl.col


def acted_on(kind: Kind) -> Callable[[Facts], pl.DataFrame]:
    """Finds the verdicts of a kind, unless --bad-prices keep has left them without effect."""
    return lambda facts: _described(facts, (_c("kind") == kind) & facts.review.applied)


def doubtful(facts: Facts) -> pl.DataFrame:
    return _described(facts, _c("kind") == "doubtful_price")


def kept(facts: Facts) -> pl.DataFrame:
    """What --bad-prices drop would have acted on, but for the nights that the panel refuses."""
    if facts.review.applied:
        return pl.DataFrame()
    found = _described(facts, _c("kind") != "doubtful_price")
    refused = facts.panel.filter(_c("overnight").is_null()).select(*KEY, kind=pl.lit("split"))
    found = found.join(refused, on=[*KEY, "kind"], how="anti")
    return found.unique([*KEY, "when"], keep="first", maintain_order=True)


def suggestion(move: float) -> str:
    """The ratio that a step probably has, as a clause."""
    ratio = likely_ratio(move, _LOOSELY)
    unit = ", or a change of unit" if abs(move) > math.log(60) else ""
    return f", like a split of {ratio}{unit}" if ratio else ""


def _described(facts: Facts, wanted: pl.Expr) -> pl.DataFrame:
    found = facts.review.verdicts.filter(wanted)
    times = ["" if time is None else f" at {clock_text(time)}" for time in found["time"]]
    return found.with_columns(
        ratio=_c("size").exp().round_sig_figs(3),
        when=pl.Series(times, dtype=pl.String),
        like=pl.Series(list(map(suggestion, found["size"])), dtype=pl.String),
    )
