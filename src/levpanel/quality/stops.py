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
class Remains:
    """What is known once the days that contradict the settings have been left out."""

    faults: pl.DataFrame  # a finding for each symbol that lost days, with `files` and `flags`
    lengths: pl.DataFrame  # each symbol's number of `days` before that
    retained: int  # days
    unusable: pl.DataFrame  # where no day is retained, a finding for each symbol that is left


def wrong_setting(remains: Remains) -> pl.DataFrame:
    """One row, if one kind of fault concerns most symbols."""
    share = _c("count") / _c("days")
    widespread = (share > MOST) | ((_c("files") > 1) & (share >= SPREAD_SHARE))
    faults = remains.faults.join(remains.lengths, on="symbol", maintain_order="left")
    general = faults.filter(widespread.sum().over("kind") > MOST * remains.lengths.height)
    if general.is_empty():
        return pl.DataFrame()
    return pl.DataFrame({"faults": [account(faults)], "flags": general["flags"].head(1)})


def nothing_retained(remains: Remains) -> pl.DataFrame:
    """One row, if there are days and none of them would enter the panel."""
    faults = pl.concat([remains.faults, remains.unusable], how="diagonal")
    if remains.retained or faults.is_empty():
        return pl.DataFrame()
    return pl.DataFrame({"faults": [account(faults)], "flags": faults["flags"].head(1)})


def account(faults: pl.DataFrame) -> str:
    """A line for the first finding of each kind, and the other symbols that have that kind."""
    lines = []
    for same in faults.partition_by("kind"):
        file, symbol, detail = same["file", "symbol", "detail"].row(0)
        lines.append(f"  {symbol} in {file}: {detail}")
        if same.height > 1:
            lines.append(f"  Likewise {listing(same['symbol'][1:])}.")
    return "\n".join(lines)
