"""The executor that makes each step, and each shard of one, a named Prefect task."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture, wait

from levpanel.executor import Executor, gather
from levpanel.flows.cluster import await_on_cluster, on_all_workers

T = TypeVar("T")
_STRAGGLER_SECONDS = 5


class Sealed(Generic[T]):
    """Prefect walks through every collection that enters or leaves a task, but not through this."""

    def __init__(self, content: T) -> None:
        self.content = content


def _perform(work: Sealed[Callable[[], T]]) -> Sealed[T]:
    return Sealed(work.content())


def _task(name: str) -> Task[..., Sealed[Any]]:
    # The store is the cache, and reading retries by itself whatever a retry can mend.
    named = task(name=name, cache_policy=NO_CACHE, persist_result=False)(_perform)
    vars(named)["__name__"] = name  # which Dask shows
    return named


def _opened(sealed: Sealed[T]) -> T:
    """Prefect keeps each task's result until the flow ends, so it is left an empty one."""
    content = sealed.content
    del sealed.content
    return content


def _awaited(future: PrefectFuture[Sealed[T]]) -> T:
    if (cluster := _cluster()) is not None:
        await_on_cluster(future, cluster)
    return _opened(future.result())


def _cluster() -> Any:
    """The flow's Dask client, or None where it runs on threads."""
    context = FlowRunContext.get()
    return getattr(context and context.task_runner, "client", None)


class Tasks(Executor):
    """`call` runs in the flow's process. Shards go to the flow's task runner."""

    def call(self, name: str, work: Callable[[], T]) -> T:
        done: Sealed[T] = _task(name)(Sealed(work))
        return _opened(done)

    def stream(self, name: str, shards: Sequence[Callable[[], T]]) -> Iterator[T]:
        named = _task(name)
        futures = [named.submit(Sealed(shard)) for shard in shards]
        try:
            yield from gather(name, deque(partial(_awaited, future) for future in futures))
        except Exception:
            wait(futures, _STRAGGLER_SECONDS)  # before the draft that they write to is removed
            raise

    def everywhere(self, condition: Callable[[], bool]) -> bool:
        return (
            condition() if (cluster := _cluster()) is None else on_all_workers(condition, cluster)
        )
