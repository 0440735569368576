"""The one compiled pass over sorted bars: clean each day, then measure it."""

import numpy as np

from levpanel.arrays import Bools, Floats, Ints
from levpanel.clock import DAY
from levpanel.compiled import compiled
from levpanel.days.evidence import add_activity, bar_length, is_stray, session_shift, spans
from levpanel.days.intraday import MEASURES, measure
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN

COUNTS = (
    "bars", "outside", "invalid", "duplicates", "conflicts", "clashes", "spans", "daily",
    "earliest", "latest", "bar_length", "even_gaps", "shift", "label_hint", "stray_high",
    "stray_low",
)  # fmt: skip
(
    _BARS, _OUTSIDE, _INVALID, _DUPLICATES, _CONFLICTS, _CLASHES, _SPANS, _DAILY, _EARLIEST,
    _LATEST, _BAR_LENGTH, _EVEN_GAPS, _SHIFT, _LABEL_HINT, _STRAY_HIGH, _STRAY_LOW,
) = range(len(COUNTS))  # fmt: skip
VALUES = ("open", "high", "low", "close", "volume", "shifted_share", *MEASURES)
_N_COUNTS, _N_VALUES = len(COUNTS), len(VALUES)

Columns = tuple[Floats, Floats, Floats, Floats, Floats]
"""Open, high, low, close and volume."""


@compiled
def day_bounds(symbol: Ints, clock: Ints) -> Ints:
    """Where each symbol's each day starts in sorted bars, followed by the end of the last."""
    bounds = np.empty(len(clock) + 1, np.int64)  # only the pages that are written take memory
    days = next_midnight = 0
    for row in range(len(clock)):
        if row == 0 or clock[row] >= next_midnight or symbol[row] != symbol[row - 1]:
            bounds[days], next_midnight = row, (clock[row] // DAY + 1) * DAY
            days += 1
    bounds[days] = len(clock)
    return bounds[: days + 1]


@compiled
def scan_days(
    clock: Ints, daily: Bools, columns: Columns, bounds: Ints, hours: Ints, lag: int
) -> tuple[Ints, Floats, Bools]:
    """Each day's COUNTS and VALUES, and whether each bar lies within the hours.

    Day d has the bars bounds[d]:bounds[d + 1] and the session hours[d]. A bar's stamp is its
    clock plus `lag`.
    """
    days, longest = len(bounds) - 1, 0
    for day in range(days):
        longest = max(longest, bounds[day + 1] - bounds[day])
    counts, values = np.zeros((days, _N_COUNTS), np.int64), np.zeros((days, _N_VALUES))
    inside = np.zeros(len(clock), np.bool_)
    integers, kept = np.zeros((3, longest), np.int64), np.zeros((6, longest))
    rows, time, gaps = integers[0], integers[1], integers[2]
    profile = np.zeros((2, 96))
    opens, highs, lows, closes, volumes = columns

    for day in range(days):
        count, value, session = counts[day], values[day], hours[day]
        value[:] = np.nan
        midnight = clock[bounds[day]] // DAY * DAY
        start, stop = bounds[day], bounds[day + 1]
        _mark_inside(clock[start:stop], daily[start:stop], session, midnight, inside[start:stop])
        found = _choose_rows(clock, daily, columns, start, stop, rows, count)
        if found == 0:
            continue
        count[_EARLIEST] = clock[rows[0]] - midnight + lag
        count[_LATEST] = clock[rows[found - 1]] - midnight + lag

        n = within_hours = 0
        for i in range(found):
            row = rows[i]
            t, within = clock[row] - midnight, inside[row]
            # A lone bar may be a daily one with a time of day. The panel decides; keep its prices.
            if within or found == 1:
                time[n], kept[0, n], kept[1, n] = t, opens[row], highs[row]
                kept[2, n], kept[3, n], kept[4, n] = lows[row], closes[row], volumes[row]
                n += 1
            within_hours += within
        count[_BARS], count[_OUTSIDE] = within_hours, found - within_hours
        step, count[_EVEN_GAPS] = bar_length(time[:n], gaps)
        if n > 0:
            _summarise(kept, n, count, value)
            measure(time[:n], kept[3, :n], step, kept[5], value[6:])

        if count[_OUTSIDE] > 0 and found > 1:
            profile[:] = 0.0
            for i in range(found):
                row = rows[i]
                time[i] = clock[row] - midnight + lag
                add_activity(
                    profile, time[i] - lag - session[OPEN], volumes[row], highs[row] - lows[row]
                )
            if n < 2:
                step = bar_length(time[:found], gaps)[0]
            count[_SHIFT], value[5] = session_shift(profile, session[CLOSE] - session[OPEN])
            count[_LABEL_HINT] = _label_hint(time[:found], session, step)
        count[_BAR_LENGTH] = step
    return counts, values, inside


@compiled
def _mark_inside(clock: Ints, daily: Bools, session: Ints, midnight: int, inside: Bools) -> None:
    opening, close = midnight + session[OPEN], midnight + session[CLOSE]
    pause, resumption = midnight + session[BREAK_START], midnight + session[BREAK_END]
    for row in range(len(clock)):
        t = clock[row]
        inside[row] = (
            daily[row] | ((opening <= t) & (t < pause)) | ((resumption <= t) & (t < close))
        )


@compiled
def _choose_rows(
    clock: Ints, daily: Bools, columns: Columns, start: int, stop: int, rows: Ints, count: Ints
) -> int:
    """Put one valid row per stamp in `rows`, and return how many there are.

    Of rows that share a stamp, the one with the most volume wins, then the higher high, low, open
    and close. That choice does not depend on the order of rows or files. A daily bar counts only
    on a date without intraday bars.
    """
    opens, highs, lows, closes, _ = columns
    intraday, clean = 0, True
    for row in range(np.uint64(start), np.uint64(stop)):  # unsigned, so that the loop vectorises
        intraday += not daily[row]
        clean &= _is_valid(opens[row], highs[row], lows[row], closes[row])
    stamps, later = clock[start:stop], clock[start + 1 : stop]
    for i in range(len(later)):
        clean &= later[i] != stamps[i]
    if clean and intraday == stop - start:  # as on nearly all days
        for i in range(intraday):
            rows[i] = start + i
        return intraday

    count[_DAILY] = intraday == 0
    found = first = clashed = 0
    disputed = before = -1  # the last two places in `rows` whose stamp had different closes
    least = most = 0.0  # of the closes at the current stamp
    for row in range(start, stop):
        if daily[row] and intraday > 0:
            continue
        c = closes[row]
        if not _is_valid(opens[row], highs[row], lows[row], c):
            count[_INVALID] += 1
        elif found == 0 or clock[row] != clock[rows[found - 1]]:
            rows[found], first, least, most = row, row, c, c
            found += 1
        else:
            repeated = False
            for other in range(max(first, row - 1000), row):  # bounded where stamps lack a time
                if daily[other] == daily[row] and _compare(columns, row, other) == 0:
                    repeated = True
                    break
            count[_DUPLICATES if repeated else _CONFLICTS] += 1
            least, most = min(least, c), max(most, c)
            if most > 1.02 * least and clashed != found:
                count[_CLASHES], clashed = count[_CLASHES] + 1, found
            if most > least and disputed != found - 1:
                count[_SPANS] += spans(clock, closes, rows, before, disputed, found - 1)
                before, disputed = disputed, found - 1
            if _compare(columns, row, rows[found - 1]) > 0:
                rows[found - 1] = row
    return found


@compiled
def _is_valid(o: float, h: float, low: float, c: float) -> bool:
    return (low > 0) & (low <= o) & (low <= c) & (o <= h) & (c <= h) & (h < np.inf)


@compiled
def _compare(columns: Columns, a: int, b: int) -> int:
    for k in (4, 1, 2, 0, 3):
        x, y = columns[k][a], columns[k][b]
        x, y = x if x == x else -np.inf, y if y == y else -np.inf
        if x != y:
            return 1 if x > y else -1
    return 0


@compiled
def _summarise(kept: Floats, n: int, count: Ints, value: Floats) -> None:
    opens, highs, lows, closes, volumes = kept[0, :n], kept[1], kept[2], kept[3, :n], kept[4]
    top = bottom = counted = 0
    high, low, volume, ranges = highs[0], lows[0], 0.0, 0.0
    for i in range(n):
        if highs[i] > high:
            top, high = i, highs[i]
        if lows[i] < low:
            bottom, low = i, lows[i]
        if 0 <= volumes[i] < np.inf:
            volume += volumes[i]
            counted += 1
        ranges += highs[i] - lows[i]
    value[0], value[1], value[2], value[3] = opens[0], high, low, closes[n - 1]
    value[4] = volume if counted else np.nan
    count[_STRAY_HIGH] = is_stray(high, top, closes, ranges - (high - lows[top]))
    count[_STRAY_LOW] = is_stray(low, bottom, closes, ranges - (highs[bottom] - low))


@compiled
def _label_hint(stamps: Ints, session: Ints, step: int) -> int:
    """1 where stamps run from one bar after the open to the close, −1 where one bar earlier."""
    first = last = -1
    for stamp in stamps:
        if session[OPEN] <= stamp <= session[CLOSE]:
            first, last = stamp if first < 0 else first, stamp
    if first == session[OPEN] + step and last == session[CLOSE]:
        return 1
    return -1 if first == session[OPEN] and last == session[CLOSE] - step else 0
