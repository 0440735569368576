"""From timestamps in any form to the exchange's local time, in milliseconds since 1970."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Floats, Ints
from levpanel.clock import DAY, MINUTE, utc_offsets
from levpanel.errors import UnreadableError
from levpanel.read.parse.columns import TIME_ROLES
from levpanel.read.parse.dialect import Dialect
from levpanel.read.parse.iso import DATE_ONLY, UNREADABLE, ZONELESS, parse_iso
from levpanel.read.parse.written import (
    TAIWAN,
    TAIWAN_YEARS,
    looks_like_time,
    read_times,
    read_written,
    with_named_zones,
)

_FIRST, _LAST = -62_091 * DAY, 84_006 * DAY  # 1800 and 2200
_PACKED = {
    8: ("%Y%m%d", DATE_ONLY),
    12: ("%Y%m%d%H%M", ZONELESS),
    14: ("%Y%m%d%H%M%S", ZONELESS),
    17: ("%Y%m%d%H%M%S%3f", ZONELESS),
}
"""Timestamps without separators, by their number of digits."""
_PART_OF_DAY = r"^0\.\d{3,}$"
"""A spreadsheet's time of day without its format."""
_TIME_OF_DAY = (
    r"^\d\d?[:h]\d\d"  # 09:30, and whatever follows
    rf"|{_PART_OF_DAY}"
    r"|^(\d\d?\.\d\d(\.\d\d)?|\d{1,6}(\.0)?|\d{5,6}000)( ?[A-Za-z]{2,5})?$"  # 9.30, 0930 PST
)


@dataclass(frozen=True)
class Timestamps:
    """Local times as they were written, each with its UTC offset in minutes or a code of `iso`."""

    local: Ints
    offset: Ints

    def in_zone(self, zone: str | None, zoneless: str | None) -> Ints:
        """Convert to the local time of `zone`. Times without an offset are in `zoneless`."""
        if zone is None:
            return self.local
        moved = self.offset < ZONELESS
        offsets = self.offset.astype(np.int64) * MINUTE
        if zoneless is not None and zoneless != zone:
            naive = self.offset == ZONELESS
            offsets[naive] = utc_offsets(zoneless, self.local[naive], local=True)
            moved |= naive
        if moved.all():
            instants = self.local - offsets
            return instants + utc_offsets(zone, instants)
        local, instants = self.local.copy(), (self.local - offsets)[moved]
        local[moved] = instants + utc_offsets(zone, instants)
        return local


def read_timestamps(frame: pl.DataFrame, zone: str | None, dialect: Dialect) -> Timestamps:
    """Read the columns timestamp, date and time, as far as `frame` has them.

    The column that has the most to say is used, with a time of day from another in the rows where
    it has none. `zone` is that of a typed column, which holds UTC.
    """
    columns = [frame[role] for role in TIME_ROLES if role in frame.columns]
    if len(columns) == 1 and columns[0].dtype != pl.Time:
        return _read_column(columns[0], zone, dialect)
    times = [column for column in columns if _is_time_of_day(column)]
    undated = {column.name for column in times}
    dated = [_read_column(c, zone, dialect) for c in columns if c.name not in undated]
    if not dated:
        raise UnreadableError(
            "It has times of day but no dates. Name them with --columns date=NAME."
        )
    dated.sort(key=_on_dummy_date)
    if len(dated) > 1 and _on_dummy_date(dated[-1]):
        return _joined(dated[0], dated[-1].local % DAY, dated[-1].offset)
    timestamps = max(dated, key=lambda column: np.count_nonzero(column.local % DAY))
    if not times:
        return timestamps
    # Midnight is a placeholder in a column of nothing else, and otherwise a time.
    lacks_time = (timestamps.offset == DATE_ONLY) | (not (timestamps.local % DAY).any())
    if not lacks_time.any():
        return timestamps
    timed = _at_times(timestamps, times[0], dialect)
    return Timestamps(
        np.where(lacks_time, timed.local, timestamps.local),
        np.where(lacks_time, timed.offset, timestamps.offset),
    )


def lacks_dates(frame: pl.DataFrame) -> bool:
    """Whether the only timestamp is plainly a time of day. A bare 44000 may as well be a date."""
    column, *others = (frame[role] for role in TIME_ROLES if role in frame.columns)
    if others or column.dtype != pl.String:
        return not others and column.dtype in (pl.Time, pl.Duration)
    cells = column.head(50).drop_nulls().to_list()
    return 2 * sum(map(looks_like_time, cells)) > len(cells)


def _at_times(dates: Timestamps, times: pl.Series, dialect: Dialect) -> Timestamps:
    time, offset, zones = read_times(_as_text(times), dialect)
    offset = np.where(dates.offset == UNREADABLE, UNREADABLE, offset)
    return _joined(dates, time, with_named_zones(dates.local + time, offset, zones, dialect))


def _joined(dates: Timestamps, time: Ints, offset: Ints) -> Timestamps:
    inherits = (dates.offset == UNREADABLE) | ((offset == ZONELESS) & (dates.offset < ZONELESS))
    return Timestamps(dates.local + time, np.where(inherits, dates.offset, offset))


def _on_dummy_date(timestamps: Timestamps) -> bool:
    """Whether the dates are mere placeholders.

    Excel and pandas put a time of day on 1899-12-30, 1900-01-01 or 1970-01-01.
    """
    days = timestamps.local[timestamps.offset != UNREADABLE] // DAY
    return bool(len(days) and np.isin(days, (-25_569, -25_568, -25_567, 0)).all())


def _is_time_of_day(column: pl.Series) -> bool:
    """Whether a column beside the dates holds times, which can then be 930 or 9.30 too."""
    if column.dtype in (pl.Time, pl.Duration):
        return True
    if column.name == "date" or column.dtype.is_temporal() or column.dtype.is_nested():
        return False
    cells = column.drop_nulls().head(50).cast(pl.String)
    return 2 * cells.str.contains(_TIME_OF_DAY).sum() >= len(cells)


def _as_text(column: pl.Series) -> pl.Series:
    is_cells = column.dtype == pl.String or column.dtype.is_float()
    if is_cells and column.head(50).cast(pl.String).str.contains(_PART_OF_DAY).any():
        seconds = (column.cast(pl.Float64, strict=False) * 86_400).round()
        column = (seconds * 1e9).cast(pl.Int64, strict=False).cast(pl.Time, strict=False)
    if column.dtype == pl.Duration:
        column = column.dt.total_nanoseconds().cast(pl.Time, strict=False)
    return column.dt.to_string("%T%.3f") if column.dtype == pl.Time else column.cast(pl.String)


def _read_column(column: pl.Series, zone: str | None, dialect: Dialect) -> Timestamps:
    if column.dtype == pl.Date:
        return _typed(column.cast(pl.Int64) * DAY, DATE_ONLY)
    if isinstance(column.dtype, pl.Datetime):
        ticks = {"ms": 1, "us": 1000, "ns": 1_000_000}[column.dtype.time_unit]
        timestamps = _typed(column.to_physical() // ticks, ZONELESS if zone is None else 0)
        return timestamps if zone is None else _from_utc(timestamps, zone)
    if column.dtype.is_numeric():
        return _from_numbers(column, dialect)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        raise UnreadableError(f"Its timestamps have the type {column.dtype}, which holds no dates.")

    text = column.cast(pl.String)
    local, offset = parse_iso(text)
    if len(rest := np.flatnonzero(offset == UNREADABLE)):
        if dialect.shared:
            raise UnreadableError("Timestamps that are not ISO 8601 are read one file at a time.")
        others = text.gather(rest).str.strip_chars()
        numeric = others.str.contains(r"^(\d{1,5}|\d{7,}|\d+\.\d+)$").fill_null(False).to_numpy()
        if numeric.any():
            counted = _from_numbers(others.filter(numeric), dialect)
            local[rest[numeric]], offset[rest[numeric]] = counted.local, counted.offset
        if not numeric.all():
            local[rest[~numeric]], offset[rest[~numeric]] = read_written(
                others.filter(~numeric), dialect
            )
    return Timestamps(local, offset)


def _from_numbers(column: pl.Series, dialect: Dialect) -> Timestamps:
    """Each number's size tells what it is: a spreadsheet's day, packed digits, or an epoch."""
    value = column.cast(pl.Float64, strict=False).fill_null(0).fill_nan(0).to_numpy()
    local, offset = np.zeros(len(value), np.int64), np.full(len(value), UNREADABLE, np.int16)

    def place(rows: Bools, milliseconds: Floats | Ints, kind: int | Ints) -> None:
        local[rows], offset[rows] = np.rint(milliseconds), kind

    for low, per_millisecond in ((1e8, 1e-3), (1e11, 1), (1e14, 1e3), (1e17, 1e6)):
        epoch = (value >= low) & (value < 45 * low)  # 1973 to 2112
        place(epoch, value[epoch] / per_millisecond, 0)
    serial = (value >= 20_000) & (value < 80_000)
    whole = np.where(value[serial] % 1 == 0, DATE_ONLY, ZONELESS)
    place(serial, np.rint((value[serial] - 25_569) * 86_400) * 1000, whole)
    for length, (pattern, kind) in _PACKED.items():
        years = value / 10 ** (length - 4)
        if (packed := (years >= 1900) & (years < 2100)).any():
            exact = column.filter(packed).cast(pl.Int64, strict=False)  # a float has 16 digits
            digits = exact.fill_null(pl.Series(value[packed].astype(np.int64)))
            place(packed, *_unpacked(digits, pattern, kind))
    # Seven digits are a date in Taiwan. Charting programs elsewhere count them from 1900.
    if (packed := (value >= 1e6) & (value < 2e6)).any() and TAIWAN in dialect.zones:
        digits = pl.Series(value[packed].astype(np.int64) + TAIWAN_YEARS * 10_000)
        place(packed, *_unpacked(digits, *_PACKED[8]))
    return Timestamps(local, offset)


def _unpacked(digits: pl.Series, pattern: str, kind: int) -> tuple[Ints, Ints]:
    moments = digits.cast(pl.String).str.to_datetime(pattern, time_unit="ms", strict=False)
    unreadable = moments.is_null().to_numpy()
    return moments.to_physical().fill_null(0).to_numpy(), np.where(unreadable, UNREADABLE, kind)


def _typed(milliseconds: pl.Series, offset: int) -> Timestamps:
    local = milliseconds.fill_null(_LAST).to_numpy()
    offsets = np.full(len(local), offset, np.int16)
    if len(local) and not (local.min() >= _FIRST and local.max() < _LAST):
        wild = (local < _FIRST) | (local >= _LAST)
        local, offsets[wild] = np.where(wild, 0, local), UNREADABLE
    return Timestamps(local, offsets)


def _from_utc(timestamps: Timestamps, zone: str) -> Timestamps:
    minutes = utc_offsets(zone, timestamps.local) // MINUTE
    offset = np.where(timestamps.offset == UNREADABLE, UNREADABLE, minutes).astype(np.int16)
    return Timestamps(timestamps.local + minutes * MINUTE, offset)
