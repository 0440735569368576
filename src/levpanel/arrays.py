"""Names for the array types, and the runs of equal values that group sorted arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def run_bounds(*keys: NDArray[Any]) -> Ints:
    """Where each run of equal keys starts, followed by the end of the last run."""
    size = len(keys[0])
    starts = np.zeros(size + 1, np.bool_)
    starts[0] = starts[size] = True
    for key in keys:
        starts[1:size] |= key[1:] != key[:-1]
    return np.flatnonzero(starts)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. It spares Numba a second compilation for arrays that are writable."""
    view = array.view()
    view.flags.writeable = False
    return view
