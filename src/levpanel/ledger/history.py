"""What becomes of one bucket's holdings when files change."""

from dataclasses import dataclass, field, replace

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.files import of_files
from levpanel.ledger import versions
from levpanel.ledger.changes import Changes
from levpanel.quality.retention import LEAST_COVER

_c = pl.col
_HOLDING = ["file", *KEY]


def _no_days() -> pl.DataFrame:
    return pl.DataFrame(schema={"symbol": pl.String, "date": pl.Date})


@dataclass(frozen=True)
class HoldingChanges:
    """The holdings after an evening's changes, before any day is decided."""

    holdings: pl.DataFrame  # with the `shard` of those that were just read
    withdrawn: pl.DataFrame  # with their `cause`
    touched: pl.DataFrame  # the keys of the days whose holders have changed
    news: pl.DataFrame  # those of them that deserve a finding if they have to stay as they are
    enclosed: pl.DataFrame = field(default_factory=_no_days)  # days that no download has cut
    cut: pl.DataFrame = field(default_factory=_no_days)  # days that one certainly has


def history_of(
    stored: pl.DataFrame,
    fresh: pl.DataFrame,
    changes: Changes,
    as_before: pl.DataFrame,
    renamed: pl.DataFrame,
) -> HoldingChanges:
    """Put the `fresh` holdings of the first pass beside the `stored` ones.

    Args:
        as_before: The holdings of changed files, as their earlier settings read them.
        renamed: See `versions.renamed`.
    """
    history = _after_reading(stored, fresh, changes, as_before, renamed)
    if changes.absent:
        earlier = stored.filter(of_files({*changes.absent, *changes.versions}))
        history = replace(history, cut=versions.cut_by_sliding(earlier, fresh))
    for cause, names in changes.withdrawn.items():
        history = _withdrawing(history, of_files(names), cause)
    for table, names in changes.removed.items():
        history = _without_removed(history, table, names, changes.overwritten == "replace")
    return history


def _after_reading(
    stored: pl.DataFrame,
    fresh: pl.DataFrame,
    changes: Changes,
    as_before: pl.DataFrame,
    renamed: pl.DataFrame,
) -> HoldingChanges:
    added = fresh.with_columns(counted=False)
    again = of_files(changes.versions)
    if (before := stored.filter(again)).is_empty():
        nothing = before.with_columns(cause=pl.lit(None, pl.String))
        return HoldingChanges(_joined(stored, added), nothing, added[KEY], _had_bars(added))

    readable_again = pl.concat(
        [before.filter(of_files(changes.same_bytes)), versions.same_bars(before, as_before)]
    )
    comparable = changes.comparable - changes.torn
    judged = versions.with_causes(
        before, added, readable_again, comparable, renamed, changes.overwritten
    )

    # A holding that is the same in both versions leaves its day alone.
    same = before.filter(of_files(changes.same_code))
    same = same.join(added, on=[*_HOLDING, "fingerprint"], how="semi")
    kept = added.drop("counted").join(same[[*_HOLDING, "counted"]], on=_HOLDING)
    added = added.join(same, on=_HOLDING, how="anti")
    changed = judged.join(same, on=_HOLDING, how="anti").filter("counted")

    # The others are withdrawn, or else pass to the old version under a name of its own.
    withdrawn, standing = changed.drop_nulls("cause"), changed.filter(_c("cause").is_null())
    names = {name: changes.versions[name] for name in standing["file"].unique()}
    passed_on = standing.drop("cause").with_columns(_c("file").replace(names))
    return HoldingChanges(
        _joined(stored.filter(~again), passed_on, kept, added),
        withdrawn,
        touched=pl.concat([added[KEY], changed[KEY]]),
        news=pl.concat([_had_bars(added), _had_bars(withdrawn)]),
        enclosed=versions.enclosed(before, fresh)[KEY],
    )


def _joined(*holdings: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(holdings, how="diagonal_relaxed")


def _without_removed(
    history: HoldingChanges, table: str, names: set[str], everywhere: bool
) -> HoldingChanges:
    """Withdraw what a Delta table's log has removed, as if the table were one overwritten file.

    So unless `everywhere`, a day at either end stays, since tables too are trimmed to save room,
    and so does one of which it has only zeros or a fragment left.
    """
    taken = of_files(names)
    if not everywhere:
        held = history.holdings.filter(_c("file").str.starts_with(f"{table}/"))
        # What was there before tonight has been counted.
        before, now = (_as_one_file(held.filter(own), table) for own in (_c("counted"), ~taken))
        spoilt = now.join(before, on=KEY).filter(_c("valid") < LEAST_COVER * _c("valid_right"))
        inside = versions.enclosed(before, now).join(spoilt, on=KEY, how="anti")
        taken &= pl.struct(KEY).is_in(inside.select(pl.struct(KEY)).to_series().implode())
    return _withdrawing(history, taken, versions.LOGGED)


def _as_one_file(holdings: pl.DataFrame, name: str) -> pl.DataFrame:
    return holdings.group_by(KEY).agg(pl.sum("valid")).with_columns(file=pl.lit(name))


def _withdrawing(history: HoldingChanges, which: pl.Expr, cause: str) -> HoldingChanges:
    taken = history.holdings.filter(which).drop("shard").with_columns(cause=pl.lit(cause))
    return replace(
        history,
        holdings=history.holdings.filter(~which),
        withdrawn=pl.concat([history.withdrawn, taken]),
        touched=pl.concat([history.touched, taken[KEY]]),
        news=pl.concat([history.news, _had_bars(taken)]),
    )


def _had_bars(holdings: pl.DataFrame) -> pl.DataFrame:
    """Bars outside the hours change no measure, so they are no news."""
    return holdings.filter(_c("bars") > 0).select(KEY)
