"""Zips and tars as folders: listing their members, and fetching one.

A member's name is only a label. No path is ever made of it.
"""

import bz2
import copy
import io
import tarfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from threading import Lock
from typing import IO, BinaryIO

from levpanel.errors import UnreadableError
from levpanel.read.sources import local, remote
from levpanel.read.sources.source import (
    INSIDE,
    STORE_MARKER,
    Source,
    is_container,
    is_ignored,
    is_member,
    is_remote,
    split_member,
)
from levpanel.read.sources.streams import (
    DAMAGE,
    check_expansion,
    chunks_of,
    codec_of,
    expanding,
    spooled,
)

MAX_NESTING = 2
"""A container may hold containers, but those may not."""
_KEPT_OPEN = 8
MAX_MEMBERS = 100_000
_MAX_DIRECTORY_BYTES = 300 * MAX_MEMBERS
_STEP_BYTES = 16 << 10
"""zipfile expands all that it reads of an LZMA member at once, so it reads little at a time."""
_FAULTS = (
    *DAMAGE, zipfile.BadZipFile, tarfile.TarError, KeyError, NotImplementedError, RuntimeError,
    ValueError,
)  # fmt: skip


@dataclass(frozen=True)
class Member:
    size: int
    open: Callable[[], IO[bytes] | None]


class Container:
    """An open zip or tar, within the limits. It takes `content` over, and threads may share it."""

    def __init__(self, content: BinaryIO, stored_size: int) -> None:
        weakref.finalize(self, content.close)
        if codec := codec_of(content):
            content = spooled(expanding(content, codec, stored_size))
            weakref.finalize(self, content.close)
        self.members: dict[str, Member] = {}
        self._options = Lock()
        members = _zip_members if _is_zip(content) else _tar_members
        try:
            self._add(members(content), stored_size)
        except _FAULTS as error:
            raise UnreadableError(f"It is a truncated or damaged container ({error}).") from None

    def _add(self, members: Iterator[tuple[str, Member]], stored_size: int) -> None:
        """Of two members with one name the later counts, as when they are unpacked."""
        total, written = 0, dict[str, str]()
        for count, (name, member) in enumerate(members, 1):
            total += member.size
            check_expansion(total, stored_size)
            check_members(count)
            steps = [step for step in name.replace("\\", "/").split("/") if step not in ("", ".")]
            label = "/".join(step for step in steps if step != "..")
            if written.setdefault(label, "/".join(steps)) != "/".join(steps):
                raise UnreadableError(f"Two of its members would both be called {label!r}.")
            self.members[label] = member

    def extract(self, name: str) -> BinaryIO:
        """A copy of a member."""
        if (member := self.members.get(name)) is None:
            raise UnreadableError("Its container changed while it was read.")
        try:
            with self._options:
                if (stream := member.open()) is None:
                    raise UnreadableError("It is a link to something that is no file.")
                return spooled(_no_more_than(member.size, stream))
        except _FAULTS as error:
            cause = "it has a password" if "encrypted" in str(error) else error
            raise UnreadableError(f"It cannot be unpacked ({cause}).") from None


def members_of(container: Source) -> list[Source]:
    """List a container's files. Raise UnreadableError if it is damaged or beyond a limit."""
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


def check_members(count: int) -> None:
    if count > MAX_MEMBERS:
        raise UnreadableError(f"It has more than {MAX_MEMBERS:,} members, the limit. Divide it.")


def _no_more_than(size: int, stream: IO[bytes]) -> Iterator[bytes]:
    for chunk in chunks_of(stream, _STEP_BYTES):
        if (size := size - len(chunk)) < 0:
            raise UnreadableError("It is larger than its container says.")
        yield chunk


def _is_zip(content: BinaryIO) -> bool:
    start = content.read(4)
    content.seek(0)
    return start in (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08")


def _zip_members(content: BinaryIO) -> Iterator[tuple[str, Member]]:
    content.seek(max(content.seek(0, io.SEEK_END) - (1 << 16) - 22, 0))
    ending = content.read().rpartition(b"PK\x05\x06")[2]
    if int.from_bytes(ending[8:12], "little") > _MAX_DIRECTORY_BYTES:  # before it is parsed
        check_members(MAX_MEMBERS + 1)
    bundle = zipfile.ZipFile(content)
    for info in bundle.infolist():
        if not info.filename.endswith(("/", "\\")):
            yield info.filename, Member(info.file_size, partial(_open_zipped, bundle, info))


def _open_zipped(bundle: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
    """zipfile expands bz2 without a bound, so that is taken as stored. It has its own checksums."""
    if info.compress_type != zipfile.ZIP_BZIP2:
        return bundle.open(info)
    stored = copy.copy(info)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
    del stored.CRC
    return bz2.open(bundle.open(stored))


def _tar_members(content: BinaryIO) -> Iterator[tuple[str, Member]]:
    bundle = tarfile.TarFile(fileobj=content)
    files = {}
    for info in bundle:
        if info.isreg():
            files[info.name] = info
        if info.isreg() or info.islnk() or info.issym():
            # A file with another's very content may be stored as a hard link to that one.
            target = files.get(info.linkname if info.islnk() else info.name)
            opening = partial(bundle.extractfile, target) if target else lambda: None
            yield info.name, Member(target.size if target else 0, opening)
    content.seek(bundle.offset)
    if content.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError("it lacks the mark of a tar's end")
