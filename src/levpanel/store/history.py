"""What a store's link cannot say: what was current before, and which run numbers are used up.

The link outranks this record. If the record is lost, the snapshots that are there count as recent.
"""

from dataclasses import dataclass, field
from pathlib import Path

from levpanel.store.disk import read_sealed, replace_json, sealed

HISTORY = "history.json"


@dataclass(frozen=True)
class History:
    current: int | None = None
    """Where the link was last seen, for a copy of the store that has lost it."""
    last_run: int = 0
    idle: dict[int, int] = field(default_factory=dict)
    """For each snapshot, how many runs have published since it was last current."""

    def at(self, run_id: int) -> "History":
        """With that run's snapshot as the current one."""
        return History(run_id, max(self.last_run, run_id), self.idle | {run_id: 0})


def read_history(root: Path) -> History:
    if (record := read_sealed(root / HISTORY)) is None:
        return History()
    idle = {int(run_id): runs for run_id, runs in record["idle"].items()}
    return History(record["current"], record["last_run"], idle)


def write_history(root: Path, history: History) -> None:
    idle = {str(run_id): runs for run_id, runs in history.idle.items()}
    replace_json(root / HISTORY, sealed(vars(history) | {"idle": idle}))
