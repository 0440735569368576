"""Random evenings against a plain model of what may happen to a stored day.

LEVPANEL_EVENINGS=5000 plays that many sequences, and LEVPANEL_EVENINGS_SEED chooses others.
"""

import os
import shutil
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import polars as pl
import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from polars.testing import assert_frame_equal

from levpanel.daily.days import DayTables
from levpanel.daily.files import Provenance
from levpanel.executor import Direct, Workers
from levpanel.ledger.decision import MOST_DELETED, RELEASES
from levpanel.ledger.ingest import Ingest
from levpanel.ledger.pruning import Pruning
from levpanel.market.sessions import market_of
from levpanel.read.sources.listing import list_archives
from levpanel.settings import ReadOptions

from archives import PRICES, make_bars, weekdays

DATES, BARS = weekdays(12), 20
RIGHT = {"hours": "09:30-09:50"}
MISTYPED = [
    {"symbol": "AAA"},
    {"hours": "09:30-09:45"},
    {"columns": {"high": "low", "low": "high"}},
]
NAMES = ["AAA.parquet", "old/AAA.parquet", "BBB.parquet", "old/today.parquet", "today.parquet"]


@dataclass(frozen=True)
class Day:
    """What a file has of one day: the bars `start` to `stop` of some revision of it."""

    symbol: str
    date: int
    revision: int = 0
    start: int = 0
    stop: int = BARS
    zeroed: bool = False
    bars_of: str = ""  # the symbol that they had before a correction
    level: float = 1  # the factor by which a rewrite has adjusted its prices

    @property
    def key(self):
        return self.symbol, DATES[self.date]

    @property
    def is_whole(self):
        return (self.start, self.stop, self.zeroed) == (0, BARS, False)

    @cache  # noqa: B019
    def rows(self):
        bars = make_bars(self.bars_of or self.symbol, [DATES[self.date]], BARS, seed=self.date)
        changes = pl.col("volume") + self.revision, pl.col(PRICES) * (not self.zeroed) * self.level
        return bars.with_columns(*changes, symbol=pl.lit(self.symbol))[self.start : self.stop]


class Evenings(RuleBasedStateMachine):
    """Each rule changes the archive or the store, and most are followed by a run."""

    @initialize(buckets=st.sampled_from([1, 1, 1, 4]))
    def start(self, buckets):
        self.buckets = buckets
        self.home = Path(tempfile.mkdtemp())
        self.archive = self.home / "bars"
        (self.home / "disk").mkdir()
        self.archive.mkdir()
        (self.archive / "old").symlink_to(self.home / "disk")
        self.files, self.revisions, self.away = {}, {}, False
        # A snapshot: the ledger, and each file's days and settings when it was last read.
        self.snapshots = [(DayTables.empty(), {})]
        self.put("AAA.parquet", self.stretch("AAA.parquet", 0, 5))
        self.put("old/today.parquet", self.stretch("today.parquet", 3, 3))
        self.evening({})

    def teardown(self):
        if hasattr(self, "home"):
            shutil.rmtree(self.home)

    def stretch(self, name, first, count):
        symbols = ["AAA", "BBB"] if "today" in name else [Path(name).stem]
        dates = range(first, min(first + count, len(DATES)))
        return [Day(s, d, self.revisions.get((s, d), 0)) for s in symbols for d in dates]

    def present(self):
        return {n: days for n, days in self.files.items() if not (self.away and "old/" in n)}

    def chosen(self, number):
        names = sorted(self.present())
        return names[number % len(names)] if names else None

    def put(self, name, days):
        if days and not (self.away and "old/" in name):
            bars = pl.concat(day.rows() for day in days)
            (bars if "today" in name else bars.drop("symbol")).write_parquet(self.archive / name)
            self.files[name] = days

    run = st.sampled_from(
        [{}] * 8 + [None] * 3 + MISTYPED + [{"prune": True}]
        + [{"overwritten": way} for way in ("append", "replace")]
    )  # fmt: skip
    number = st.integers(0, 19)

    @rule(name=st.sampled_from(NAMES), first=st.integers(0, 10), count=st.integers(1, 6), run=run)
    def download(self, name, first, count, run):
        self.put(name, self.stretch(name, first, count))
        self.evening(run)

    @rule(file=number, dropped=st.integers(0, 2), added=st.integers(0, 2), cut=number, run=run)
    def slide(self, file, dropped, added, cut, run):
        if name := self.chosen(file):
            dates = [day.date for day in self.files[name]]
            first = min(dates) + dropped
            days = self.stretch(name, first, max(dates) + added - first + 1)
            self.put(name, [replace(d, start=cut) if d.date == first else d for d in days])
        self.evening(run)

    @rule(file=number, at=number, harm=st.sampled_from(["cut", "zero", "delete"]), run=run)
    def spoil(self, file, at, harm, run):
        if name := self.chosen(file):
            days = list(self.files[name])
            at %= len(days)
            if harm == "cut":
                days[at:] = [replace(days[at], start=0, stop=1 + (7 * at + file) % (BARS - 1))]
            else:
                days[at : at + 1] = [replace(days[at], zeroed=True)] if harm == "zero" else []
            self.put(name, days)
        self.evening(run)

    @rule(file=number, at=number, run=run)
    def correct(self, file, at, run):
        if name := self.chosen(file):
            days = list(self.files[name])
            day = days[at % len(days)]
            revision = self.revisions[day.symbol, day.date] = self.latest(day) + 1
            self.put(name, [replace(d, revision=revision) if d is day else d for d in days])
        self.evening(run)

    @rule(name=st.sampled_from(NAMES), first=st.integers(1, 4), count=st.integers(4, 7), run=run)
    def download_with_a_hole(self, name, first, count, run):
        self.put(name, whole := self.stretch(name, 0, len(DATES)))
        self.evening({})
        self.put(name, [day for day in whole if not first <= day.date < first + count])
        self.evening(run)

    @rule(file=number, dropped=st.integers(0, 2), level=st.sampled_from([1, 0.95, 100]), run=run)
    def rewrite(self, file, dropped, level, run):
        if name := self.chosen(file):
            days = self.files[name]
            first = min(day.date for day in days) + dropped
            self.put(name, [replace(day, level=level) for day in days if day.date >= first])
        self.evening(run)

    @rule(file=number, at=number, run=run)
    def overlap_for_one_night(self, file, at, run):
        if name := self.chosen(file):
            day = self.files[name][at % len(self.files[name])]
            bad = replace(day, revision=99, level=1.004).rows()
            bad.write_parquet(self.archive / "stray.parquet")
            self.files["stray.parquet"] = [replace(day, revision=99, level=1.004)]
            self.evening({})
            (self.archive / "stray.parquet").unlink()
            del self.files["stray.parquet"]
        self.evening(run)

    @rule(run=run)
    def rename_a_symbol(self, run):
        days = self.present().get("today.parquet", [])
        renamed = [
            replace(d, symbol="CCC", bars_of="BBB") if d.symbol == "BBB" else d for d in days
        ]
        self.put("today.parquet", renamed)
        self.evening(run)

    @rule(file=number, delete=st.booleans(), run=run)
    def move_or_delete(self, file, delete, run):
        if name := self.chosen(file):
            other = name.removeprefix("old/") if "old/" in name else f"old/{name}"
            if delete:
                (self.archive / name).unlink()
                del self.files[name]
            elif other in NAMES and not self.away:
                (self.archive / name).rename(self.archive / other)
                self.files[other] = self.files.pop(name)
        self.evening(run)

    @rule(run=run | st.just({"prune": True}))
    def hide_or_show_the_disk(self, run):
        places = [self.home / "disk", self.home / "away"]
        places[self.away].rename(places[not self.away])
        self.away = not self.away
        self.evening(run)

    @rule(back=st.integers(1, 3), run=run)
    def roll_back(self, back, run):
        self.snapshots.append(self.snapshots[max(len(self.snapshots) - 1 - back, 0)])
        self.evening(run)

    def latest(self, day):
        return self.revisions.get((day.symbol, day.date), 0)

    def update(self, ledger, options, overwritten=None, prune=False):
        pruning = Pruning([str(self.archive)]) if prune else None
        ingest = Ingest(options, market_of(options), Workers(Direct()), overwritten, pruning)
        return ingest.update(ledger, list_archives([str(self.archive)]), self.buckets)

    def evening(self, run):
        if run is None:
            return
        flags = {name: run[name] for name in ("overwritten", "prune") if name in run}
        options = ReadOptions(**RIGHT | {name: run[name] for name in run.keys() - flags.keys()})
        before, last_read = self.snapshots[-1]
        update = self.update(before, options, **flags)
        after, read = update.ledger, {n: (days, options) for n, days in self.present().items()}
        self.snapshots.append((after, last_read | read))

        old, new = bars_by_day(before), bars_by_day(after)
        worse = {key for key, bars in old.items() if new.get(key, 0) < 0.9 * bars}
        assert worse <= self.may_suffer(worse, before, last_read, options, **flags)
        assert update.removed["n_days"].sum() == len(old.keys() - new.keys())
        lacked = update.removed.filter(pl.col("cause") == RELEASES["deleted"])
        assert (lacked.group_by("symbol").agg(pl.sum("n_days"))["n_days"] <= MOST_DELETED).all()
        if options == ReadOptions(**RIGHT):
            self.check_against_the_archive(after, options)

    def may_suffer(self, keys, before, last_read, options, overwritten=None, prune=False):
        """The days that the rule or the user allows to be removed, or made less whole."""
        holders = before.holdings.filter("counted").group_by("symbol", "date").agg("file")
        out_of_reach = {str(self.archive / name) for name in NAMES if self.away and "old/" in name}
        moved = [name for name, (was, _) in last_read.items() if was in self.present().values()]
        out_of_reach -= {str(self.archive / name) for name in moved}
        safe = {(s, d) for s, d, files in holders.iter_rows() if set(files) <= out_of_reach}
        if prune or overwritten == "replace":
            return keys - safe
        allowed, present = set(), self.present()
        for name, (was, how) in last_read.items():
            if how != options:  # what is still in the archive is read anew, whatever comes of it
                at_hand = [day for day in was if any(day in days for days in present.values())]
                allowed |= {day.key for day in at_hand}
                if how.symbol and "today" not in name:
                    allowed |= {(how.symbol, DATES[day.date]) for day in at_hand}
            elif name in present and overwritten != "append":
                allowed |= deleted_or_renamed(was, present[name], how.symbol, "today" in name)
        return allowed - safe

    def check_against_the_archive(self, ledger, options):
        absent = ledger.files.filter(pl.col("status") != "read", pl.col("rows") > 0)
        if (absent["reading"] != Provenance.of(options).reading).any():
            return  # their days keep older settings, and are reported so
        if ledger.holdings["withheld"].any():
            assert "set_aside" in absent["status"] or not self.has_its_file(ledger)
            return  # a broken download corrects nothing, and is reported so
        whole = [day for days in self.present().values() for day in days if day.is_whole]
        stored = bars_by_day(ledger)
        assert all(stored.get(day.key) == BARS for day in whole)
        if stored.keys() <= {day.key for day in whole if day.revision == self.latest(day)}:
            rebuilt = self.update(DayTables.empty(), options).ledger
            measured = ["symbol", "date", "bars", *PRICES, "volume", "rv"]
            assert_frame_equal(ledger.days[measured], rebuilt.days[measured], check_exact=True)
            if absent.is_empty():
                assert_frame_equal(
                    ledger.days.drop("seam"), rebuilt.days.drop("seam"), check_exact=True
                )
                assert_frame_equal(ledger.holdings, rebuilt.holdings, check_exact=True)

    def has_its_file(self, ledger):
        """Whether the archive still has a file from which days are withheld."""
        withheld = ledger.holdings.filter("withheld")["file"]
        return any(withheld.str.starts_with(str(self.archive / n)).any() for n in self.present())


def bars_by_day(ledger):
    return {(s, d): bars for s, d, bars in ledger.days["symbol", "date", "bars"].iter_rows()}


def deleted_or_renamed(was, now, stated_symbol, has_column):
    """The rule for a day that a file's new version lacks."""
    keys, allowed = {day.key for day in was}, set()
    for day in was:
        if day.key not in {other.key for other in now}:
            sides = [
                o.date for o in now if o.symbol == day.symbol and o.key in keys and not o.zeroed
            ]
            bars = day.rows().drop("symbol")
            moved = any(o.key not in keys and o.rows().drop("symbol").equals(bars) for o in now)
            if moved or (sides and min(sides) < day.date < max(sides)):
                allowed.add((day.symbol if has_column else stated_symbol or day.symbol, day.key[1]))
    return allowed


@pytest.mark.slow
def test_no_valid_day_is_lost_unless_the_rule_or_the_user_says_so():
    options = settings(
        max_examples=int(os.environ.get("LEVPANEL_EVENINGS", 25)),
        stateful_step_count=6,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    seeded = seed(int(os.environ.get("LEVPANEL_EVENINGS_SEED", 0)))(Evenings)
    run_state_machine_as_test(seeded, settings=options)
