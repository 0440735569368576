"""Which names an archive takes in: globs and the ignore rules, the same wherever files lie."""

import glob
import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

from levpanel.read.sources.source import INSIDE, outermost

STORE_MARKER = "levpanel.json"
"""A folder with this file is a store, and no part of an archive."""

_IGNORED = re.compile(
    r"^(\.|~\$|__MACOSX$|Thumbs\.db$)|(~|\.(tmp|part|crdownload|bak|crc))$"  # hidden or unfinished
    r"|^_(temporary|delta_log|SUCCESS|(common_|spark_)?metadata|(started|committed)_\w+)$"  # Spark
    r"|_\$folder\$$"
)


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
