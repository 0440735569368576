"""Reading the stored ledger, and doing without it where it is damaged but the archive is whole."""

import logging
from dataclasses import dataclass, fields

import polars as pl

from levpanel.days.harvest import KEY
from levpanel.errors import DamagedError
from levpanel.ledger.records import Ledger
from levpanel.ledger.takeover import LEAST_BARS
from levpanel.store.writer import Writer

_c = pl.col
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Stored:
    """Those of the ledger's tables that are sound, and what is wrong with another."""

    sound: dict[str, pl.DataFrame]
    damage: DamagedError | None

    @property
    def ledger(self) -> Ledger:
        """To build on. The three tables only make sense together."""
        return Ledger.empty() if self.damage else Ledger(**self.sound)

    def check_rebuilt(self, rebuilt: Ledger) -> None:
        """Raise the damage, unless the archive gave all that the sound tables show to be stored."""
        if self.damage:
            if self._misses_something(rebuilt):
                raise self.damage
            _log.warning(
                "The table %s was damaged, and is rebuilt from the files.", self.damage.table
            )

    def _misses_something(self, rebuilt: Ledger) -> bool:
        for name, count in (("days", pl.first("bars")), ("holdings", pl.max("bars"))):
            if name in self.sound:
                before = self.sound[name].group_by(KEY).agg(before=count)
                now = getattr(rebuilt, name).group_by(KEY).agg(now=pl.sum("bars"))
                both = before.join(now, on=KEY, how="left").fill_null(0)
                return not both.filter(_c("now") < LEAST_BARS * _c("before")).is_empty()
        if "files" in self.sound:
            with_bars = self.sound["files"].filter(_c("rows") > 0)
            read = rebuilt.files.filter(status="read")
            return not with_bars.join(read, on="sha256", how="anti").is_empty()
        return True


def read_stored(store: Writer) -> Stored:
    sound, damage = {}, None
    for table in fields(Ledger):
        try:
            sound[table.name] = store.read(table.name)
        except DamagedError as error:
            damage = damage or error
    return Stored(sound, damage)
