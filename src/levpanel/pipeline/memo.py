"""Reusing the previous snapshot's results wherever a step's inputs are the same."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path

import polars as pl

import levpanel
from levpanel.bundled import bundled
from levpanel.store.integrity import digest
from levpanel.store.writer import Writer

_LIBRARIES = ("polars", "pyarrow", "duckdb", "numpy", "numba", "scipy", "scikit-learn", "pandera",
              "prefect", "exchange-calendars")  # fmt: skip


@cache
def versions() -> dict[str, str]:
    return {"levpanel": levpanel.__version__} | {name: version(name) for name in _LIBRARIES}


@cache
def _code() -> str:
    """A digest of the source, since a checkout's changes leave the version number alone."""
    files = sorted(Path(levpanel.__file__).parent.rglob("*.py"))
    files += sorted(bundled("sql").glob("*.sql")) + sorted(bundled("schemas").rglob("*.toml"))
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

    def is_unchanged(self, label: str, key: str) -> bool:
        """Note a step's key, and say whether the previous run had the same."""
        self.keys[label] = key
        previous = self.store.previous
        return previous is not None and previous.manifest["steps"].get(label) == key

    def earlier_table(self, table: str) -> pl.DataFrame:
        if table not in self._earlier:
            self._earlier[table] = self.store.read(table)
        return self._earlier[table]

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 4)
