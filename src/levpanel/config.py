"""From flags and TOML files to settings, with messages that say what to mend."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from levpanel.errors import UsageError, did_you_mean
from levpanel.recipes import names_a_file, read_unicode, recipes
from levpanel.settings import as_places

Model = TypeVar("Model", bound=BaseModel)
EMPTY_PATH = "A path is empty, as from an unset variable. For the current folder, write a dot."


def validate(
    model: type[Model], values: Mapping[str, Any], flag: str | None = None, context: object = None
) -> Model:
    """Build settings, with every fault in one message. `flag` says how a key is given."""
    try:
        return model.model_validate(dict(values), context=context)
    except ValidationError as error:
        faults = (_explain(model, fault, flag) for fault in error.errors())
        raise UsageError("\n".join(dict.fromkeys(faults))) from None


def _explain(model: type[BaseModel], fault: Any, form: str | None) -> str:
    key = str(fault["loc"][0]) if fault["loc"] else ""
    flag = "ARCHIVE" if key == "archive" else "--" + key.replace("_", "-")
    flag = form.format(key) if form else flag
    if fault["type"] == "extra_forbidden":
        return f"{key!r} is not a setting.{did_you_mean(key, model.model_fields)}"
    if fault["type"] == "missing":
        return f"{flag} is missing. Give it on the command line, or as `{key}` in --config."
    if fault["type"] == "too_short" and fault["input"]:
        return f"{flag} needs at least one valid value."
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    else:
        cause = f"{fault['msg'].replace('Input should', 'it should')}, not {fault['input']!r}"
    return (f"{flag}: " if key else "") + cause + ("" if cause.endswith((".", "?")) else ".")


def read_config(file: Path) -> dict[str, Any]:
    """A TOML file's settings. Its paths count from its own folder, so that cron can run it."""
    try:
        table = tomllib.loads(read_unicode(file, "--config"))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"--config {file} is not valid TOML: {error}.") from None
    return anchored({key.replace("-", "_"): value for key, value in table.items()}, file.parent)


def is_address(place: str | Path) -> bool:
    """True for s3://bucket and the like, also where Path has made one slash of the two."""
    return "://" in str(place) or bool(re.match(r"[A-Za-z][A-Za-z\d]+:/", str(place)))


def anchored(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same settings with their relative paths made absolute, counting from `folder`."""

    def anchor(place: Any) -> Any:
        if not isinstance(place, str | Path) or is_address(place):
            return place
        if not str(place).strip():
            raise UsageError(EMPTY_PATH)
        return os.path.normpath(folder.absolute() / Path(place).expanduser())

    result = dict(values)
    for key in result.keys() & {"store", "splits", "exclude", "file"}:
        result[key] = anchor(result[key])
    if isinstance(archive := as_places(result.get("archive")), tuple):
        result["archive"] = tuple(map(anchor, archive))
    universe = result.get("universe")
    if universe and isinstance(universe, str | Path) and os.path.isfile(anchor(universe)):  # noqa: PTH113
        result["universe"] = anchor(universe)
    transform = result.get("transform")
    if isinstance(transform, str | Path) and str(transform).strip() and transform not in recipes():
        is_file = names_a_file(str(anchor(transform)))
        result["transform"] = anchor(transform) if is_file else transform
    tables = {key: table for key, table in result.items() if isinstance(table, Mapping)}
    return result | {key: anchored(table, folder) for key, table in tables.items()}
