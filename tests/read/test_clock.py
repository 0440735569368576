"""UTC offsets of whole arrays, against zoneinfo's for one time after another."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from levpanel.clock import DAY, HOUR, MINUTE, utc_offsets

EPOCH = datetime(1970, 1, 1)
MILLISECOND = timedelta(milliseconds=1)
ZONES = ["America/New_York", "Australia/Lord_Howe", "Asia/Kolkata", "Europe/Dublin", "UTC"]


@pytest.mark.parametrize("zone", ZONES)
def test_offsets_are_the_databases_from_1800_to_2199(zone):
    times = np.arange(-62_091 * DAY, 84_006 * DAY, 61 * DAY + HOUR)
    instants = (EPOCH.replace(tzinfo=UTC) + int(time) * MILLISECOND for time in times)
    expected = [moment.astimezone(ZoneInfo(zone)).utcoffset() // MILLISECOND for moment in instants]
    assert utc_offsets(zone, times).tolist() == expected


@pytest.mark.parametrize(
    ("local", "hours"),
    [
        ("2021-03-14T01:59", -5),
        ("2021-03-14T02:30", -4),  # skipped
        ("2021-11-07T01:59", -4),  # comes twice
        ("2021-11-07T02:00", -5),
    ],
)
def test_a_local_time_has_the_new_offset_once_the_old_clock_reaches_the_change(local, hours):
    times = np.array([local], "datetime64[ms]").view(np.int64)
    assert utc_offsets("America/New_York", times, local=True).tolist() == [hours * HOUR]


def test_a_zone_may_be_a_fixed_offset():
    assert utc_offsets("-03:30", np.array([0])).tolist() == [-210 * MINUTE]
