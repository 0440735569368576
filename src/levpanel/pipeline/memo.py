"""Reusing the previous snapshot's results wherever a step's inputs are the same."""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import polars as pl

import levpanel
from levpanel.bundled import bundled
from levpanel.errors import LevpanelError
from levpanel.store.writer import Writer, digest

Part = TypeVar("Part")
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


def _label(name: str, part: object) -> str:
    return name if part is None else f"{name} {part}"


@dataclass
class Memo:
    """The steps of one run: the key of each, how long it took, and whether it was reused."""

    store: Writer
    keys: dict[str, str] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    reused: list[str] = field(default_factory=list)
    _earlier: dict[str, pl.DataFrame] = field(default_factory=dict)

    def step(
        self,
        name: str,
        inputs: Sequence[object],
        compute: Callable[[], list[pl.DataFrame]],
        tables: Sequence[str],
        proxy: str | None = None,
    ) -> list[pl.DataFrame]:
        """The step's rows of each of `tables`: all of them, or those of one proxy."""
        with self.timed(name):
            if rows := self.recall(name, {proxy: inputs}, tables, "proxy" if proxy else None):
                self.reused.append(_label(name, proxy))
            return rows or compute()

    def recall(
        self,
        name: str,
        inputs: Mapping[Part, Sequence[object]],
        tables: Sequence[str],
        by: str | None,
    ) -> list[pl.DataFrame]:
        """Note the key of each part of a step, and fetch the parts whose key has not changed.

        `inputs` has each part's inputs under its value of the column `by`, such as a proxy or a
        date. The result has a frame for each of `tables`, or none if nothing can be reused.
        """
        before = self.store.previous.manifest["steps"] if self.store.previous else {}
        unchanged = []
        for part, needs in inputs.items():
            key = self.keys[_label(name, part)] = key_of(*needs)
            if before.get(_label(name, part)) == key:
                unchanged.append(part)
        try:
            earlier = [self._decoded(table) for table in tables if unchanged]
        except LevpanelError:  # what is damaged can be computed again
            return []
        return [rows.filter(pl.col(by).is_in(unchanged)) if by else rows for rows in earlier]

    def _decoded(self, table: str) -> pl.DataFrame:
        if table not in self._earlier:
            self._earlier[table] = self.store.read(table)
        return self._earlier[table]

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 4)
