"""Putting the retained days before the classifier, and saying what its judgement means for each."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from levpanel.arrays import Bools
from levpanel.clock import DAY
from levpanel.daily.days import KEY
from levpanel.daily.jumps import FEWEST_MOVES, DayBars, Move
from levpanel.quality.prices.classifier import (
    WAY_BACK_RANGES,
    Jump,
    classify,
    daily_jumps,
    daily_wicks,
)
from levpanel.quality.prices.evidence import DailyPrices
from levpanel.quality.prices.format_2 import StoredLevels
from levpanel.quality.prices.mending import Mended, mend
from levpanel.quality.prices.splits import DOUBTFUL_MOVE, later_splits, vouched_for
from levpanel.quality.retention import LEAST_COVER
from levpanel.read.parse.columns import PRICES

DISAGREEMENT = 0.01
"""Daily and intraday bars that differ by more are adjusted differently. Rounding does far less."""

Kind = Literal[
    "bad_price", "bad_day", "stray_high", "stray_low", "level_change", "suspected_split",
    "sources_disagree", "doubtful_price",
]  # fmt: skip
_SIDES: dict[Kind, int] = {"stray_high": 1, "stray_low": -1}
_c = pl.col


class Verdict(NamedTuple):
    """A log distance or move on a day, what it is taken for, and the `count` of bars concerned."""

    kind: Kind
    day: int
    size: float
    time: int | None = None
    count: int = 1  # type: ignore[assignment]
    proved: bool = True


class Verdicts:
    """The verdicts on retained days, which are known by their row.

    Attributes:
        found: Every verdict.
        mended: What is left of each day that has lost or changed some prices.
        bad: The days of which too little is right.
        new_levels: The days that open in another unit than the day before has closed in.
    """

    def __init__(
        self, days: pl.DataFrame, splits: pl.DataFrame | None, market: pl.DataFrame
    ) -> None:
        self.found: list[Verdict] = []
        self.mended: dict[int, Mended] = {}
        self.bad: set[int] = set()
        self.new_levels = set(days["new_level"].arg_true())
        self._days, self._factors = days, later_splits(days, splits)
        self._in_question = ~vouched_for(days, splits)
        self._suspects = self._suspect_days()
        if days.height:
            self._prices = DailyPrices.of(self._as_far_as_known(), self._factors, market)
            self._judge()

    def _judge(self) -> None:
        one_bar = np.flatnonzero(self._judged_as_one_bar())
        within = {day: suspect.jumps() for day, suspect in self._suspects.items()}
        within |= daily_jumps(self._prices, one_bar)
        judged = self._in_question & ~self._join_sources() & ~self._enlarged_by_a_split()
        judgement = classify(self._prices, within, judged)

        wrong, shifts = self._by_day(judgement.wrong), defaultdict(list)
        for jump in judgement.shifts:
            if jump.point:
                shifts[jump.day].append(jump)
            else:
                self._note("suspected_split", jump)
                self.new_levels.add(jump.day)
        for jump in judgement.doubts:
            self._note("doubtful_price", jump)
        for day in sorted({*self._suspects, *wrong, *shifts}):
            self._mend(day, wrong[day], shifts[day])
        self._cut_back_daily_wicks()

    def _suspect_days(self) -> dict[int, DayBars | StoredLevels]:
        suspects: dict[int, DayBars | StoredLevels] = {}
        for column, parse in (("levels", StoredLevels), ("suspect_bars", DayBars.from_text)):
            texts = (
                self._days.select(column).with_row_index().filter(self._in_question).drop_nulls()
            )
            suspects |= {day: parse(text) for day, text in texts.iter_rows()}
        return suspects

    def _as_far_as_known(self) -> pl.DataFrame:
        """The days' prices. Those that format 2 stored are taken less their known wrong bars."""
        days = self._days.select(*KEY, *PRICES, "volume", "new_level")
        for day, suspect in self._suspects.items():
            if isinstance(suspect, StoredLevels) and (whole := suspect.mend([], {})):
                for name in PRICES:
                    days[day, name] = whole.values[name]
        return days

    def _judged_as_one_bar(self) -> Bools:
        """Daily bars, days with few bars, and those that format 1 stored without searching them."""
        few = pl.min_horizontal("bars", "active") <= FEWEST_MOVES
        one_bar = self._days.select(_c("is_daily") | few | _c("repeats").is_null()).to_series()
        result: Bools = one_bar.to_numpy() & self._in_question
        result[list(self._suspects)] = False
        return result

    def _join_sources(self) -> Bools:
        """Mark the days at which daily and intraday bars meet, and lie at different levels.

        The intraday day tells, if it has a daily bar too. Otherwise the overnight move must.
        """
        prices, is_daily = self._prices, self._days["is_daily"].to_numpy()
        joins = np.flatnonzero(
            prices.joined & self._in_question & (is_daily != np.roll(is_daily, 1))
        )
        intraday = np.where(is_daily[joins], joins - 1, joins)
        seen = np.log(self._days["daily_ratio"].gather(intraday).to_numpy())
        move = prices.overnight[joins] * np.where(is_daily[joins], 1, -1)
        guessed = np.where(np.abs(move) > WAY_BACK_RANGES * prices.usual_range(joins), move, 0)
        disagree = np.zeros(len(is_daily), np.bool_)
        for day, size in zip(joins.tolist(), np.where(np.isnan(seen), guessed, seen), strict=True):
            if abs(size) > DISAGREEMENT:
                self.found.append(Verdict("sources_disagree", day, float(size)))
                self.new_levels.add(day)
                disagree[day] = True
        return disagree

    def _enlarged_by_a_split(self) -> Bools:
        """Mark the days whose move a listed split enlarges. The list is in doubt, not the price."""
        move = self._prices.close - np.roll(self._prices.close, 1)
        factors = np.log(self._factors.to_numpy())
        raw = move + factors - np.roll(factors, 1)
        enlarged: Bools = self._prices.joined & (np.abs(move) > np.abs(raw) + DOUBTFUL_MOVE)
        self.new_levels.update(np.flatnonzero(enlarged).tolist())
        return enlarged

    def _by_day(self, pairs: list[tuple[Jump, Jump]]) -> dict[int, list[tuple[range, Jump]]]:
        """Each day's wrong points, with the jump that led there. The user's word goes first."""
        wrong, end = defaultdict(list), 1 << 30
        for out, back in pairs:
            for day in range(out.day, back.day + 1):
                start = out.point if day == out.day else 0
                points = range(start, back.point if day == back.day else end)
                if points and self._in_question[day]:
                    wrong[day].append((points, out))
        return wrong

    def _mend(self, day: int, wrong: list[tuple[range, Jump]], shifts: list[Jump]) -> None:
        suspect, bars = self._suspects.get(day), self._days[day, "bars"]
        points, sizes = [points for points, _ in wrong], {jump.point: jump.size for jump in shifts}
        if suspect is None and self._days[day, "is_daily"]:
            prices = self._days[day].select(PRICES).to_numpy()
            volume = self._days["volume"][day : day + 1].to_numpy()
            suspect = DayBars(np.zeros(1, np.int64), prices, volume, DAY)
        if isinstance(suspect, DayBars):
            mended = mend(suspect, points, sizes)
        else:
            mended = suspect.mend(points, sizes) if suspect else None
        for jump in shifts:
            self._note("level_change", jump)
        if shifts:
            self.new_levels.add(day + 1 if mended and not mended.keeps_last_level else day)

        size, time = self._farthest(day, [out for _, out in wrong] or shifts)
        lost = bars - int(mended.values["bars"] or 0) if mended else bars
        if mended is None or (self._days[day, "cover"] or 1) * (1 - lost / bars) < LEAST_COVER:
            self.found.append(Verdict("bad_day", day, size, time))
            self.bad.add(day)
            return
        if lost or wrong:
            self.found.append(Verdict("bad_price", day, size, time, max(lost, 1)))
        self._note_wicks(day, [(time + 1, wick) for time, wick in mended.wicks])
        if lost or wrong or shifts or any(wick.is_unexplained for _, wick in mended.wicks):
            self.mended[day] = mended

    def _note_wicks(self, day: int, wicks: Sequence[tuple[int | None, Move]]) -> None:
        """One verdict for the day's highs and one for its lows, each on the farthest."""
        for kind, sign in _SIDES.items():
            if side := [(time, wick) for time, wick in wicks if sign * wick.size > 0]:
                time, wick = max(side, key=lambda at: (at[1].is_unexplained, abs(at[1].size)))
                self.found.append(
                    Verdict(kind, day, wick.size, time, len(side), wick.is_unexplained)
                )

    def _farthest(self, day: int, jumps: list[Jump]) -> tuple[float, int | None]:
        """The size of the largest of these jumps, and its time if it lies within this day."""
        suspect = self._suspects.get(day)
        if not jumps:
            worst = suspect.worst() if isinstance(suspect, StoredLevels) else None
            return worst or (0.0, None)
        jump = max(jumps, key=lambda jump: abs(jump.size))
        return jump.size, self._time_of(jump) if jump.day == day else None

    def _cut_back_daily_wicks(self) -> None:
        """Judge the highs and lows of the days without stored bars, which leave and come back too.

        Closes that go as far and back in n bars have an rv of at least 4 size² / n. An intraday day
        with less has wrong highs or lows on too many bars for any one of them to stand out.
        """
        is_left = self._in_question.copy()
        is_left[[*self._suspects, *self.mended, *self.bad]] = False
        for day, wick in daily_wicks(self._prices, np.flatnonzero(is_left)):
            row = self._days.row(day, named=True)
            if not row["is_daily"] and 4 * wick.size**2 < row["bars"] * (row["rv"] or 0):
                continue
            self._note_wicks(day, [(None, wick)])
            if wick.is_unexplained:
                name, extreme = ("high", max) if wick.size > 0 else ("low", min)
                values = self.mended.setdefault(day, Mended({})).values
                values[name] = extreme(row["open"], row["close"])

    def _note(self, kind: Kind, jump: Jump) -> None:
        self.found.append(
            Verdict(kind, jump.day, jump.size, self._time_of(jump), 1, kind != "doubtful_price")
        )

    def _time_of(self, jump: Jump) -> int | None:
        suspect = self._suspects.get(jump.day)
        if suspect is None or not jump.point:
            return None
        if isinstance(suspect, StoredLevels):
            return suspect.time_of(jump.point - 1)
        return int(suspect.time[jump.point - 1]) + 1  # an end label lies a millisecond later
