"""How long is a bar? This module alone decides, where a day's bars are together.

1. A bar whose timestamp is a date is daily.
2. Other bars are as long as the usual gap between their file's timestamps on that day.
3. A bar that stands apart is daily if it is about as large as the rest of the day together.
4. Where a day has bars of several lengths, the shortest count. `layers` finds the longer intraday
   bars.
5. A day's only bar is `lone` if it may be a daily one. Its symbol's other days then decide, in
   `with_lengths`, because one day cannot tell a daily bar from a thin stock's only trade.
"""

import math

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Ints
from levpanel.clock import DAY, MINUTE, SECOND
from levpanel.compiled import compiled
from levpanel.daily.hours import AUCTION_WINDOW, in_session
from levpanel.daily.layers import (
    FEWEST_BARS,
    FEWEST_SUMMED,
    SAME_TRADING,
    Total,
    total_of,
    without_longer_files,
    without_sums,
)
from levpanel.daily.records import Bars, Day, Rules, Session, kept, traded
from levpanel.read.dates import FEWEST_DATES, MOSTLY, QUIET_NIGHT

_NEARLY = 0.1
"""The share of a daily bar's range by which an official price may differ from the nearest trade."""
_MANY_BARS = 20
"""A bar at midnight is not one of this many intraday bars, if they begin hours later."""
_QUARTER = 15 * MINUTE
_EVEN = 0.8
"""The share of a day's gaps that are one bar long, where its bars are evenly spaced."""
_FEWEST_EVEN_DAYS = 5

_c = pl.col
_TIMESTAMPS = _c("bars") + _c("outside")


@compiled
def bar_length(time: Ints) -> tuple[int, int]:
    """The length of bars with these sorted timestamps, and how many of their gaps are that long.

    The length is the commonest gap, to the second, if more than half the gaps have it. Otherwise
    trading is thin, and it is the greatest common divisor of the gaps. One timestamp gives 0.
    """
    later, alike = time[1:], 0
    for row in range(len(later)):
        alike += later[row] - time[row] == later[0] - time[0]
    if 0 < alike == len(later) and _gap(time, 1):  # as on nearly all days
        return _gap(time, 1) * SECOND, alike

    commonest, votes, divisor = 0, 0, 0  # Boyer and Moore's vote, which a majority always wins
    for row in range(1, len(time)):
        gap = _gap(time, row)
        divisor = math.gcd(divisor, gap)
        if gap:
            commonest = commonest if votes else gap
            votes += 1 if gap == commonest else -1
    gaps = as_commonest = as_divisor = 0
    for row in range(1, len(time)):
        gap = _gap(time, row)
        gaps += gap > 0
        as_commonest += 0 < gap == commonest
        as_divisor += 0 < gap == divisor
    if 2 * as_commonest > gaps:
        return commonest * SECOND, as_commonest
    return divisor * SECOND, as_divisor


@compiled
def _gap(time: Ints, row: int) -> int:
    return int((time[row] - time[row - 1] + SECOND // 2) // SECOND)


@compiled
def is_plainly_intraday(bars: Bars) -> bool:
    """Whether a day's bars are one file's and none of them can be daily, as on nearly all days."""
    file, length, last = bars.file, bars.length, len(bars.time) - 1
    plain = last > 1 and not (bars.time[0] == 0 and bars.time[1] >= QUIET_NIGHT)
    for row in range(len(file)):
        plain &= (length[row] != DAY) & (file[row] == file[0])
    if plain and last >= FEWEST_SUMMED:
        for at, start, end in ((0, 1, last), (last, 0, last - 1)):
            slack = _NEARLY * (bars.high[at] - bars.low[at])
            opens, closes = bars.open[at] - bars.open[start], bars.close[at] - bars.close[end]
            sums_up = max(abs(opens), abs(closes)) < slack
            for row in range(last + 1 if sums_up else 0):
                sums_up &= bars.low[at] - slack < bars.close[row] < bars.high[at] + slack
            plain &= not sums_up
    return plain


@compiled
def set_lengths(bars: Bars) -> None:
    """Give each bar that has a time of day the length of its file's bars on this day."""
    size = len(bars.time)
    if size < 2:
        return
    bars_left, time = np.zeros(size, np.bool_), np.zeros(size, np.int64)
    for row in range(size):
        bars_left[row] = bars.length[row] != DAY
    for start in range(size):
        if not bars_left[start]:
            continue
        count = 0
        for row in range(start, size):
            if bars_left[row] and bars.file[row] == bars.file[start]:
                time[count], count = bars.time[row], count + 1
        length = bar_length(time[:count])[0]
        for row in range(start, size):
            if bars_left[row] and bars.file[row] == bars.file[start]:
                bars.length[row], bars_left[row] = length, False


@compiled
def may_be_daily(time: int, session: Session, rules: Rules) -> bool:
    """Whether vendors give daily bars this time of day, unless the user has stated a length.

    They use midnight, 23:59, any time within the hours, and the quarter hours from just before the
    open. A bar at 04:10 is a print.
    """
    timestamp = time + rules.lag
    is_round = timestamp % _QUARTER == 0 and timestamp >= session.open - AUCTION_WINDOW
    in_hours = session.open <= timestamp <= session.close
    return not rules.bar_length and (time == 0 or timestamp >= DAY - MINUTE or in_hours or is_round)


@compiled
def shortest_bars(bars: Bars, session: Session, rules: Rules, day: Day) -> Bars:
    """The valid bars of a day that have the shortest length.

    Daily bars yield to intraday ones that have two timestamps or more, and some within the hours.
    """
    size = len(bars.time)
    if size < 2:  # as on every day of a daily archive
        return bars
    daily, intraday, in_hours = np.zeros((3, size), np.bool_)
    if not rules.bar_length:
        _mark_daily(bars, session, rules, daily)
    for row in range(size):
        daily[row] |= bars.length[row] == DAY
        intraday[row] = not daily[row]
        in_hours[row] = intraday[row] and in_session(bars.time[row], session, rules.lag)
    whole_day, rest = total_of(bars, daily), total_of(bars, intraday)
    trading = total_of(bars, in_hours)

    if whole_day.timestamps and not (rest.timestamps > 1 and trading.timestamps):
        # A further bar with more volume is the daily bar's later version, as in Yahoo's last row.
        is_revised = rest.timestamps == 1 and rest.volume > whole_day.volume > 0
        is_revised = is_revised and may_be_daily(rest.last, session, rules)
        bars.length[:] = DAY
        return bars if is_revised else kept(bars, daily)
    if whole_day.timestamps:
        day.daily_ratio = _daily_ratio(whole_day, trading)
        bars = kept(bars, intraday)
    if rest.timestamps == 2 and _is_one_bar_twice(bars, session, rules):
        bars.time[:] = rest.first
    elif rest.timestamps > 1:
        count = len(bars.time)
        bars = without_sums(without_longer_files(bars), rules.lag)
        day.spans = count - len(bars.time)
    return bars


@compiled
def _mark_daily(bars: Bars, session: Session, rules: Rules, daily: Bools) -> None:
    """Mark the bars that stand apart, and are about as large as the rest of the day together.

    A bar stands apart if it is its file's only one, if it lies at midnight hours before the rest,
    or if it is the first or the last and has the prices of the rest. Size alone would not do, as
    a true bar can hold most of a day's trading.
    """
    time, others = bars.time, np.zeros(len(daily), np.bool_)
    rest, rest_of, is_covered = total_of(bars, others), -1, False
    alone = 0
    for length in bars.length:
        alone += length == 0
    # A few such bars may all be daily ones, from different sources. Many are the day itself.
    least_length = 1 if 4 * alone <= len(time) else 0
    for at in range(len(time)):
        is_alone = bars.length[at] == 0 and may_be_daily(time[at], session, rules)
        if bars.length[at] == DAY or not (is_alone or time[at] in (time[0], time[-1])):
            continue
        if time[at] != rest_of:
            rest_of, is_covered = time[at], False
            for row in range(len(time)):
                others[row] = time[row] != time[at] and least_length <= bars.length[row] < DAY
                is_covered |= time[row] == time[at] and 0 < bars.length[row] < DAY
            rest = total_of(bars, others)
        if rest.timestamps < FEWEST_BARS:
            continue

        spacing = (rest.last - rest.first) / (rest.timestamps - 1)
        at_night = time[at] == 0 and rest.first >= QUIET_NIGHT and rest.first > 2 * spacing
        sums_up = rest.timestamps >= FEWEST_SUMMED and _has_the_prices_of(bars, at, rest, 1.0)
        range_share = (bars.high[at] / bars.low[at] - 1) / (rest.high / rest.low - 1)
        volume = traded(bars.volume[at])
        is_large = range_share >= SAME_TRADING
        if volume > 0 and rest.volume > 0:
            # Volumes can be in other units. A bar whose time another file covers is no loss.
            is_large = is_large and is_alone and is_covered
            is_large = is_large or (volume >= SAME_TRADING * rest.volume and range_share >= 0.5)
        daily[at] = is_large and (is_alone or at_night or sums_up)
        daily[at] |= at_night and rest.timestamps >= _MANY_BARS


@compiled
def _has_the_prices_of(bars: Bars, at: int, rest: Total, scale: float) -> bool:
    """Whether a bar's prices, times `scale`, nearly open and close with the rest and enclose it."""
    high, low = scale * bars.high[at], scale * bars.low[at]
    ends = max(abs(scale * bars.open[at] - rest.open), abs(scale * bars.close[at] - rest.close))
    return bool(max(ends, rest.high - high, low - rest.low) < _NEARLY * (high - low))


@compiled
def _is_one_bar_twice(bars: Bars, session: Session, rules: Rules) -> bool:
    """Whether a day's two bars have nearly the same prices, as a daily bar's two copies do.

    Copies in different files may be adjusted differently.
    """
    alike = len(bars.time) == 2
    for at in range(2 if alike else 0):
        other = np.zeros(2, np.bool_)
        other[1 - at] = True
        scale = 1.0 if bars.file[0] == bars.file[1] else bars.close[1 - at] / bars.close[at]
        alike &= may_be_daily(bars.time[at], session, rules)
        alike &= _has_the_prices_of(bars, at, total_of(bars, other), scale)
    return alike


@compiled
def _daily_ratio(daily: Total, intraday: Total) -> float:
    """The daily bar's prices over the intraday ones: of high, low and close, the nearest to 1.

    An adjustment moves all three. An auction, a late trade or a wrong print moves one or two.
    """
    nearest = daily.close / intraday.close
    for ratio in (daily.high / intraday.high, daily.low / intraday.low):
        nearest = ratio if abs(ratio - 1) < abs(nearest - 1) else nearest
    return nearest


def with_lengths(days: pl.DataFrame) -> pl.DataFrame:
    """Add `is_daily` to days sorted by symbol and date, and make `bar_length` the usual one."""
    is_daily = _c("daily") == 1
    if days["lone"].sum():
        is_daily = pl.when(_c("lone") == 1).then(_lone_bar_is_daily()).otherwise(is_daily)
    days = days.with_columns(is_daily=is_daily)
    days = days.with_columns(
        bars=pl.when("is_daily").then(_TIMESTAMPS).otherwise("bars"),
        outside=pl.when("is_daily").then(0).otherwise("outside"),
        auction_volume=pl.when(~_c("is_daily")).then("auction_volume"),
    )
    return days.with_columns(bar_length=_usual_bar_length())


def _lone_bar_is_daily() -> pl.Expr:
    """Whether a day's only bar is a daily one, by its symbol's other days.

    At midnight it is. But a midnight right after a day with only intraday bars is that evening's
    last bar, in an archive that is cut by UTC date.

    At another time it is daily if half the symbol's lone bars have a range, unlike single trades,
    and if it is among daily bars: 90% of the symbol's days have one bar, or three in a row do, or
    the days on both sides have a daily bar.
    """
    lone, single = _c("lone") == 1, _TIMESTAMPS == 1
    has_daily = single | _c("daily_ratio").fill_nan(None).is_not_null()
    only_intraday = (_TIMESTAMPS > 1) & ~has_daily
    follows = (_c("symbol") == _c("symbol").shift()) & (_c("date").diff().dt.total_days() == 1)
    after_intraday = (follows & only_intraday.shift()).fill_null(False)
    at_midnight = _c("earliest") <= 1  # an end label counts a millisecond later

    mostly_single = single.filter(_TIMESTAMPS > 0).mean().over("symbol") >= MOSTLY
    in_a_row = pl.len().over("symbol", (_TIMESTAMPS > 1).rle_id()) >= FEWEST_DATES
    between = (has_daily.shift(fill_value=True) & has_daily.shift(-1)).over("symbol")
    has_range = (_c("high") > _c("low")).filter(lone).mean().over("symbol") >= 0.5
    among_daily = has_range & (mostly_single | in_a_row | between.fill_null(False))
    # Formats 1 and 2 gave a lone bar no length, and their files had a say in which bars were lone.
    by_history = pl.when(_c("bar_length") == DAY).then(among_daily).otherwise(mostly_single)
    return (at_midnight & ~after_intraday) | by_history


def _usual_bar_length() -> pl.Expr:
    """The symbol's median intraday length, so that a few bars far apart do not pass for long ones.

    An archive can change its bar length. A day therefore keeps its length where five of the
    symbol's days are evenly spaced at that length.
    """
    length = _c("bar_length")
    is_known = length.is_between(0, DAY, closed="none")
    in_session, any_day = (
        length.filter(is_known, _c("bars") >= least).quantile(0.5, "lower").over("symbol")
        for least in (2, 0)
    )
    usual = pl.coalesce(in_session, any_day, MINUTE).cast(pl.Int32)
    even = is_known & (_c("bars") > 3) & (_c("even_gaps") >= _EVEN * (_c("bars") - 1))
    trusted = even & (even.sum().over("symbol", "bar_length") >= _FEWEST_EVEN_DAYS)
    return pl.when(trusted).then(length).otherwise(usual)
