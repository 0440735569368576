"""From days that look odd to the days that are left out.

One odd day proves nothing: earnings can move a day's volume after hours. A pattern in a symbol or a
file does, and then the files that show it are at fault. All the days that they hold are left out,
since a wrong time zone also damages the days on which it cannot be seen.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.files import of_files
from levpanel.quality.check import Evidence

FEWEST_DAYS = 3
"""It takes this many odd days to make a pattern."""
NEARLY_ALL = 0.8
"""The share of a file's days that makes a pattern, whatever its symbols' other days show."""
FEW_SYMBOLS = 3
"""Among so few symbols, one whose days are all odd is no chance, however few those are."""

_c = pl.col
_ODD = _c("odd")


@dataclass(frozen=True)
class OddDays:
    """What a contradiction's check finds in a bucket.

    Attributes:
        days: The days that could show the fault, with `odd` true where they do.
        proof: Whether one symbol's days, taken together, prove the fault.
        figures: Aggregates of the odd days, for the message.
        explain: Adds to the rows of `Located.faults` what else the message needs, and `settings`
            where it knows the ones that would mend the fault.
    """

    days: pl.DataFrame
    proof: pl.Expr
    figures: Mapping[str, pl.Expr] = field(default_factory=dict)
    explain: Callable[[pl.DataFrame], pl.DataFrame] = lambda faults: faults


@dataclass(frozen=True)
class FaultyFiles:
    """The files that are wholly at fault for one contradiction, over all buckets.

    Attributes:
        files: A row for each `file`, with the figures for the message.
        suspects: Every file that has seemed faulty. Each bucket counts all its days of these.
    """

    files: pl.DataFrame = field(default_factory=pl.DataFrame)
    suspects: frozenset[str] = frozenset()


class Located(NamedTuple):
    """Where a contradiction lies in one bucket.

    Attributes:
        faults: A row for each `symbol` that loses days, with the `dates` to leave out, the number
            of `files` at fault, the first `file` and its `zone`, the first `odd_date`, and the
            figures.
        file_counts: The counts of each odd or suspect file, for `faulty_files`.
    """

    faults: pl.DataFrame
    file_counts: pl.DataFrame


def recurs(share: float) -> pl.Expr:
    """The usual proof: `share` of a symbol's days are odd, or all are and the symbols are few."""
    return _has_odd_share(share) | (_ODD.all() & _c("few_symbols").first())


def locate(
    found: OddDays, evidence: Evidence, known: FaultyFiles, few_symbols: bool
) -> Located | None:
    """Find the files at fault and the days that they cost. None means that no day is in doubt."""
    if not (found.days["odd"].any() or known.suspects):
        return None
    holdings = evidence.tables.holdings.select(*KEY, "file")
    days = found.days.with_columns(_ODD.fill_null(False), few_symbols=few_symbols)
    days = days.with_columns(proven=found.proof.over("symbol"))
    held = days.join(holdings, on=KEY).sort(*KEY, "file")
    figures = {**found.figures, "odd_date": pl.min("date")}
    file_counts = _file_counts(held, known.suspects, figures)
    whole_files = known.files if known.files.height else file_counts.clear()
    at_fault = held.filter(of_files(whole_files["file"]) | _is_faulty_for_symbol())

    holdings = holdings.join(evidence.days, on=KEY, how="semi")
    lost = pl.concat(
        [
            holdings.join(at_fault, on=["symbol", "file"], how="semi"),
            holdings.join(whole_files, on="file", how="semi"),
        ]
    )
    faults = lost.group_by("symbol").agg(
        dates=_c("date").unique().sort(), files=_c("file").n_unique(), file=pl.min("file")
    )
    # A symbol without any odd day is described by the odd days of its file.
    by_symbol = at_fault.filter(_ODD).group_by("symbol").agg(**figures)
    faults = faults.join(whole_files.select("file", *figures), on="file", how="left")
    faults = faults.update(by_symbol, on="symbol")
    faults = faults.join(evidence.tables.files.select("file", "zone"), on="file").sort("symbol")
    return Located(found.explain(faults) if faults.height else faults, file_counts)


def faulty_files(file_counts: Sequence[pl.DataFrame], before: FaultyFiles) -> FaultyFiles:
    """A file is wholly at fault if 80% of its days are odd, and most of its symbols have some.

    Buckets in which it has no odd day count it only once it is a suspect, and may then clear it.
    """
    counts = pl.selectors.starts_with("n_")
    files = pl.concat(file_counts).with_columns(counts.sum().over("file"))
    files = files.filter(
        _c("n_odd") >= pl.max_horizontal(NEARLY_ALL * _c("n_days"), FEWEST_DAYS),
        2 * _c("n_odd_symbols") > _c("n_symbols"),
    )
    files = files.sort("file", "symbol", nulls_last=True)
    files = files.unique("file", keep="first", maintain_order=True)
    return FaultyFiles(files.drop(counts), before.suspects | set(files["file"]))


def _file_counts(
    held: pl.DataFrame, suspects: frozenset[str], figures: Mapping[str, pl.Expr]
) -> pl.DataFrame:
    """The counts of each odd or suspect file, with the figures of its first odd symbol."""
    counts = held.group_by("file").agg(
        n_days=pl.len(),
        n_odd=_ODD.sum(),
        n_symbols=_c("symbol").n_unique(),
        n_odd_symbols=_c("symbol").filter(_ODD).n_unique(),
    )
    described = held.filter(_ODD).group_by("file", "symbol").agg(**figures)
    first = described.sort("symbol").unique("file", keep="first")
    counts = counts.filter((_c("n_odd") > 0) | of_files(suspects))
    return counts.join(first, on="file", how="left")


def _is_faulty_for_symbol() -> pl.Expr:
    """Whether a symbol loses its days from a file.

    It does if 80% of those days are odd. If the symbol's fault is proven, it loses the days from
    every file but those that are odd less than half as often as the symbol is. A file with only a
    day or two is not cleared in this way if 80% of the symbol's days are odd.
    """
    part, symbol_share = ["symbol", "file"], _ODD.mean().over("symbol")
    seldom_odd = _ODD.mean().over(part) < symbol_share / 2
    has_enough_days = (pl.len().over(part) >= FEWEST_DAYS) | (symbol_share < NEARLY_ALL)
    is_cleared = seldom_odd & has_enough_days
    return _has_odd_share(NEARLY_ALL).over(part) | (_c("proven") & ~is_cleared)


def _has_odd_share(share: float) -> pl.Expr:
    return (_ODD.mean() >= share) & (_ODD.sum() >= FEWEST_DAYS)
