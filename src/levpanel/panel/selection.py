"""Choosing a run's symbols and dates, and stopping where nothing sensible is left."""

import json
from collections.abc import Sequence
from datetime import date

import polars as pl

from levpanel.daily.days import KEY
from levpanel.errors import LevpanelError, UsageError, did_you_mean
from levpanel.market.exclusions import listed_days
from levpanel.quality.stops import describe_faults
from levpanel.quality.table import SPOILING
from levpanel.settings import LibrarySettings, ReadOptions
from levpanel.tables.contracts import contract

_SHOWN = 5


def causes(files: pl.DataFrame) -> str:
    """A line for each of the first few files, with why it gave no bars."""
    lines = [f"  {name}: {why}" for name, why in files["file", "detail"].head(_SHOWN).iter_rows()]
    more = [f"  and {files.height - _SHOWN:,} more"] if files.height > _SHOWN else []
    return "\n".join(lines + more)


def refuse_set_aside(
    files: pl.DataFrame, has_days: bool, strict: bool, archive: Sequence[str]
) -> None:
    """Stop where no file gave a day, or where `strict` allows no file to be set aside."""
    bad = files.filter(status="set_aside")
    if bad.height and not has_days:
        raise LevpanelError(f"No file could be read, so nothing was published:\n{causes(bad)}")
    if bad.height and strict:
        raise LevpanelError(f"Nothing was published, because of --strict:\n{causes(bad)}")
    if not has_days:
        others = files.filter(status="not_bars")
        why = f" These files were passed over:\n{causes(others)}" if others.height else ""
        raise LevpanelError(f"There are no bars in {', '.join(archive)}.{why}")


def refuse_trouble(findings: pl.DataFrame) -> None:
    """Stop, for --strict, if any of these findings would make the exit code 3."""
    spoiling = findings.filter(pl.col("kind").is_in(SPOILING))
    of_files = pl.col("symbol").is_null()
    lines = [causes(spoiling.filter(of_files)), describe_faults(spoiling.filter(~of_files))]
    if spoiling.height:
        why = "\n".join(filter(None, lines))
        raise LevpanelError(f"Nothing was published, because of --strict:\n{why}")


def check_columns(files: pl.DataFrame, options: ReadOptions) -> None:
    """--columns may concern only some files, but a name that fits none is a misspelling."""
    layouts = files.filter(status="read")["columns"].unique().sort()
    used = {name.strip().casefold() for layout in layouts for name in json.loads(layout).values()}
    for role, name in options.columns.items():
        if used and not name.isdecimal() and name.casefold() not in used:
            raise UsageError(
                f"--columns {role}={name}: no file has such a column. "
                f"They are read as {layout_text(layouts[0])}."
            )


def layout_text(columns: str) -> str:
    """A value of `files.columns`, as --columns would say it."""
    return ", ".join(f"{role}={name}" for role, name in json.loads(columns).items())


def chosen_days(
    days: pl.DataFrame, universe: pl.DataFrame | None, settings: LibrarySettings
) -> pl.DataFrame:
    """Those of the run's symbols and dates."""
    if universe is not None:
        days = days.filter(pl.col("symbol").is_in(universe["symbol"].implode()))
    if settings.start or settings.end:
        days = days.filter(
            pl.col("date").is_between(settings.start or date.min, settings.end or date.max)
        )
    return days


def exclude_days(days: pl.DataFrame, exclusions: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The days that --exclude leaves, and those that it takes, each with its first `entry`."""
    excluded = listed_days(exclusions, days).group_by(KEY).agg(pl.min("entry"))
    if excluded.is_empty():
        return days, excluded
    return days.join(excluded, on=KEY, how="anti", maintain_order="left"), excluded


def refuse_choice(
    symbols: pl.DataFrame, universe: pl.DataFrame | None, settings: LibrarySettings
) -> None:
    """Stop where the run's symbols, dates and exclusions leave no day. See `Summary.symbols`."""
    known = symbols["symbol"]
    if (
        universe is not None
        and (symbols := symbols.join(universe, on="symbol", how="semi")).is_empty()
    ):
        raise LevpanelError(
            f"None of the universe's symbols, such as {universe['symbol'][0]}, has bars."
            f"{did_you_mean(universe['symbol'][0], known)} The archive has "
            f"{', '.join(known.head(_SHOWN))}{', …' * (len(known) > _SHOWN)}."
        )
    if not symbols["chosen"].sum():
        first, last = symbols.select(pl.min("first"), pl.max("last")).row(0)
        raise LevpanelError(
            f"No bars lie between the start, {settings.start or 'open'}, and the end, "
            f"{settings.end or 'open'}. The archive runs from {first} to {last}."
        )
    if not symbols["wanted"].sum():
        raise LevpanelError(
            f"--exclude {settings.exclude} leaves out every day of the run's symbols and dates, so "
            "nothing was published. Remove an entry, or give it a symbol or dates."
        )


def companies_of(symbols: pl.DataFrame, universe: pl.DataFrame | None) -> pl.DataFrame:
    """The run's symbols, with or without bars, and their names and sectors."""
    if universe is not None:
        return universe.sort("symbol")
    return symbols.filter(pl.col("chosen") > 0).select("symbol", name=None, sector=None)


def companies_table(companies: pl.DataFrame, spans: pl.DataFrame) -> pl.DataFrame:
    rows = companies.join(spans, on="symbol", how="left")
    return contract("companies").conform(rows.with_columns(pl.col("n_days").fill_null(0)))
