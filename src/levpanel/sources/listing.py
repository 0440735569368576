"""The files of an archive: listing them, and telling whether they changed."""

import glob
import os
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from itertools import takewhile
from pathlib import Path

from levpanel.sources import s3

STORE_MARKER = "levpanel.json"
"""A folder with this file is a store, and no part of an archive."""

_UNFINISHED = re.compile(r"^(\.|~\$|_temporary$|_delta_log$)|(~|\.(tmp|part|crdownload|bak|crc))$")


@dataclass(frozen=True, slots=True)
class Source:
    """A listed file. While `stamp` stays the same, so does its content."""

    location: str
    size: int
    stamp: str

    @property
    def name(self) -> str:
        """The location as valid Unicode, which a file's name need not be."""
        if self.location.isascii():
            return self.location
        return os.fsencode(self.location).decode("utf-8", "backslashreplace")


def exists(archive: str) -> bool:
    places = s3.list_objects(archive) if is_remote(archive) else _matches(archive)
    return next(places, None) is not None


def is_remote(place: str) -> bool:
    return place.startswith(s3.SCHEME)


def lies_in(name: str, archive: str) -> bool:
    """Whether a folder, file or glob would list the file `name`, if that were there."""
    folder = archive.rstrip("/")
    if name == folder or name.startswith(f"{folder}/"):
        return True
    return _fits(name.split("/"), folder.split("/"))


def _fits(parts: list[str], pattern: list[str]) -> bool:
    """Whether a path, or a folder above it, matches a glob. Both are cut at their slashes."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _fits(parts, pattern[1:]) or _fits(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _fits(parts[1:], pattern[1:])


def root_of(archive: str) -> Path:
    """A local folder itself, or the folder in which a glob begins."""
    literal = Path(*takewhile(_is_literal, Path(archive).parts))
    return Path(archive) if Path(archive).is_dir() else literal


def find_sources(archive: str) -> list[Source]:
    """The files under a folder, file, glob or S3 address."""
    if is_remote(archive):
        depth = archive.rstrip("/").count("/") + 1
        objects = (Source(*listed) for listed in s3.list_objects(archive))
        return [
            o for o in objects if not any(map(_UNFINISHED.search, o.location.split("/")[depth:]))
        ]
    seen: set[tuple[int, int]] = set()
    return [source for match in sorted(_matches(archive)) for source in _walk(match, seen)]


def _matches(archive: str) -> Iterator[str]:
    if os.path.lexists(archive):
        return iter([archive])
    named_outright = len(list(takewhile(_is_literal, Path(archive).parts)))

    @cache
    def wanted(path: Path) -> bool:
        if len(path.parts) <= named_outright:
            return True
        ignored = _UNFINISHED.search(path.name) or (path.parent / STORE_MARKER).exists()
        return not ignored and wanted(path.parent)

    return (match for match in glob.iglob(archive, recursive=True) if wanted(Path(match)))  # noqa: PTH207


def _is_literal(name: str) -> bool:
    return glob.escape(name) == name


def _walk(path: str, seen: set[tuple[int, int]]) -> Iterator[Source]:
    try:
        status = os.stat(path)  # noqa: PTH116
        if stat.S_ISREG(status.st_mode):
            yield _source(path, status)
        if not stat.S_ISDIR(status.st_mode) or (status.st_dev, status.st_ino) in seen:
            return
        seen.add((status.st_dev, status.st_ino))
        names = sorted(os.listdir(path))  # noqa: PTH208
    except OSError:
        yield Source(path, 0, "")  # fetching it fails too, and reports the cause
        return
    if STORE_MARKER not in names:
        for name in names:
            if not _UNFINISHED.search(name):
                yield from _walk(f"{path.rstrip('/')}/{name}", seen)


def _source(path: str, status: os.stat_result) -> Source:
    # A copy can keep a file's size and modification time, but not its change time.
    return Source(path, status.st_size, f"{status.st_mtime_ns}:{status.st_ctime_ns}")


def still_there(source: Source) -> bool:
    """Whether a file that an earlier run listed is in its place, unchanged."""
    return source in find_sources(source.location)
