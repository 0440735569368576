"""One bucket's part of an update: from its stored and fresh rows to its new holdings and days."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import polars as pl

from levpanel.daily.files import Provenance
from levpanel.executor import Executor, Rows
from levpanel.ledger.changes import Changes
from levpanel.ledger.gathering import Gatherer, UnsteadyError
from levpanel.ledger.history import history_of
from levpanel.ledger.records import StoredBucket
from levpanel.ledger.removals import removals
from levpanel.ledger.renewal import renew
from levpanel.market.sessions import Market
from levpanel.settings import ReadOptions
from levpanel.store.parts import Bucket

T = TypeVar("T")
Keeper = Callable[[Bucket, pl.DataFrame, pl.DataFrame], T]
"""Takes a bucket's new holdings and days, wherever they were worked out."""


@dataclass(frozen=True)
class Fresh:
    """A bucket's rows of the files that were just read."""

    holdings: Rows
    days: Rows
    as_before: Rows  # the holdings of changed files, as their earlier settings read them


@dataclass(frozen=True)
class Outcome(Generic[T]):
    kept: T  # what the keeper gave
    held: pl.DataFrame  # for each file, its `count` of days
    let_go: set[str]  # the files that have lost days to others
    read_again: set[str]
    removed: pl.DataFrame


@dataclass(frozen=True)
class Renewal(Generic[T]):
    """What all buckets share. `files` and `locations` are as in `Gatherer`."""

    options: ReadOptions
    market: Market
    changes: Changes
    renamed: pl.DataFrame  # see `versions.renamed`
    files: Rows
    locations: Mapping[str, str]
    keep: Keeper[T]

    def __call__(
        self, old: StoredBucket, fresh: Fresh, executor: Executor
    ) -> Outcome[T] | UnsteadyError:
        """The error is returned, since the run goes on and the task has not failed."""
        history = history_of(
            old.holdings(), fresh.holdings(), self.changes, fresh.as_before(), self.renamed
        )
        gatherer = Gatherer(
            self.options, self.market, executor, fresh.days(), self.files, self.locations
        )
        stored, settings = old.days(), Provenance.of(self.options).reading
        try:
            holdings, days, let_go = renew(
                stored, history, self.changes, gatherer.days_of, settings
            )
        except UnsteadyError as error:
            return error
        removed, read_again = removals(stored, days, history.withdrawn), gatherer.read_again
        del stored, history, gatherer
        held = holdings.group_by("file").len("count")
        return Outcome(self.keep(old.bucket, holdings, days), held, let_go, read_again, removed)
