"""The hours in which a market without a calendar trades, read off its profile."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import DAY, HOUR, MINUTE, clock_text, utc_offsets
from levpanel.daily.activity import QUARTER
from levpanel.inspect.trading import Trading

QUIET = 0.15
"""The share of the busiest time's activity below which trading is an extended session."""
SHORTEST_OVERNIGHT = 3 * HOUR
"""A market that never pauses for so long trades around the clock."""
LUNCH = 45 * MINUTE
"""The shortest pause within a session that is taken for a break."""
_USUAL = 0.1
"""A time of day is traded if it has this share of the bars of the commonest."""
_ROUND = 5 * MINUTE
"""Sessions begin and end on multiples of this."""


@dataclass(frozen=True)
class CustomHours:
    """`edges` are the open, the break if any, and the close. The close may lie past midnight."""

    edges: list[int]
    label: Literal["start", "end"]

    @property
    def length(self) -> int:
        return self.edges[-1] - self.edges[0]

    def around_noon(self) -> tuple["CustomHours", str]:
        """Convert these hours from UTC to the zone that centres them on noon, and name it."""
        middle = (self.edges[0] + self.edges[-1]) // 2
        ahead = round(-middle % DAY / HOUR) - 12
        move = (middle + ahead * HOUR) % DAY - middle
        # These zones' names have the sign of POSIX: Etc/GMT-9 is nine hours ahead.
        return CustomHours([edge + move for edge in self.edges], self.label), f"Etc/GMT{-ahead:+}"


def custom_hours(trading: Trading, zone: str | None) -> CustomHours | None:
    """The hours from the first activity that is not quiet to the last, or None if it never pauses.

    The hours are in `zone`, or in the timestamps' zone if that is None.
    """
    if zone and trading.zone and zone != trading.zone:
        utc = trading.timestamps - utc_offsets(trading.zone, trading.timestamps, local=True)
        local = utc + utc_offsets(zone, utc)
        order = local.argsort()
        trading = replace(trading, timestamps=local[order], activity=trading.activity[order])
    times, counts = np.unique(trading.timestamps % DAY, return_counts=True)
    times = times[counts >= _USUAL * counts.max()]
    pauses = np.diff(times, append=times[0] + DAY) - trading.bar_length
    if pauses.max() < SHORTEST_OVERNIGHT:
        return None

    first = times[(pauses.argmax() + 1) % len(times)]
    times = np.sort((times - first) % DAY + first)
    start = first // QUARTER * QUARTER
    day_starts = np.unique((trading.timestamps - start) // DAY) * DAY + start
    whole_days = np.tile([0, DAY, DAY, DAY], (len(day_starts), 1))
    profile = trading.scored(day_starts, whole_days).profiles.mean(axis=0)
    levels = profile[(times - start) // QUARTER]
    active = times[levels >= QUIET * levels.max()]
    return _hours_around(times[(active[0] <= times) & (times <= active[-1])], trading.bar_length)


def _hours_around(times: Ints, length: int) -> CustomHours:
    """The hours that hold bars at these times of day.

    Timestamps mark ends if the first lies one bar past a round time, and the last on a round time.
    """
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
    return CustomHours(list(map(int, rounded)), "end" if ends else "start")


def hours_text(edges: list[int], zone: str | None = None) -> str:
    """The hours as `--hours` takes them. A break of no length is left out."""
    parts = [(start, end) for start, end in list(pairwise(edges))[::2] if start < end]
    text = ",".join(f"{clock_text(start)}-{clock_text(end)}" for start, end in parts)
    return f"{text} {zone}" if zone else text
