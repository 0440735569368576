"""Deciding each day whose holders have changed.

The store keeps days and not bars, and may be the only copy. So there is one rule. If all of a day's
bars are at hand, it is computed from them. If some lie in an absent file, it stays as it is, unless
the files at hand give it about as whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.files import of_files
from levpanel.ledger import takeover
from levpanel.ledger.changes import Changes
from levpanel.ledger.history import HoldingChanges
from levpanel.ledger.records import Entry
from levpanel.read.sources.listing import still_there
from levpanel.tables.contracts import contract

DaysOf = Callable[[pl.DataFrame], pl.DataFrame]
"""Reads the days that some holdings give together."""

_c = pl.col


@dataclass(frozen=True)
class _Outcome:
    days: pl.DataFrame  # computed afresh
    frozen: pl.DataFrame  # the keys of those that stay as stored
    incomplete: pl.DataFrame  # those of them that deserve a finding
    taken_over: pl.DataFrame  # the absent holdings whose days have given way


def renew(
    stored: pl.DataFrame, history: HoldingChanges, changes: Changes, days_of: DaysOf, reading: str
) -> tuple[pl.DataFrame, pl.DataFrame, set[str]]:
    """The holdings and days, with each touched day computed again, kept or removed.

    Also the absent files that are due if they come back: they have lost a day to others, or their
    day stays with bars in it that have been withdrawn.
    """
    at_hand = ~of_files(changes.absent)
    present, absent = history.holdings.filter(at_hand), history.holdings.filter(~at_hand)
    uncounted, absent = absent.filter(~_c("counted")), absent.filter("counted")
    # A day that once had to stay is due again when one of its files comes back.
    waiting = pl.concat([_keys(present, ~_c("counted")), _keys(stored, _c("incomplete"))])
    returned = present.filter(of_files(changes.returned))
    due = pl.concat([history.touched, _on(waiting, returned)]).unique()

    outcome = _Outcome(days_of(_on(present, due)), due.clear(), due.clear(), absent.clear())
    if (contested := _on(absent, due)).height:
        outcome = _contest(
            stored, outcome.days, present, contested, history, changes, days_of, reading
        )

    renewed = _without(due, outcome.frozen)
    kept = _without(stored, renewed)
    if outcome.incomplete.height:
        kept = kept.update(outcome.incomplete.with_columns(incomplete=True), on=KEY)
    holdings = contract("holdings").conform(
        _on(present, renewed).with_columns(counted=True),
        _without(present, renewed),
        _without(absent, outcome.taken_over),
    )
    outdated = _on(absent, _on(outcome.frozen, history.withdrawn))
    let_go = set(pl.concat([outcome.taken_over, uncounted, outdated])["file"].unique())
    return holdings, contract("days").conform(kept, outcome.days), let_go


def _contest(
    stored: pl.DataFrame,
    offered: pl.DataFrame,
    present: pl.DataFrame,
    contested: pl.DataFrame,
    history: HoldingChanges,
    changes: Changes,
    days_of: DaysOf,
    reading: str,
) -> _Outcome:
    """Settle the days that the absent holdings `contested` have a part in."""
    # Under other settings a file may be misread, so it can replace only its own last version.
    just_overwritten = set(changes.versions.values())
    unlike = _files(changes, lambda e: e.reading != reading and e.file not in just_overwritten)
    barred = _keys(contested, unlike)
    candidates = _on(offered, contested)
    verdicts = takeover.compare(stored, candidates, history.enclosed)
    # The tail of a day may be nearly whole, but has nothing that the stored day lacks.
    shorter = candidates.join(stored[[*KEY, "bars"]], on=KEY).filter(_c("bars") < _c("bars_right"))
    barred = pl.concat([barred, _on(history.cut, shorter)])
    doubtful = _without(contested, _without(_keys(verdicts, _c("as_whole")), barred))

    # A file that has only left the archive can still be read where it lies.
    # One that a table's log has replaced lies there too, but is no longer true.
    needed = set(_on(doubtful, offered)["file"].unique()).difference(*changes.removed.values())
    reachable = _files(
        changes, lambda e: e.file in needed and e.status == "gone" and still_there(e.source)
    )
    unreadable = _keys(doubtful, unlike | ~reachable).unique()
    frozen = _without(unreadable, _without(_keys(verdicts, _c("gives_way")), barred))
    fetched = _without(doubtful, unreadable)
    standing = pl.concat([frozen, fetched[KEY]])
    days = _without(offered, standing)
    if fetched.height:
        days = pl.concat([days, days_of(pl.concat([_on(present, fetched), fetched]))])

    harmless = pl.concat([barred, _keys(verdicts, _c("outranked"))])
    incomplete = _without(_on(frozen, history.news), harmless)
    return _Outcome(days, frozen, incomplete, taken_over=_without(contested, standing))


def _files(changes: Changes, condition: Callable[[Entry], bool]) -> pl.Expr:
    return of_files({name for name, entry in changes.absent.items() if condition(entry)})


def _keys(rows: pl.DataFrame, condition: pl.Expr) -> pl.DataFrame:
    return rows.filter(condition)[KEY]


def _on(rows: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    return rows.join(days, on=KEY, how="semi") if rows.height and days.height else rows.clear()


def _without(rows: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    return rows.join(days, on=KEY, how="anti") if rows.height and days.height else rows
