"""The executor that makes each step, and each shard of one, a named Prefect task."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture

from levpanel.executor import gather

T = TypeVar("T")


class Sealed(Generic[T]):
    """Prefect walks through every collection that enters or leaves a task, but not through this."""

    def __init__(self, content: T) -> None:
        self.content = content


def _perform(work: Sealed[Callable[[], T]]) -> Sealed[T]:
    return Sealed(work.content())


def _task(name: str) -> Task[..., Sealed[Any]]:
    # The store is the cache, and reading retries by itself whatever a retry can mend.
    return task(name=name, cache_policy=NO_CACHE, persist_result=False)(_perform)


def _opened(future: PrefectFuture[Sealed[T]]) -> T:
    return future.result().content


class Tasks:
    """`call` runs in the flow's process. `map` goes to the flow's task runner."""

    def call(self, name: str, work: Callable[[], T]) -> T:
        done: Sealed[T] = _task(name)(Sealed(work))
        return done.content

    def map(self, name: str, shards: Sequence[Callable[[], T]]) -> list[T]:
        named = _task(name)
        futures = [named.submit(Sealed(shard)) for shard in shards]
        return gather(name, [partial(_opened, future) for future in futures])
