"""The failures that a user can mend. Each message names the place, the cause and the remedy."""

import errno
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Self


@dataclass(frozen=True)
class Suggestion:
    """Settings that would mend a failure.

    Attributes:
        settings: Values by the names of their settings, as in {"date_order": "dmy"}.
        reason: A sentence on why they would help.
        doubt: A sentence on what the user should check before relying on them.
    """

    settings: dict[str, str]
    reason: str = ""
    doubt: str | None = None

    @property
    def flags(self) -> str:
        """The settings as they are typed in a shell."""
        pairs = self.settings.items()
        return " ".join(f"--{name.replace('_', '-')} {_typed(value)}" for name, value in pairs)


def _typed(value: str) -> str:
    """Quote for a shell. SQL with apostrophes reads better within double quotes."""
    if "'" in value and not set(value) & set("$`\\!"):
        return '"' + value.replace('"', '\\"') + '"'
    return shlex.quote(value)


class LevpanelError(Exception):
    """The work failed and nothing was published."""

    exit_code = 1


class UsageError(LevpanelError):
    """A flag, setting or path is wrong."""

    exit_code = 2


class LockedError(LevpanelError):
    """Another run holds the store."""

    def __init__(self, message: str, holder: str = "") -> None:
        super().__init__(message)
        self.holder = holder


class UnreadableError(LevpanelError):
    """One file is damaged or ambiguous. A run sets it aside and goes on.

    Attributes:
        suggestions: The settings that would mend it. Of several, the user has to choose one.
    """

    def __init__(self, message: str, *suggestions: Suggestion) -> None:
        super().__init__(message)
        self.suggestions = suggestions

    @classmethod
    def choice(cls, cause: str, setting: str, values: Iterable[str]) -> Self:
        """The error of a file that can be read in several ways, one for each value of a setting."""
        choices = [Suggestion({setting: value}) for value in values]
        return cls(f"{cause} Add {' or '.join(choice.flags for choice in choices)}.", *choices)


class NotBarsError(UnreadableError):
    """One file is sound, but holds something other than bars. A run passes it over."""


class NoRangeError(UnreadableError):
    """One table has timestamps and a price, but no open, high, low and close."""


class DamagedError(LevpanelError):
    """The stored `table` is missing, cannot be decoded, or is not what was written."""

    def __init__(self, message: str, table: str = "") -> None:
        super().__init__(message)
        self.table = table


OUT_OF_MEMORY = (
    "The machine ran out of memory. Free some, or use fewer threads, each of which holds its own "
    "share of the data, as with POLARS_MAX_THREADS=1."
)


def is_out_of_memory(error: BaseException) -> bool:
    """True for Python's, the system's or DuckDB's error. DuckDB is too slow to import for this."""
    is_the_systems = isinstance(error, OSError) and error.errno == errno.ENOMEM
    is_duckdbs = type(error).__name__ == "OutOfMemoryException"
    return isinstance(error, MemoryError) or is_the_systems or is_duckdbs


def first_line(error: BaseException) -> str:
    """What a library says of its failure, short enough for a message."""
    return str(error).strip().partition("\n")[0][:200]


def near_matches(word: str, known: Iterable[str]) -> list[str]:
    """The known words that `word` may be a misspelling of, in any letter case."""
    folded = {name.casefold(): name for name in sorted(known)}
    return [folded[match] for match in get_close_matches(word.casefold(), folded)]


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing where no word is near."""
    matches = near_matches(word, known)
    return f" Did you mean {' or '.join(matches)}?" if matches else ""
