"""The one compiled pass over sorted bars: clean each day, then measure it."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints, read_only
from levpanel.clock import DAY
from levpanel.compiled import compiled, is_cached
from levpanel.daily.activity import bar_activity, day_profile, label_hint, session_shift
from levpanel.daily.cleaning import is_clean, one_per_timestamp, without_invalid
from levpanel.daily.hours import in_session, mark_auctions
from levpanel.daily.jumps import may_be_suspect
from levpanel.daily.lengths import (
    bar_length,
    is_plainly_intraday,
    may_be_daily,
    set_lengths,
    shortest_bars,
)
from levpanel.daily.records import Bars, Day, Rules, Session, blank_days, first, kept, traded
from levpanel.daily.stale import mark_stale, may_have_stale_ends, strip_ends
from levpanel.daily.summary import summarise
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN
from levpanel.measures.realized import measure


class Scanned(NamedTuple):
    """What the pass fills in.

    Attributes:
        days: A DAY_RECORD for each day, which starts with zero counts and NaN values.
        doubted: For each day, whether it `may_be_suspect`.
        inside: For each given bar, whether it is daily or lies within the hours.
        length: For each given bar, the length of its file's bars on that day.
        counted: A day's bars that count, from the row of its first given bar. They are written only
            if the day is doubted, or with `Rules.keep_bars`.
    """

    days: NDArray[np.void]
    doubted: Bools
    inside: Bools
    length: Ints
    counted: Bars


@compiled
def day_bounds(symbol: Ints, local_time: Ints) -> Ints:
    """Where each symbol's each day starts in sorted bars, followed by the end of the last."""
    bounds = np.empty(len(local_time) + 1, np.int64)  # only the pages that are written take memory
    days = next_midnight = 0
    for row in range(len(local_time)):
        if row == 0 or local_time[row] >= next_midnight or symbol[row] != symbol[row - 1]:
            bounds[days], next_midnight = row, (local_time[row] // DAY + 1) * DAY
            days += 1
    bounds[days] = len(local_time)
    return bounds[: days + 1]


def scan_days(given: Bars, bounds: Ints, hours: Ints, rules: Rules, out: Scanned) -> None:
    """Clean and measure each day d, which has the bars bounds[d]:bounds[d + 1] and hours[d].

    A plain day has nothing to clean, no stale end and no bar outside the hours. The rules for
    other days are most of the code, so they are compiled only once there is such a day.
    """
    longest = int(np.diff(bounds).max(initial=0))
    room = Bars._make(np.zeros(longest, column.dtype) for column in given)
    arguments = given, bounds, hours, rules, room, np.zeros(longest), out
    done = _scan_from(0, *arguments, None)
    if done < len(bounds) - 1:
        _scan_from(done, *arguments, True)


def compile_ahead() -> None:
    """Compile the pass for plain days now, by running it on none, unless it is cached."""
    if is_cached(_scan_from):
        return
    kinds = np.int32, np.int32, np.int64, *[np.float64] * 5
    room = Bars._make(np.zeros(0, kind) for kind in kinds)
    out = Scanned(
        days=blank_days(0),
        doubted=np.zeros(0, np.bool_),
        inside=np.zeros(0, np.bool_),
        length=np.zeros(0, np.int32),
        counted=room,
    )
    bounds, hours = np.zeros(1, np.int64), np.zeros((0, len(Session._fields)), np.int64)
    scan_days(Bars._make(map(read_only, room)), bounds, hours, Rules(0, 0, False), out)


@compiled
def _scan_from(
    first_day: int,
    given: Bars,
    bounds: Ints,
    hours: Ints,
    rules: Rules,
    room: Bars,
    work: Floats,
    out: Scanned,
    all_rules: Literal[True] | None,
) -> int:
    """Scan, and return the day at which to go on: without `all_rules`, the first that is not plain.

    Numba leaves out the branches that an argument of None rules out, which False would not do.
    """
    for number in range(first_day, len(bounds) - 1):
        start, stop = bounds[number], bounds[number + 1]
        day, today = out.days[number], hours[number]
        session = Session(today[OPEN], today[BREAK_START], today[BREAK_END], today[CLOSE])
        _copy(given, start, stop, given.time[start] // DAY * DAY, room, 0)
        bars = first(room, stop - start)
        inside, lengths = out.inside[start:stop], out.length[start:stop]
        if is_plainly_intraday(bars) and is_clean(bars):
            day.bar_length, day.even_gaps = bar_length(bars.time)
            lengths[:] = day.bar_length
            for row in range(len(inside)):
                inside[row] = in_session(bars.time[row], session, rules.lag)
        elif all_rules is None:
            return number
        else:
            set_lengths(bars)
            _describe_files(bars, session, rules, inside, lengths)
            bars = _cleaned(bars, session, rules, day)
        if not len(bars.time):
            continue

        day.bar_length = rules.bar_length or day.bar_length
        lag = 0 if day.daily else rules.lag
        day.earliest, day.latest = bars.time[0] + lag, bars.time[-1] + lag
        all_count = _all_in_session(bars.time, session, rules.lag) and not may_have_stale_ends(bars)
        if day.daily or all_count:
            day.bars = len(bars.time)
        elif all_rules is None:
            return number
        else:
            bars = _trading_bars(bars, session, rules, day)
        if not len(bars.time):
            continue

        summarise(bars, session, day)
        measure(bars.time, bars.close, day.bar_length, work, day)
        out.doubted[number] = may_be_suspect(bars)
        if rules.keep_bars or out.doubted[number]:
            _copy(bars, 0, len(bars.time), 0, out.counted, start)
    return len(bounds) - 1


@compiled
def _copy(bars: Bars, start: int, stop: int, midnight: int, room: Bars, at: int) -> None:
    """Put some bars into `room` from the row `at`, with their times counted from `midnight`."""
    file, length, time = bars.file[start:stop], bars.length[start:stop], bars.time[start:stop]
    to_file, to_length, to_time = room.file[at:], room.length[at:], room.time[at:]
    for row in range(len(time)):
        to_file[row], to_length[row], to_time[row] = file[row], length[row], time[row] - midnight
    sources = bars.open, bars.high, bars.low, bars.close, bars.volume
    targets = room.open, room.high, room.low, room.close, room.volume
    for column in range(len(sources)):
        source, target = sources[column][start:stop], targets[column][at:]
        for row in range(len(source)):
            target[row] = source[row]


@compiled
def _describe_files(
    bars: Bars, session: Session, rules: Rules, inside: Bools, lengths: Ints
) -> None:
    """Fill in what each file shows by itself, since the day's other files may be in other shards.

    A file's only bar is taken for a daily one here if it may be one and has a range.
    """
    for row in range(len(inside)):
        time, length = bars.time[row], bars.length[row]
        is_lone = length == 0 and bars.high[row] > bars.low[row]
        lengths[row] = DAY if is_lone and may_be_daily(time, session, rules) else length
        inside[row] = lengths[row] == DAY or in_session(time, session, rules.lag)


@compiled
def _cleaned(bars: Bars, session: Session, rules: Rules, day: Day) -> Bars:
    """The valid bars of the shortest length, one for each timestamp."""
    bars = one_per_timestamp(shortest_bars(without_invalid(bars, day), session, rules, day), day)
    day.bar_length, day.even_gaps = bar_length(bars.time)
    if len(bars.time) == 1:
        day.daily = bars.length[0] == DAY
        day.lone = not day.daily and may_be_daily(bars.time[0], session, rules)
        day.bar_length = DAY if day.daily or day.lone else 0
    return bars


@compiled
def _all_in_session(time: Ints, session: Session, lag: int) -> bool:
    within = 0
    for row in range(len(time)):
        within += in_session(time[row], session, lag)
    return within == len(time)


@compiled
def _trading_bars(bars: Bars, session: Session, rules: Rules, day: Day) -> Bars:
    """The bars that count. Stale ends go before the hours are judged, and again within them."""
    stale, counts = mark_stale(bars, day.bar_length), np.ones(len(bars.time), np.bool_)
    day.stale = strip_ends(counts, stale)
    bars, stale = kept(bars, counts), stale[counts.argmax() :]
    day.earliest, day.latest = bars.time[0] + rules.lag, bars.time[-1] + rules.lag
    if _all_in_session(bars.time, session, rules.lag):
        day.bars = len(bars.time)
        return bars
    counts = _within_hours(bars, session, rules, day)
    stripped = strip_ends(counts, stale)
    day.bars, day.stale = day.bars - stripped, day.stale + stripped
    return bars if day.lone else kept(bars, counts)  # `with_lengths` may yet find it daily


@compiled
def _within_hours(bars: Bars, session: Session, rules: Rules, day: Day) -> Bools:
    """Mark the bars that the hours admit, and note what the others say of those hours."""
    size, lag = len(bars.time), rules.lag
    auction, counts = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    mark_auctions(bars.time, session, auction)
    if size > 1:
        profile = day_profile(bars.time, bar_activity(bars), session.open, day.bar_length)
        day.shift, day.shifted_share = session_shift(profile, session, day.bar_length)
        day.label_hint = label_hint(bars.time, lag, session, day.bar_length)
    day.auction_volume = 0.0
    for row in range(size):
        if auction[row] and not rules.auctions:
            day.auction_volume += traded(bars.volume[row])
        counts[row] = in_session(bars.time[row], session, lag) or (auction[row] and rules.auctions)
        day.bars += counts[row]
    day.outside = size - day.bars
    return counts
