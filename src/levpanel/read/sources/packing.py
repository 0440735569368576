"""The members of one zip or tar. A member's name is only a label: no path is ever made of it."""

import bz2
import copy
import io
import tarfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import IO, BinaryIO

from levpanel.errors import UnreadableError
from levpanel.read.sources.compression import DAMAGE, check_expansion, codec_of, expanding
from levpanel.read.sources.spool import chunks_of, spooled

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
        self._reading = Lock()
        members = _zip_members if _is_zip(content) else _tar_members
        try:
            self._add(members(content), stored_size)
        except _FAULTS as error:
            raise UnreadableError(f"It is a truncated or damaged container ({error}).") from None

    def _add(self, members: Iterator[tuple[str, Member]], stored_size: int) -> None:
        """Of two with one name the later counts, as when they are unpacked."""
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
            with self._reading:
                if (stream := member.open()) is None:
                    raise UnreadableError("It is a link to something that is no file.")
                return spooled(_no_more_than(member.size, stream))
        except _FAULTS as error:
            cause = "it has a password" if "encrypted" in str(error) else error
            raise UnreadableError(f"It cannot be unpacked ({cause}).") from None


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
