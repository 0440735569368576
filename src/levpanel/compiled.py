"""The one way in which levpanel compiles a hot loop."""

import hashlib
import logging
import re
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, wraps
from inspect import isfunction, unwrap
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import compiler, imputils
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"(?m)^from levpanel\.([\w.]+) import")
_ALLOCATORS = {"empty", "full", "ones", "zeros"}
_LONGEST_WAIT = 30
"""Seconds. A process that takes longer over one function has probably been suspended."""
_log = logging.getLogger("levpanel")

saving = threading.Lock()
"""Held between writing the index of a function's machine code and writing that code."""


def compiled(function: F) -> F:
    """Compile on first call, release the GIL, and keep the machine code on disk.

    There is no fast-math: sums keep their order, so results do not depend on the sharding.

    Compiled functions call each other by name, with positional arguments. They make arrays with
    NumPy's `empty`, `full`, `ones` and `zeros` alone, and not with array expressions. A callee that
    makes none can return a slice only within a tuple.
    """

    @wraps(function)
    def entry(*arguments: Any, **keywords: Any) -> Any:
        return dispatcher(function)(*arguments, **keywords)

    _link_into_callers(entry, function)
    return cast(F, entry)


@cache
def dispatcher(function: Callable[..., Any]) -> Any:
    """Numba's side of a call from Python. It takes the plain function, which is `__wrapped__`."""
    made = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # Without a folder that can be written, each process compiles for itself.
    with suppress(RuntimeError, OSError):
        made._cache = _Cache(function)
        made.compile = _in_turns(made.compile, made._cache.lock_file)
    return made


def is_cached(function: Callable[..., Any]) -> bool | None:
    """Whether a compiled function's machine code is on disk. None where it cannot be kept."""
    kept = dispatcher(unwrap(function))._cache
    return kept.has_code() if isinstance(kept, _Cache) else None


@cache
def announce() -> None:
    """Say, once, why there is a wait."""
    _log.info("Compiling what this step needs, which takes some seconds. That is done only once.")


def _in_turns(load_or_compile: Callable[[Any], Any], lock_file: str) -> Callable[[Any], Any]:
    """Wait for another process that is compiling the same function, and then load its work."""

    def locked(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # as for a timeout, or without locks
                stack.enter_context(FileLock(lock_file, timeout=_LONGEST_WAIT))
            return load_or_compile(signature)

    return locked


def _link_into_callers(entry: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Where compiled code calls `entry`, make `function` a part of that code.

    Numba would optimise a callee and make machine code of it, and again in each caller above it.
    That is most of its compile time. A part is only translated, and optimised once, at the top.
    """

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(entry)

        def generic(self, kinds: Any, keywords: Any) -> Any:
            general = tuple(map(numba.types.unliteral, kinds))
            return None if keywords else _translated(function, general).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = _translated(function, signature.args)
        context.add_linking_libs([part.library])
        result = context.call_internal(builder, part.fndesc, signature, arguments)
        if _allocates(function):
            return result
        return imputils.impl_ret_borrowed(context, builder, signature.return_type, result)

    infer_global(entry, numba.types.Function(Typing))
    lower_builtin(entry, numba.types.VarArg(numba.types.Any))(call)


@cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.nrt, flags.error_model = _allocates(function), "numpy"
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), function.__name__)
    return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)


@cache
def _allocates(function: Callable[..., Any]) -> bool:
    """Whether it or a callee makes arrays. Others borrow theirs, and need count no references."""
    names = function.__code__.co_names
    used = (function.__globals__.get(name) for name in names)
    callees = (unwrap(one) for one in used if isfunction(one))
    return not _ALLOCATORS.isdisjoint(names) or any(map(_allocates, callees))


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into other code, and never run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Cache(FunctionCache):  # type: ignore[misc]
    """Machine code that stands as long as all the sources that can have gone into it do.

    Numba's own cache looks at the function's file alone, though callees and constants from other
    files are compiled in.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _digest(Path(function.__code__.co_filename))
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)
        self.lock_file = str(Path(self.cache_path, f"{self._impl.filename_base}.lock"))

    def has_code(self) -> bool:
        with suppress(OSError):
            machine = cpu_target.target_context.codegen().magic_tuple()
            return any(key[1] == machine for key in self._cache_file._load_index())
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            announce()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with saving:
            super().save_overload(signature, result)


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
