"""Moving millisecond clocks between UTC and a time zone, without the machine's own zone."""

import re
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from levpanel.arrays import Ints
from levpanel.errors import UnreadableError

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BLOCK_DAYS = 512


def utc_offsets(zone: str, moments: Ints, local: bool = False) -> Ints:
    """The zone's lead on UTC at each of `moments`, which are UTC or, if `local`, its own clock."""
    if not len(moments):
        return moments
    blocks = range(
        int(moments.min() // DAY - 1) // _BLOCK_DAYS,
        int(moments.max() // DAY + 1) // _BLOCK_DAYS + 1,
    )
    starts, offsets = np.array([change for block in blocks for change in _changes(zone, block)]).T
    if offsets.min() == offsets.max():
        return np.full(len(moments), offsets[0])
    changes = starts[1:] + offsets[:-1] if local else starts[1:]
    leads: Ints = offsets[np.searchsorted(changes, moments, side="right")]
    return leads


@cache
def _changes(zone: str, block: int) -> list[tuple[int, int]]:
    """(moment, offset) at the start of a block of days, and at each clock change within it."""
    rules = _rules(zone)

    def offset(moment: int) -> int:
        lead = (_EPOCH + timedelta(milliseconds=moment)).astimezone(rules).utcoffset()
        return (lead or timedelta()) // timedelta(milliseconds=1)

    start = block * _BLOCK_DAYS * DAY
    changes = [(start, offset(start))]
    for day in range(start, start + _BLOCK_DAYS * DAY, DAY):
        if (after := offset(day + DAY)) != changes[-1][1]:
            minutes = range(day, day + DAY + 1, MINUTE)
            first = bisect_left(minutes, True, key=lambda moment: offset(moment) == after)
            changes.append((minutes[first], after))
    return changes


def _rules(zone: str) -> tzinfo:
    if fixed := re.fullmatch(r"([+-])([01]\d):?([0-5]\d)", zone):
        lead = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
        return timezone(lead if fixed[1] == "+" else -lead)
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise UnreadableError(f"Its stamps name the unknown zone {zone!r}.") from None


def clock_text(milliseconds: float) -> str:
    """A time of day as HH:MM."""
    minutes = round(milliseconds / MINUTE * 60) // 60
    return f"{minutes // 60:02}:{minutes % 60:02}"
