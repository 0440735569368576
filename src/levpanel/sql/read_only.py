"""A DuckDB connection that can read files and cannot write any.

DuckDB's own access settings shut off the machine's files. Whatever they allow can also be
overwritten, so files come back in through a file system that has no way to write.
"""

import glob
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import duckdb
from fsspec import AbstractFileSystem

PREFIX = "readonly://"
PATH_MACRO = "read_only_path"
"""SQL that puts PREFIX before a path, or before each of a list."""
_ADJUSTABLE = [
    "Calendar", "TimeZone", "binary_as_string", "default_collation", "default_null_order",
    "default_order", "disable_timestamptz_casts", "disabled_optimizers", "enable_progress_bar",
    "enable_progress_bar_print", "errors_as_json", "explain_output", "ieee_floating_point_ops",
    "integer_division", "max_execution_time", "max_expression_depth", "max_memory",
    "max_temp_directory_size", "memory_limit", "null_order", "order_by_non_integer_literal",
    "parquet_metadata_cache", "pivot_filter_threshold", "pivot_limit", "preserve_identifier_case",
    "preserve_insertion_order", "scalar_subquery_error_on_multiple_rows", "threads",
    "worker_threads",
]  # fmt: skip
"""The settings that a query may change. None of them names a file."""


class _ReadOnlyFiles(AbstractFileSystem):  # type: ignore[misc]
    protocol = PREFIX.removesuffix("://")

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        local = path.replace(PREFIX, "").removeprefix("file://")
        return os.path.expanduser(local)  # noqa: PTH111, since Path would drop a leading ./

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        file = Path(self._strip_protocol(path))
        kind = "directory" if file.is_dir() else "file"
        return {"name": str(file), "size": file.stat().st_size, "type": kind}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(Path(self._strip_protocol(path)).stat().st_mtime, UTC)

    def glob(self, path: str, maxdepth: int | None = None, **_: Any) -> list[str]:
        """Match as DuckDB does: files only, and a pattern without a match is taken as a name."""
        pattern = self._strip_protocol(path)
        found = glob.glob(pattern, recursive=True, include_hidden=True)  # noqa: PTH207
        return sorted(filter(os.path.isfile, found or [pattern]))

    def open(self, path: str, mode: str = "rb", *_: Any, **__: Any) -> BinaryIO:
        if mode != "rb":
            self._refuse(path)
        return Path(self._strip_protocol(path)).open("rb")

    def _refuse(self, path: str, *_: Any, **__: Any) -> None:
        raise PermissionError(f"{path} can only be read.")

    mkdir = makedirs = mv = rm = rm_file = rmdir = _refuse


def open_read_only(scratch: Path | None) -> duckdb.DuckDBPyConnection:
    """Connect to DuckDB so that it reads files as PREFIX + path, and writes only in `scratch`."""
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    db.register_filesystem(_ReadOnlyFiles())
    spill = str(scratch or "").replace("'", "''")
    db.execute(f"""
        CREATE MACRO {PATH_MACRO}
            (path) AS '{PREFIX}' || path,
            (paths VARCHAR[]) AS ['{PREFIX}' || path FOR path IN paths];
        SET temp_directory = '{spill}';
        SET allowed_directories = ['{PREFIX}'];
        SET allowed_configs = {_ADJUSTABLE};
        SET allow_persistent_secrets = false;
        SET enable_external_access = false;
        SET lock_configuration = true;
    """)
    return db
