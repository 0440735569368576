"""Writes that survive a crash, and small records that show when they are damaged."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from levpanel.errors import LevpanelError


def sealed(content: Mapping[str, Any]) -> dict[str, Any]:
    """The record with a checksum of itself. Its keys must be text, at every depth."""
    canonical = json.dumps(content, sort_keys=True).encode()
    return {**content, "checksum": hashlib.sha256(canonical).hexdigest()}


def read_sealed(file: Path) -> dict[str, Any] | None:
    """The record, or None unless it is there and agrees with its checksum."""
    found = read_json(file)
    content = {key: value for key, value in found.items() if key != "checksum"}
    return content if sealed(content) == found else None


def read_json(file: Path) -> dict[str, Any]:
    """The file's object, which is empty if the file is missing or holds none."""
    try:
        content = json.loads(file.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(file: Path, content: object) -> None:
    with file.open("w", encoding="utf-8") as stream:
        stream.write(json.dumps(content, indent=1) + "\n")
        stream.flush()
        os.fsync(stream.fileno())


def replace_json(file: Path, content: object) -> None:
    """All or nothing, by way of a hidden file of the same name."""
    draft = file.with_name(f".{file.name}")
    write_json(draft, content)
    draft.rename(file)
    sync(file.parent)


def sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def writing(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LevpanelError(
            f"Writing to the store {root} failed: {error.strerror or error}. Nothing was "
            "published, and the earlier tables stand. Mend that and run again."
        ) from None
