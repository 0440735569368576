"""A snapshot's manifest. It has a checksum of its own and is kept twice, so one copy may be lost.

run_id     the run that wrote it
built_on   the run whose snapshot was current then, or null
buckets    how many buckets of symbols its large tables are cut into
tables     table: {part: a digest of its rows, by which a run sees that it is unchanged}
files      table: {part: SHA-256 of its bytes}
steps      step: a digest of its inputs
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from levpanel.store.disk import read_checked, read_json, with_checksum, write_json

MANIFEST, SPARE = "manifest.json", "manifest.spare.json"


def write_manifest(folder: Path, content: Mapping[str, Any]) -> None:
    for name in (MANIFEST, SPARE):
        write_json(folder / name, with_checksum(content))


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read what can be trusted of a manifest. The result always has `tables` and `steps`.

    Format 1 has no `files`, and one digest for each table. Its steps have no checksum, so they are
    left out. If both copies are damaged, `files` is empty, and no table passes its check.
    """
    if content := read_checked(folder / MANIFEST) or read_checked(folder / SPARE):
        return content
    unchecked = read_json(folder / MANIFEST)
    if (folder / SPARE).exists() or "checksum" in unchecked:
        return {"tables": {}, "files": {}, "steps": {}}
    tables = unchecked.get("tables")
    return {"tables": tables if isinstance(tables, dict) else {}, "steps": {}}


def damaged_copies(folder: Path) -> list[str]:
    """Name the copies of the manifest that are damaged or missing."""
    manifest = read_manifest(folder)
    if "files" not in manifest:
        return [] if manifest["tables"] else [MANIFEST]
    return [name for name in (MANIFEST, SPARE) if read_checked(folder / name) is None]
