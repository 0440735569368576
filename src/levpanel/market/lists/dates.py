"""The dates of a list that a user keeps, which seldom comes from the same source as the bars."""

import logging
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from levpanel.clock import DAY
from levpanel.errors import UnreadableError
from levpanel.market.sessions import market_of
from levpanel.read.parse.dialect import Dialect
from levpanel.read.parse.timestamps import Timestamps, read_timestamps
from levpanel.read.parse.written import looks_like_date
from levpanel.settings import ReadOptions

_log = logging.getLogger("levpanel")
_DIGITS = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}"
_UP_TO = r"(?:to|through|thru|until|till)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?:from |since )?(.*?)(?:\.{{2,}}|[…–—~]| -+ |-+$|(?:^| ){_UP_TO}(?: |$))(.*)",
        rf"({_DIGITS}) ?[-/:_ ] ?({_DIGITS})",
        r"(?:from|since) (.*)()",
    )
]


def listed_timestamps(dates: pl.DataFrame, options: ReadOptions) -> Timestamps:
    """Read the dates in the bars' order if all fit it, and else in the only order that fits."""
    bars_order, zones = options.date_order, (options.timezone, market_of(options).zone)
    fitting = {}
    for order in ("dmy", "mdy", "ymd"):
        with suppress(UnreadableError):
            fitting[order] = read_timestamps(dates, None, Dialect(date_order=order, zones=zones))
    if bars_order in fitting:
        return fitting[bars_order]
    remedy = "Write the dates as 2021-03-04."
    inferred = Dialect(zones=zones)
    try:
        timestamps = read_timestamps(dates, None, inferred)
    except UnreadableError as error:
        if not fitting:
            raise UnreadableError(f"{error} {remedy}") from None
    else:
        # Bars' dates lie close together, which can settle their order. A list's dates need not.
        if not inferred.date_order or len({read.local.tobytes() for read in fitting.values()}) == 1:
            return timestamps
    if bars_order is None:
        flags = " or ".join(f"--date-order {order}" for order in fitting)
        remedy += f" If the bars' dates have the same order, you can instead add {flags}."
    raise UnreadableError(
        f"Its dates, such as {dates[0, 0]!r}, can be read in several ways. {remedy}"
    )


def exchange_dates(timestamps: Timestamps, zone: str | None, file: Path) -> pl.Series:
    """Give each timestamp its date at the exchange. Midnight stands for its date in any zone."""
    at_midnight = timestamps.local % DAY == 0
    if zone is None and (~at_midnight & (timestamps.offset == 0)).any():
        _log.warning(
            "%s: its timestamps are in UTC, and give UTC's dates. For the exchange's, add "
            "--calendar or write plain dates.",
            file,
        )
    local = np.where(at_midnight, timestamps.local, timestamps.in_zone(zone, None))
    return pl.Series(local // DAY).cast(pl.Date)


def range_ends(cell: str) -> tuple[str, str] | None:
    """The text of a range's two ends, which is empty where one is open. None for any other cell."""
    plain = " ".join(cell.split())
    for form in _FORMS:
        if match := form.fullmatch(plain):
            first, last = match[1].strip(), match[2].strip()
            if (first or last) and all(looks_like_date(end) for end in (first, last) if end):
                return first, last
    return None


def is_range(cell: str) -> bool:
    return range_ends(cell) is not None


def is_dated(cell: str) -> bool:
    """Whether it is a date or a range of dates."""
    return looks_like_date(cell) or is_range(cell)
