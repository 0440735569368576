"""What a run found and changed. The summary, `run --json` and `status` all tell it from here."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Self

import polars as pl

from levpanel.clock import latest_today
from levpanel.errors import DamagedError
from levpanel.quality.findings import IDENTITY, with_subject
from levpanel.report.findings import Kind, by_kind
from levpanel.store.layout import Snapshot, kept_snapshots
from levpanel.store.trouble import read_trouble, stored_trouble

_TROUBLE_KEYS = ["kind", "symbol", "date", "file", "detail", "first_run", "accepted"]


@dataclass(frozen=True)
class Outcome:
    """One snapshot, beside the one that it was built on.

    Attributes:
        run: Its row of `runs`.
        before: The row of the run that it was built on, if there was one.
        kinds: All its findings.
        new_kinds: The findings that its run was the first to make.
        trouble: See `read_trouble`.
        mended: The earlier snapshot's trouble that this one no longer has.
        newest_date: The panel's last date that does not lie in the future.
    """

    run: dict[str, Any]
    before: dict[str, Any] | None
    companies: pl.DataFrame
    kinds: dict[str, Kind]
    new_kinds: dict[str, Kind]
    trouble: pl.DataFrame
    mended: pl.DataFrame
    newest_date: date | None

    @classmethod
    def of(cls, store: Path, snapshot: Snapshot) -> Self:
        *earlier, run = snapshot.read("runs").tail(2).to_dicts()
        companies, trouble = snapshot.read("companies"), read_trouble(store, snapshot)
        return cls(
            run,
            earlier[0] if earlier else None,
            companies,
            by_kind(snapshot),
            by_kind(snapshot, only_new=True),
            trouble,
            _mended(kept_snapshots(store).get(snapshot.built_on or 0), trouble),
            _newest_date(snapshot, companies),
        )

    @property
    def days_gained(self) -> int:
        """By how many company-days the panel has grown. It is negative if it has shrunk."""
        return int(self.run["n_days"] - (self.before["n_days"] if self.before else 0))

    @property
    def unaccepted(self) -> pl.DataFrame:
        return self.trouble.filter(accepted=False)

    def as_json(self) -> dict[str, Any]:
        """The keys that `run --json` and `status --json` share."""
        return {
            "newest_date": self.newest_date,
            "n_companies": self.run["n_companies"],
            "n_days": self.run["n_days"],
            "days_gained": self.days_gained,
            "findings": {name: kind.findings for name, kind in self.kinds.items()},
            "new_findings": {name: kind.findings for name, kind in self.new_kinds.items()},
            "trouble": self.trouble[_TROUBLE_KEYS].to_dicts(),
        }


def _mended(previous: Snapshot | None, trouble: pl.DataFrame) -> pl.DataFrame:
    with suppress(DamagedError):
        if previous:
            earlier = with_subject(stored_trouble(previous))
            return earlier.join(
                trouble, on=IDENTITY, how="anti", nulls_equal=True, maintain_order="left"
            )
    return trouble.clear()


def _newest_date(snapshot: Snapshot, companies: pl.DataFrame) -> date | None:
    today, dates = latest_today(), companies["last_date"]
    if (dates > today).any():
        dates = pl.concat(days["date"].unique() for days in snapshot.batches("panel", ["date"]))
    newest = dates.filter(dates <= today).max()
    return newest if isinstance(newest, date) else None
