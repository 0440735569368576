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
_LONGEST_CHANGE = 120 * MINUTE  # no clocks go back further for the winter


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


def offsets_in_sequence(zone: str, clock: Ints) -> Ints:
    """The zone's lead on UTC at stamps on its own clock, which are in their file's order.

    When clocks go back, an hour's stamps come twice. The one place where they turn back parts the
    first hour from the second. Without such a place, all are taken for the first.
    """
    leads = utc_offsets(zone, clock, local=True)
    if not len(clock):
        return leads
    next_leads = utc_offsets(zone, clock - leads + _LONGEST_CHANGE)
    repeated = (next_leads < leads) & (utc_offsets(zone, clock - next_leads) == next_leads)
    rows = np.flatnonzero(repeated)
    if not len(rows):
        return leads
    newest_first = np.sign(np.diff(clock)).sum() < 0
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        in_order = run[::-1] if newest_first else run
        steps = np.diff(clock[in_order])
        # Hourly bars do not turn back, but stand still: 01:00, 01:00.
        turns = np.flatnonzero(steps < 0 if steps.any() else steps == 0)
        if len(turns) == 1:
            second = in_order[turns[0] + 1 :]
            leads[second] = next_leads[second]
    return leads


def offsets_called(abbreviation: str, zone: str, moments: Ints) -> set[int]:
    """The leads on UTC that `zone` calls `abbreviation`, in winter or summer of these years."""
    first, last = (_moment(int(end)).year for end in (moments.min(), moments.max()))
    seasons = (
        datetime(year, month, 15, tzinfo=_rules(zone))
        for year in range(first, last + 1)
        for month in (1, 7)
    )
    return {_lead(season) for season in seasons if (season.tzname() or "").upper() == abbreviation}


def _moment(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def _lead(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // timedelta(milliseconds=1)


@cache
def _changes(zone: str, block: int) -> list[tuple[int, int]]:
    """(moment, offset) at the start of a block of days, and at each clock change within it."""
    rules = _rules(zone)

    def offset(moment: int) -> int:
        return _lead(_moment(moment).astimezone(rules))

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
