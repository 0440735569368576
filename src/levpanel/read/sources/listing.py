"""The files of an archive, with containers and tables resolved into theirs."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from levpanel.errors import UnreadableError, UsageError
from levpanel.read.sources import local, remote
from levpanel.read.sources.containers import member_stamp, members_of
from levpanel.read.sources.delta import current_files, find_tables, folder_lister
from levpanel.read.sources.source import (
    INSIDE,
    Source,
    is_container,
    is_member,
    is_remote,
    lies_in,
    outermost,
)

_LISTING_THREADS = 4


@dataclass(frozen=True)
class Known:
    """What the last run listed. It spares opening a container that has not changed."""

    files: pl.DataFrame | None = None  # the store's table of them

    @cached_property
    def members(self) -> dict[str, list[Source]]:
        """The members that were listed, by their outermost container."""
        members: dict[str, list[Source]] = {}
        for member in self._listed(pl.col("file").str.contains(INSIDE, literal=True)):
            if is_member(member.location):
                members.setdefault(outermost(member.location), []).append(member)
        return members

    @cached_property
    def unread(self) -> set[str]:
        return {source.name for source in self._listed(pl.col("status") == "set_aside")}

    def within(self, folder: str) -> list[Source]:
        return self._listed(pl.col("file").str.starts_with(f"{folder}/"))

    def _listed(self, condition: pl.Expr) -> list[Source]:
        if self.files is None:
            return []
        rows = self.files.filter(condition, pl.col("status") != "gone")["file", "size", "stamp"]
        return [Source(*row) for row in rows.iter_rows()]


def exists(archive: str) -> bool:
    return remote.exists(archive) if is_remote(archive) else local.exists(archive)


def find_sources(archive: str, known: Known | None = None) -> list[Source]:
    """The files under a folder, file, glob or address."""
    known = known or Known()
    files, seen = (
        remote.list_files(archive) if is_remote(archive) else (local.list_files(archive), [])
    )
    locations = [file.location for file in files] or [f"{archive}/"]
    for folder, kind in find_tables(locations, folder_lister(archive, seen)).items():
        files = list(_by_the_log(files, folder, kind, archive, known))

    containers = [file for file in files if is_container(file.location) and not file.fault]
    if not containers:
        return files
    with ThreadPoolExecutor(_LISTING_THREADS) as pool:
        members = list(pool.map(lambda container: _members(container, known), containers))
    opened = set(containers)
    return [file for file in files if file not in opened] + [m for held in members for m in held]


def still_there(source: Source) -> bool:
    """Whether a file that an earlier run listed is in its place, unchanged."""
    return source in find_sources(outermost(source.location))


def _members(container: Source, known: Known) -> list[Source]:
    earlier = known.members.get(container.name, [])
    stamp = member_stamp(container)
    unchanged = all(m.stamp == stamp and m.name not in known.unread for m in earlier)
    # A name that is not Unicode was stored in another spelling, by which it cannot be fetched.
    if earlier and unchanged and not any("\\" in member.name for member in earlier):
        return earlier
    try:
        return members_of(container)
    except UnreadableError as error:
        return _out_of_reach(container, earlier, error)


def _by_the_log(
    files: list[Source], folder: str, kind: str, archive: str, known: Known
) -> Iterator[Source]:
    """The files, with those of one table as its log has them. Others in its folder stay."""
    listed = {}
    for file in files:
        is_parquet = file.location.endswith(".parquet") or "/_change_data/" in file.location
        if file.location.startswith(f"{folder}/") and (is_parquet or kind != "Delta"):
            listed[file.location] = file
        else:
            yield file
    try:
        current = current_files(folder, kind)
    except UnreadableError as error:
        yield from _out_of_reach(Source(folder, 0, ""), known.within(folder), error)
        return
    is_whole = lies_in(folder, archive) or current.keys() <= listed.keys()
    for location, size in current.items():
        if is_whole or location in listed or lies_in(location, archive):
            file = listed.get(location) or _unlisted(location, size)
            yield replace(file, table=folder if is_whole else None)


def _unlisted(location: str, size: int) -> Source:
    return Source(location, size, "", "The table's log lists it, but it is not in its folder.")


def _out_of_reach(whole: Source, earlier: list[Source], error: UnreadableError) -> list[Source]:
    """What was in a container or a table that cannot be read is set aside, and not gone."""
    if not earlier or [file.location for file in earlier] == [whole.location]:
        return [replace(whole, fault=str(error))]
    fault = f"{whole.name.rpartition('/')[2]} holds it. {error}"
    return [replace(file, stamp="0/", fault=fault) for file in earlier]


def check_archive(archive: str, known: Sequence[str] = ()) -> None:
    """A missing place is a mistake, unless the store has `known` it or files in it."""
    if not exists(archive) and not any(lies_in(name, archive) for name in known):
        raise UsageError(f"{archive}: there is no such file or folder, and no glob matches it.")


def list_archives(archives: Sequence[str], files: pl.DataFrame | None = None) -> dict[str, Source]:
    """Every file, by its name. `files` is the store's table of them, if there is one."""
    known = Known(files)
    listed = {s.name: s for archive in archives for s in find_sources(archive, known)}
    return dict(sorted(listed.items()))
