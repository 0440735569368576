"""Who executes a run's steps. The steps themselves do not know."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol, TypeVar

import polars as pl

T = TypeVar("T")
_LOG_SECONDS = 15
_log = logging.getLogger("levpanel")


class Executor(Protocol):
    def call(self, name: str, work: Callable[[], T]) -> T:
        """Do one step in this process."""

    def map(self, name: str, shards: Sequence[Callable[[], T]]) -> list[T]:
        """Do picklable work anywhere, in any order, and return the results in the given one."""


def threads() -> int:
    """The cores that this process may use. POLARS_MAX_THREADS lowers the number."""
    return pl.thread_pool_size()


class Direct:
    """Threads of this process. The work is in Polars and compiled loops, which free the GIL."""

    def call(self, name: str, work: Callable[[], T]) -> T:
        return work()

    def map(self, name: str, shards: Sequence[Callable[[], T]]) -> list[T]:
        pool = ThreadPoolExecutor(threads())
        try:
            return gather(name, [pool.submit(shard).result for shard in shards])
        finally:
            pool.shutdown(cancel_futures=True)


def gather(name: str, results: Sequence[Callable[[], T]]) -> list[T]:
    """Wait for each result in turn, and show how far the work has come."""
    gathered = []
    with _progress(name, len(results)) as advance:
        for result in results:
            gathered.append(result())
            advance(len(gathered))
    return gathered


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

    last = time.monotonic()

    def log(done: int) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            _log.info("%s: %d of %d shards done", name, done, total)

    yield log
