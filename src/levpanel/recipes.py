"""The SQL that --transform names: a shipped recipe, a file, or the words themselves."""

import codecs
import os
import re
from pathlib import Path

from levpanel.bundled import bundled
from levpanel.errors import UsageError


def recipes() -> dict[str, Path]:
    return {file.stem: file for file in sorted((bundled("sql") / "transforms").glob("*.sql"))}


def sql_of(transform: str | None) -> str | None:
    if transform is None:
        return None
    if transform in recipes():
        return recipes()[transform].read_text("utf-8")
    if names_a_file(transform):
        return read_unicode(Path(transform).expanduser(), "--transform")
    if re.fullmatch(r"[\w./-]*", transform):
        names = ", ".join(recipes())
        raise UsageError(f"--transform {transform} is no file and no SQL. The recipes are {names}.")
    return transform


def names_a_file(transform: str) -> bool:
    is_named_so = transform.lower().endswith(".sql") and "\n" not in transform
    return is_named_so or os.path.isfile(transform)  # noqa: PTH113, as SQL can be too long a path


def read_unicode(file: Path, flag: str) -> str:
    """The text of a file that a flag names, in UTF-8 or marked as UTF-16."""
    try:
        raw = file.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise UsageError(f"{flag} {file}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise UsageError(f"{flag} {file} is not Unicode text. Save it as UTF-8.") from None


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def as_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
