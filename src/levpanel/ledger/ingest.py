"""Bringing the store's days up to date with the archive, reading as little as that takes."""

import json
import logging
from collections import defaultdict
from dataclasses import dataclass, replace

import polars as pl

from levpanel.config import validate
from levpanel.executor import Executor
from levpanel.ledger import versions
from levpanel.ledger.gathering import FirstPass, Gatherer, UnsteadyError
from levpanel.ledger.history import after_reading, pruned, without_old_versions, without_removed
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import Entries, Ledger, Provenance
from levpanel.ledger.removals import removals
from levpanel.ledger.renewal import renew
from levpanel.ledger.survey import Survey, survey
from levpanel.market.sessions import Market, market_of
from levpanel.settings import Reading
from levpanel.sources import containers
from levpanel.sources.source import Source

_LONG_BYTES = 300 << 20
_log = logging.getLogger("levpanel")
_c = pl.col


@dataclass(frozen=True)
class Update:
    ledger: Ledger
    read: set[str]  # the files whose bars had to be read
    removed: pl.DataFrame  # see `removals`


@dataclass(frozen=True)
class Ingest:
    """One update of a ledger."""

    reading: Reading
    market: Market
    executor: Executor
    overwritten: str | None = None
    pruning: Pruning | None = None

    def update(self, old: Ledger, listed: dict[str, Source]) -> Update:
        try:
            return self._until_steady(old, listed)
        finally:
            containers.release()

    def _until_steady(self, old: Ledger, listed: dict[str, Source]) -> Update:
        known = old.entries()
        found = survey(listed, known, self.reading, self.executor)
        for name, new_name in found.moved.items():
            known[new_name] = replace(known.pop(name), file=new_name)
        old = replace(old, holdings=old.holdings.with_columns(_c("file").replace(found.moved)))
        if sum(source.size for source in found.to_read) > _LONG_BYTES:
            _log.info("Reading %s new or changed files.", f"{len(found.to_read):,}")

        unsteady: Entries = {}
        while True:
            try:
                return self._update(old, known, found, unsteady)
            except UnsteadyError as error:
                unsteady |= error.entries

    def _update(self, old: Ledger, known: Entries, found: Survey, unsteady: Entries) -> Update:
        gatherer = Gatherer(self.reading, self.market, self.executor)
        first = gatherer.first_pass(s for s in found.to_read if s.name not in unsteady)
        first = replace(first, entries=first.entries | unsteady)
        readable_again = self._readable_again(old.holdings, known, first, found.listed)
        history = after_reading(
            known, old.holdings, found.unchanged, first, readable_again, self.overwritten
        )
        if self.overwritten == "replace":
            history = without_old_versions(history)
        tables = {source.table for source in found.listed.values() if source.table}
        for table in sorted(tables) if self.overwritten != "append" else ():
            history = without_removed(history, table, everywhere=self.overwritten == "replace")
        if self.pruning:
            history = pruned(history, self.pruning)

        def days_of(holders: pl.DataFrame) -> pl.DataFrame:
            return gatherer.days_of(holders, first, history.entries, found.listed)

        ledger = renew(old.days, history, days_of, Provenance.of(self.reading).reading)
        read = {name for name in first.entries if history.entries[name].status == "read"}
        removed = removals(old.days, ledger.days, history.withdrawn)
        return Update(ledger, read | gatherer.read_again, removed)

    def _readable_again(
        self, holdings: pl.DataFrame, known: Entries, first: FirstPass, listed: dict[str, Source]
    ) -> pl.DataFrame:
        """The stored holdings whose bars are still in their file, which is now read another way.

        Where the file has changed as well, reading it with its earlier settings shows which.
        """
        same_bytes, by_settings = [], defaultdict(list)
        at_hand = {entry.sha256 for entry in first.entries.values() if entry.status == "read"}
        for name, entry in first.entries.items():
            if entry.status == "read" and (earlier := known.get(name)) and earlier.rows:
                rotated = earlier.reading != entry.reading and earlier.sha256 in at_hand
                if earlier.sha256 == entry.sha256 or rotated:
                    same_bytes.append(name)
                elif earlier.reading != entry.reading:
                    by_settings[earlier.reading].append(listed[name])
        found = [holdings.filter(_c("file").is_in(same_bytes))]
        for settings, sources in by_settings.items():
            reading = validate(Reading, json.loads(settings))
            as_before = Gatherer(reading, market_of(reading), self.executor).first_pass(sources)
            found.append(versions.same_bars(holdings, as_before.holdings))
        return pl.concat(found)
