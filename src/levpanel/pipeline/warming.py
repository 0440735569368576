"""Compiling ahead of need, so that a first run uses a second core and the time that it waits.

Numba compiles one function at a time in a process. So a second process fits a simulated company,
and smooths a proxy. That leaves their machine code in the cache while the run reads its bars.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from levpanel.arrays import read_only
from levpanel.children import end_child, start_child, wait_for_parent
from levpanel.compiled import announce, is_cached
from levpanel.estimators.series import Series
from levpanel.estimators.state_space.fit import fit_each
from levpanel.estimators.state_space.likelihood import search_from
from levpanel.estimators.weak_form.fit import WeakForm
from levpanel.estimators.weak_form.kernels import add_projections
from levpanel.estimators.weak_form.sign_flip import count_negatives
from levpanel.measures.formulas import ewma, yang_zhang

_DAYS = 250
_STOP_SECONDS = 5
_child_running = threading.Lock()


def _company() -> Series:
    """A log-normal variance with leverage, on which every estimator runs to its end."""
    price, specific, noise = np.random.default_rng(0).standard_normal((3, _DAYS))
    shocks = np.append(0, specific - price)[:_DAYS]
    variance = 0.04 * np.exp(np.convolve(shocks, 0.15 * 0.9 ** np.arange(_DAYS))[:_DAYS])
    log_price = np.append(0, np.cumsum(np.sqrt(variance / 252) * price))[:_DAYS]
    proxy = read_only(variance * np.exp(0.2 * noise))
    return Series(log_price, proxy, np.zeros(_DAYS, np.int64), np.array([0, _DAYS]))


def _fit_state_space() -> None:
    fit_each(_company(), 1 / 252, "auto")


def _fit_weak_form() -> None:
    count_negatives(_company(), np.arange(_DAYS), _DAYS, WeakForm(), draws=9, seed=0)


def _smooth() -> None:
    values, bounds = np.ones(_DAYS), np.array([0, _DAYS])
    ewma(yang_zhang(values, values, values, bounds), bounds, _DAYS)


_WARM_UPS: dict[str, tuple[Callable[[], None], Callable[..., Any]]] = {
    "state-space": (_fit_state_space, search_from),
    "weak-form": (_fit_weak_form, add_projections),
}
"""Each estimator's warm-up, and a function that any use of the estimator compiles.

A run needs them in the opposite order. So if it catches up with the second process, the two share
the work that is left.
"""


@contextmanager
def compiling_ahead(estimators: Iterable[str] = tuple(_WARM_UPS)) -> Iterator[None]:
    """Have a second process compile those `estimators` that are not cached. It ends with the block.

    That takes a second core and a cache that can be written. The run never depends on it: what the
    run finds missing, it compiles itself.
    """
    due = [
        name
        for name, (_, function) in _WARM_UPS.items()
        if name in estimators and is_cached(function) is False
    ]
    if not (due and _has_second_core() and _child_running.acquire(blocking=False)):
        yield
        return
    with ExitStack() as stack:
        stack.callback(_child_running.release)
        announce()
        with suppress(OSError):
            stack.enter_context(_second_process(due))
        yield


def _has_second_core() -> bool:
    from levpanel.executor import threads

    return threads() > 1


@contextmanager
def _second_process(estimators: list[str]) -> Iterator[None]:
    process = start_child(
        __name__,
        *estimators,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for the parent, which then ends this process
    )
    try:
        yield
    finally:
        end_child(process, _STOP_SECONDS)


def _end_with_the_parent() -> None:
    """The input closes when the parent is done, and also when it is killed."""
    wait_for_parent()
    os._exit(0)


if __name__ == "__main__":
    gc.disable()  # it lives for seconds, and collecting would take a part of those
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    for estimator in sys.argv[1:]:
        warm_up, _ = _WARM_UPS[estimator]
        warm_up()
    _smooth()
    os._exit(0)
