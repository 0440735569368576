"""Normalising a file's rows to bars: a symbol, the exchange's local time and prices."""

import re
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Ints
from levpanel.clock import DAY, MINUTE, clock_text, latest_today
from levpanel.errors import UnreadableError
from levpanel.read.dates import with_dates
from levpanel.read.formats.raw import Block, FileRecord
from levpanel.read.formats.text import UNDECODED
from levpanel.read.parse.columns import TIME_ROLES, VALUES
from levpanel.read.parse.iso import DATE_ONLY, UNREADABLE, ZONELESS
from levpanel.read.parse.numbers import read_numbers
from levpanel.read.parse.symbols import plain_symbol
from levpanel.read.parse.timestamps import Timestamps, lacks_dates, read_timestamps
from levpanel.read.paths.meaning import date_from_path, own_date, symbol_from_path, why_symbol
from levpanel.settings import ReadOptions

BARS = pl.Schema(
    {
        "file": pl.Int32(),
        "symbol": pl.Int32(),
        "local_time": pl.Int64(),
        **dict.fromkeys(VALUES, pl.Float64()),
        "dated": pl.Boolean(),
    }
)
"""The reader's bars. Files and symbols are numbers, and a missing value is NaN. `local_time` is in
milliseconds since 1970 and lies within the bar, so that an end-labelled bar counts on the date and
in the session that it ends. `dated` says that the timestamp is a date."""


@dataclass
class Normaliser:
    """Turns blocks into bars, and numbers the symbols in the order in which they come.

    The bars have the columns of BARS.
    """

    options: ReadOptions
    zone: str | None
    symbols: dict[str, int] = field(default_factory=dict)

    def bars(self, block: Block) -> pl.DataFrame:
        frame = _dated(block)
        block.dialect.zones = (self.options.timezone, self.zone)
        timestamps = read_timestamps(frame, block.zone, block.dialect)
        if self.options.trades and self.options.stated_length != DAY:
            _check_timed(timestamps, block)
        values = self._values(block)
        local_time = timestamps.in_zone(self.zone, self.options.timezone)
        readable = timestamps.offset != UNREADABLE
        edges = accumulate(block.lengths, initial=0)
        parts = [slice(a, b) for a, b in pairwise(edges)]
        is_ahead = _mistyped(timestamps.local, readable, parts)
        readable &= ~is_ahead
        named = "symbol" in frame.columns
        symbol = (
            self._numbered(frame["symbol"]) if named else np.full(len(local_time), -1, np.int32)
        )

        for file, part in zip(block.files, parts, strict=True):
            if not readable[part].any():
                continue
            file.zone = file.zone or _zone_of(timestamps, part, block.zone)
            if not named or symbol[part].max() < 0:
                dates = _dates_of(timestamps.local[part][readable[part]])
                symbol[part] = self._number(self._symbol_of_file(file, dates, block.sheet))
        readable &= symbol >= 0
        self._check_spelling(symbol, readable)

        numbers = np.array([file.number for file in block.files], np.int32)
        keys = {"file": numbers.repeat(block.lengths), "symbol": symbol, "local_time": local_time}
        bars = pl.DataFrame(keys).hstack(values)
        rows = slice(None) if readable.all() else readable
        bars = with_dates(
            bars if readable.all() else bars.filter(readable),
            timestamps.local[rows],
            timestamps.offset[rows] == DATE_ONLY,
            self.options.stated_length,
        )
        local_time = bars["local_time"].to_numpy()
        _count_rows(block, frame, parts, readable, is_ahead, values["close"], local_time)
        if self.options.bar_label == "end":
            bars = _within_their_bars(bars)
        return bars.select(BARS.names())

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
        runs = column.rle().struct.unnest()
        names = runs["value"].cast(pl.String).fill_null("")
        distinct = names.unique(maintain_order=True)
        numbers = np.array([self._number(name) for name in distinct], np.int32)
        places = names.cast(pl.Enum(distinct)).to_physical().to_numpy()
        return np.repeat(numbers[places], runs["len"].to_numpy())

    def _symbol_of_file(self, file: FileRecord, dates: tuple[date, date], sheet: str | None) -> str:
        if sheet is not None:
            path = f"{file.source.name.rpartition('.')[0]}/{sheet}"
            file.symbol_reason, file.symbol_in_path = "each sheet's name, or the file's", True
            return symbol_from_path(path, self.options.symbol, *dates)
        if file.symbol is None:
            path = file.source.name
            if self.options.trades and self.options.symbol is None:
                path = _without_trade_words(path)
            file.symbol = symbol_from_path(path, self.options.symbol, *dates)
            file.symbol_reason = why_symbol(path, self.options.symbol, *dates)
            file.symbol_in_path = True
        return file.symbol


def year_ahead() -> date:
    """The first date that is refused, unless the whole archive lies as far ahead."""
    return latest_today() + timedelta(366)


def _mistyped(local: Ints, readable: Bools, parts: list[slice]) -> Bools:
    """The rows over a year ahead, in files that have others. The ledger judges a whole file."""
    is_ahead: Bools = readable & (local >= (year_ahead() - date(1970, 1, 1)).days * DAY)
    for part in parts if is_ahead.any() else ():
        if np.array_equal(is_ahead[part], readable[part]):
            is_ahead[part] = False
    return is_ahead


def _dated(block: Block) -> pl.DataFrame:
    """A file of one day may leave its date to its path."""
    file = block.files[0]
    timestamps = [role for role in TIME_ROLES if role in block.frame.columns]
    if not timestamps:
        return _one_day(block)
    is_timed = timestamps == ["time"] and _are_clock_digits(block.frame["time"], file)
    if not (file.date_in_path or is_timed or lacks_dates(block.frame)):
        return block.frame
    if block.dialect.shared:
        raise UnreadableError("Times without dates are read one file at a time.")
    file.date_in_path = True
    timed = block.frame.rename(dict.fromkeys(TIME_ROLES, "time"), strict=False)
    day = date_from_path(file.source.name)
    return timed.with_columns(date=pl.when(pl.col("time").is_not_null()).then(day))


def _without_trade_words(path: str) -> str:
    """The path without words such as aggTrades, which are no part of the symbol."""
    return re.sub(r"(?i)[-_ .](agg)?(trades?|ticks?|quotes?)(?![^\W_])", "", path)


def _check_timed(timestamps: Timestamps, block: Block) -> None:
    if (timestamps.offset == DATE_ONLY).all():
        raise UnreadableError(
            f"Its trades have dates but no times: {', '.join(block.names[:12])}. Name their "
            "column, as in --columns time=NAME."
        )


def _are_clock_digits(column: pl.Series, file: FileRecord) -> bool:
    """Whole numbers such as 93000 are times in a file that is named after its day."""
    if not (column.dtype.is_integer() or column.dtype == pl.String):
        return False
    cells = column.head(50).cast(pl.String).drop_nulls()
    are_short = len(cells) > 1 and cells.str.contains(r"^\d{1,4}[0-5]\d$").all()
    return are_short and own_date(file.source.name) is not None


def _one_day(block: Block) -> pl.DataFrame:
    """Rows without timestamps are daily bars, if each symbol has one and the path has a date."""
    file, frame = block.files[0], block.frame
    bars = frame.filter(pl.col("close").is_not_null())
    symbols = bars["symbol"].n_unique() if "symbol" in frame.columns else 1
    day = own_date(file.source.name)
    if day is None or 2 * symbols <= bars.height:
        sheet = f"The sheet {block.sheet}: " if block.sheet else ""
        raise UnreadableError(
            f"{sheet}No column is recognised as timestamp: {', '.join(block.names[:12])}. Name it, "
            "as in --columns timestamp=NAME. A file of one day's daily bars may have the date in "
            "its name instead, as 2020-03-02."
        )
    file.date_in_path = True
    return frame.with_columns(date=day)


def _count_rows(
    block: Block,
    frame: pl.DataFrame,
    parts: list[slice],
    readable: Bools,
    is_ahead: Bools,
    close: pl.Series,
    local_time: Ints,
) -> None:
    """Note each file's rows and dates. `local_time` is that of the readable rows."""
    # A row with neither a timestamp nor a price is a title, a footer or a gap, and no loss.
    lost = None if readable.all() else ~readable & close.is_not_nan().to_numpy()
    done = 0
    for file, part in zip(block.files, parts, strict=True):
        if rows := int(np.count_nonzero(readable[part])):
            first, last = _dates_of(local_time[done : done + rows])
            file.first_date = min(first, file.first_date or first)
            file.last_date = max(last, file.last_date or last)
            file.rows, done = file.rows + rows, done + rows
        if lost is not None and lost[part].any():
            file.unreadable_rows += int(lost[part].sum())
            row = part.start + int(lost[part].argmax())
            why = ", which is over a year ahead" if is_ahead[row] else ""
            file.detail = file.detail or _example(frame, row) + why


def _within_their_bars(bars: pl.DataFrame) -> pl.DataFrame:
    """Move end labels a millisecond back, except for dates and the midnights that may be dates."""
    local_time = pl.col("local_time")
    if not bars["keeps_date"].any():
        return bars.with_columns(local_time - 1)
    stays = pl.col("dated") | (pl.col("keeps_date") & (local_time % DAY == 0))
    return bars.with_columns(pl.when(stays).then(local_time).otherwise(local_time - 1))


def _dates_of(local_time: Ints) -> tuple[date, date]:
    first, last = int(local_time.min()) // DAY, int(local_time.max()) // DAY
    return date(1970, 1, 1) + timedelta(first), date(1970, 1, 1) + timedelta(last)


def _zone_of(timestamps: Timestamps, part: slice, typed: str | None) -> str:
    offset = int(timestamps.offset[part].min())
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
