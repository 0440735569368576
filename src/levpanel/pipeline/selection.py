"""Choosing a run's symbols and dates, and stopping where nothing sensible is left."""

import json

import polars as pl

from levpanel.checks.screening import Screening
from levpanel.checks.stops import account
from levpanel.days.harvest import KEY
from levpanel.errors import LevpanelError, UsageError, did_you_mean
from levpanel.ledger.records import Ledger
from levpanel.market.exclusions import listed_days
from levpanel.settings import Settings
from levpanel.store.contracts import contract

_SHOWN = 5


def causes(files: pl.DataFrame) -> str:
    """A line for each of the first few files, with why it gave no bars."""
    lines = [f"  {name}: {why}" for name, why in files["file", "detail"].head(_SHOWN).iter_rows()]
    more = [f"  and {files.height - _SHOWN:,} more"] if files.height > _SHOWN else []
    return "\n".join(lines + more)


def refuse_set_aside(ledger: Ledger, settings: Settings) -> None:
    bad = ledger.files.filter(status="set_aside")
    if bad.height and ledger.days.is_empty():
        raise LevpanelError(f"No file could be read, so nothing was published:\n{causes(bad)}")
    if bad.height and settings.strict:
        raise LevpanelError(f"Nothing was published, because of --strict:\n{causes(bad)}")


def refuse_faults(screened: Screening, settings: Settings) -> None:
    if screened.stop:
        raise LevpanelError(screened.stop.message)
    if screened.faults.height and settings.strict:
        faults = account(screened.faults)
        raise LevpanelError(f"Nothing was published, because of --strict:\n{faults}")


def check_columns(ledger: Ledger, before: Ledger, settings: Settings) -> None:
    """--columns may concern only some files, but a name that fits none is a misspelling.

    One that an earlier run has accepted stays right when its files have gone.
    """
    earlier = (json.loads(reading).get("columns") for reading in before.files["reading"].unique())
    if settings.columns in earlier:
        return
    layouts = ledger.files.filter(status="read")["columns"].unique().sort()
    used = {name.strip().casefold() for layout in layouts for name in json.loads(layout).values()}
    for role, name in settings.columns.items():
        if used and not name.isdecimal() and name.casefold() not in used:
            raise UsageError(
                f"--columns {role}={name}: no file has such a column. "
                f"They are read as {layout_text(layouts[0])}."
            )


def layout_text(columns: str) -> str:
    """A value of `files.columns`, as --columns would say it."""
    return ", ".join(f"{role}={name}" for role, name in json.loads(columns).items())


def select_days(ledger: Ledger, universe: pl.DataFrame | None, settings: Settings) -> pl.DataFrame:
    days = ledger.days
    if days.is_empty():
        others = ledger.files.filter(status="not_bars")
        why = f" These files were passed over:\n{causes(others)}" if others.height else ""
        raise LevpanelError(f"There are no bars in {', '.join(settings.archive)}.{why}")
    if universe is not None:
        days = days.filter(pl.col("symbol").is_in(universe["symbol"].implode()))
        if days.is_empty():
            known = ledger.days["symbol"].unique().sort()
            raise LevpanelError(
                f"None of the universe's symbols, such as {universe['symbol'][0]}, has bars."
                f"{did_you_mean(universe['symbol'][0], known)} The archive has "
                f"{', '.join(known.head(_SHOWN))}{', …' * (len(known) > _SHOWN)}."
            )
    first, last = days.select(pl.min("date"), last=pl.max("date")).row(0)
    if settings.start or settings.end:
        days = days.filter(pl.col("date").is_between(settings.start or first, settings.end or last))
    if days.is_empty():
        raise LevpanelError(
            f"No bars lie between the start, {settings.start or 'open'}, and the end, "
            f"{settings.end or 'open'}. The archive runs from {first} to {last}."
        )
    return days


def exclude_days(
    days: pl.DataFrame, exclusions: pl.DataFrame, settings: Settings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The days that --exclude leaves, and those that it takes, each with its first `entry`."""
    excluded = listed_days(exclusions, days).group_by(KEY).agg(pl.min("entry"))
    if excluded.is_empty():
        return days, excluded
    if excluded.height == days.height:
        raise LevpanelError(
            f"--exclude {settings.exclude} leaves out every day of the run's symbols and dates, so "
            "nothing was published. Remove an entry, or give it a symbol or dates."
        )
    return days.join(excluded, on=KEY, how="anti", maintain_order="left"), excluded


def companies_table(
    days: pl.DataFrame, panel: pl.DataFrame, universe: pl.DataFrame | None
) -> pl.DataFrame:
    if universe is None:
        universe = days.select(pl.col("symbol").unique(), name=None, sector=None)
    spans = panel.group_by("symbol").agg(
        first_date=pl.min("date"), last_date=pl.max("date"), n_days=pl.len()
    )
    companies = universe.join(spans, on="symbol", how="left")
    return contract("companies").conform(companies.with_columns(pl.col("n_days").fill_null(0)))
