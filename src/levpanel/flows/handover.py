"""Passing a run's settings and lists to its flow, and not as parameters to Prefect's server.

This is a module of its own because Dask gets a copy of the flow with the globals that it names,
and a context variable cannot be copied.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from levpanel.pipeline.attempt import Attempt
from levpanel.pipeline.run import Prepared
from levpanel.settings import Settings


class Handover(NamedTuple):
    attempt: Attempt
    settings: Settings | None = None
    prepared: Prepared | None = None


_handover: ContextVar[Handover | None] = ContextVar("handover", default=None)


@contextmanager
def handing_over(handover: Handover) -> Iterator[None]:
    token = _handover.set(handover)
    try:
        yield
    finally:
        _handover.reset(token)


def handed_over() -> Handover:
    """A flow that was called by itself has been handed nothing."""
    return _handover.get() or Handover(Attempt())
