"""From days that look odd to the days that are left out.

One odd day proves nothing: results can move a day's volume after hours. A pattern in a symbol or a
file does, and then the fault is laid to the files that show it. All the days that they hold are
left out, since a wrong clock also spoils the days on which it cannot be seen.
"""

import polars as pl

from levpanel.checks.check import Evidence
from levpanel.days.harvest import KEY

FEWEST_DAYS = 3
"""It takes this many odd days to make a pattern."""
NEARLY_ALL = 0.8
"""The share of a file's days that makes a pattern, whatever its symbols' other days show."""
FEW_SYMBOLS = 3
"""Among so few symbols, one whose days are all odd is no chance, however few those are."""

_c = pl.col
_ODD = _c("odd")


def recurs(days: pl.DataFrame, share: float) -> pl.Expr:
    """The usual pattern of a symbol among `days`: that `share` of its days are odd."""
    all_of_few = _ODD.all() & (days["symbol"].n_unique() <= FEW_SYMBOLS)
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
    if not days["odd"].any():
        return pl.DataFrame()
    holdings = evidence.ledger.holdings.select(*KEY, "file")
    days = days.with_columns(_ODD.fill_null(False)).with_columns(proven=pattern.over("symbol"))
    held = days.join(holdings, on=KEY).sort(*KEY, "file")
    held = held.with_columns(whole_file=_spoils_whole_file())
    witnesses = held.filter(_c("whole_file") | _spoils_symbols_part())

    holdings = holdings.join(evidence.days, on=KEY, how="semi")
    lost = pl.concat(
        [
            holdings.join(witnesses, on=["symbol", "file"], how="semi"),
            holdings.join(witnesses.filter("whole_file"), on="file", how="semi"),
        ]
    )
    faults = lost.group_by("symbol").agg(
        dates=_c("date").unique().sort(), files=_c("file").n_unique(), file=pl.min("file")
    )
    # A symbol without an odd day of its own is described by those of its file.
    figures |= {"odd_date": pl.min("date")}
    by_symbol, by_file = (
        witnesses.filter(_ODD).group_by(key).agg(**figures) for key in ("symbol", "file")
    )
    faults = faults.join(by_file, on="file", how="left").update(by_symbol, on="symbol")
    return faults.join(evidence.ledger.files.select("file", "zone"), on="file").sort("symbol")


def _spoils_whole_file() -> pl.Expr:
    """Nearly all of a file's days are odd, and most of its symbols have such days."""
    most_symbols = 2 * _c("symbol").filter(_ODD).n_unique() > _c("symbol").n_unique()
    return (_in_share(NEARLY_ALL) & most_symbols).over("file")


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
