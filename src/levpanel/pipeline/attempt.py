"""What a run has done to the store, whatever happens to the run afterwards."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from levpanel.errors import OUT_OF_MEMORY, LevpanelError, LockedError, is_out_of_memory
from levpanel.store.lock import record_failure

if TYPE_CHECKING:
    from levpanel.pipeline.result import RunResult

STOPPED = "The run was stopped by a signal, and nothing was published."


@dataclass
class Attempt:
    """The link decides: an error or a signal can come at any moment around its move."""

    _result: "RunResult | None" = None
    _snapshot: Path | None = None
    _is_certain: bool = False
    _store: Path | None = None

    @property
    def published(self) -> "RunResult | None":
        if self._result and self._snapshot and not self._is_certain:
            with suppress(OSError):
                self._is_certain = self._snapshot.samefile(self._result.store / "current")
        return self._result if self._is_certain else None

    @contextmanager
    def publishing(self, result: "RunResult", snapshot: Path) -> Iterator[None]:
        """Around the publish of this folder, while the store is still held."""
        self._result, self._snapshot = result, snapshot
        try:
            yield
        finally:
            self._result = self.published

    @contextmanager
    def recorded(self, store: object) -> Iterator[None]:
        """Keep the cause of a failure for `status`. `store` may be a setting that is not valid."""
        self._store = Path(store) if isinstance(store, str | Path) else None
        try:
            yield
        except BaseException as error:
            if self._store and not self.published and not isinstance(error, LockedError):
                record_failure(self._store, cause_of(error))
            if is_out_of_memory(error):
                raise LevpanelError(OUT_OF_MEMORY) from error
            raise

    def give_up(self) -> None:
        """For a process that has to end before its run has tidied up."""
        if self._store:
            record_failure(self._store, STOPPED)


def cause_of(error: BaseException) -> str:
    if isinstance(error, LevpanelError):
        return str(error)
    if is_out_of_memory(error):
        return OUT_OF_MEMORY
    return f"{type(error).__name__}: {error}" if isinstance(error, Exception) else STOPPED
