"""Writes that survive a crash, and JSON records whose checksum shows damage."""

import errno
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from levpanel.errors import LevpanelError

UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
"""The errors by which a file system says that it lacks an operation."""


def with_checksum(content: Mapping[str, Any]) -> dict[str, Any]:
    """Add a checksum of the record to the record. Its keys must be text, at every depth."""
    canonical = json.dumps(content, sort_keys=True).encode()
    return {**content, "checksum": hashlib.sha256(canonical).hexdigest()}


def read_checked(file: Path) -> dict[str, Any] | None:
    """Read a record, or return None if it is missing or disagrees with its checksum."""
    found = read_json(file)
    content = {key: value for key, value in found.items() if key != "checksum"}
    return content if with_checksum(content) == found else None


def read_json(file: Path) -> dict[str, Any]:
    """Read a JSON object. The result is empty if the file is missing or holds no object."""
    try:
        content = json.loads(file.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(file: Path, content: object) -> None:
    """Write a JSON file and sync it to disk."""
    with file.open("w", encoding="utf-8") as stream:
        stream.write(json.dumps(content, indent=1) + "\n")
        stream.flush()
        os.fsync(stream.fileno())


def replace_json(file: Path, content: object) -> None:
    """Replace a JSON file atomically, by renaming a hidden file of the same name."""
    write_json(draft_of(file), content)
    draft_of(file).rename(file)
    sync(file.parent)


def draft_of(file: Path) -> Path:
    return file.with_name(f".{file.name}")


def sync(folder: Path) -> None:
    """Sync a folder, so that its names survive a power cut. Some file systems, as SMB, cannot."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (*UNSUPPORTED, errno.EBADF):
            raise
    finally:
        os.close(descriptor)


@contextmanager
def writing(root: Path) -> Iterator[None]:
    """Turn a failure to write into a message that names the store."""
    try:
        yield
    except OSError as error:
        raise LevpanelError(
            f"Writing to the store {root} failed: {error.strerror or error}. Nothing was "
            "published, and the earlier tables stand. Mend that and run again."
        ) from None
