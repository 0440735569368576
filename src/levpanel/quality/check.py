"""What a check is, and what it gets to see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from string import Formatter
from typing import Generic, Literal, Self, TypeVar

import polars as pl

from levpanel.daily.days import DayTables
from levpanel.market.sessions import Market
from levpanel.quality.prices.review import Review
from levpanel.settings import ReadOptions

_OPTIONAL = {"symbol": pl.String, "date": pl.Date, "file": pl.String, "size": pl.Float64}
_NAMED = 20


@dataclass(frozen=True)
class Evidence:
    """What is known of a bucket before its panel is built."""

    tables: DayTables  # of all its symbols and dates, with their files' zones and settings
    days: pl.DataFrame  # judged: the run's symbols and dates, less what has been left out
    options: ReadOptions
    market: Market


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
class Summary:
    """All that the checks carry from one bucket to the others.

    Attributes:
        symbols: A row for each symbol of the archive: its `first` and `last` date, its
            `first_traded` and `last_traded` one, its numbers of `chosen`, `wanted`, `kept` and
            `retained` days, and the `bars` and the `variance` of the retained days.
        dates: The `count` of symbols that traded on each `date`.
        moves: See `evidence.market_moves`.
        stretches: See `histories.fingerprints`.
        listed: Each `entry` of --exclude that matches a day.
        invalid: The symbols whose bars are mostly invalid.
        dayless: A finding for each other symbol without a retained day.
        deliveries: See `feed.deliveries`.
    """

    symbols: pl.DataFrame
    dates: pl.DataFrame
    moves: pl.DataFrame
    stretches: pl.DataFrame
    listed: pl.DataFrame
    invalid: pl.DataFrame
    dayless: pl.DataFrame
    deliveries: pl.DataFrame

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        """Put the buckets' summaries together, in an order that does not depend on them."""
        tables = {name: pl.concat(vars(part)[name] for part in parts) for name in vars(parts[0])}
        for name in "dates", "moves":
            tables[name] = tables[name].group_by("date").sum().sort("date")
        return cls(**{k: v.sort("symbol") if "symbol" in v else v for k, v in tables.items()})


@dataclass(frozen=True)
class Overview:
    """What is known of all buckets together."""

    summary: Summary
    files: pl.DataFrame
    options: ReadOptions
    market: Market
    held: pl.DataFrame = field(default_factory=pl.DataFrame)  # each file's `count` of days
    wanted: pl.Series = field(default_factory=pl.Series)  # the run's symbols, with or without bars
    splits: pl.DataFrame | None = None
    exclusions: pl.DataFrame = field(default_factory=pl.DataFrame)
    rewrites: pl.DataFrame = field(default_factory=pl.DataFrame)  # tonight's, by symbol
    missing_archives: Sequence[str] = ()


Seen = TypeVar("Seen")
Found = TypeVar("Found")


@dataclass(frozen=True)
class Check(Generic[Seen, Found]):
    """One kind of finding.

    Attributes:
        name: The `kind` of its findings.
        scope: What a finding concerns, and so the most that it can cost.
        action: What happens to that.
        find: Gives a row for each finding: `symbol`, `date`, `file` and `size` as far as they
            apply, `count` unless that is 1, and each column that the message names. A
            contradiction's gives `scope.OddDays` instead, from which those rows follow.
        rule: When it is found, with the threshold and its reason.
        message: The finding in words, with columns in braces.
        urgent: It asks something of the user, so a run's summary prints it in full.
        counts_days: Its `count` is days, where that of a finding on one day is the day's bars.
    """

    name: str
    scope: Literal["bar", "day", "symbol", "file", "archive"]
    action: Literal["note", "leave out", "stop"]
    find: Callable[[Seen], Found]
    rule: str
    message: str
    urgent: bool = False
    counts_days: bool = False

    def cost(self, findings: int, counted: int) -> tuple[int, int]:
        """The bars and the days left out by `findings` findings whose counts sum to `counted`.

        A day's bars count as that day, and a file's as neither, since they were never read.
        """
        if self.action != "leave out" or self.scope in ("file", "archive"):
            return 0, 0
        if self.scope == "bar":
            return counted, 0
        return 0, counted if self.counts_days or self.scope == "symbol" else findings

    def worded(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the columns of `quality` to the rows that `find` gave."""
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
                for name, dtype in _OPTIONAL.items()
                if name not in rows
            ),
            kind=pl.lit(self.name),
            count=(pl.col("count") if "count" in rows else pl.lit(1)).cast(pl.Int64),
            detail=pl.concat_str(parts).str.strip_chars_end() if rows.height else pl.lit(""),
        )


def listing(names: pl.Series) -> str:
    """The first 20 names for a message, and the number of the others."""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names.head(_NAMED)) + more
