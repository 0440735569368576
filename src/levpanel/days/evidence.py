"""What one day's bars say about themselves: their length, stray prices, and a wrong clock."""

from levpanel.arrays import Floats, Ints
from levpanel.compiled import compiled

_QUARTER = 900_000
_QUARTERS = 96
STRAY_RANGES = 25
STRAY_SHARE = 0.01


@compiled
def bar_length(time: Ints, work: Ints) -> tuple[int, int]:
    """The commonest gap between bars, to the second, and how often it occurs. Ties go to less."""
    gaps = work[: max(len(time) - 1, 0)]
    for i in range(len(gaps)):
        gaps[i] = (time[i + 1] - time[i] + 500) // 1000
    best = best_count = 0
    left, floor = len(gaps), -1
    while left > best_count:  # through the distinct gaps from the least: one round on most days
        least = 1 << 40
        for i in range(len(gaps)):
            least = min(least, gaps[i] if gaps[i] > floor else 1 << 40)
        count = 0
        for i in range(len(gaps)):
            count += gaps[i] == least
        if count > best_count:
            best, best_count = least, count
        left, floor = left - count, least
    return best * 1000, best_count


@compiled
def spans(clock: Ints, closes: Floats, rows: Ints, before: int, at: int, after: int) -> bool:
    """Whether the bar `rows[at]` is a longer one, laid over the short bars that follow it.

    The three places are successive stamps with conflicting bars. Long bars conflict at even
    intervals, and each closes as the last short bar before the next does.
    """
    if before < 0 or after - at < 2:
        return False
    even = clock[rows[after]] - clock[rows[at]] == clock[rows[at]] - clock[rows[before]]
    return bool(even and closes[rows[at]] == closes[rows[after - 1]])


@compiled
def is_stray(price: float, at: int, closes: Floats, ranges: float) -> bool:
    """Whether bar `at`'s high or low lies far from the closes before and after that bar.

    Its own close is no witness, since a bad print can be that too. Far is both STRAY_SHARE of the
    price and STRAY_RANGES times the other bars' mean range, of which `ranges` is the sum. The first
    bar is exempt: an opening's range is often that wide.
    """
    last = len(closes) - 1
    if at == 0 or last < 9:
        return False
    distance = min(abs(price - closes[at - 1]), abs(price - closes[min(at + 1, last)]))
    return bool(distance > max(STRAY_SHARE * closes[at - 1], STRAY_RANGES * ranges / last))


@compiled
def add_activity(profile: Floats, since_open: int, volume: float, span: float) -> None:
    """Add a bar's volume and range to its quarter of an hour, counted round the clock."""
    quarter = (since_open // _QUARTER) % _QUARTERS
    profile[0, quarter] += volume if volume > 0 else 0.0
    profile[1, quarter] += span


@compiled
def session_shift(profile: Floats, length: int) -> tuple[int, float]:
    """By how many minutes the session would have to move to hold the day's activity.

    Also the share that it would then hold. Activity is volume, or the bars' ranges where there is
    none. The session gets a further quarter of an hour, for a closing auction. A move that gains
    less than a tenth of the day's activity counts as none.
    """
    total = 0.0
    for quarter in range(_QUARTERS):
        total += profile[0, quarter]
    activity = profile[0 if total > 0 else 1]
    total = 0.0
    for quarter in range(_QUARTERS):
        total += activity[quarter]
    best, unmoved, most = 0, 0.0, 0.0
    for turn in range(_QUARTERS // 2):
        shift = 2 * ((turn + 1) // 2) * (1 if turn % 2 else -1)  # 0, 2, −2, 4, … quarters
        held = 0.0
        for quarter in range(min(length // _QUARTER + 1, _QUARTERS)):
            held += activity[(quarter + shift) % _QUARTERS]
        if turn == 0:
            unmoved = held
        if held > most * (1 + 1e-9):
            best, most = shift, held
    return (15 * best if most - unmoved > total / 10 else 0), most / total
