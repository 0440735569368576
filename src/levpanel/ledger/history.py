"""What becomes of the stored holdings when files are new, changed, unreadable, gone or pruned."""

from dataclasses import dataclass, field, replace

import polars as pl

from levpanel.days.harvest import KEY
from levpanel.ledger import versions
from levpanel.ledger.gathering import FirstPass
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import Entries, Entry

_c = pl.col
_HOLDING = ["file", *KEY]
_EMPTIED = "It has no rows any more. If that is right, delete it; its days stay."


def _no_days() -> pl.DataFrame:
    return pl.DataFrame(schema={"symbol": pl.String, "date": pl.Date})


@dataclass(frozen=True)
class History:
    """The files and holdings after an evening's changes, before any day is decided.

    A file whose status is not `read` is *absent*: its bars cannot be had.
    """

    entries: Entries
    holdings: pl.DataFrame  # with the `shard` of those that were just read
    withdrawn: pl.DataFrame  # with their `cause`
    touched: pl.DataFrame  # the keys of the days whose holders have changed
    news: pl.DataFrame  # those of them that deserve a finding if they have to stay as they are
    returned: set[str]  # the files that were absent, and are read again or found unchanged
    overwritten: set[str] = field(default_factory=set)  # the versions made this evening
    enclosed: pl.DataFrame = field(default_factory=_no_days)  # days that no download has cut
    cut: pl.DataFrame = field(default_factory=_no_days)  # days that one certainly has


def after_reading(
    known: Entries,
    holdings: pl.DataFrame,
    unchanged: Entries,
    first: FirstPass,
    readable_again: pl.DataFrame,
    overwritten: str | None,
) -> History:
    """Put what the new and changed files gave beside the stored `holdings`."""
    holders = set(holdings["file"].unique())
    fresh = {
        name: _keeping_its_days(known[name], entry) if name in holders else entry
        for name, entry in first.entries.items()
    }
    entries = {name: replace(entry, status="gone") for name, entry in known.items()}
    entries |= unchanged | fresh
    returned = {
        name for name in holders if known[name].status != "read" and entries[name].status == "read"
    }
    added = first.holdings.with_columns(counted=False)
    nothing = holdings.clear().with_columns(cause=pl.lit(None, pl.String))
    again = {name for name, entry in fresh.items() if name in holders and entry.status == "read"}
    if not again:
        return History(
            entries, _joined(holdings, added), nothing, added[KEY], _had_bars(added), returned
        )

    before, others = holdings.filter(of_files(again)), holdings.filter(~of_files(again))
    comparable = {name for name in again if known[name].reading == fresh[name].reading}
    judged = versions.with_causes(before, added, readable_again, comparable, overwritten)

    # A holding that is the same in both versions leaves its day alone.
    same_code = {name for name in comparable if known[name].reader == fresh[name].reader}
    same = before.filter(of_files(same_code)).join(added, on=[*_HOLDING, "fingerprint"], how="semi")
    kept = added.drop("counted").join(same[[*_HOLDING, "counted"]], on=_HOLDING)
    added = added.join(same, on=_HOLDING, how="anti")
    changed = judged.join(same, on=_HOLDING, how="anti").filter("counted")

    # The others are withdrawn, or else pass to the old version under a name of its own.
    withdrawn, standing = changed.drop_nulls("cause"), changed.filter(_c("cause").is_null())
    names = {name: known[name].version_name(entries) for name in standing["file"].unique()}
    entries |= {new: replace(known[name], file=new, status="gone") for name, new in names.items()}
    passed_on = standing.drop("cause").with_columns(_c("file").replace(names))
    return History(
        entries,
        _joined(others, passed_on, kept, added),
        withdrawn,
        touched=pl.concat([added[KEY], changed[KEY]]),
        news=pl.concat([_had_bars(added), _had_bars(withdrawn)]),
        returned=returned,
        overwritten=set(names.values()),
        enclosed=versions.enclosed(before, first.holdings)[KEY],
        cut=versions.cut_by_sliding(before, first.holdings),
    )


def _joined(*holdings: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(holdings, how="diagonal_relaxed")


def _keeping_its_days(old: Entry, new: Entry) -> Entry:
    """A file that held days and now gives none is set aside, and still stands for those days."""
    if new.status == "read" and new.rows:
        return new
    detail = _EMPTIED if new.status == "read" else new.detail
    return replace(old, status="set_aside", detail=detail, size=new.size, stamp=new.stamp)


def without_old_versions(history: History) -> History:
    """For --overwritten replace: what a present file's earlier versions gave is no longer true."""
    present = {name for name, entry in history.entries.items() if entry.status == "read"}
    names = {name for name, e in history.entries.items() if e.is_version and e.path in present}
    return _withdrawing(history, of_files(names), versions.REPLACED)


def without_removed(history: History, table: str, everywhere: bool) -> History:
    """Withdraw what a Delta table's log has removed, as if the table were one overwritten file.

    So a day at either end stays unless `everywhere`, since tables too are trimmed to save room.
    """
    own = [entry for entry in history.entries.values() if entry.file.startswith(f"{table}/")]
    removed = {entry.file for entry in own if entry.status == "gone"}
    if not removed or any(entry.status == "set_aside" for entry in own):
        return history
    taken = of_files(removed)
    if not everywhere:
        held = history.holdings.filter(of_files({entry.file for entry in own}))
        before, now = (
            rows.with_columns(file=pl.lit(table)) for rows in (held, held.filter(~taken))
        )
        inside = versions.enclosed(before.unique(_HOLDING), now.unique([*_HOLDING, "valid"]))
        taken &= pl.struct(KEY).is_in(inside.select(pl.struct(KEY)).to_series().implode())
    return _withdrawing(history, taken, versions.LOGGED)


def pruned(history: History, pruning: Pruning) -> History:
    """Withdraw the files that are known to be gone, and set aside those that may not be."""
    gone = [e for e in history.entries.values() if e.status == "gone" and pruning.concerns(e)]
    holders = set(history.holdings["file"].unique())
    obstacles = {entry.file: pruning.obstacle(entry) for entry in gone if entry.file in holders}
    spared = {
        name: replace(history.entries[name], status="set_aside", detail=f"Not pruned. {obstacle}")
        for name, obstacle in obstacles.items()
        if obstacle
    }
    history = replace(history, entries=history.entries | spared)
    return _withdrawing(history, of_files(obstacles.keys() - spared.keys()), versions.PRUNED)


def _withdrawing(history: History, which: pl.Expr, cause: str) -> History:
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


def of_files(names: set[str]) -> pl.Expr:
    return _c("file").is_in(pl.Series(list(names), dtype=pl.String).implode())
