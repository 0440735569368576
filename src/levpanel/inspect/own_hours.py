"""The hours in which a market without a calendar trades, read off its profile."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import DAY, HOUR, MINUTE, clock_text, utc_offsets
from levpanel.inspect.profile import QUARTER, QUIET, Profile

NIGHT = 3 * HOUR
"""A market that never pauses for so long trades around the clock."""
LUNCH = 45 * MINUTE
"""The shortest pause within a session that is taken for a break."""
_USUAL = 0.1
"""A time of day is traded if it has this share of the bars of the commonest."""
_ROUND = 5 * MINUTE
"""Sessions begin and end on multiples of this."""


@dataclass(frozen=True)
class OwnHours:
    """`edges` are the open, the break if any, and the close. The close may lie past midnight."""

    edges: list[int]
    label: Literal["start", "end"]

    @property
    def length(self) -> int:
        return self.edges[-1] - self.edges[0]

    def around_noon(self) -> tuple["OwnHours", str]:
        """These hours of UTC in the zone that has their middle nearest to noon, and that zone."""
        middle = (self.edges[0] + self.edges[-1]) // 2
        ahead = round(-middle % DAY / HOUR) - 12
        move = (middle + ahead * HOUR) % DAY - middle
        # These zones' names have the sign of POSIX: Etc/GMT-9 is nine hours ahead.
        return OwnHours([edge + move for edge in self.edges], self.label), f"Etc/GMT{-ahead:+}"


def own_hours(profile: Profile, zone: str | None) -> OwnHours | None:
    """From the first trading that is not quiet to the last. None, if it goes around the clock.

    `zone` is the clock on which to give them, if that is not the profile's.
    """
    stamps, step = profile.stamps, profile.step
    if zone and profile.zone and zone != profile.zone:
        instants = stamps - utc_offsets(profile.zone, stamps, local=True)
        stamps = instants + utc_offsets(zone, instants)
    times, counts = np.unique(stamps % DAY, return_counts=True)
    times = times[counts >= _USUAL * counts.max()]
    pauses = np.diff(times, append=times[0] + DAY) - profile.length
    if pauses.max() < NIGHT:
        return None

    dawn = times[(pauses.argmax() + 1) % len(times)]
    times = np.sort((times - dawn) % DAY + dawn)
    start = dawn // QUARTER * QUARTER
    starts = np.unique((stamps - start) // DAY) * DAY + start
    moved = (profile.stamps - stamps)[stamps.searchsorted(starts)]
    level = profile.levels(starts + moved).mean(axis=0)
    steps = np.minimum((times - start) // step, len(level) - 1)
    lively = times[level[steps] >= QUIET * level.max()]
    return _around(times[(lively[0] <= times) & (times <= lively[-1])], profile.length)


def _around(times: Ints, length: int) -> OwnHours:
    """Stamps mark ends if the first lies a bar past a round time, and the last on one."""
    grid = 2 * QUARTER if length >= QUARTER else QUARTER
    ends = times[0] % grid == length and times[-1] % grid == 0
    starts = times - length * ends
    edges = [starts[0], starts[-1] + length]
    pauses = np.diff(starts) - length
    if len(pauses) and pauses.max() >= LUNCH:
        edges[1:1] = starts[pauses.argmax()] + length, starts[pauses.argmax() + 1]
    rounded = [
        -(-edge // _ROUND) * _ROUND if at % 2 else edge // _ROUND * _ROUND
        for at, edge in enumerate(edges)
    ]
    return OwnHours(list(map(int, rounded)), "end" if ends else "start")


def hours_text(edges: list[int], zone: str | None = None) -> str:
    """As `--hours` takes them. A break of no length is none."""
    spells = [(start, end) for start, end in list(pairwise(edges))[::2] if start < end]
    text = ",".join(f"{clock_text(start)}-{clock_text(end)}" for start, end in spells)
    return f"{text} {zone}" if zone else text
