"""Which files may be pruned: those known to be gone, and not those that are only out of reach."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from pathlib import Path

from levpanel.ledger.records import Entry
from levpanel.read.sources.listing import exists
from levpanel.read.sources.local import root_of
from levpanel.read.sources.source import is_remote, lies_in, outermost


class Whereabouts(Enum):
    """Of a file that the archive no longer lists."""

    GONE = "It is gone."
    UNSURE = (
        "Its folder is empty or missing, as that of an unmounted disk would be. If it is gone for "
        "good, name it to `levpanel prune`."
    )
    OUTSIDE = (
        "It still exists, outside this run's archives. To remove its days all the same, name it to "
        "`levpanel prune`."
    )
    AWAY = "Its archive is missing, or a link or folder on its way cannot be followed."


@dataclass(frozen=True)
class Pruning:
    """All files that are known to be gone, or those that the user names with a path or a glob."""

    archives: Sequence[str]
    pattern: str | None = None
    shown: frozenset[str] | None = None
    """The files that the user has seen listed. The run that prunes them may leave others behind."""

    def concerns(self, entry: Entry) -> bool:
        if self.shown is not None:
            return entry.file in self.shown
        if self.pattern is None or self.pattern == entry.file:
            return True
        anywhere = self.pattern if is_remote(self.pattern) else str(Path("/**", self.pattern))
        return lies_in(entry.path, anywhere)

    def obstacle(self, entry: Entry) -> str | None:
        """Why a file that the archive no longer lists must not be pruned, if it must not."""
        place = self._whereabouts(entry)
        settled = place is Whereabouts.GONE or (place is not Whereabouts.AWAY and self.pattern)
        return None if settled else place.value

    def _whereabouts(self, entry: Entry) -> Whereabouts:
        """An earlier version goes by the place of its file, where a copy of it may lie."""
        home = next((a for a in self.archives if lies_in(entry.path, a)), None)
        if is_remote(entry.path):
            return Whereabouts.GONE if home in self._listing_something else Whereabouts.UNSURE
        file = Path(path := outermost(entry.path))
        # An archive that is this one file has no folder of its own that could be missing.
        if home and home != path and not root_of(home).is_dir():
            return Whereabouts.AWAY
        nearest = next(place for place in (file, *file.parents) if os.path.lexists(place))
        try:
            if nearest == file and file.is_file():  # it was overwritten, or has left the archive
                return Whereabouts.GONE if home else Whereabouts.OUTSIDE
            if nearest == file:
                return Whereabouts.AWAY
            # A bare mount point may hold a marker, such as .keep.
            is_empty = all(inside.name.startswith(".") for inside in nearest.iterdir())
        except OSError:
            return Whereabouts.AWAY
        folder_is_missing = nearest != file.parent and home in (None, path)
        return Whereabouts.UNSURE if is_empty or folder_is_missing else Whereabouts.GONE

    @cached_property
    def _listing_something(self) -> set[str]:
        return {archive for archive in self.archives if is_remote(archive) and exists(archive)}
