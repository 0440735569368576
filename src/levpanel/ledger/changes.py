"""What an evening does to the files: which are new, changed, unreadable, gone or pruned.

This is decided once. `history` then applies it to each bucket's holdings.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

from levpanel.ledger import versions
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import Entries, Entry
from levpanel.ledger.survey import Survey

_EMPTIED = "It has no rows any more. If that is right, delete it; its days stay."


@dataclass(frozen=True)
class Changes:
    """The few files that are not simply unchanged or new, by name.

    A file whose status is not `read` is *absent*: its bars cannot be had.
    """

    absent: Entries  # those that may hold days
    returned: set[str]  # were absent, and are read again or found unchanged
    versions: dict[str, str]  # held days and are read again: the name of each one's old version
    comparable: set[str]  # those of them that were read with the same settings before
    same_code: set[str]  # and by the same revision of the code
    torn: set[str]  # those with more unreadable rows than before, which may hide any day
    same_bytes: set[str]  # those whose old content is still at hand, to be read another way
    withdrawn: dict[str, set[str]]  # by cause: their holdings go
    removed: dict[str, set[str]]  # by Delta table: its log no longer lists them
    overwritten: str | None  # the setting


def changes_of(
    known: Entries,
    holders: Collection[str],
    found: Survey,
    read: Entries,
    overwritten: str | None,
    pruning: Pruning | None,
) -> tuple[Entries, Changes]:
    """Every entry after this evening, and what has changed. `holders` had days before it."""
    fresh = {
        name: _keeping_its_days(known[name], entry) if name in holders else entry
        for name, entry in read.items()
    }
    entries = found.unchanged | fresh
    lost = known.keys() - entries.keys()
    entries |= {name: replace(known[name], status="gone") for name in lost if name in holders}
    again = [name for name, entry in fresh.items() if name in holders and entry.status == "read"]
    names = {name: known[name].version_name(entries) for name in again}
    entries |= {new: replace(known[name], file=new, status="gone") for name, new in names.items()}
    gone = [entry for entry in entries.values() if entry.status == "gone"]

    withdrawn = {}
    if overwritten == "replace":  # what a present file's earlier versions gave is no longer true
        withdrawn[versions.REPLACED] = {
            e.file for e in gone if e.path in entries and entries[e.path].status == "read"
        }
    removed = {} if overwritten == "append" else _removed_from_tables(entries, found)
    if pruning:
        obstacles = {e.file: pruning.obstacle(e) for e in gone if pruning.concerns(e)}
        withdrawn[versions.PRUNED] = {name for name, why in obstacles.items() if not why}
        entries |= {name: _spared(entries[name], why) for name, why in obstacles.items() if why}

    comparable = {name for name in again if known[name].reading == fresh[name].reading}
    at_hand = {entry.sha256 for entry in fresh.values() if entry.status == "read"}
    were_absent = (name for name, e in known.items() if e.status != "read" and name in holders)
    return entries, Changes(
        absent={name: e for name, e in entries.items() if e.status != "read" and e.rows},
        returned={name for name in were_absent if entries[name].status == "read"},
        versions=names,
        comparable=comparable,
        same_code={name for name in comparable if known[name].reader == fresh[name].reader},
        torn={name for name in again if fresh[name].unreadable_rows > known[name].unreadable_rows},
        same_bytes={
            name
            for name in again
            if known[name].sha256 == fresh[name].sha256
            or (name not in comparable and known[name].sha256 in at_hand)  # under another name
        },
        withdrawn=withdrawn,
        removed=removed,
        overwritten=overwritten,
    )


def _spared(entry: Entry, obstacle: str) -> Entry:
    return replace(entry, status="set_aside", detail=f"Not pruned. {obstacle}")


def _keeping_its_days(old: Entry, new: Entry) -> Entry:
    """A file that held days and now gives none is set aside, and still stands for those days.

    But if its bytes are the same, it is a new setting that selects none of its rows.
    """
    if new.status == "read" and (new.rows or new.sha256 == old.sha256):
        return new
    detail = _EMPTIED if new.status == "read" else new.detail
    return replace(old, status="set_aside", detail=detail, size=new.size, stamp=new.stamp)


def _removed_from_tables(entries: Entries, found: Survey) -> dict[str, set[str]]:
    """While one of a table's files cannot be read, the days that it lacks prove nothing."""
    removed = {}
    for table in sorted({source.table for source in found.listed.values() if source.table}):
        own = [entry for name, entry in entries.items() if name.startswith(f"{table}/")]
        if not any(entry.status == "set_aside" for entry in own):
            removed[table] = {entry.file for entry in own if entry.status == "gone"}
    return {table: names for table, names in removed.items() if names}
