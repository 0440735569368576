"""Renewing one bucket: finding the facts of each touched day, and acting on the decision."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import polars as pl

from levpanel.daily.days import KEY
from levpanel.daily.files import Provenance, of_files
from levpanel.executor import Executor, Rows
from levpanel.ledger.changes import Changes
from levpanel.ledger.decision import FACTS, RELEASES, decide
from levpanel.ledger.gathering import Gatherer, UnsteadyError
from levpanel.ledger.holdings import RELEASED, flag, line_up, sliding_tails
from levpanel.ledger.records import StoredBucket
from levpanel.ledger.removals import removals
from levpanel.ledger.rewrites import with_seams
from levpanel.ledger.wholeness import compare
from levpanel.market.sessions import Market
from levpanel.read.sources.listing import still_there
from levpanel.settings import ReadOptions
from levpanel.store.parts import Bucket
from levpanel.tables.contracts import contract

T = TypeVar("T")
Keeper = Callable[[Bucket, pl.DataFrame, pl.DataFrame], T]
"""Takes a bucket's new holdings and days, wherever they were worked out."""

_c = pl.col
_AT_HAND = ~_c("absent")
_NEEDED = _c("absent") & _c("counted") & ~RELEASED
"""Whether a holding is of an absent file, and its day still rests on its bars."""


@dataclass(frozen=True)
class Fresh:
    """A bucket's rows of the files that were just read."""

    holdings: Rows
    days: Rows
    as_before: Rows  # the holdings of changed files, as their earlier settings read them


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What comes back from a bucket.

    Attributes:
        kept: What the keeper gave.
        held: For each `file`, its `count` of days, and how many of them are `withheld`.
        due: The absent files that must be read if they come back, even unchanged.
    """

    kept: T
    held: pl.DataFrame
    due: set[str]
    read_again: set[str]
    removed: pl.DataFrame
    rewrites: pl.DataFrame


@dataclass(frozen=True)
class Renewal(Generic[T]):
    """What all buckets share. `files` and `locations` are as in `Gatherer`."""

    options: ReadOptions
    market: Market
    changes: Changes
    renamed: pl.DataFrame  # see `holdings.moved_bars`
    files: Rows
    locations: Mapping[str, str]
    keep: Keeper[T]

    def __call__(
        self, old: StoredBucket, fresh: Fresh, executor: Executor
    ) -> Outcome[T] | UnsteadyError:
        """The error is returned, since the run goes on and the task has not failed."""
        gatherer = Gatherer(
            self.options, self.market, executor, fresh.days(), self.files, self.locations
        )
        try:
            return self._renew(old, fresh, gatherer)
        except UnsteadyError as error:
            return error

    def _renew(self, old: StoredBucket, fresh: Fresh, gatherer: Gatherer) -> Outcome[T]:
        stored, before, read = old.days(), old.holdings(), fresh.holdings()
        rows = line_up(before, read, self.changes, fresh.as_before(), self.renamed)
        touched = rows.join(self._touched(rows, stored), on=KEY, how="semi")
        offered = gatherer.days_of(touched.filter(_AT_HAND))
        decided = decide(self._facts(touched, stored, offered, before, read))

        rows = rows.join(decided.select(*KEY, "action"), on=KEY, how="left")
        action = _c("action").fill_null("keep")
        computed = offered.join(decided.filter(action="compute"), on=KEY, how="semi")
        reread = gatherer.days_of(rows.filter(action == "reread", _AT_HAND | _NEEDED))
        kept = stored.join(decided.filter(~action.str.starts_with("keep")), on=KEY, how="anti")
        reported = decided.filter(action="keep and report").select(*KEY, incomplete=True)
        kept = kept.update(reported, on=KEY) if reported.height else kept
        days = contract("days").conform(kept, computed, reread)

        stays = _AT_HAND | (_NEEDED & (action != "compute"))
        counted = _c("counted") | action.is_in(["compute", "reread"])
        holdings = contract("holdings").conform(rows.filter(stays).with_columns(counted=counted))
        # A file that has lost a day is due, and so is one whose day keeps bars that are withdrawn.
        outdated = action.str.starts_with("keep") & RELEASED.any().over(KEY)
        due = rows.filter(_c("absent") & ~RELEASED & (~stays | outdated))["file"]

        corrected = decided.filter(action.is_in(["compute", "reread"]), ~_c("read_anew"))
        at_hand = holdings.filter("counted", ~self.changes.where("absent"))
        days, rewrites = with_seams(stored, days, corrected[KEY], at_hand)
        held = holdings.group_by("file").agg(count=pl.len(), withheld=pl.sum("withheld"))
        removed = removals(stored, decided.filter(action="remove"))
        result = self.keep(old.bucket, holdings, days)
        return Outcome(result, held, set(due.unique()), gatherer.read_again, removed, rewrites)

    def _touched(self, rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
        """The days whose holders have changed, and those that may now get what they waited for."""
        went, returned = self.changes.where("went"), self.changes.where("returned")
        mended = _c("withheld") & ~_c("broken")
        contested = rows.filter(_NEEDED, went | mended).join(
            rows.filter(_AT_HAND), on=KEY, how="semi"
        )
        waiting = pl.concat(
            [rows.filter(_AT_HAND, ~_c("counted"))[KEY], stored.filter("incomplete")[KEY]]
        )
        resumed = waiting.join(rows.filter(returned), on=KEY, how="semi")
        changed = rows.filter(_c("new") | _c("superseded") | RELEASED)
        return pl.concat([changed[KEY], contested[KEY], resumed])

    def _facts(
        self,
        touched: pl.DataFrame,
        stored: pl.DataFrame,
        offered: pl.DataFrame,
        before: pl.DataFrame,
        read: pl.DataFrame,
    ) -> pl.DataFrame:
        """A row for each touched day, with FACTS and RELEASES, and the first `file` released."""
        changes, settings = self.changes, Provenance.of(self.options).reading
        # Under other settings a file may be misread, so it can replace only its own last version.
        unlike = [name for name, entry in changes.absent.items() if entry.reading != settings]
        just_overwritten = of_files(changes.versions.values())
        facts = {
            "offered": _AT_HAND,
            "needs_absent": _NEEDED,
            "other_settings": _NEEDED & of_files(unlike) & ~just_overwritten,
            "news": (_c("new") | RELEASED) & (_c("bars") > 0),
        }
        original = _c("file").replace({new: old for old, new in changes.versions.items()})
        rows = touched.with_columns(**facts, file=pl.when(RELEASED).then(original))
        days = rows.group_by(KEY).agg(
            _c(*facts, *RELEASES, "broken", "enclosed").any(), pl.min("file")
        )
        if (contested := days.filter("needs_absent", "offered")).is_empty():
            return days.with_columns(
                pl.lit(False).alias(name) for name in FACTS if name not in days
            )

        earlier = before.filter(changes.where("absent") | changes.where("changed"))
        compared = compare(stored, offered.join(contested, on=KEY))
        compared = flag(compared, "tail", sliding_tails(earlier, read), KEY)
        compared = compared.with_columns(tail=_c("tail") & _c("shorter"))
        doubtful = touched.filter(_NEEDED).join(
            compared.filter(~_c("as_whole") | _c("tail")), on=KEY
        )
        readable = doubtful.group_by(KEY).agg(readable=self._readable(doubtful["file"]).all())
        days = days.join(compared, on=KEY, how="left").join(readable, on=KEY, how="left")
        return days.fill_null(False).with_columns(news=_c("news") & ~_c("outranked"))

    def _readable(self, names: pl.Series) -> pl.Expr:
        """A file that has only left the archive is still true, unlike one dropped by a log."""
        dropped = set(self.changes.facts["unlogged"])
        entries = (self.changes.absent[name] for name in set(names) - dropped)
        return of_files([e.file for e in entries if e.status == "gone" and still_there(e.source)])
