"""A compiled parser for ISO 8601 timestamps, several times faster than a format string."""

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from levpanel.arrays import Ints
from levpanel.compiled import compiled

ZONELESS, DATE_ONLY, UNREADABLE = 10_000, 10_001, 10_002
"""These codes stand in place of the UTC offset of a timestamp that has none."""

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
_ZERO, _DASH, _DOT, _COLON, _PLUS, _SPACE, _T, _Z = b"0-.:+ TZ"
_NO_DATE = -1_000_000
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def parse_iso(text: pl.Series) -> tuple[Ints, Ints]:
    """Return each local time in milliseconds since 1970, and its UTC offset in minutes."""
    local, offset = np.zeros(len(text), np.int64), np.full(len(text), UNREADABLE, np.int16)
    done = 0
    for chunk in text.fill_null("").get_chunks():
        if len(chunk):
            data, starts, ends = _cells(chunk)
            _parse(data, _words(data), starts, ends, local[done:], offset[done:])
        done += len(chunk)
    return local, offset


def _cells(chunk: pl.Series) -> tuple[Bytes, Ints, Ints]:
    """A chunk's bytes, and where each cell starts and ends in them.

    Polars keeps Arrow's views: a length, a prefix, a buffer's number and an offset. Where all point
    into one buffer, which a cell of over 12 bytes does, no text has to be copied.
    """
    array = chunk.to_arrow(compat_level=pl.CompatLevel.newest())
    if array.type == pa.string_view() and len(buffers := array.buffers()) == 3:
        views = np.frombuffer(buffers[1], np.int32).reshape(-1, 4)[array.offset :][: len(array)]
        if views[:, 0].min() > 12:
            starts = views[:, 3].astype(np.int64)
            return _bytes(buffers[2]), starts, starts + views[:, 0]
    array = chunk.to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset :][: len(array) + 1].copy()
    return _bytes(data or b""), bounds[:-1], bounds[1:]


def _bytes(buffer: bytes) -> Bytes:
    text = np.frombuffer(buffer, np.uint8)
    text.flags.writeable = False  # one type for Numba, so one compilation
    return text


def _words(text: Bytes) -> Words:
    """The eight bytes from each byte on, as one number."""
    text = text if len(text) > 8 else _bytes(bytes(16))
    return np.ndarray(len(text) - 7, np.uint64, text, strides=(1,))


@compiled
def _pair(tens: int, ones: int) -> int:
    """Two digits as a number, or a value that fails every range check."""
    sound = (tens >= _ZERO) & (tens <= _ZERO + 9) & (ones >= _ZERO) & (ones <= _ZERO + 9)
    return 10 * tens + ones - 11 * _ZERO if sound else 99_999


@compiled
def _parse(text: Bytes, words: Words, starts: Ints, ends: Ints, local: Ints, offset: Ints) -> None:
    def byte(at: int) -> int:
        return int(np.int64(text[np.uint64(at)]))  # unsigned, which spares the test for wrapping

    def pair(at: int) -> int:
        return _pair(byte(at), byte(at + 1))

    def same(a: int, b: int) -> bool:
        return bool(words[np.uint64(a)] == words[np.uint64(b)])

    # Most timestamps differ from the last fully parsed one in their hour and minute alone.
    model, length, base, minutes_ahead = 0, -1, 0, UNREADABLE
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        if end - at == length:
            hour, minute = pair(at + 11), pair(at + 14)
            alike = same(at, model) & same(at + 3, model + 3) & (byte(at + 13) == _COLON)
            if length >= 24:
                alike &= same(at + 16, model + 16) & same(end - 8, model + length - 8)
            else:
                for k in range(16, length):
                    alike &= byte(at + k) == byte(model + k)
            if alike and hour < 24 and minute < 60:
                local[row], offset[row] = base + (hour * 60 + minute) * 60_000, minutes_ahead
                continue

        if end - at < 10:
            continue
        days = _days_since_1970(100 * pair(at) + pair(at + 2), pair(at + 5), pair(at + 8))
        if days == _NO_DATE or byte(at + 4) != _DASH or byte(at + 7) != _DASH:
            continue
        midnight = days * 86_400_000
        if end - at == 10:
            local[row], offset[row] = midnight, DATE_ONLY
            continue

        if end - at < 16 or byte(at + 13) != _COLON:
            continue
        if byte(at + 10) != _T and byte(at + 10) != _SPACE:
            continue
        hour, minute, second, milli = pair(at + 11), pair(at + 14), 0, 0
        at += 16
        if end - at >= 3 and byte(at) == _COLON:
            second = pair(at + 1)
            at += 3
            if at < end and byte(at) == _DOT:
                at, unit = at + 1, 100
                while at < end and _ZERO <= byte(at) <= _ZERO + 9:
                    milli += unit * (byte(at) - _ZERO)
                    at, unit = at + 1, unit // 10
        if hour > 23 or minute > 59 or second > 59:
            continue

        minutes_ahead = UNREADABLE
        if at == end:
            minutes_ahead = ZONELESS
        elif at + 1 == end and byte(at) == _Z:
            minutes_ahead = 0
        elif end - at >= 3 and (byte(at) == _PLUS or byte(at) == _DASH):
            with_minutes = end - at == 5 or (end - at == 6 and byte(at + 3) == _COLON)
            hours, minutes = pair(at + 1), pair(end - 2) if with_minutes else 0
            if (with_minutes or end - at == 3) and hours < 15 and minutes < 60:
                minutes_ahead = (60 * hours + minutes) * (1 if byte(at) == _PLUS else -1)
        model, base = starts[row], midnight + second * 1000 + milli
        length = end - model if end - model <= 32 else -1
        local[row], offset[row] = base + (hour * 60 + minute) * 60_000, minutes_ahead


@compiled
def _days_since_1970(year: int, month: int, day: int) -> int:
    if not (1800 <= year < 2200 and 1 <= month <= 12):
        return _NO_DATE
    is_leap_year = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if (
        not 1
        <= day
        <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (is_leap_year and month == 2)
    ):
        return _NO_DATE
    past = year - 1
    before = 365 * past + past // 4 - past // 100 + past // 400 - 719_162
    return int(before + _DAYS_BEFORE[month - 1] + (is_leap_year and month > 2) + day - 1)
