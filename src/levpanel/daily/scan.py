"""The one compiled pass over sorted bars: clean each day, then measure it."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from levpanel.arrays import Bools, Floats, Ints, read_only
from levpanel.clock import DAY
from levpanel.compiled import compiled, is_cached
from levpanel.daily.activity import bar_activity, day_profile, label_hint, session_shift
from levpanel.daily.cleaning import is_clean, one_per_stamp, without_invalid
from levpanel.daily.daily_bars import mark_summary, without_daily
from levpanel.daily.hours import in_session, mark_auctions
from levpanel.daily.jumps import Marks, exceeded_limit, mark_leaps
from levpanel.daily.layers import without_longer_files, without_sums
from levpanel.daily.lengths import bar_length, lengths_by_file
from levpanel.daily.records import Bars, Day, Rules, Session, blank_days, first, kept, traded
from levpanel.daily.summary import summarise
from levpanel.market.sessions import BREAK_END, BREAK_START, CLOSE, OPEN
from levpanel.measures.realized import MEASURES, measure
from levpanel.read.kinds import DAILY, INTRADAY, LIKELY, UNSURE


class Scanned(NamedTuple):
    """What the pass fills in: the first three for each day, the others for each given bar."""

    days: NDArray[np.void]  # of DAY_RECORD: zero counts and NaN values
    measures: Floats  # [day, one of MEASURES]: NaN
    limit: Floats  # see `leaps.exceeded_limit`, where a bar is marked: 0
    inside: Bools  # whether it lies within the hours
    length: Ints  # of its file's bars on its day, in milliseconds
    leaping: Bars  # where a day has a limit, the bars that count, from its first given bar's place
    marks: Marks  # of those bars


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


def scan_days(given: Bars, bounds: Ints, hours: Ints, rules: Rules, out: Scanned) -> None:
    """Day d has the bars bounds[d]:bounds[d + 1] and the session hours[d].

    A plain day has nothing to clean, no bar outside the hours and no move beyond its limit. The
    rules for other days are most of the code, so they are compiled only once there is such a day.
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
    kinds = np.int32, np.int8, np.int64, *[np.float64] * 5
    room = Bars._make(np.zeros(0, kind) for kind in kinds)
    out = Scanned(
        days=blank_days(0),
        measures=np.zeros((0, len(MEASURES))),
        limit=np.zeros(0),
        inside=np.zeros(0, np.bool_),
        length=np.zeros(0, np.int32),
        leaping=room,
        marks=Marks(np.zeros(0), np.zeros(0)),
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
    """Returns the day at which it stopped: without `all_rules`, the first that is not plain.

    Numba leaves out the branches that an argument of None rules out, which False would not do.
    """
    for number in range(first_day, len(bounds) - 1):
        start, stop, day, own = bounds[number], bounds[number + 1], out.days[number], hours[number]
        session = Session(own[OPEN], own[BREAK_START], own[BREAK_END], own[CLOSE])
        _copy(given, start, stop, given.time[start] // DAY * DAY, room, 0)
        bars = first(room, stop - start)
        mark_summary(bars)
        inside, lengths = out.inside[start:stop], out.length[start:stop]
        _mark_inside(bars, session, rules.lag, inside)
        if _is_one_files_intraday(bars) and is_clean(bars):
            day.bar_length, day.even_gaps = bar_length(bars.time)
            lengths[:] = day.bar_length
        elif all_rules is None:
            return number
        else:
            lengths_by_file(bars, lengths)
            bars = _cleaned(bars, session, rules, day)
            day.bar_length, day.even_gaps = bar_length(bars.time)
        if not len(bars.time):
            continue

        day.bar_length = rules.bar_length or day.bar_length
        _describe_stamps(bars, session, rules.lag, day)
        if day.daily or _all_in_session(bars.time, session, rules.lag):
            day.bars = len(bars.time)
        elif all_rules is None:
            return number
        else:
            bars = _within_hours(bars, session, rules, day)
        if not len(bars.time):
            continue

        summarise(bars, session, day)
        measure(bars.time, bars.close, day.bar_length, work, out.measures[number])
        if rules.keep_bars:
            _copy(bars, 0, len(bars.time), 0, out.leaping, start)
        limit = exceeded_limit(bars, day.bar_length, work)
        if not limit:
            continue
        if all_rules is None:
            return number
        if mark_leaps(bars, limit, Marks(out.marks.leap[start:stop], out.marks.stray[start:stop])):
            out.limit[number] = limit
            _copy(bars, 0, len(bars.time), 0, out.leaping, start)
    return len(bounds) - 1


@compiled
def _copy(bars: Bars, start: int, stop: int, midnight: int, room: Bars, at: int) -> None:
    """Put some bars into `room` from the row `at`, with their times counted from `midnight`."""
    file, kind, time = bars.file[start:stop], bars.kind[start:stop], bars.time[start:stop]
    to_file, to_kind, to_time = room.file[at:], room.kind[at:], room.time[at:]
    for row in range(len(time)):
        to_file[row], to_kind[row], to_time[row] = file[row], kind[row], time[row] - midnight
    sources = bars.open, bars.high, bars.low, bars.close, bars.volume
    targets = room.open, room.high, room.low, room.close, room.volume
    for column in range(len(sources)):
        source, target = sources[column][start:stop], targets[column][at:]
        for row in range(len(source)):
            target[row] = source[row]


@compiled
def _mark_inside(bars: Bars, session: Session, lag: int, inside: Bools) -> None:
    time, kind = bars.time, bars.kind
    for row in range(len(time)):
        daily = (kind[row] == DAILY) | (kind[row] == LIKELY)
        inside[row] = daily | in_session(time[row], session, lag)


@compiled
def _is_one_files_intraday(bars: Bars) -> bool:
    file, kind, plain = bars.file, bars.kind, True
    for row in range(len(file)):
        plain &= (kind[row] == INTRADAY) & (file[row] == file[0])
    return plain


@compiled
def _cleaned(bars: Bars, session: Session, rules: Rules, day: Day) -> Bars:
    """The valid bars of the shortest length, one for each stamp."""
    bars = without_daily(without_invalid(bars, day), session, rules.lag, day)
    count = len(bars.time)
    if count > 1 and bars.kind[0] != DAILY:
        bars = without_sums(without_longer_files(bars), rules.lag)
        day.spans = count - len(bars.time)
    return one_per_stamp(bars, day)


@compiled
def _describe_stamps(bars: Bars, session: Session, lag: int, day: Day) -> None:
    size, kind = len(bars.time), bars.kind[0]
    # Older history in a table of minutes is often one bar a day, stamped at the close.
    at_the_close = size == 1 and bars.time[0] == session.close and bars.high[0] > bars.low[0]
    day.daily = kind == DAILY or at_the_close
    day.lone = kind == UNSURE and size == 1 and not at_the_close
    lag = 0 if day.daily else lag
    day.earliest, day.latest = bars.time[0] + lag, bars.time[-1] + lag


@compiled
def _all_in_session(time: Ints, session: Session, lag: int) -> bool:
    within = 0
    for row in range(len(time)):
        within += in_session(time[row], session, lag)
    return within == len(time)


@compiled
def _within_hours(bars: Bars, session: Session, rules: Rules, day: Day) -> Bars:
    """The bars that count, after noting what the others say of the hours."""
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
    return bars if day.lone else kept(bars, counts)  # `retention` may yet find it to be daily
