"""What an evening does to the files: which are new, changed, unreadable, gone or pruned.

This is decided once. `holdings` then applies it to each bucket.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import Entries, Entry
from levpanel.ledger.survey import Survey

FILE_FACTS = {
    "absent": "It may hold days, but its bars cannot be had.",
    "went": "It was read last time, and is gone now.",
    "returned": "It was absent, and is back.",
    "changed": "It held days, and has been read again.",
    "comparable": "Both its versions were read with the same settings, and equally well.",
    "same_reader": "Both were read with the same settings and code.",
    "read_anew": "Its old content is still at hand, to be read in another way.",
    "replaced": "--overwritten replace says that what it gave is no longer true.",
    "pruned": "It is known to be gone, and is to be pruned.",
    "unlogged": "It is part of a Delta table, whose log no longer lists it.",
}
_EMPTIED = "It has no rows any more. If that is right, delete it; its days stay."


@dataclass(frozen=True)
class Changes:
    """The few files that are not simply unchanged or new.

    Attributes:
        facts: The names of the files of which each of FILE_FACTS is true.
        absent: The entries of the absent files.
        versions: The name that each changed file's old version takes, as a gone file.
        tables: The Delta tables that have `unlogged` files.
        proves_deletions: False with --overwritten append.
        prunes_withheld: Whether the user has seen what is pruned, so that it may be anything.
    """

    facts: dict[str, pl.Series]
    absent: Entries
    versions: dict[str, str]
    tables: list[str]
    proves_deletions: bool
    prunes_withheld: bool

    def where(self, fact: str) -> pl.Expr:
        """True on the rows of whose `file` the fact is true."""
        return pl.col("file").is_in(self.facts[fact].implode())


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
    lost = [name for name in known.keys() - entries.keys() if name in holders]
    entries |= {name: _gone(known[name]) for name in lost}
    changed = [name for name, entry in fresh.items() if name in holders and entry.status == "read"]
    versions = {name: known[name].version_name(entries) for name in changed}
    entries |= {new: replace(known[old], file=new, status="gone") for old, new in versions.items()}
    gone = [entry for entry in entries.values() if entry.status == "gone"]

    unlogged = {} if overwritten == "append" else _unlogged(entries, found)
    superseded = [e.file for e in gone if e.path in entries and entries[e.path].status == "read"]
    obstacles = (
        {e.file: pruning.obstacle(e) for e in gone if pruning.concerns(e)} if pruning else {}
    )
    entries |= {name: _spared(entries[name], why) for name, why in obstacles.items() if why}
    absent = {name: e for name, e in entries.items() if e.status != "read" and e.rows}
    alike = {name for name in changed if known[name].reading == fresh[name].reading}
    at_hand = {entry.sha256 for entry in fresh.values() if entry.status == "read"}
    facts: dict[str, Collection[str]] = {
        "absent": absent,
        "went": [name for name in lost if known[name].status != "gone"],
        "returned": [n for n in holders if known[n].status != "read" and n not in absent],
        "changed": changed,
        "comparable": [n for n in alike if fresh[n].unreadable_rows <= known[n].unreadable_rows],
        "same_reader": [name for name in alike if known[name].reader == fresh[name].reader],
        "read_anew": [
            name
            for name in changed
            if known[name].sha256 == fresh[name].sha256
            or (name not in alike and known[name].sha256 in at_hand)  # under another name
        ],
        "replaced": [*superseded, *unlogged] if overwritten == "replace" else [],
        "pruned": [name for name, obstacle in obstacles.items() if not obstacle],
        "unlogged": unlogged,
    }
    return entries, Changes(
        {fact: pl.Series(list(facts[fact]), dtype=pl.String) for fact in FILE_FACTS},
        absent,
        versions,
        sorted(set(unlogged.values())),
        proves_deletions=overwritten is None,
        prunes_withheld=bool(pruning and pruning.shown is not None),
    )


def _gone(entry: Entry) -> Entry:
    """A file that was set aside must not pass for a sound one if it comes back unchanged."""
    return replace(entry, status="gone", due=entry.due or entry.status == "set_aside")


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


def _unlogged(entries: Entries, found: Survey) -> dict[str, str]:
    """Each file that a table's log has dropped, with its table.

    While one of a table's files cannot be read, the days that it lacks prove nothing.
    """
    unlogged: dict[str, str] = {}
    for table in {source.table for source in found.listed.values() if source.table}:
        parts = [entry for name, entry in entries.items() if name.startswith(f"{table}/")]
        if not any(entry.status == "set_aside" for entry in parts):
            unlogged |= {entry.file: table for entry in parts if entry.status == "gone"}
    return unlogged
