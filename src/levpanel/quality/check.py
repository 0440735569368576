"""What a check is, and what it gets to see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from string import Formatter
from typing import Generic, Literal, TypeVar

import polars as pl

from levpanel.daily.days import DayTables
from levpanel.market.sessions import Market
from levpanel.quality.prices.review import Review
from levpanel.settings import ReadOptions

_PLACE = {"symbol": pl.String, "date": pl.Date, "file": pl.String}
_NAMED = 20


@dataclass(frozen=True)
class Ruling:
    """The files that one contradiction spoils whole. A file can have days in every bucket."""

    spoilt: pl.DataFrame = field(default_factory=pl.DataFrame)  # with the message's figures
    suspects: frozenset[str] = frozenset()  # all that have seemed so, and are counted in full


@dataclass
class Hearing:
    """One contradiction in one bucket. `blame` leaves its `tally` of each odd file's days here."""

    few_symbols: bool = False
    ruling: Ruling = field(default_factory=Ruling)
    tally: pl.DataFrame | None = None


@dataclass(frozen=True)
class Evidence:
    """What is known of a bucket before its panel is built."""

    tables: DayTables  # of all its symbols and dates, with their files' zones and settings
    days: pl.DataFrame  # judged: the run's symbols and dates, less what has been left out
    reading: ReadOptions
    market: Market
    hearing: Hearing = field(default_factory=Hearing, kw_only=True)


@dataclass(frozen=True)
class Facts(Evidence):
    """What is known of a bucket once its panel is built."""

    panel: pl.DataFrame
    review: Review  # whose days `days` are
    sessions: pl.Series  # of the whole market
    splits: pl.DataFrame | None
    exclusions: pl.DataFrame  # the entries of --exclude
    excluded: pl.DataFrame  # the symbol, date and `entry` of each day that they take from the run


@dataclass(frozen=True)
class Census:
    """What buckets tell each other. See `census.census_of`."""

    symbols: pl.DataFrame  # a row for each symbol of the archive, with its dates and counts of days
    dates: pl.DataFrame  # the `count` of symbols that traded on each
    stretches: pl.DataFrame  # see `histories`
    listed: pl.DataFrame  # each `entry` of --exclude that matches a day
    invalid: pl.DataFrame  # the symbols whose bars are mostly invalid
    dayless: pl.DataFrame  # a finding for each other symbol without a retained day

    @classmethod
    def total(cls, parts: Sequence["Census"]) -> "Census":
        tables = {name: pl.concat(vars(part)[name] for part in parts) for name in vars(parts[0])}
        tables["dates"] = tables["dates"].group_by("date").sum().sort("date")
        return cls(**{k: v.sort("symbol") if "symbol" in v else v for k, v in tables.items()})


@dataclass(frozen=True)
class Overview:
    """What is known of all buckets together."""

    census: Census
    files: pl.DataFrame
    reading: ReadOptions
    market: Market
    held: pl.DataFrame = field(default_factory=pl.DataFrame)  # each file's `count` of days
    wanted: pl.Series = field(default_factory=pl.Series)  # the run's symbols, with or without bars
    splits: pl.DataFrame | None = None
    exclusions: pl.DataFrame = field(default_factory=pl.DataFrame)


Seen = TypeVar("Seen")


@dataclass(frozen=True)
class Check(Generic[Seen]):
    """One kind of finding.

    Attributes:
        name: The `kind` of its findings.
        scope: What a finding concerns, and so the most that it can cost.
        action: What happens to that.
        find: Gives a row for each finding: `symbol`, `date` and `file` as far as they apply,
            `count` unless that is 1, and each column that the message names.
        rule: When it is found, with the threshold and its reason.
        message: The finding in words, with columns in braces.
        urgent: It asks something of the user, so a run's summary prints it in full.
        counts_days: Its `count` is days, where that of a finding on one day is the day's bars.
    """

    name: str
    scope: Literal["bar", "day", "symbol", "file", "archive"]
    action: Literal["note", "leave out", "stop"]
    find: Callable[[Seen], pl.DataFrame]
    rule: str
    message: str
    urgent: bool = False
    counts_days: bool = False

    def cost(self, findings: int, counted: int) -> tuple[int, int]:
        """The bars and the days that so many findings have left out, whose counts add up so.

        A day's bars count as that day, and a file's as neither, since they were never read.
        """
        if self.action != "leave out" or self.scope in ("file", "archive"):
            return 0, 0
        if self.scope == "bar":
            return counted, 0
        return 0, counted if self.counts_days or self.scope == "symbol" else findings

    def worded(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that `find` gave, with the columns of `quality`."""
        parts = []
        for text, column, _, _ in Formatter().parse(self.message):
            parts.append(pl.lit(text))
            if column:
                is_float = rows.schema.get(column) == pl.Float64  # 111.888, not 111.88799999999999
                value = pl.col(column).round_sig_figs(12) if is_float else pl.col(column)
                parts.append(value.cast(pl.String))
        return rows.with_columns(
            *(
                pl.lit(None, dtype).alias(name)
                for name, dtype in _PLACE.items()
                if name not in rows
            ),
            kind=pl.lit(self.name),
            count=(pl.col("count") if "count" in rows else pl.lit(1)).cast(pl.Int64),
            detail=pl.concat_str(parts).str.strip_chars_end() if rows.height else pl.lit(""),
        )


def listing(names: pl.Series) -> str:
    """The names for a message, as far as anyone would read them."""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names.head(_NAMED)) + more
