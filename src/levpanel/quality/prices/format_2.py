"""Suspect days as format 2 stored them, in the column `levels`, for files that have gone since.

Such a day has no bars. It has the jumps between the levels at which it opens, mostly trades and
closes, and a version of its measures for each choice of those levels. Every version already lacks
the bars that the day itself showed to be wrong.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from levpanel.daily.jumps import Move
from levpanel.quality.prices.mending import Mended


class StoredLevels:
    """Level k counts as point k of the day, so that its jumps are judged as any others are."""

    def __init__(self, text: str) -> None:
        stored = json.loads(text)
        self._jumps, self._versions = stored["leaps"], stored["versions"]

    def jumps(self) -> list[Move]:
        return [
            Move(row, jump["size"], 0 if jump["traded"] else math.inf)
            for row, jump in enumerate(self._jumps)
        ]

    def time_of(self, row: int) -> int:
        return int(self._jumps[row]["time"])

    def worst(self) -> tuple[float, int] | None:
        """The log distance and the time of the farthest bar that the day showed to be wrong."""
        worst = self._version(0, len(self._jumps), False).get("worst")
        return (worst["size"], worst["time"]) if worst else None

    def mend(self, wrong: Sequence[range], shifts: Mapping[int, float]) -> Mended | None:
        """As `mending.mend`, except that a day always takes the unit of its close."""
        levels = range(len(self._jumps) + 1)
        right = [level for level in levels if not any(level in points for points in wrong)]
        if not right:
            return None
        last = right[-1] if right[-1] - right[0] < len(right) else right[0]
        version = self._version(right[0], last, bool(shifts) and last > right[0])
        return Mended(version["values"]) if version else None

    def _version(self, first: int, last: int, spliced: bool) -> dict[str, Any]:
        wanted = first, last, spliced
        found = (v for v in self._versions if (v["first"], v["last"], v["spliced"]) == wanted)
        return next(found, {})
