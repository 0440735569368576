"""Do these hours fit the trading? A run and `inspect` both ask here.

A day's *profile* is its activity by quarter hours: the volume, or the bars' ranges where there is
none. The *score* of some hours is the cosine between that profile and one that is even within the
hours and zero outside. It is 1 for a perfect fit. A busy quarter hour outside the hours lowers it
as much as an idle one inside, and a quarter hour at half the usual activity makes no difference.

`inspect` takes the settings with the best score. A run reports the days on which the same hours,
moved, would score FAR_BETTER.
"""

import math

import numpy as np

from levpanel.arrays import Floats, Ints
from levpanel.clock import DAY, HOUR, MINUTE
from levpanel.compiled import compiled
from levpanel.daily.records import Bars, Session, traded

QUARTER = 15 * MINUTE
QUARTERS = DAY // QUARTER
BUSIEST = 2 * HOUR
"""Activity is capped at the level that a day keeps up for so long, which no auction does."""
FAR_BETTER = 0.08
"""The gain in score that shows wrong hours. In New York, half an hour's error gives that much."""

MARKS_END, MARKS_START = 1, -1
"""The values of `label_hint`, besides 0."""


@compiled
def bar_activity(bars: Bars) -> Floats:
    """Each bar's volume, or its range if no bar of the day has any volume."""
    activity, total = np.zeros(len(bars.time)), 0.0
    for row in range(len(activity)):
        activity[row] = traded(bars.volume[row])
        total += activity[row]
    if total == 0:
        for row in range(len(activity)):
            activity[row] = bars.high[row] - bars.low[row]
    return activity


@compiled
def day_profile(time: Ints, activity: Floats, opening: int, bar_length: int) -> Floats:
    """One day's capped activity by quarter hours since `opening`, as a vector of length 1.

    The quarter hours before the open come last. A long bar counts wholly at its `time`, because
    that is where the hours keep it or leave it out.
    """
    profile = np.zeros(QUARTERS)
    for row in range(len(time)):
        profile[(time[row] - opening) // QUARTER % QUARTERS] += activity[row]
    cap = _largest(profile, max(BUSIEST // max(bar_length, QUARTER), 1))
    squares = 0.0
    for quarter in range(QUARTERS):
        profile[quarter] = min(profile[quarter], cap)
        squares += profile[quarter] ** 2
    for quarter in range(QUARTERS):
        profile[quarter] /= math.sqrt(squares) if squares else 1.0
    return profile


@compiled
def _largest(values: Floats, rank: int) -> float:
    """The `rank`-th largest of the positive values, or the least of them if they are fewer."""
    ceiling, passed = np.inf, 0
    while passed < rank:
        largest = 0.0
        for value in values:
            if largest < value < ceiling:
                largest = value
        if largest == 0:
            break
        for value in values:
            passed += value == largest
        ceiling = largest
    return ceiling


@compiled
def hours_score(profile: Floats, session: Session, bar_length: int, shift: int) -> float:
    """The score of the session's hours, if they are moved `shift` quarter hours later.

    The quarter hour after the close counts if that raises the score, as a closing auction does.
    """
    held, quarters = _held(profile, session, shift)
    per_bar = max(bar_length / QUARTER, 1.0)
    score = held / math.sqrt(quarters / per_bar)
    after_close = -((session.open - session.close) // QUARTER)
    if bar_length > QUARTER or after_close >= QUARTERS:
        return score
    auction = profile[(after_close + shift) % QUARTERS]
    return float(max(score, (held + auction) / math.sqrt(quarters + 1)))


@compiled
def _held(profile: Floats, session: Session, shift: int) -> tuple[float, int]:
    """The sum of the profile over the moved hours, and their number of quarter hours."""
    held, quarters = 0.0, 0
    for quarter in range(QUARTERS):
        start = session.open + quarter * QUARTER
        if start >= session.close:
            break
        if not session.pause <= start < session.resumption:
            held += profile[(quarter + shift) % QUARTERS]
            quarters += 1
    return held, max(quarters, 1)


@compiled
def session_shift(profile: Floats, session: Session, bar_length: int) -> tuple[int, float]:
    """The move of the hours, in minutes, that scores best, or 0 unless it scores FAR_BETTER.

    The second result is the share of the profile that the best hours hold. They move by half
    hours, as time zones differ, and the smallest of equally good moves wins.
    """
    unmoved = hours_score(profile, session, bar_length, 0)
    best, best_score = 0, unmoved
    for distance in range(2, QUARTERS // 2 + 1, 2):
        for shift in (distance, -distance):
            score = hours_score(profile, session, bar_length, shift)
            if score > best_score + 1e-9:
                best, best_score = shift, score
    total = 0.0
    for level in profile:
        total += level
    share = _held(profile, session, best)[0] / total if total else np.nan
    return (best * QUARTER // MINUTE if best_score - unmoved > FAR_BETTER else 0), share


@compiled
def label_hint(time: Ints, lag: int, session: Session, bar_length: int) -> int:
    """Which end of its bar a timestamp marks, if the session's first and last ones prove it.

    Timestamps that mark ends run from one bar after the open to the close, and those that mark
    starts from the open to one bar before the close. `lag` is a timestamp less its `time`.
    """
    first = last = -1
    for moment in time:
        timestamp = moment + lag
        if session.open <= timestamp <= session.close:
            first, last = timestamp if first < 0 else first, timestamp
    if first == session.open + bar_length and last == session.close:
        return MARKS_END
    return MARKS_START if first == session.open and last == session.close - bar_length else 0
