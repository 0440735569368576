"""Containers as folders: listing their members, and fetching one."""

from collections.abc import Iterator
from functools import lru_cache
from threading import Lock
from typing import BinaryIO

from levpanel.errors import UnreadableError
from levpanel.read.sources import local, remote
from levpanel.read.sources.compression import check_expansion
from levpanel.read.sources.packing import Container, check_members
from levpanel.read.sources.patterns import STORE_MARKER, is_ignored
from levpanel.read.sources.source import (
    INSIDE,
    Source,
    is_container,
    is_member,
    is_remote,
    split_member,
)

MAX_NESTING = 2
"""A container may hold containers, but those may not."""
_KEPT_OPEN = 8


def members_of(container: Source) -> list[Source]:
    """Raises UnreadableError where it is damaged, or beyond a limit with all that it holds."""
    stamp, members, total = member_stamp(container), [], 0
    for count, member in enumerate(_walk(container.location, stamp, 1), 1):
        total += member.size
        check_expansion(total, container.size)
        check_members(count)
        if not is_container(member.location):
            members.append(member)
    return members


def member_stamp(container: Source) -> str:
    return f"{container.size}/{container.stamp}"


def _walk(location: str, stamp: str, depth: int) -> Iterator[Source]:
    members = _opened(location, stamp).members
    stores = tuple(n.removesuffix(STORE_MARKER) for n in members if n.endswith(STORE_MARKER))
    if any("_delta_log" in name.split("/") for name in members):
        raise UnreadableError("It holds a Delta table, which is read only as a folder. Unpack it.")
    for name, member in members.items():
        if is_ignored(name.split("/")) or name.startswith(stores):
            continue
        source = Source(location + INSIDE + name, member.size, stamp)
        yield source
        if is_container(name):
            if depth == MAX_NESTING:
                raise UnreadableError(
                    f"It nests containers more than {MAX_NESTING} deep, the limit."
                )
            yield from _walk(source.location, stamp, depth + 1)


def extract(location: str, stamp: str) -> BinaryIO:
    container, name = split_member(location)
    return _opened(container, stamp).extract(name)


def release() -> None:
    """Close the containers that are kept open, and so free their temporary files."""
    _slot.cache_clear()


class _Slot:
    """Holds one container, so that all shards together download or expand it only once."""

    def __init__(self) -> None:
        self.filling = Lock()
        self.container: Container | None = None


@lru_cache(_KEPT_OPEN)
def _slot(location: str, stamp: str) -> _Slot:
    return _Slot()


def _opened(location: str, stamp: str) -> Container:
    slot, stored_size = _slot(location, stamp), int(stamp.partition("/")[0])
    with slot.filling:
        if slot.container is None:
            if is_member(location):
                content = extract(location, stamp)
            elif is_remote(location):
                content = remote.download(location, stored_size)
            else:
                content = local.open_file(location, whole=False)
            slot.container = Container(content, stored_size)
        return slot.container
