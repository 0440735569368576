"""Findings on wrong prices and changes of unit, from the verdicts of `prices.review`."""

import math
from collections.abc import Callable

import polars as pl

from levpanel.clock import clock_text
from levpanel.daily.days import KEY
from levpanel.quality.check import Facts
from levpanel.quality.prices.classifier import likely_ratio
from levpanel.quality.prices.verdicts import Kind

_ALWAYS_REPORTED = ["stray_high", "stray_low", "suspected_split", "doubtful_price"]
"""The kinds that keep their name under --bad-prices keep. The others become `kept_price`."""
_NEAR = 0.06
"""A message suggests a ratio that is this near to the log move."""

_c = pl.col


def verdicts(kind: Kind, done: str = "") -> Callable[[Facts], pl.DataFrame]:
    """Finds the verdicts of a kind. The column `done` says what became of the price."""

    def find(facts: Facts) -> pl.DataFrame:
        applied = facts.review.applied
        found = _described(facts, (_c("kind") == kind) & (applied or kind in _ALWAYS_REPORTED))
        return found.with_columns(
            done=pl.when("proved")
            .then(pl.lit(done if applied else "Kept by --bad-prices"))
            .otherwise(pl.lit("Kept"))
        )

    return find


def kept(facts: Facts) -> pl.DataFrame:
    """What --bad-prices drop would have acted on."""
    if facts.review.applied:
        return pl.DataFrame()
    found = _described(facts, ~_c("kind").is_in(_ALWAYS_REPORTED))
    return found.unique([*KEY, "when"], keep="first", maintain_order=True)


def _suggestion(move: float) -> str:
    """The ratio that a lasting move may have, as a clause."""
    ratio = likely_ratio(move, _NEAR)
    unit = ", or a change of unit" if abs(move) > math.log(60) else ""
    return f", like a split of {ratio}{unit}" if ratio else ""


def _described(facts: Facts, wanted: pl.Expr) -> pl.DataFrame:
    found = facts.review.verdicts.filter(wanted)
    times = ["" if time is None else f" at {clock_text(time)}" for time in found["time"]]
    return found.with_columns(
        _c("size").abs(),
        ratio=_c("size").exp().round_sig_figs(3),
        when=pl.Series(times, dtype=pl.String),
        like=pl.Series(list(map(_suggestion, found["size"])), dtype=pl.String),
    )
