"""The one way in which levpanel compiles a hot loop."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"(?m)^from levpanel\.([\w.]+) import")


def compiled(function: F) -> F:
    """Compile on first call, release the GIL, and keep the machine code on disk.

    There is no fast-math: sums keep their order, so results do not depend on the sharding.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # Without a folder that can be written, each process compiles for itself.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Machine code that stands as long as all the sources that can have gone into it do.

    Numba's own cache looks at the function's file alone, though callees and constants from other
    files are compiled in.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _digest(Path(function.__code__.co_filename))
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


@cache
def _digest(module: Path) -> str:
    """Of the module's source, and of every levpanel module that it imports, however indirectly."""
    sources: dict[Path, bytes] = {}
    due = [module]
    while due:
        file = due.pop()
        if file not in sources:
            sources[file] = file.read_bytes()
            for name in _IMPORT.findall(sources[file]):
                imported = _PACKAGE.joinpath(*name.decode().split("."))
                due += imported.glob("*.py") if imported.is_dir() else [imported.with_suffix(".py")]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()
