"""Folders that a table format manages. Only its log knows which of their files count."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from urllib.parse import unquote

from levpanel.errors import UnreadableError
from levpanel.read.sources import local, remote
from levpanel.read.sources.source import is_remote

DELTA_LOG = "_delta_log"
_EXPORT = "whose folder keeps replaced files too. Export it as Parquet, or as a Delta table."
_REFUSALS = {
    "Iceberg": f"It is an Iceberg table, {_EXPORT}",
    "Hudi": f"It is a Hudi table, {_EXPORT}",
}


def find_tables(locations: Iterable[str], names_in: Callable[[str], list[str]]) -> dict[str, str]:
    """The kind of each table that holds one of the files, by its folder."""
    tables = {}

    @cache
    def look(folder: str) -> None:
        if folder and not folder.endswith(":/"):
            if kind := _kind(folder, names_in):
                tables[folder] = kind
            look(folder.rpartition("/")[0])

    for location in locations:
        look(location.rpartition("/")[0])
    return tables


def _kind(folder: str, names_in: Callable[[str], list[str]]) -> str | None:
    if names_in(f"{folder}/{DELTA_LOG}"):
        return "Delta"
    if names_in(f"{folder}/.hoodie"):
        return "Hudi"
    is_iceberg = any(name.endswith(".metadata.json") for name in names_in(f"{folder}/metadata"))
    return "Iceberg" if is_iceberg else None


def current_files(folder: str, kind: str) -> dict[str, int]:
    """The size of each file that the table now consists of. Raises UnreadableError."""
    if kind in _REFUSALS:
        raise UnreadableError(_REFUSALS[kind])
    # A link or a copy spares deltalake both the folder's odd characters and a second log-in.
    with tempfile.TemporaryDirectory(prefix="levpanel-") as stand_in:
        log = Path(stand_in, DELTA_LOG)
        if is_remote(folder):
            _copy_log(f"{folder}/{DELTA_LOG}", log)
        else:
            log.symlink_to(Path(folder, DELTA_LOG).absolute())
        paths = _read_log(stand_in)
    absolute = {path: path.removeprefix("file://") for path in paths if is_remote(path)}
    return {absolute.get(path, f"{folder}/{path}"): size for path, size in paths.items()}


def _copy_log(address: str, log: Path) -> None:
    log.mkdir()
    for source in remote.list_files(address)[0]:
        steps = source.location[len(address) :].split("/")[1:]
        if len(steps) == 1 or steps[0] == "_sidecars":
            copy = log.joinpath(*steps[:-1][:1], steps[-1])
            copy.parent.mkdir(exist_ok=True)
            with remote.download(source.location, source.size) as content, copy.open("wb") as out:
                shutil.copyfileobj(content, out)


def _read_log(folder: str) -> dict[str, int]:
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise UnreadableError("It is a Delta table. Install levpanel's extra `delta`.") from None
    try:
        table = DeltaTable(folder)
        mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
        may_delete = "deletionVectors" in (table.protocol().reader_features or ())
        has_deletions = may_delete and table.deletion_vectors().read_all().num_rows
        added = table.get_add_actions()
        paths, sizes = (added.column(name).to_pylist() for name in ("path", "size_bytes"))
    except Exception as error:  # deltalake raises plain ones too
        cause = str(error).strip().partition("\n")[0].replace(folder, "")[:200]
        if "deletion_vector" not in cause:
            raise UnreadableError(f"It is a Delta table whose log is damaged ({cause}).") from None
        mapping, has_deletions = "none", True
    if mapping != "none" or has_deletions:
        feature = "deletion vectors" if has_deletions else "column mapping"
        raise UnreadableError(
            f"It is a Delta table with {feature}, so its files alone do not give its rows. "
            "Write it again without that feature."
        )
    return dict(zip(map(unquote, paths), sizes, strict=True))


def folder_lister(archive: str, seen: list[str]) -> Callable[[str], list[str]]:
    """Gives the names in a folder. The addresses `seen` under an archive spare most requests."""
    if not is_remote(archive):
        return local.names_in
    names: dict[str, list[str]] = {}
    for address in seen:
        folder, _, name = address.rpartition("/")
        names.setdefault(folder, []).append(name)

    def names_in(folder: str) -> list[str]:
        is_above = archive.startswith(folder.rpartition("/")[0] + "/")
        return names.get(folder) or (remote.names_in(folder) if is_above else [])

    return names_in
