"""Reusing the previous snapshot's results wherever a step's inputs are the same."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path

import polars as pl

import levpanel
from levpanel.bundled import bundled
from levpanel.errors import LevpanelError
from levpanel.store.writer import Writer, digest

_LIBRARIES = ("polars", "pyarrow", "duckdb", "numpy", "numba", "scikit-learn", "pandera", "prefect",
              "exchange-calendars")  # fmt: skip


@cache
def versions() -> dict[str, str]:
    return {"levpanel": levpanel.__version__} | {name: version(name) for name in _LIBRARIES}


@cache
def _code() -> str:
    """A digest of the source, since a checkout's changes leave the version number alone."""
    files = sorted(Path(levpanel.__file__).parent.rglob("*.py"))
    files += sorted(bundled("sql").glob("*.sql"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def key_of(*inputs: object) -> str:
    """A digest of tables and settings, and of the code that would work on them."""
    parts = [digest(item) if isinstance(item, pl.DataFrame) else repr(item) for item in inputs]
    return hashlib.sha256(repr([versions(), _code(), *parts]).encode()).hexdigest()[:32]


@dataclass
class Memo:
    """The steps of one run: the key of each, how long it took, and whether it was reused."""

    store: Writer
    keys: dict[str, str] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    reused: list[str] = field(default_factory=list)
    _earlier: dict[str, pl.DataFrame] = field(default_factory=dict)

    def is_fresh(self, step: str, key: str, tables: Sequence[str]) -> bool:
        """Note the step's key, and say whether the previous snapshot's `tables` have its result."""
        self.keys[step] = key
        previous = self.store.previous
        if previous is None or previous.manifest["steps"].get(step) != key:
            return False
        with suppress(LevpanelError):  # what is damaged can be computed again
            for table in tables:
                self.earlier(table)
            return True
        return False

    def earlier(self, table: str) -> pl.DataFrame:
        if table not in self._earlier:
            self._earlier[table] = self.store.read(table)
        return self._earlier[table]

    def step(
        self,
        name: str,
        inputs: Sequence[object],
        compute: Callable[[], list[pl.DataFrame]],
        tables: Sequence[str],
        proxy: str | None = None,
    ) -> list[pl.DataFrame]:
        """The step's rows of each of `tables`: all of them, or those of one proxy."""
        step = name if proxy is None else f"{name} {proxy}"
        with self.timed(name):
            if not self.is_fresh(step, key_of(*inputs), tables):
                return compute()
            self.reused.append(step)
            earlier = map(self.earlier, tables)
            return [rows if proxy is None else rows.filter(proxy=proxy) for rows in earlier]

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 4)
