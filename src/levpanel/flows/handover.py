"""Passing a run's loaded lists to its flow, whose parameters Prefect would send to its server.

This is a module of its own because Dask gets a copy of the flow with the globals that it names,
and a context variable cannot be copied.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from levpanel.pipeline.run import Prepared

_prepared: ContextVar[Prepared | None] = ContextVar("prepared", default=None)


@contextmanager
def handing_over(prepared: Prepared | None) -> Iterator[None]:
    token = _prepared.set(prepared)
    try:
        yield
    finally:
        _prepared.reset(token)


def handed_over() -> Prepared | None:
    return _prepared.get()
