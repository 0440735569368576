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

from levpanel.store.disk import read_json, read_sealed, sealed, write_json

MANIFEST, SPARE = "manifest.json", "manifest.spare.json"


def write_manifest(folder: Path, content: Mapping[str, Any]) -> None:
    for name in (MANIFEST, SPARE):
        write_json(folder / name, sealed(content))


def read_manifest(folder: Path) -> dict[str, Any]:
    """What can be trusted of the manifest. There are always `tables` and `steps`.

    Format 1 has no `files`, and one digest for each table. Nothing vouches for its steps, so they
    are left out. Where both copies are damaged, `files` is empty, and so no table passes its check.
    """
    if content := read_sealed(folder / MANIFEST) or read_sealed(folder / SPARE):
        return content
    unsealed = read_json(folder / MANIFEST)
    if (folder / SPARE).exists() or "checksum" in unsealed:
        return {"tables": {}, "files": {}, "steps": {}}
    tables = unsealed.get("tables")
    return {"tables": tables if isinstance(tables, dict) else {}, "steps": {}}


def damaged_copies(folder: Path) -> list[str]:
    manifest = read_manifest(folder)
    if "files" not in manifest:
        return [] if manifest["tables"] else [MANIFEST]
    return [name for name in (MANIFEST, SPARE) if read_sealed(folder / name) is None]
