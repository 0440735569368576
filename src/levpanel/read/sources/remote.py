"""Archives behind an address, through fsspec. No message here repeats a secret."""

import re
import time
from collections.abc import Iterator, Sequence
from functools import cache
from threading import Lock
from typing import Any, BinaryIO

from levpanel.errors import LevpanelError, UnreadableError, UsageError
from levpanel.read.sources.source import STORE_MARKER, Source, fits, is_ignored, split_glob
from levpanel.read.sources.streams import spool

CONNECTIONS = 16
_PIECE_BYTES = 16 << 20
_RETRY_WAITS = (0.2, 1.0, 3.0)
_FINAL = (FileNotFoundError, PermissionError, IsADirectoryError)
_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "last_modified", "LastModified", "created")
"""Each service has its own name for what changes with an object's content."""
_PACKAGES = {"s3": "levpanel's extra `s3`", "gs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}
_CREATING = Lock()


def exists(archive: str) -> bool:
    return bool(list_files(archive)[0])


def list_files(archive: str) -> tuple[list[Source], list[str]]:
    """List the objects under a prefix, at a key or in a glob, and every address seen."""
    root, pattern = split_glob(archive, lambda place: "[" in place and bool(names_in(place)))
    try:
        seen = {source.location: source for source in _objects(root, pattern)}
    except LevpanelError:
        raise
    except Exception as error:
        raise LevpanelError(_explained(f"{archive} cannot be listed", root, error)) from None
    marker = f"/{STORE_MARKER}"
    stores = tuple(name.removesuffix(STORE_MARKER) for name in seen if name.endswith(marker))

    def wanted(location: str) -> bool:
        below = location[len(root) :].split("/")[1:]
        return fits(below, pattern) and not is_ignored(below) and not location.startswith(stores)

    return [source for location, source in seen.items() if wanted(location)], list(seen)


def _objects(root: str, pattern: list[str]) -> Iterator[Source]:
    files = _file_system(root)
    files.invalidate_cache()
    start = re.split(r"[*?[]", pattern[0])[0] if pattern and root.startswith("s3:") else ""
    found = files.find(root, detail=True, **{"prefix": start} if start else {})
    path = files._strip_protocol(root)
    for name, facts in found.items():
        if facts["type"] == "file" and not name.endswith("/"):
            stamp = next((str(facts[key]) for key in _VERSION_KEYS if facts.get(key)), "")
            yield Source(root + name[len(path) :], facts["size"], stamp.strip('"'))


def names_in(folder: str) -> list[str]:
    """List the names in a folder. One that is missing or forbidden has none."""
    files = _file_system(folder)
    try:
        files.invalidate_cache()
        return [name.rstrip("/").rpartition("/")[2] for name in files.ls(folder, detail=False)]
    except _FINAL:
        return []
    except Exception as error:
        raise LevpanelError(_explained(f"{folder} cannot be listed", folder, error)) from None


def download(address: str, size: int, waits: Sequence[float] = _RETRY_WAITS) -> BinaryIO:
    """A copy of an object that was listed with this size. A body that breaks off is tried again."""
    files, copy = _file_system(address), spool(size)
    try:
        if size <= _PIECE_BYTES:
            copy.write(files.cat_file(address))
        else:
            with files.open(address, cache_type="none") as body:
                while piece := body.read(_PIECE_BYTES):
                    copy.write(piece)
        if copy.tell() < size:
            raise EOFError
    except Exception as error:  # each service's client has errors of its own
        copy.close()
        if isinstance(error, _FINAL) or not waits:
            raise UnreadableError(_explained("It cannot be fetched", address, error)) from None
        time.sleep(waits[0])
        return download(address, size, waits[1:])
    copy.seek(0)
    return copy


def _file_system(address: str) -> Any:
    with _CREATING:
        return _connected(address.partition("://")[0])


@cache
def _connected(scheme: str) -> Any:
    import fsspec

    if scheme not in fsspec.available_protocols() and scheme not in fsspec.registry:
        raise UsageError(f"{scheme}:// is no kind of address that fsspec knows, as s3:// is.")
    # One request an object. The standard mode retries only what may pass, such as throttling.
    config = {"retries": {"mode": "standard"}, "max_pool_connections": 4 * CONNECTIONS}
    options = {"max_concurrency": 1, "config_kwargs": config} if scheme == "s3" else {}
    try:
        return fsspec.filesystem(scheme, skip_instance_cache=True, **options)
    except ImportError:
        package = _PACKAGES.get(scheme, "the package that gives fsspec that scheme")
        raise UsageError(f"To read {scheme}:// addresses, install {package}.") from None
    except Exception as error:
        raise LevpanelError(_explained(f"{scheme}:// cannot be used", scheme, error)) from None


def _explained(failure: str, address: str, error: BaseException) -> str:
    """Only the error's code is passed on: its text can quote an endpoint or a signed request."""
    answer = getattr(error.__cause__ or error, "response", None)
    code = answer.get("Error", {}).get("Code") if isinstance(answer, dict) else None
    settings = "the AWS credentials and AWS_ENDPOINT_URL" if address[:2] == "s3" else "your access"
    cause = "it broke off" if isinstance(error, EOFError) else code or type(error).__name__
    return f"{failure} ({cause}). Check the address, {settings}."
