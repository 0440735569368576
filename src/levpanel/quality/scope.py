"""From days that look odd to the days that are left out.

One odd day proves nothing: results can move a day's volume after hours. A pattern in a symbol or a
file does, and then the fault is laid to the files that show it. All the days that they hold are
left out, since a wrong clock also spoils the days on which it cannot be seen.
"""

from collections.abc import Sequence

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.files import of_files
from levpanel.quality.check import Evidence, Ruling

FEWEST_DAYS = 3
"""It takes this many odd days to make a pattern."""
NEARLY_ALL = 0.8
"""The share of a file's days that makes a pattern, whatever its symbols' other days show."""
FEW_SYMBOLS = 3
"""Among so few symbols, one whose days are all odd is no chance, however few those are."""

_c = pl.col
_ODD = _c("odd")


def recurs(evidence: Evidence, share: float) -> pl.Expr:
    """The usual pattern of a symbol: that `share` of its days are odd."""
    all_of_few = _ODD.all() & evidence.hearing.few_symbols
    return _in_share(share) | all_of_few


def blame(
    evidence: Evidence, days: pl.DataFrame, pattern: pl.Expr, **figures: pl.Expr
) -> pl.DataFrame:
    """A row for each symbol that loses days to a fault.

    Args:
        days: Those that could show the fault, with `odd` true where they do.
        pattern: Whether one symbol's days, taken together, prove it.
        figures: Aggregates of the odd days, for the message.

    Returns:
        `symbol`; the `dates` to leave out; how many `files` are at fault, and the first `file` with
        the `zone` of its stamps; the first `odd_date`; and the figures.
    """
    hearing, ruling = evidence.hearing, evidence.hearing.ruling
    if not (days["odd"].any() or ruling.suspects):
        return pl.DataFrame()
    holdings = evidence.tables.holdings.select(*KEY, "file")
    days = days.with_columns(_ODD.fill_null(False)).with_columns(proven=pattern.over("symbol"))
    held = days.join(holdings, on=KEY).sort(*KEY, "file")
    figures |= {"odd_date": pl.min("date")}
    hearing.tally = _tally(held, ruling, figures)
    spoilt = ruling.spoilt if ruling.spoilt.height else hearing.tally.clear()
    witnesses = held.filter(of_files(spoilt["file"]) | _spoils_symbols_part())

    holdings = holdings.join(evidence.days, on=KEY, how="semi")
    lost = pl.concat(
        [
            holdings.join(witnesses, on=["symbol", "file"], how="semi"),
            holdings.join(spoilt, on="file", how="semi"),
        ]
    )
    faults = lost.group_by("symbol").agg(
        dates=_c("date").unique().sort(), files=_c("file").n_unique(), file=pl.min("file")
    )
    # A symbol without an odd day of its own is described by those of its file.
    by_symbol = witnesses.filter(_ODD).group_by("symbol").agg(**figures)
    faults = faults.join(spoilt.select("file", *figures), on="file", how="left")
    faults = faults.update(by_symbol, on="symbol")
    return faults.join(evidence.tables.files.select("file", "zone"), on="file").sort("symbol")


def _tally(held: pl.DataFrame, ruling: Ruling, figures: dict[str, pl.Expr]) -> pl.DataFrame:
    """The counts of each odd or suspect file, with the figures of its first odd symbol."""
    counts = held.group_by("file").agg(
        n_days=pl.len(),
        n_odd=_ODD.sum(),
        n_symbols=_c("symbol").n_unique(),
        n_odd_symbols=_c("symbol").filter(_ODD).n_unique(),
    )
    described = held.filter(_ODD).group_by("file", "symbol").agg(**figures)
    first = described.sort("symbol").unique("file", keep="first")
    counts = counts.filter((_c("n_odd") > 0) | of_files(ruling.suspects))
    return counts.join(first, on="file", how="left")


def ruling_on(tallies: Sequence[pl.DataFrame], before: Ruling) -> Ruling:
    """A file is spoilt whole where nearly all of its days are odd, in most of its symbols.

    Buckets in which it has no odd day count it only once it is a suspect, and may then clear it.
    """
    files = pl.concat(tallies).with_columns(pl.selectors.starts_with("n_").sum().over("file"))
    spoilt = files.filter(
        _c("n_odd") >= pl.max_horizontal(NEARLY_ALL * _c("n_days"), FEWEST_DAYS),
        2 * _c("n_odd_symbols") > _c("n_symbols"),
    )
    spoilt = spoilt.sort("file", "symbol", nulls_last=True).unique(
        "file", keep="first", maintain_order=True
    )
    return Ruling(
        spoilt.drop(pl.selectors.starts_with("n_")), before.suspects | set(spoilt["file"])
    )


def _spoils_symbols_part() -> pl.Expr:
    """Whether one symbol's days in one file are at fault.

    They are where nearly all of them are odd. Where the symbol shows the pattern, they are unless
    they clear themselves, by being odd less than half as often as the symbol's days are. A day or
    two cannot do that for a symbol that is odd on nearly all days.
    """
    part, usual = ["symbol", "file"], _ODD.mean().over("symbol")
    seldom_odd = _ODD.mean().over(part) < usual / 2
    can_testify = (pl.len().over(part) >= FEWEST_DAYS) | (usual < NEARLY_ALL)
    return _in_share(NEARLY_ALL).over(part) | (_c("proven") & ~(seldom_odd & can_testify))


def _in_share(share: float) -> pl.Expr:
    return (_ODD.mean() >= share) & (_ODD.sum() >= FEWEST_DAYS)
