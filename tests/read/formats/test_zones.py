"""Stamps that name their zone. The expected instants come from the time zone database."""

import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from levpanel.errors import UnreadableError
from levpanel.read.parse.dialect import Dialect
from levpanel.read.parse.iso import UNREADABLE
from levpanel.read.parse.timestamps import read_timestamps

from archives import make_bars, weekdays, write
from deliveries import assert_reads_as, refusal_of

YEAR = [datetime(2021, 1, 1, tzinfo=UTC) + timedelta(hours=7 * k) for k in range(1250)]
STAMP = pl.col("timestamp")
MARKET = {"hours": "09:30-10:00 America/New_York"}


def written(moments, zone, form="%F %T %Z"):
    return [moment.astimezone(ZoneInfo(zone)).strftime(form) for moment in moments]


def instants(dialect=None, **columns):
    stamps = read_timestamps(pl.DataFrame(columns), None, dialect or Dialect())
    assert (stamps.offset != UNREADABLE).all()
    return [datetime.fromtimestamp(ms / 1000, UTC) for ms in stamps.in_zone("UTC", None)]


def stamped_in(zone, bars):
    local = STAMP.dt.replace_time_zone("America/New_York").dt.convert_time_zone(zone)
    return bars.with_columns(local.dt.strftime("%F %T %Z"))


SELF_EVIDENT = (
    "America/Los_Angeles America/Denver America/Chicago America/New_York America/Anchorage "
    "America/Halifax America/St_Johns Pacific/Honolulu Europe/London Europe/Dublin Europe/Lisbon "
    "Europe/Berlin Europe/Athens Europe/Moscow Asia/Jerusalem Asia/Karachi Asia/Jakarta "
    "Asia/Hong_Kong Asia/Seoul Asia/Tokyo Africa/Johannesburg Africa/Lagos Africa/Nairobi "
    "Australia/Perth Australia/Adelaide Australia/Sydney Pacific/Auckland UTC"
)


@pytest.mark.parametrize("zone", SELF_EVIDENT.split())
def test_a_years_abbreviations_are_read_without_a_setting(zone):
    assert instants(timestamp=written(YEAR, zone)) == YEAR


@pytest.mark.parametrize(
    "time", ["%T %Z", "%R%Z", "%I:%M %p %Z", "%H%M %Z", "%T (%Z)", "%T %z %Z", "%T GMT%z (%Z)"]
)
@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
def test_the_time_may_be_in_any_form_and_case_and_apart_from_the_date(time, case):
    dates = written(YEAR, "America/Chicago", "%F")
    times = list(map(case, written(YEAR, "America/Chicago", time)))
    assert instants(date=dates, time=times) == YEAR
    assert instants(timestamp=list(map(" ".join, zip(dates, times, strict=True)))) == YEAR


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("ET", "America/New_York"),
        ("CT", "America/Chicago"),
        ("PT", "America/Los_Angeles"),
        ("BRT", "America/Sao_Paulo"),
        ("SGT", "Asia/Singapore"),
    ],
)
def test_names_that_the_database_lacks_are_read(name, zone):
    noons = [datetime(2021, month, 15, 12, tzinfo=UTC) for month in range(1, 13)]
    assert instants(timestamp=written(noons, zone, f"%F %T {name}")) == noons


@pytest.mark.parametrize("name", ["%Z", "PT", "America/Los_Angeles"])
@pytest.mark.parametrize("minutes", [1, 30, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("night", [(2021, 11, 7), (2021, 3, 14)])
def test_a_clock_change_keeps_every_instant(name, minutes, order, night):
    start = datetime(*night, 5, tzinfo=UTC)
    moments = [start + timedelta(minutes=k) for k in range(0, 480, minutes)][::order] * 2
    stamps = written(moments, "America/Los_Angeles", f"%F %T {name}")
    assert instants(timestamp=stamps) == moments


@pytest.mark.parametrize(
    "zone", ["Asia/Shanghai", "Asia/Taipei", "Asia/Kolkata", "Asia/Manila", "America/Havana"]
)
def test_a_stated_zone_settles_its_own_abbreviations(zone):
    assert instants(Dialect(zones=(zone,)), timestamp=written(YEAR, zone)) == YEAR


def test_the_first_stated_zone_that_uses_an_abbreviation_settles_it():
    stamps = written(YEAR, "Asia/Shanghai")
    for zones in [(None, "Asia/Shanghai"), ("UTC", "PRC"), ("Asia/Shanghai", "America/Chicago")]:
        assert instants(Dialect(zones=zones), timestamp=stamps) == YEAR


@pytest.mark.parametrize("name", ["CST", "IST", "BST", "AST", "GST", "AMT", "SST"])
def test_each_zone_suggested_for_an_ambiguous_abbreviation_settles_it(name):
    stamps = [f"2021-01-15 12:00 {name}"]
    with pytest.raises(UnreadableError, match=f"{name}, which has several meanings") as doubt:
        instants(Dialect(zones=("America/New_York",)), timestamp=stamps)
    zones = re.findall(r"--timezone ([\w/]+)", str(doubt.value))
    readings = {instants(Dialect(zones=(zone,)), timestamp=stamps)[0] for zone in zones}
    assert len(readings) == len(zones) > 1


def test_a_partner_counts_in_later_blocks():
    dialect = Dialect()
    instants(dialect, timestamp=["2021-10-01 12:00 CDT"])
    winter = instants(dialect, timestamp=["2021-12-01 12:00 CST"])
    assert winter == [datetime(2021, 12, 1, 18, tzinfo=UTC)]


@pytest.mark.parametrize("name", ["bars.csv", "bars.parquet"])
def test_an_ambiguous_file_is_set_aside_until_the_zone_is_stated(tmp_path, name):
    bars = make_bars()
    file = write(tmp_path / name, stamped_in("America/Chicago", bars))
    assert "--timezone America/Chicago or --timezone Asia/Shanghai" in refusal_of(file).detail
    assert_reads_as(file, bars, timezone="America/Chicago", **MARKET)


def test_an_unknown_abbreviation_sets_the_file_aside_and_loses_no_rows(tmp_path):
    bars = make_bars(dates=weekdays(5, date(2021, 3, 9)))
    content = stamped_in("America/Los_Angeles", bars).write_csv()
    assert_reads_as(write(tmp_path / "good.csv", content), bars, **MARKET)
    assert "QDT" in refusal_of(write(tmp_path / "odd.csv", content.replace("PDT", "qdt"))).detail
