"""What the store keeps of a day whose price leaps: a version for each way to take the leaps.

Which prices are right often shows only beside other days. But a day depends on its own bars alone,
and bars are not stored. So `levels` measures the day once for each choice, and `review` picks one.
"""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self

from levpanel.measures.realized import MEASURES

SUMMARY = (
    "bars", "span", "open", "high", "low", "close", "volume", "stray_high", "stray_low", *MEASURES,
)  # fmt: skip
"""The columns of `days` that a version has values of its own for."""


@dataclass(frozen=True)
class Move:
    """A log move at a bar's stamp. It is `traded` if a rush, a halt or an auction explains it."""

    time: int
    size: float
    traded: bool = False


@dataclass(frozen=True)
class Version:
    """The day at its levels `first` to `last`. If `spliced`, all are scaled to the last of them."""

    first: int
    last: int
    spliced: bool
    worst: Move | None  # where the bars that it lacks begin to lie farthest off
    values: dict[str, Any]  # of SUMMARY

    @property
    def name(self) -> str:
        """What tells it from the day's other versions."""
        return f"{self.first} to {self.last}{', spliced' if self.spliced else ''}"


@dataclass(frozen=True)
class Levels:
    """The levels at which a day opens, mostly trades and closes. Often they are one."""

    leaps: list[Move]  # from each to the next
    versions: list[Version]
    doubt: Move | None  # the largest move that came back, but was traded and so stays

    def version(self, first: int, last: int, spliced: bool = False) -> Version | None:
        """None where it would have no bars."""
        wanted = first, last, spliced
        return next((v for v in self.versions if (v.first, v.last, v.spliced) == wanted), None)

    @property
    def whole(self) -> Version | None:
        """Without just those bars that the day itself shows to be wrong."""
        return self.version(0, len(self.leaps))

    def as_text(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(
            [Move(**leap) for leap in stored["leaps"]],
            [
                Version(**one | {"worst": one["worst"] and Move(**one["worst"])})
                for one in stored["versions"]
            ],
            stored["doubt"] and Move(**stored["doubt"]),
        )
