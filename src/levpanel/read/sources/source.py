"""A listed file, and how its name says where it lies."""

import os
import re
from dataclasses import dataclass, field

CONTAINER_ENDING = r"\.(?:zip|tar|tgz|tbz2?|txz|tzst|tar\.(?:gz|bz2|xz|zstd?))"
INSIDE = "!/"
"""What stands between a container and its member: bars.zip!/2021/AAPL.csv."""

_INTO_CONTAINER = re.compile(rf"({CONTAINER_ENDING}){INSIDE}", re.I)


@dataclass(frozen=True, slots=True)
class Source:
    """A listed file. While `stamp` stays the same, so does its content.

    Attributes:
        location: A path, an address, or a container's location with a member's name after INSIDE.
        size: In bytes. A member's is that before it was packed.
        stamp: A member's is the size and the stamp of its outermost container, as "size/stamp".
        fault: Why it cannot be read, where listing has already shown that.
        table: The Delta table whose log lists it, if the archive has the whole table.
    """

    location: str
    size: int
    stamp: str
    fault: str | None = None
    table: str | None = field(default=None, compare=False)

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
