"""A listed file, how its name says where it lies, and which names an archive takes in."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

CONTAINER_ENDING = r"\.(?:zip|tar|tgz|tbz2?|txz|tzst|tar\.(?:gz|bz2|xz|zstd?))"
INSIDE = "!/"
"""What stands between a container and its member: bars.zip!/2021/AAPL.csv."""

COMPRESSED_ENDING = r"(\.(gz|bz2|xz|zstd?))?$"
_DATA_ENDING = re.compile(
    r"\.(csv|tsv|jsonl?|ndjson|feather|arrows?|ipc|xls[xmb]?|ods"  # formats that are read
    r"|h5|hdf5?|orc|avro|db|sqlite3?|duckdb|pkl|pickle|dbn|np[yz]|rds|rdata|dta|sas7bdat|mat|dbf"
    rf"|mdb|hst|bi5|scid|day|lc[15]|7z|rar|lz4|lzma|lz|z|br|snappy|gpg|pgp|age){COMPRESSED_ENDING}",
    re.I,
)
_INTO_CONTAINER = re.compile(rf"({CONTAINER_ENDING}){INSIDE}", re.I)
STORE_MARKER = "levpanel.json"
"""A folder with this file is a store, and no part of an archive."""

_IGNORED = re.compile(
    r"^(\.|~\$|__MACOSX$|Thumbs\.db$)|(~|\.(tmp|part|crdownload|bak|crc))$"  # hidden or unfinished
    r"|^_(temporary|delta_log|SUCCESS|(common_|spark_)?metadata|(started|committed)_\w+)$"  # Spark
    r"|_\$folder\$$"
)


@dataclass(frozen=True, slots=True)
class Source:
    """A listed file. While `stamp` stays the same, so does its content.

    Attributes:
        location: A path, an address, or a container's location with a member's name after INSIDE.
        size: In bytes. A member's is that before it was packed.
        stamp: A member's is the size and the stamp of its outermost container, as "size/stamp".
        fault: Why it cannot be read, where listing has already shown that.
        table: The Delta table whose log lists it, if the archive has the whole table.
        content: Its bytes, if it is a caller's frame and lies nowhere.
    """

    location: str
    size: int
    stamp: str
    fault: str | None = None
    table: str | None = field(default=None, compare=False)
    content: bytes | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        """The location as valid Unicode, which a file's name need not be."""
        if self.location.isascii():
            return self.location
        return os.fsencode(self.location).decode("utf-8", "backslashreplace")

    @property
    def stored_size(self) -> int:
        """The size of the file that holds it, by which the limits on decompression go."""
        return int(self.stamp.partition("/")[0]) if is_member(self.location) else self.size


def is_remote(place: str) -> bool:
    return "://" in place


def is_container(location: str) -> bool:
    return bool(re.search(rf"{CONTAINER_ENDING}$", location, re.I))


def is_named_as_data(location: str) -> bool:
    """Whether the name promises data, so that a file that gives none is a loss."""
    return bool(_DATA_ENDING.search(location))


def is_member(location: str) -> bool:
    return INSIDE in location and bool(_INTO_CONTAINER.search(location))


def split_member(location: str) -> tuple[str, str]:
    """A member's innermost container, and its name there."""
    *_, last = _INTO_CONTAINER.finditer(location)
    return location[: last.end(1)], location[last.end() :]


def outermost(location: str) -> str:
    """The file that holds a member, or else the location itself."""
    first = _INTO_CONTAINER.search(location)
    return location[: first.end(1)] if first else location


def as_unpacked(location: str) -> str:
    """With each container as a folder: AAPL.zip!/2021.csv is AAPL/2021.csv."""
    return re.sub(rf"(?i)(\.csv)?{_INTO_CONTAINER.pattern}", "/", location)


def is_ignored(names: Iterable[str]) -> bool:
    """Whether any of the names on the way to a file rules it out."""
    return any(map(_IGNORED.search, names))


def split_glob(archive: str, exists: Callable[[str], bool]) -> tuple[str, list[str]]:
    """The place that an archive names outright, and the glob's parts below it.

    A name that exists is no glob, whatever its brackets.
    """
    parts = (archive.rstrip("/") or "/").split("/")
    for at, part in enumerate(parts):
        if glob.escape(part) != part and not exists("/".join(parts[: at + 1])):
            return "/".join(parts[:at]) or ("/" if at else "."), _spelt_out(parts[at:])
    return "/".join(parts), []


def _spelt_out(pattern: list[str]) -> list[str]:
    """`**.csv` is short for `**/*.csv`."""
    parts = []
    for part in pattern:
        parts += ["**", part[1:]] if part.startswith("**") and part != "**" else [part]
    return parts


def lies_in(name: str, archive: str) -> bool:
    """Whether a folder, file or glob would list the file `name`, if that were there."""
    folder = archive.rstrip("/")
    if name == folder or name.startswith((f"{folder}/", folder + INSIDE)):
        return True
    pattern = _spelt_out(folder.split("/"))
    return any(fits(place.split("/"), pattern) for place in {name, outermost(name)})


def fits(parts: list[str], pattern: list[str]) -> bool:
    """Whether a path, or a folder above it, matches a glob. Both are cut at their slashes."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return fits(parts, pattern[1:]) or fits(parts[1:], pattern)
    matches = parts[0] == pattern[0] or fnmatchcase(parts[0], pattern[0])
    return matches and fits(parts[1:], pattern[1:])
