"""Compiling a hot loop with Numba, and keeping its machine code safely on disk.

Numba's cache has two faults. It looks at a function's own file alone, though callees and constants
from other files are compiled in. And it trusts its files, so a damaged one crashes every run. Each
function's cache files therefore get a checksum, which also covers the sources that went into them.
Files that do not match their checksum are deleted before Numba reads them.
"""

import hashlib
import inspect
import logging
import re
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"(?m)^from levpanel\.([\w.]+) import")
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_LONGEST_WAIT = 60
"""Seconds. A process that takes longer over one function has probably been suspended."""
_log = logging.getLogger("levpanel")


def compiled(function: F) -> F:
    """Compile a function on its first call, release the GIL, and keep the machine code on disk.

    There is no fast-math: sums keep their order, so results do not depend on the sharding.
    Compiled functions call each other with positional arguments, and none has a default. Import
    callees and constants as `from levpanel.… import`, which is how their sources are found.
    """
    sources = _source_digest(function.__code__.co_filename)
    by_types: dict[object, Callable[..., Any]] = {}
    first_call = threading.Lock()

    @wraps(function)
    def entry(*arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = inspect.signature(function).bind(*arguments, **keywords).args
        types = _type_key(arguments)
        if types not in by_types:
            with first_call:
                if types not in by_types:
                    by_types[types] = _load_or_compile(function, sources, arguments)
        return by_types[types](*arguments)

    # A compiled caller takes the function into its own machine code, with no wrapper for Python.
    overload(entry, jit_options=_OPTIONS, strict=False)(lambda *types: function)
    return cast(F, entry)


def is_cached(function: Callable[..., Any]) -> bool | None:
    """Whether a compiled function's machine code is on disk, or None where it cannot be kept."""
    function = inspect.unwrap(function)
    try:
        return _Cache(function, _source_digest(function.__code__.co_filename)).is_intact()
    except (RuntimeError, OSError):
        return None


@cache
def announce() -> None:
    """Say, once, why there is a wait."""
    _log.info("Compiling what this step needs, which takes some seconds. That is done only once.")


def _type_key(value: Any) -> object:
    """A key that tells values apart as `numba.typeof` does, in a tenth of its time."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    return type(value)


def _load_or_compile(
    function: Callable[..., Any], sources: bytes, arguments: tuple[Any, ...]
) -> Any:
    """The function for these arguments' types. Without a usable cache, each process compiles it."""
    try:
        return _Cache(function, sources).load_or_compile(tuple(map(numba.typeof, arguments)))
    except (RuntimeError, OSError):  # Numba found no folder to write to, or the disk is full
        announce()
        return numba.njit(**_OPTIONS)(function)


class _Cache:
    """One function's files in Numba's cache, and their checksum."""

    def __init__(self, function: Callable[..., Any], sources: bytes) -> None:
        self._dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        self._sources = sources
        self._folder = Path(self._dispatcher.stats.cache_path)
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._checksum_file = self._folder / f"{self._name}.sha256"

    def is_intact(self) -> bool:
        """Whether there are files, all as they were written, and compiled from today's sources."""
        return self._checksum_file.exists() and self._checksum_file.read_bytes() == self._checksum()

    def load_or_compile(self, signature: tuple[Any, ...]) -> Any:
        """Wait for any process that is compiling the same function, and then load its work."""
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
                stack.enter_context(FileLock(self._folder / f"{self._name}.lock", _LONGEST_WAIT))
            if not self.is_intact():
                announce()
                for file in self._files():
                    file.unlink()
            self._dispatcher.compile(signature)
            if not self.is_intact():
                self._checksum_file.write_bytes(self._checksum())
        return self._dispatcher

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._name}-*.nb[ic]"))

    def _checksum(self) -> bytes:
        contents = [self._sources, *(file.read_bytes() for file in self._files())]
        return hashlib.sha256(b"".join(contents)).hexdigest().encode()


@cache
def _source_digest(module: str) -> bytes:
    """A hash of Numba's version, a module, and all that it imports of levpanel, however indirectly.

    It is taken as the module is imported, so it describes the code that this process runs.
    """
    sources: dict[Path, bytes] = {}
    due = [Path(module)]
    while due:
        file = due.pop()
        if file not in sources and file.is_file():
            sources[file] = file.read_bytes()
            for name in _IMPORT.findall(sources[file]):
                imported = _PACKAGE.joinpath(*name.decode().split("."))
                due += imported.glob("*.py") if imported.is_dir() else [imported.with_suffix(".py")]
    contents = [numba.__version__.encode(), *sorted(sources.values())]
    return hashlib.sha256(b"".join(contents)).digest()
