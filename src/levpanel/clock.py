"""Moving times in milliseconds between UTC and a time zone, whatever the machine's zone is."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from levpanel.arrays import Ints
from levpanel.errors import UnreadableError

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_CHANGE = 2 * HOUR  # no clocks go back further for the winter


def utc_offsets(zone: str, times: Ints, local: bool = False) -> Ints:
    """The zone's UTC offset at each of `times`, which are in UTC or, if `local`, in local time.

    A local time that comes twice is taken as the first. One that is skipped has the new offset.
    """
    if (fixed := _rules(zone).utcoffset(None)) is not None:
        return np.full(len(times), _milliseconds(fixed))
    if local:  # a change comes when the offset of the day before says so
        times = times - utc_offsets(zone, times - DAY)
    # Polars takes four times as long, and knows no summer time after 2099.
    import pandas as pd

    utc = pd.DatetimeIndex(times.astype("datetime64[ms]"), tz=UTC)
    offsets: Ints = utc.tz_convert(zone).tz_localize(None).to_numpy().view(np.int64) - times
    return offsets


def offsets_in_sequence(zone: str, local: Ints) -> Ints:
    """The zone's UTC offsets at local times that are in their file's order.

    When clocks go back, an hour's times come twice. The one place where they turn back parts the
    first hour from the second. Without such a place all are taken for the first, where pandas'
    ambiguous="infer" would raise. The file may also have its newest rows first.
    """
    offsets = utc_offsets(zone, local, local=True)
    later = utc_offsets(zone, local - offsets + _LONGEST_CHANGE)
    rows = np.flatnonzero((later < offsets) & (utc_offsets(zone, local - later) == later))
    if not len(rows):
        return offsets
    newest_first = np.sign(np.diff(local)).sum() < 0
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        in_order = run[::-1] if newest_first else run
        steps = np.diff(local[in_order])
        # Hourly bars do not turn back, but stand still: 01:00, 01:00.
        turns = np.flatnonzero(steps < 0 if steps.any() else steps == 0)
        if len(turns) == 1:
            second = in_order[turns[0] + 1 :]
            offsets[second] = later[second]
    return offsets


def offsets_called(abbreviation: str, zone: str, times: Ints) -> set[int]:
    """The UTC offsets that `zone` calls `abbreviation`, in winter or summer of these years."""
    ends = (_EPOCH + timedelta(milliseconds=int(end)) for end in (times.min(), times.max()))
    first, last = (end.year for end in ends)
    seasons = (
        datetime(year, month, 15, tzinfo=_rules(zone))
        for year in range(first, last + 1)
        for month in (1, 7)
    )
    return {
        _milliseconds(season.utcoffset() or timedelta())
        for season in seasons
        if (season.tzname() or "").upper() == abbreviation
    }


def _milliseconds(offset: timedelta) -> int:
    return offset // timedelta(milliseconds=1)


def _rules(zone: str) -> tzinfo:
    if fixed := re.fullmatch(r"([+-])([01]\d):?([0-5]\d)", zone):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise UnreadableError(f"Its timestamps name the unknown zone {zone!r}.") from None


def latest_today() -> date:
    """Today's date where the day begins first, at UTC+14. A later date lies in the future."""
    return (datetime.now(UTC) + timedelta(hours=14)).date()


def clock_text(milliseconds: float) -> str:
    """A time of day as HH:MM."""
    minutes = round(milliseconds / MINUTE * 60) // 60
    return f"{minutes // 60:02}:{minutes % 60:02}"
