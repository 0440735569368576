"""Flags made from the fields of a settings model, so that each setting is declared once."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from levpanel.config import EMPTY_PATH, read_config
from levpanel.errors import UsageError

OWN_PROCESS = "own process"
"""The context's object where a command may handle signals, and end the process."""
F = TypeVar("F", bound=Callable[..., Any])


class _Path(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":
            self.fail(EMPTY_PATH, param, ctx)
        return super().convert(value, param, ctx)


PATH = _Path(path_type=Path)
store_option = click.option("--store", required=True, type=PATH, metavar="DIR", help="The store.")
config_option = click.option(
    "--config", type=PATH, metavar="FILE", help="A TOML file of settings. Flags win over it."
)
direct_option = click.option("--direct", is_flag=True, help="Run the same steps without Prefect.")


def settings_options(model: type[BaseModel]) -> Callable[[F], F]:
    """A flag for each field but `archive`. The model, not Click, checks the values."""

    def decorate(command: F) -> F:
        fields = sorted(model.model_fields.items(), key=lambda item: item[0] != "store")
        for name, field in reversed(fields):
            if name != "archive":
                command = _option(name.replace("_", "-"), field)(command)
        return config_option(command)

    return decorate


def _option(flag: str, field: FieldInfo) -> Callable[[F], F]:
    if field.annotation is bool:
        return click.option(f"--{flag}/--no-{flag}", default=None, help=field.description)
    several = get_origin(field.annotation) in (tuple, dict)
    default = None if field.is_required() else field.default
    about = f"{field.description}{' Repeatable.' * several}"
    if default not in (None, {}):
        about += f" Default: {', '.join(default) if several else default}."
    extra: Any = field.json_schema_extra
    metavar = extra["metavar"] or "|".join(_choices(field.annotation))
    return click.option(f"--{flag}", multiple=several, metavar=metavar, help=about)


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def merged(config: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    """The file's settings, overridden by the flags that were given."""
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    return (read_config(config) if config else {}) | given


def key_values(pairs: tuple[str, ...], flag: str) -> dict[str, str]:
    if bare := [pair for pair in pairs if "=" not in pair]:
        raise UsageError(f"{flag} takes KEY=VALUE, not {bare[0]!r}.")
    return {
        key.strip().replace("-", "_"): value for key, _, value in (p.partition("=") for p in pairs)
    }
