"""The settings with which `inspect` tries again, where no file gives bars as it is."""

import re
import shlex
from dataclasses import dataclass

import polars as pl

from levpanel.recipes import sql_of
from levpanel.settings import ReadOptions

_LEAN_NAME = r"/\d{8}_[^/]+_(minute|second)_trade\.csv$"
_NAMED_TRANSFORM = r"(?:add|Choose one, as in) --transform (.+)\.$"


@dataclass(frozen=True)
class Remedy:
    settings: dict[str, str]
    reason: str
    doubt: str | None = None

    def applied_to(self, reading: ReadOptions) -> ReadOptions:
        """A reading has its transform's SQL, where a flag may name a recipe."""
        sql = sql_of(self.settings.get("transform")) or reading.transform
        return reading.model_copy(update=self.settings | {"transform": sql})


def remedy_for(files: pl.DataFrame) -> Remedy | None:
    """What the refusals ask for, if that leaves nothing to fill in."""
    refused = files.filter(status="set_aside")
    if refused["file"].str.contains(_LEAN_NAME).any():
        return Remedy({"transform": "lean"}, "The files are named as QuantConnect Lean's are.")
    if refused["detail"].str.ends_with("add --trades 1min.").any():
        return Remedy(
            {"trades": "1min"},
            "The rows have one price each, as trades do.",
            "Any other length of bars will do as well. If the rows are closes, they give no range.",
        )
    named = refused["detail"].str.extract(_NAMED_TRANSFORM).drop_nulls()
    if named.is_empty():
        return None
    (transform,) = shlex.split(named.mode().sort()[0])
    if re.fullmatch(r"[\w-]+", transform):
        return Remedy({"transform": transform}, "The files have that recipe's layout.")
    return Remedy(
        {"transform": transform},
        "Symbols have several series, and this chooses the commonest.",
        "Symbols that lack that series are left out.",
    )
