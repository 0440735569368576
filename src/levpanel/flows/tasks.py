"""The executor that makes each stage of a run, and each of its shards, a named Prefect task."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import copy_context
from functools import partial
from typing import Any, ParamSpec, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture, wait
from prefect.utilities.annotations import quote

from levpanel.executor import Executor, gather
from levpanel.flows.cluster import await_on_cluster, on_all_workers

P = ParamSpec("P")
T = TypeVar("T")
_STRAGGLER_SECONDS = 5


class Tasks(Executor):
    """A stage runs in the flow's process, and its shards go to the flow's task runner.

    Prefect links each stage to the stages whose results it is given, and each shard to its stage.
    """

    def __init__(self) -> None:
        self._flow_context = copy_context()

    def call(self, name: str, stage: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        result: T = _task(name, stage)(*args, **kwargs)
        return result

    def stream(
        self, name: str, function: Callable[..., T], shards: Sequence[Any], *shared: Any
    ) -> Iterator[T]:
        submit = _task(name, function).submit
        if _cluster() is None:  # `quote` spares Prefect a search of the arguments for futures.
            futures = deque(submit(*map(quote, (shard, *shared))) for shard in shards)
        else:  # Dask unpacks a `quote`, and would be sent the stage's arguments with each shard.
            futures = deque(self._flow_context.run(submit, shard, *shared) for shard in shards)
        try:
            yield from gather(name, deque(partial(_next_result, futures) for _ in shards))
        except Exception:
            wait(list(futures), _STRAGGLER_SECONDS)  # before the draft they write to is removed
            raise

    def everywhere(self, condition: Callable[[], bool]) -> bool:
        cluster = _cluster()
        return condition() if cluster is None else on_all_workers(condition, cluster)


def _task(name: str, function: Callable[..., Any]) -> Any:
    """The store is the cache, and reading retries by itself whatever a retry can mend."""
    return task(name=name, cache_policy=NO_CACHE, persist_result=False)(function)


def _next_result(futures: deque[PrefectFuture[T]]) -> T:
    future = futures.popleft()
    if (cluster := _cluster()) is not None:
        await_on_cluster(future, cluster)
    return future.result()


def _cluster() -> Any:
    """The flow's Dask client, or None where it runs on threads."""
    context = FlowRunContext.get()
    return getattr(context and context.task_runner, "client", None)
