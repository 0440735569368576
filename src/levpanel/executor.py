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
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

T = TypeVar("T")
_LOG_SECONDS = 15
_log = logging.getLogger("levpanel")


class Executor(ABC):
    def call(self, name: str, work: Callable[[], T]) -> T:
        """Do one step in this process."""
        return work()

    @abstractmethod
    def stream(self, name: str, shards: Sequence[Callable[[], T]]) -> Iterator[T]:
        """Do picklable work anywhere, in any order, and give the results in the given one.

        It holds on to no result that it has given.
        """

    def map(self, name: str, shards: Sequence[Callable[[], T]]) -> list[T]:
        return list(self.stream(name, shards))

    def everywhere(self, condition: Callable[[], bool]) -> bool:
        """Whether it holds for every worker."""
        return condition()


def threads() -> int:
    """The cores that this process may use. POLARS_MAX_THREADS lowers the number."""
    return pl.thread_pool_size()


class Direct(Executor):
    """Threads of this process. The work is in Polars and compiled loops, which free the GIL."""

    def stream(self, name: str, shards: Sequence[Callable[[], T]]) -> Iterator[T]:
        pool = ThreadPoolExecutor(threads())
        try:
            yield from gather(name, deque(pool.submit(shard).result for shard in shards))
        finally:
            pool.shutdown(cancel_futures=True)


class Serial(Executor):
    """This thread, for the work within a shard."""

    def stream(self, name: str, shards: Sequence[Callable[[], T]]) -> Iterator[T]:
        return (shard() for shard in shards)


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

    def at_the_store(self, name: str, shards: Sequence[Callable[[], T]]) -> list[T]:
        """Do work that reads or writes the store: on the workers if they can, or else here."""
        if self.reach_the_store and len(shards) > 1:
            return self.executor.map(name, shards)
        here = Direct() if len(shards) > 1 else Serial()
        return self.executor.call(name, partial(here.map, name, shards))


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
