"""Who executes a run's steps. The steps themselves do not know."""

import logging
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import polars as pl

P = ParamSpec("P")
T = TypeVar("T")
Rows = Callable[[], pl.DataFrame]
"""Loads some rows, on whichever worker needs them."""
_LOG_SECONDS = 15
_log = logging.getLogger("levpanel")


class Executor(ABC):
    """Calls functions with plain arguments, each call under a name that logs and Prefect show."""

    def call(self, name: str, stage: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Do one stage of a run in this process."""
        return stage(*args, **kwargs)

    @abstractmethod
    def stream(
        self, name: str, function: Callable[..., T], shards: Sequence[Any], *shared: Any
    ) -> Iterator[T]:
        """Give `function(shard, *shared)` for each shard in turn, wherever and whenever it ran.

        All of these can be pickled. The executor holds on to no result that it has given.
        """

    def map(
        self, name: str, function: Callable[..., T], shards: Sequence[Any], *shared: Any
    ) -> list[T]:
        return list(self.stream(name, function, shards, *shared))

    def everywhere(self, condition: Callable[[], bool]) -> bool:
        """Whether the condition holds for every worker."""
        return condition()


def threads() -> int:
    """The cores that this process may use. POLARS_MAX_THREADS lowers the number."""
    return pl.thread_pool_size()


class Direct(Executor):
    """Threads of this process. The work is in Polars and compiled loops, which free the GIL."""

    def stream(
        self, name: str, function: Callable[..., T], shards: Sequence[Any], *shared: Any
    ) -> Iterator[T]:
        pool = ThreadPoolExecutor(threads())
        try:
            yield from gather(
                name, deque(pool.submit(function, shard, *shared).result for shard in shards)
            )
        finally:
            pool.shutdown(cancel_futures=True)


class Serial(Executor):
    """This thread, for the work within a shard."""

    def stream(
        self, name: str, function: Callable[..., T], shards: Sequence[Any], *shared: Any
    ) -> Iterator[T]:
        return (function(shard, *shared) for shard in shards)


@dataclass(frozen=True)
class Workers:
    """The executor, and what its workers can do.

    Attributes:
        scratch: A folder in the store for rows that outgrow memory, or None to hold them all.
        reach_the_store: Whether every worker can read and write there.
    """

    executor: Executor
    scratch: Path | None = None
    reach_the_store: bool = True

    def at_the_store(
        self, name: str, function: Callable[..., T], shards: Sequence[Any], *shared: Any
    ) -> list[T]:
        """Do work that reads or writes the store: on the workers if they can, or else here."""
        if self.reach_the_store and len(shards) > 1:
            return self.executor.map(name, function, shards, *shared)
        here = Direct() if len(shards) > 1 else Serial()
        return here.map(name, function, shards, *shared)


def gather(name: str, results: deque[Callable[[], T]]) -> Iterator[T]:
    """Wait for each result in turn, and show how far the work has come."""
    total = len(results)
    with _progress(name, total) as advance:
        while results:
            yield results.popleft()()
            advance(total - len(results))


@contextmanager
def _progress(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and an occasional line in a log."""
    if total and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(name, total=total)
            yield lambda done: bar.update(task, completed=done)
        return

    start = last = time.monotonic()

    def log(done: int) -> None:
        nonlocal last
        ends_what_was_logged = done == total and last > start
        if ends_what_was_logged or time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            _log.info("%s: %d of %d shards done", name, done, total)

    yield log
