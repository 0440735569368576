"""What a file's new version means for each day that the old one held.

A holding is withdrawn only on the user's word or on proof. Any other that the new version lacks or
changes passes to the old version, which counts as a gone file from then on. `takeover` decides
whether the new bars replace such a day.
"""

from collections.abc import Collection

import polars as pl

from levpanel.days.harvest import KEY

PRUNED = "its file is gone, and was pruned"
REPLACED = "its file no longer has it, and --overwritten is replace"
READ_AGAIN = "its file was read again, and with these settings does not give it"
DELETED = "its file no longer has it, but still has the days on both sides"
RENAMED = "its bars now stand under another symbol in its file"

_c = pl.col
_HOLDING = ["file", *KEY]
_SAME_BARS = [*_HOLDING, "fingerprint"]


def with_causes(
    before: pl.DataFrame,
    now: pl.DataFrame,
    readable_again: pl.DataFrame,
    comparable: Collection[str],
    overwritten: str | None,
) -> pl.DataFrame:
    """Add `cause` to the holdings that are withdrawn, and NULL to those that still stand.

    Args:
        before: The stored holdings of the files that were read again.
        now: Their new holdings.
        readable_again: Those of `before` whose very bars are still in the file, though this run
            reads them in another way. Nothing is lost in letting them go.
        comparable: The files whose two versions were read with the same settings.
        overwritten: The setting of that name.
    """
    proofs = {READ_AGAIN: readable_again}
    if overwritten == "replace":
        proofs[REPLACED] = before
    elif overwritten is None:
        old = before.filter(_c("file").is_in(list(comparable)))
        lacking = old.join(now, on=_HOLDING, how="anti")
        proofs |= {RENAMED: _renamed(lacking, old, now), DELETED: _deleted(lacking, old, now)}
    causes = pl.concat(
        rows.select(*_HOLDING, cause=pl.lit(cause)) for cause, rows in proofs.items()
    ).unique(_HOLDING, keep="first")
    return before.join(causes, on=_HOLDING, how="left")


def _deleted(lacking: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """A download loses days at its ends. One that it lacks between two others was taken out."""
    still_there = now.filter(_c("valid") > 0).join(before, on=_HOLDING, how="semi")
    sides = still_there.group_by("file", "symbol").agg(first=pl.min("date"), last=pl.max("date"))
    between = _c("date").is_between("first", "last")
    return lacking.join(sides, on=["file", "symbol"]).filter(between)


def _renamed(lacking: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The other symbol must be new to the day, or an alias would pass for the new name."""
    arrived = now.join(before, on=_HOLDING, how="anti")
    return lacking.join(arrived, on=["file", "date", "fingerprint"], how="semi")


def same_bars(holdings: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Those of `holdings` that stand in `others` bar for bar.

    Format 1 kept no fingerprints, so its holdings go by their count and their ends.
    """
    shape = [*_HOLDING, "bars", "earliest", "latest"]
    unprinted = holdings.filter(_c("fingerprint").is_null()).join(others, on=shape, how="semi")
    return pl.concat([holdings.join(others, on=_SAME_BARS, how="semi"), unprinted])


def brings_news(now: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """The holdings that are worth a finding if their day cannot take them in.

    Bars outside the hours change no measure. Nor does the tail of a day that the file had before,
    which is how a download of the last so many bars begins.
    """
    both = now.join(before, on=_HOLDING, how="left", suffix="_before")
    is_tail = (_c("latest") == _c("latest_before")) & (_c("earliest") > _c("earliest_before"))
    return both.filter(_c("bars") > 0, ~is_tail.fill_null(False)).select(KEY)
