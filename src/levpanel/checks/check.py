"""What a check is, and what it gets to see."""

from collections.abc import Callable
from dataclasses import dataclass
from string import Formatter
from typing import Generic, Literal, TypeVar

import polars as pl

from levpanel.days.review import Review
from levpanel.ledger.records import Ledger
from levpanel.market.sessions import Market
from levpanel.settings import Reading

_PLACE = {"symbol": pl.String, "date": pl.Date, "file": pl.String}
_NAMED = 20


@dataclass(frozen=True)
class Evidence:
    """What is known before the panel is built."""

    ledger: Ledger  # of all symbols and dates
    days: pl.DataFrame  # judged: the run's symbols and dates, less what has been left out
    reading: Reading
    market: Market


@dataclass(frozen=True)
class Facts(Evidence):
    """What is known once it is built."""

    panel: pl.DataFrame
    left_out: pl.DataFrame  # the symbol and date of each day that contradicts the settings
    wanted: pl.Series  # the run's symbols, with or without bars
    splits: pl.DataFrame | None
    exclusions: pl.DataFrame  # the entries of --exclude
    excluded: pl.DataFrame  # the symbol, date and `entry` of each day that they take from the run
    review: Review  # whose days `days` are


Seen = TypeVar("Seen", bound=Evidence)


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

    def cost(self, findings: pl.DataFrame) -> tuple[int, int]:
        """The bars and the days that its rows of `quality` have left out.

        A day's bars count as that day, and a file's as neither, since they were never read.
        """
        if self.action != "leave out" or self.scope in ("file", "archive"):
            return 0, 0
        counted = int(findings["count"].sum())
        if self.scope == "bar":
            return counted, 0
        return 0, counted if self.counts_days or self.scope == "symbol" else findings.height

    def worded(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that `find` gave, with the columns of `quality`."""
        parts = []
        for text, column, _, _ in Formatter().parse(self.message):
            parts.append(pl.lit(text))
            if column:
                parts.append(pl.col(column).cast(pl.String))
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
