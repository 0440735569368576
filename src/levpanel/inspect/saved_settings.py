"""Writing settings as the TOML that `--config` reads."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from levpanel.config import read_config
from levpanel.errors import UsageError
from levpanel.settings import ReadOptions

_HEAD = "# Written by `levpanel inspect --save`, for `levpanel run --config`.\n"


def check_replaceable(file: Path, settings: Mapping[str, Any]) -> None:
    """Only an earlier save for the same archive may be replaced, if nothing added to it is lost."""
    if not file.parent.is_dir():
        raise UsageError(f"--save {file}: there is no folder {file.parent}.")
    if not file.exists():
        return
    remedy = "Choose another name, or remove it."
    if not _is_saved(file):
        raise UsageError(f"--save {file} exists, and inspect did not write it. {remedy}")
    earlier = read_config(file)
    if list(earlier.get("archive", ())) != settings["archive"]:
        raise UsageError(f"--save {file} has the settings of another archive. {remedy}")
    if lost := sorted(earlier.keys() - settings.keys() - ReadOptions.model_fields.keys()):
        raise UsageError(
            f"--save {file} would lose its {', '.join(lost)}. Add --config {file} to keep all that "
            "it says, or choose another name."
        )


def save_settings(file: Path, settings: Mapping[str, Any]) -> None:
    """Write settings of JSON's types. Their paths must be absolute, to hold from any folder."""
    keys = sorted(settings, key=lambda key: key != "archive")
    lines = [f"{key} = {_toml(settings[key])}\n" for key in keys if settings[key] is not None]
    try:
        content = "".join([_HEAD, *lines]).encode()
    except UnicodeEncodeError:
        raise UsageError(f"--save {file}: TOML cannot hold a name that is not Unicode.") from None
    file.write_bytes(content)


def _is_saved(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(len(_HEAD)) == _HEAD.encode()


def _toml(value: Any) -> str:
    r"""A value as TOML.

    The package `toml`, which Prefect installs, cannot serve: version 0.10.2 writes invalid TOML
    for C:\xetra, and turns a no-break space into "xa0".
    """
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    # JSON's escapes are TOML's, which also wants one for DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
