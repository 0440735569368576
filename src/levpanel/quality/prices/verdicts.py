"""What each retained day's prices are taken for, once its neighbours are known."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

from levpanel.arrays import Bools, Ints
from levpanel.daily.jumps import FEWEST_MOVES
from levpanel.daily.levels import NEVER_TRADED, SPLIT_MOVE
from levpanel.daily.versions import Levels, Version
from levpanel.quality.prices.history import History
from levpanel.quality.prices.shifts import (
    are_steps,
    disagreeing_joins,
    is_step_within,
    leaps_within_bars,
    likely_ratio,
)
from levpanel.quality.prices.spikes import (
    LEAST_MOVE,
    NIGHT_RANGES,
    find_excursions,
    find_strays,
    is_in_calm,
)
from levpanel.quality.prices.splits import DOUBTFUL_MOVE
from levpanel.quality.retention import LEAST_COVER

LEAST_DOUBT = 0.02
"""A smaller leap that lasts is not reported. A thin stock makes such leaps by right."""
_JUMPY = 4

Kind = Literal[
    "bad_price", "bad_day", "level_change", "split", "sources_disagree", "doubtful_price"
]


@dataclass(frozen=True)
class Verdict:
    """A log distance or move on a day, and what it is taken for."""

    kind: Kind
    day: int
    size: float
    time: int | None = None
    count: int = 1


@dataclass
class Verdicts:
    """Days are numbered by their place among the retained ones."""

    found: list[Verdict] = field(default_factory=list)
    versions: dict[int, Version] = field(default_factory=dict)  # that stand in for stored days

    def days(self, *kinds: Kind) -> list[int]:
        return sorted({verdict.day for verdict in self.found if verdict.kind in kinds})


def verdicts_on(days: pl.DataFrame, factors: pl.Series) -> Verdicts:
    """`days` are retained, and sorted by symbol and date. `factors` adjust for listed splits."""
    return _Trial(days, factors).run() if days.height else Verdicts()


class _Trial:
    """Each stage sees the days as the earlier stages have left them."""

    def __init__(self, days: pl.DataFrame, factors: pl.Series) -> None:
        self.days, self.factors, self.verdicts = days, factors, Verdicts()
        self.history = History.of(days, factors)
        stored = days.select("levels").with_row_index().drop_nulls()
        self.levels = {day: Levels.from_text(text) for day, text in stored.iter_rows()}
        every = np.arange(days.height)
        self.joined = self.history.follows(every - 1, every) & (every > 0)

    def run(self) -> Verdicts:
        for day, levels in self.levels.items():
            if levels.whole:
                self.history.take(day, levels.whole.values, self.factors[day])
        for day, size in disagreeing_joins(self.history, self.joined, self.days).items():
            self.verdicts.found.append(Verdict("sources_disagree", day, size))
            self.joined[day] = False
        self.joined &= ~self._spoilt_by_splits()
        self.verdicts.found += list(self._excursions())
        self.verdicts.found += list(self._whole_days())
        self.verdicts.found += list(self._nights())
        return self.verdicts

    def _spoilt_by_splits(self) -> Bools:
        """The days whose move a listed split enlarges. The list is then in doubt, not the price."""
        move = self.history.close - np.roll(self.history.close, 1)
        factors = np.log(self.factors.to_numpy())
        raw = move + factors - np.roll(factors, 1)
        return np.asarray(np.abs(move) > np.abs(raw) + DOUBTFUL_MOVE)

    def _excursions(self) -> Iterator[Verdict]:
        found = find_excursions(self.history, self.joined, self.levels)
        for leap in found.traded:
            yield Verdict("doubtful_price", leap.day, leap.size)
        for (day, _), size in found.wrong.items():
            if day not in self.levels:
                yield Verdict("bad_day", day, size)
        for day, levels in self.levels.items():
            wrong = [found.wrong.get((day, level)) for level in range(len(levels.leaps) + 1)]
            if right := [level for level, size in enumerate(wrong) if size is None]:
                yield from self._version(day, levels, right)
            else:
                yield Verdict("bad_day", day, wrong[0] or 0.0)

    def _version(self, day: int, levels: Levels, right: list[int]) -> Iterator[Verdict]:
        """Choose the version of a leaping day that has its `right` levels."""
        first, last = right[0], right[-1]
        if last - first >= len(right):  # it leaves a level and comes back there
            last = first
        lasting = levels.leaps[first:last]
        steps = [leap for leap in lasting if is_step_within(self.history, day, leap)]
        for leap in steps:
            yield Verdict("level_change", day, leap.size, leap.time)
        for leap in [*([] if steps else lasting), *filter(None, [levels.doubt])]:
            least = LEAST_MOVE if leap.traded else LEAST_DOUBT
            if leap is levels.doubt or abs(leap.size) > least:
                yield Verdict("doubtful_price", day, leap.size, leap.time)

        version = levels.version(first, last, spliced=bool(steps))
        worst = version.worst if version else None
        if version and self._spans_enough(day, version):
            self.history.take(day, version.values, self.factors[day])
            self.verdicts.versions[day] = version
            if worst:
                lost = self.days[day, "bars"] - version.values["bars"]
                yield Verdict("bad_price", day, worst.size, worst.time, lost)
        elif worst := worst or next(iter(levels.leaps[max(first - 1, 0) :]), None):
            yield Verdict("bad_day", day, worst.size, worst.time)
        else:  # every bar strays
            yield Verdict("bad_day", day, self.history.farthest(day))

    def _spans_enough(self, day: int, version: Version) -> bool:
        cover, span, length = (self.days[day, name] for name in ("cover", "span", "bar_length"))
        left = (version.values["span"] + length) / (span + length)
        return cover is None or bool(cover * left >= LEAST_COVER)

    def _whole_days(self) -> Iterator[Verdict]:
        """Judge what a day's bars could not, being too few, mostly wrong, or never searched."""
        thin = (self.days["active"] < FEWEST_MOVES) | (self.days["bars"] < FEWEST_MOVES)
        few = (thin | self.days["is_daily"]).fill_null(False).to_numpy()
        unsearched = self.days["repeats"].is_null().to_numpy()
        undecided = self._standing()
        undecided[self.verdicts.days("doubtful_price", "level_change")] = False
        for verdict in self._strays(np.flatnonzero(undecided), few):
            undecided[verdict.day] = False
            yield verdict
        days = np.flatnonzero(undecided & (few | unsearched))
        for day, size, is_step in leaps_within_bars(self.history, days):
            undecided[day] = False
            yield Verdict("level_change" if is_step else "doubtful_price", day, size)
            if is_step:
                yield Verdict("bad_day", day, -size)
        yield from self._unsearched(np.flatnonzero(undecided & unsearched))

    def _strays(self, days: Ints, few: Bools) -> list[Verdict]:
        """A far high or low is wrong where nothing shows that the price was traded there."""
        history, found = self.history, []
        strays = find_strays(history, self.joined, days)
        busy = history.is_busy(np.array(list(strays), np.int64), np.zeros(len(strays)))
        for (day, size), is_busy in zip(strays.items(), busy, strict=True):
            if few[day]:  # without a volume, only a large one is beyond doubt
                telling = history.volume[day] > 0 and is_in_calm(history, day, size)
                telling |= abs(size) > SPLIT_MOVE
            else:  # closes that go there and back in n bars have an rv of at least 4 size² / n
                telling = 4 * size**2 > self.days[day, "bars"] * history.rv[day]
                telling &= abs(size) > SPLIT_MOVE
            if (telling and not is_busy) or abs(size) > NEVER_TRADED:
                found.append(Verdict("bad_day", day, size))
            elif few[day] or not is_busy:
                found.append(Verdict("doubtful_price", day, size))
        return found

    def _unsearched(self, days: Ints) -> Iterator[Verdict]:
        """Format 1 kept no leaps. They show as an rv far above medrv, which resists them."""
        leapt = self.history.rv[days] - _JUMPY * self.days["medrv"].gather(days).to_numpy()
        for day in days[leapt > LEAST_MOVE**2].tolist():
            yield Verdict("doubtful_price", day, self.history.farthest(day))

    def _standing(self) -> Bools:
        standing = np.ones(self.days.height, np.bool_)
        standing[self.verdicts.days("bad_day")] = False
        return standing

    def _nights(self) -> Iterator[Verdict]:
        """Judge the moves from each standing day to the next."""
        standing = np.flatnonzero(self._standing())
        before, days = standing[:-1], standing[1:]
        settled = np.zeros(self.days.height, np.int64)
        settled[self.verdicts.days("level_change", "sources_disagree")] = 1
        open_nights = self.history.follows(before, days) & (
            np.diff(settled.cumsum()[standing]) == 0
        )
        moves = self.history.open[days] - self.history.close[before]
        large = open_nights & (np.abs(moves) > LEAST_MOVE)
        days, moves = days[large], moves[large]

        steps = are_steps(self.history, days, moves)
        sudden = np.abs(moves) > NIGHT_RANGES * self.history.usual_range(days)
        quiet = ~self.history.is_eventful(days, moves)
        doubted = set(self.verdicts.days("doubtful_price"))
        for at in np.flatnonzero(steps | sudden):
            day, size = int(days[at]), float(moves[at])
            if steps[at]:
                yield Verdict("split", day, size)
            elif (quiet[at] or likely_ratio(size)) and day not in doubted:
                yield Verdict("doubtful_price", day, size)
