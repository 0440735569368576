"""When leaving out is not enough, and the run has to stop."""

from dataclasses import dataclass

import polars as pl

from levpanel.quality.check import listing

MOST = 0.5
"""A fault of more than this share of the symbols, each on most of its days, lies in a setting."""
SPREAD_SHARE = 0.25
"""So many of a symbol's days count as most if several files give them: UTC shows only in winter."""

_c = pl.col


@dataclass(frozen=True)
class Outcome:
    """What is known once the days that contradict the settings have been left out.

    Attributes:
        faults: A finding for each symbol that lost days. See `screening.FAULTS`.
        lengths: Each `symbol`'s number of `days` before that.
        retained: The number of days that would enter the panel.
        unusable: If that is 0, a finding for each symbol that is left.
    """

    faults: pl.DataFrame
    lengths: pl.DataFrame
    retained: int
    unusable: pl.DataFrame


def wrong_setting(outcome: Outcome) -> pl.DataFrame:
    """One row, if one kind of fault concerns most symbols."""
    share = _c("count") / _c("days")
    widespread = (share > MOST) | ((_c("files") > 1) & (share >= SPREAD_SHARE))
    faults = outcome.faults.join(outcome.lengths, on="symbol", maintain_order="left")
    general = faults.filter(widespread.sum().over("kind") > MOST * outcome.lengths.height)
    if general.is_empty():
        return pl.DataFrame()
    return pl.DataFrame(
        {"faults": [describe_faults(faults)], "settings": general["settings"].head(1)}
    )


def nothing_retained(outcome: Outcome) -> pl.DataFrame:
    """One row, if there are days and none of them would enter the panel."""
    faults = pl.concat([outcome.faults, outcome.unusable], how="diagonal")
    if outcome.retained or faults.is_empty():
        return pl.DataFrame()
    return pl.DataFrame(
        {"faults": [describe_faults(faults)], "settings": faults["settings"].head(1)}
    )


def describe_faults(faults: pl.DataFrame) -> str:
    """A line for the first finding of each kind, and the other symbols that have that kind."""
    lines = []
    for same in faults.partition_by("kind"):
        file, symbol, detail = same["file", "symbol", "detail"].row(0)
        lines.append(f"  {symbol} in {file}: {detail}")
        if same.height > 1:
            lines.append(f"  Likewise {listing(same['symbol'][1:])}.")
    return "\n".join(lines)
