"""From stamps in any form to the exchange's clock, in milliseconds since 1970."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from levpanel.archive.dialect import Dialect
from levpanel.archive.iso import DATE_ONLY, UNREADABLE, ZONELESS, parse_iso
from levpanel.archive.zones import DAY, MINUTE, utc_offsets
from levpanel.arrays import Ints
from levpanel.errors import UnreadableError

_FIRST, _LAST = -62_091 * DAY, 84_006 * DAY  # 1800 and 2200


@dataclass(frozen=True)
class Stamps:
    """Each stamp on its own clock, with its offset in minutes or one of the codes in `iso`."""

    clock: Ints
    offset: Ints

    def on_clock(self, zone: str | None, zoneless: str | None) -> Ints:
        """The stamps on `zone`'s clock, where those with no offset are in the zone `zoneless`."""
        if zone is None:
            return self.clock
        moved = self.offset < ZONELESS
        lead = self.offset.astype(np.int64) * MINUTE
        if zoneless is not None and zoneless != zone:
            naive = self.offset == ZONELESS
            lead[naive] = utc_offsets(zoneless, self.clock[naive], local=True)
            moved |= naive
        if moved.all():
            instants = self.clock - lead
            return instants + utc_offsets(zone, instants)
        clock, instants = self.clock.copy(), (self.clock - lead)[moved]
        clock[moved] = instants + utc_offsets(zone, instants)
        return clock


def read_stamps(frame: pl.DataFrame, zone: str | None, dialect: Dialect) -> Stamps:
    """Read the columns timestamp, date and time, as far as `frame` has them.

    `zone` is that of a typed column, which holds UTC.
    """
    column = next(frame[role] for role in ("timestamp", "date", "time") if role in frame.columns)
    return _read_column(column, zone, dialect)


def _read_column(column: pl.Series, zone: str | None, dialect: Dialect) -> Stamps:
    if column.dtype == pl.Date:
        return _typed(column.cast(pl.Int64) * DAY, DATE_ONLY)
    if isinstance(column.dtype, pl.Datetime):
        ticks = {"ms": 1, "us": 1000, "ns": 1_000_000}[column.dtype.time_unit]
        stamps = _typed(column.to_physical() // ticks, ZONELESS if zone is None else 0)
        return stamps if zone is None else _from_utc(stamps, zone)
    if column.dtype == pl.String:
        return Stamps(*parse_iso(column))
    raise UnreadableError(f"Its stamps have the type {column.dtype}, which holds no dates.")


def _typed(milliseconds: pl.Series, offset: int) -> Stamps:
    clock = milliseconds.fill_null(_LAST).to_numpy()
    offsets = np.full(len(clock), offset, np.int16)
    if len(clock) and not (clock.min() >= _FIRST and clock.max() < _LAST):
        wild = (clock < _FIRST) | (clock >= _LAST)
        clock, offsets[wild] = np.where(wild, 0, clock), UNREADABLE
    return Stamps(clock, offsets)


def _from_utc(stamps: Stamps, zone: str) -> Stamps:
    lead = utc_offsets(zone, stamps.clock) // MINUTE
    offset = np.where(stamps.offset == UNREADABLE, UNREADABLE, lead).astype(np.int16)
    return Stamps(stamps.clock + lead * MINUTE, offset)
