"""What becomes of a stored day when its files change: the decision table.

The store keeps days and not bars, and it may be the only copy. So a day whose bars are all at hand
is computed from them, and one that needs an absent file stays, unless the files at hand give it
about as whole. `holdings` and `renewal` find the facts, and `renewal` acts on the result.
"""

from typing import Literal, NamedTuple

import polars as pl

MOST_DELETED = 5
"""An evening removes at most so many of a symbol's days because a changed file lacks them."""

RELEASES = {
    "read_anew": "its file was read again, and with these settings does not give it",
    "replaced": "its file no longer has it, and --overwritten is replace",
    "pruned": "its file is gone, and was pruned",
    "renamed": "its bars now stand under another symbol in its file",
    "deleted": "its file no longer has it, but still has the days on both sides",
    "logged": "the log of its table has replaced or deleted it",
}
"""The facts that release a day from the bars that a file once gave it, as a removal words them."""

FACTS = {
    "offered": "The files at hand have bars of the day.",
    "needs_absent": "Some of its bars lie in an absent file, and are not released.",
    "other_settings": "That file was read with other settings than tonight's.",
    "broken": f"Its file's new version lacks over {MOST_DELETED} of the symbol's days.",
    "as_whole": "The files at hand give it about as whole.",
    "tail": "They have only its end, where a sliding download begins.",
    "readable": "Its absent files have only left the archive, and can still be read.",
    "better": "The files at hand give a day that is retained, and the stored one is not.",
    "news": "They have brought bars that would count, or its bars have been withdrawn.",
}

Action = Literal["compute", "reread", "keep", "keep and report", "remove"]


class Rule(NamedTuple):
    """The action on a day that has these values of some FACTS, and its cause."""

    facts: dict[str, bool]
    action: Action
    cause: str


TABLE = (
    Rule({"needs_absent": False, "offered": True}, "compute", "all its bars are at hand"),
    Rule({"needs_absent": False}, "remove", "it is released, and no file has it"),
    Rule({"other_settings": True}, "keep", "a wrong setting must do no harm"),
    Rule({"broken": True}, "keep", "a broken download corrects nothing"),
    Rule({"as_whole": True, "tail": False}, "compute", "the files at hand win"),
    Rule({"readable": True, "offered": True}, "reread", "all its bars can be had"),
    Rule({"better": True, "tail": False}, "compute", "a usable day is better than none"),
    Rule({"news": True, "tail": False}, "keep and report", "the new bars would make it less whole"),
    Rule({}, "keep", "nothing better has come"),
)
"""The first rule that fits a day decides."""


def decide(days: pl.DataFrame) -> pl.DataFrame:
    """Add `action` and `cause` to days that have a column for each of FACTS and RELEASES."""
    fits = (pl.all_horizontal(True, *(pl.col(k) == v for k, v in r.facts.items())) for r in TABLE)
    number = pl.coalesce(pl.when(fit).then(number) for number, fit in enumerate(fits))
    action = number.replace_strict(range(len(TABLE)), [rule.action for rule in TABLE])
    cause = number.replace_strict(range(len(TABLE)), [rule.cause for rule in TABLE])
    release = pl.coalesce(pl.when(fact).then(pl.lit(text)) for fact, text in RELEASES.items())
    return days.with_columns(
        action=action, cause=pl.when(action == "remove").then(release).otherwise(cause)
    )
