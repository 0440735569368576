"""Normalising a file's rows to bars: a symbol, the exchange's clock and prices."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Ints
from levpanel.bars.paths import date_from_path, symbol_from_path
from levpanel.clock import DAY, MINUTE, clock_text
from levpanel.errors import UnreadableError
from levpanel.formats.cells import Block, FileRecord
from levpanel.formats.columns import PRICES, STAMPS
from levpanel.formats.iso import DATE_ONLY, UNREADABLE, ZONELESS
from levpanel.formats.numbers import read_numbers
from levpanel.formats.stamps import Stamps, lacks_dates, read_stamps
from levpanel.formats.text import UNDECODED
from levpanel.market.sessions import Market
from levpanel.market.symbols import plain_symbol
from levpanel.settings import Reading

VALUES = (*PRICES, "volume")


@dataclass
class Normaliser:
    """Turns blocks into bars, and numbers the symbols in the order in which they come.

    Bars have the columns file, symbol, clock, daily, open, high, low, close and volume. `clock`
    lies within the bar, so that an end-stamped one counts on the date and in the session it ends.
    """

    reading: Reading
    market: Market
    symbols: dict[str, int] = field(default_factory=dict)

    def bars(self, block: Block) -> pl.DataFrame:
        frame = _dated(block)
        stamps = read_stamps(frame, block.zone, block.dialect)
        values = self._values(block)
        clock = stamps.on_clock(self.market.zone, self.reading.timezone)
        readable = stamps.offset != UNREADABLE
        daily = stamps.offset == DATE_ONLY
        named = "symbol" in frame.columns
        symbol = self._numbered(frame["symbol"]) if named else np.full(len(clock), -1, np.int32)

        edges = accumulate(block.lengths, initial=0)
        parts = [slice(a, b) for a, b in pairwise(edges)]
        for file, part in zip(block.files, parts, strict=True):
            if not readable[part].any():
                continue
            file.zone = file.zone or _zone_of(stamps, part, block.zone)
            for candidate in (stamps.clock[part], clock[part]):
                if (dates := _daily_midnights(candidate, readable[part])) is not None:
                    clock = clock if clock.flags.writeable else clock.copy()
                    clock[part][dates], daily[part][dates] = candidate[dates], True
                    break
            first, last = _dates_of(clock[part], readable[part])
            file.first_date = min(first, file.first_date or first)
            file.last_date = max(last, file.last_date or last)
            if not named or symbol[part].max() < 0:
                symbol[part] = self._number(self._own_symbol(file, (first, last)))
        if self.reading.bar_label == "end":
            clock = clock - ~daily

        numbers = np.array([file.number for file in block.files], np.int32)
        keys = {"file": numbers.repeat(block.lengths), "symbol": symbol, "clock": clock}
        bars = pl.DataFrame(keys | {"daily": daily}).hstack(values)
        readable &= symbol >= 0
        self._check_spelling(symbol, readable)
        # A row with neither a stamp nor a price is a title, a footer or a gap, and no loss.
        lost = None if readable.all() else ~readable & values["close"].is_not_nan().to_numpy()
        for file, part in zip(block.files, parts, strict=True):
            file.rows += int(np.count_nonzero(readable[part]))
            if lost is not None and lost[part].any():
                file.unreadable_rows += int(lost[part].sum())
                file.detail = file.detail or _example(frame, part.start + int(lost[part].argmax()))
        return bars if lost is None else bars.filter(readable)

    def _values(self, block: Block) -> pl.DataFrame:
        frame = block.frame
        if "volume" not in frame.columns:
            frame = frame.with_columns(volume=np.nan)
        if written := [frame[role] for role in VALUES if frame[role].dtype == pl.String]:
            frame = frame.with_columns(read_numbers(written, block.dialect))
        for role in VALUES:
            if not (frame[role].dtype.is_numeric() or frame[role].dtype == pl.Null):
                raise UnreadableError(f"Its {role} column has the type {frame[role].dtype}.")
        return pl.DataFrame([frame[role].cast(pl.Float64).fill_null(np.nan) for role in VALUES])

    def _check_spelling(self, symbol: Ints, readable: Bools) -> None:
        for name, number in self.symbols.items():
            if UNDECODED in name and (readable & (symbol == number)).any():
                raise UnreadableError(
                    f"Its symbol {name!r} is not Unicode. Name the code page, as in --encoding gbk."
                )

    def _number(self, symbol: str | None) -> int:
        name = plain_symbol(symbol or "")
        return self.symbols.setdefault(name, len(self.symbols)) if name else -1

    def _numbered(self, column: pl.Series) -> Ints:
        if column.dtype.is_nested():
            raise UnreadableError(f"Its symbol column has the type {column.dtype}.")
        if column.dtype.is_float():  # a spreadsheet's idea of a code such as 7203
            column = column.cast(pl.String).str.strip_suffix(".0")
        runs = column.rle().struct.unnest()
        names = runs["value"].cast(pl.String).fill_null("")
        distinct = names.unique(maintain_order=True)
        numbers = np.array([self._number(name) for name in distinct], np.int32)
        places = names.cast(pl.Enum(distinct)).to_physical().to_numpy()
        return np.repeat(numbers[places], runs["len"].to_numpy())

    def _own_symbol(self, file: FileRecord, dates: tuple[date, date]) -> str:
        if file.symbol is None:
            file.symbol = symbol_from_path(file.source.name, self.reading.symbol, *dates)
            file.symbol_in_path = True
        return file.symbol


def _dated(block: Block) -> pl.DataFrame:
    """A file of one day may leave its date to its path."""
    file = block.files[0]
    if not (file.date_in_path or lacks_dates(block.frame)):
        return block.frame
    if block.dialect.shared:
        raise UnreadableError("Times without dates are read one file at a time.")
    file.date_in_path = True
    timed = block.frame.rename(dict.fromkeys(STAMPS, "time"), strict=False)
    day = date_from_path(file.source.name)
    return timed.with_columns(date=pl.when(pl.col("time").is_not_null()).then(day))


def _daily_midnights(clock: Ints, readable: Bools) -> Bools | None:
    """The rows stamped at midnight, if most are. They are daily bars, and no zone moves them."""
    if len(clock) > 100 and (clock[:: len(clock) // 50] % DAY).all():
        return None
    midnights: Bools = readable & (clock % DAY == 0)
    return midnights if 2 * midnights.sum() > readable.sum() else None


def _dates_of(clock: Ints, readable: Bools) -> tuple[date, date]:
    stamps = clock if readable.all() else clock[readable]
    first, last = int(stamps.min()) // DAY, int(stamps.max()) // DAY
    return date(1970, 1, 1) + timedelta(first), date(1970, 1, 1) + timedelta(last)


def _zone_of(stamps: Stamps, part: slice, typed: str | None) -> str:
    offset = int(stamps.offset[part].min())
    if offset >= ZONELESS:
        return "none"
    fixed = f"{'-' if offset < 0 else '+'}{clock_text(abs(offset) * MINUTE)}"
    return typed or (fixed if offset else "UTC")


def _example(frame: pl.DataFrame, row: int) -> str:
    cells = frame[row].drop(VALUES, strict=False)
    shown = (cell.to_physical() if cell.dtype.is_temporal() else cell for cell in cells)
    return ", ".join(
        f"{cell.name} {'' if cell[0] is None else str(cell[0])[:40]!r}" for cell in shown
    )
