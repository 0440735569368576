"""The one way in which levpanel compiles a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first call, release the GIL, and keep the machine code on disk.

    There is no fast-math: sums keep their order, so results do not depend on the sharding.
    Numba notices edits to the function's own file only. After changing a compiled function that
    another module calls, delete the `__pycache__` folders.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(F, numba.njit(**options)(function))
