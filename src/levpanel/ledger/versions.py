"""What a file's new version means for each day that the old one held.

A holding is withdrawn only on the user's word or on proof. Any other that the new version lacks or
changes passes to the old version, which counts as a gone file from then on. `takeover` decides
whether the new bars replace such a day.
"""

from collections.abc import Collection

import polars as pl

from levpanel.clock import DAY
from levpanel.daily.days import KEY
from levpanel.ledger.takeover import LEAST_BARS

PRUNED = "its file is gone, and was pruned"
REPLACED = "its file no longer has it, and --overwritten is replace"
READ_AGAIN = "its file was read again, and with these settings does not give it"
DELETED = "its file no longer has it, but still has the days on both sides"
LOGGED = "the log of its table has replaced or deleted it"
RENAMED = "its bars now stand under another symbol in its file"

_c = pl.col
_HOLDING = ["file", *KEY]
_SAME_BARS = [*_HOLDING, "fingerprint"]
_WHEREABOUTS = ["file", "date", "fingerprint"]
_LONGEST_BREAK = 10
"""In calendar days. Few holidays last longer."""


def with_causes(
    before: pl.DataFrame,
    now: pl.DataFrame,
    readable_again: pl.DataFrame,
    comparable: Collection[str],
    renamed: pl.DataFrame,
    overwritten: str | None,
) -> pl.DataFrame:
    """Add `cause` to the holdings that are withdrawn, and NULL to those that still stand.

    Args:
        before: The stored holdings of the files that were read again.
        now: Their new holdings.
        readable_again: Those of `before` whose very bars are still in the file, though this run
            reads them in another way. Nothing is lost in letting them go.
        comparable: The files whose two versions were read with the same settings, and equally well.
        renamed: See the function of that name.
        overwritten: The setting of that name.
    """
    proofs = {READ_AGAIN: readable_again}
    if overwritten == "replace":
        proofs[REPLACED] = before
    elif overwritten is None:
        old = before.filter(_c("file").is_in(list(comparable)))
        lost = lacking(old, now)
        proofs[RENAMED] = lost.join(renamed, on=_WHEREABOUTS, how="semi")
        proofs[DELETED] = _deleted(lost, old, now)
    causes = pl.concat(
        rows.select(*_HOLDING, cause=pl.lit(cause)) for cause, rows in proofs.items()
    ).unique(_HOLDING, keep="first")
    return before.join(causes, on=_HOLDING, how="left")


def _deleted(lost: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """A download loses days at its ends. One that it lacks between two others was taken out."""
    return lost.join(enclosed(before, now), on=_HOLDING, how="semi")


def enclosed(before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The stored holdings that have others on both sides which the new version still has.

    A side must have about as many valid bars as it had, and lie in the same unbroken stretch of
    dates. So a stale row encloses nothing, and nor do daily bars where minutes were.
    """
    is_there = (_c("valid_now") > 0) & (_c("valid_now") >= LEAST_BARS * _c("valid").fill_null(0))
    days = before.join(now[[*_HOLDING, "valid"]], on=_HOLDING, how="left", suffix="_now")
    days = days.sort(_HOLDING)
    breaks = _c("date").diff().dt.total_days().fill_null(0) > _LONGEST_BREAK
    days = days.with_columns(stretch=breaks.cum_sum().over("file", "symbol"))
    sides, stretch = pl.when(is_there).then("date"), ["file", "symbol", "stretch"]
    inside = (sides.min().over(stretch) < _c("date")) & (_c("date") < sides.max().over(stretch))
    return days.filter(inside).select(_HOLDING)


def cut_by_sliding(stored: pl.DataFrame, fresh: pl.DataFrame) -> pl.DataFrame:
    """The days of which only the tail is left, at the start of a download that has moved on.

    Tonight's download need not have the name of the one that gave the whole day.
    """
    series = ["file", "symbol"]
    end = (_c("date").cast(pl.Int64) * DAY + _c("latest")).max().over(series)
    first = fresh.with_columns(end=end).filter(_c("date") == pl.min("date").over(series))
    earlier = stored.join(stored.join(first, on=KEY, how="semi"), on=series, how="semi")
    both = first.join(earlier.with_columns(end=end), on=KEY, suffix="_before")
    is_tail = (_c("earliest") > _c("earliest_before")) & (_c("latest") == _c("latest_before"))
    return both.filter(is_tail, _c("end") > _c("end_before")).select(KEY)


def lacking(before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    return before.join(now, on=_HOLDING, how="anti")


def renamed(lost: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The file, date and fingerprint of those `lost` holdings whose bars have come to a bucket.

    Their symbol must be new to the day, or an alias would pass for the new name.
    """
    return lacking(now, before).join(lost, on=_WHEREABOUTS, how="semi")[_WHEREABOUTS]


def same_bars(holdings: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Those of `holdings` that stand in `others` bar for bar.

    Format 1 kept no fingerprints, so its holdings go by their ends and their count of valid bars.
    """
    shape = [*_HOLDING, "bars", "earliest", "latest"]
    sound = others.filter(_c("valid") >= _c("bars"))
    unprinted = holdings.filter(_c("fingerprint").is_null()).join(sound, on=shape, how="semi")
    return pl.concat([holdings.join(others, on=_SAME_BARS, how="semi"), unprinted])
