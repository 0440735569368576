"""The failures that a user can mend. Each message names the place, the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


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
    """One file is damaged or ambiguous. A run sets it aside and goes on."""


class NotBarsError(UnreadableError):
    """One file is sound, but holds something other than bars. A run passes it over."""


class NoRangeError(UnreadableError):
    """One table has stamps and a price, but no open, high, low and close."""


class DamagedError(LevpanelError):
    """The stored `table` is missing, cannot be decoded, or is not what was written."""

    def __init__(self, message: str, table: str = "") -> None:
        super().__init__(message)
        self.table = table


def near_matches(word: str, known: Iterable[str]) -> list[str]:
    """The known words that `word` may be a misspelling of, in any letter case."""
    folded = {name.casefold(): name for name in sorted(known)}
    return [folded[match] for match in get_close_matches(word.casefold(), folded)]


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing where no word is near."""
    matches = near_matches(word, known)
    return f" Did you mean {' or '.join(matches)}?" if matches else ""
