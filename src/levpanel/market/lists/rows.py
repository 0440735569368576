"""The small tables that users keep by hand, as rows of text."""

import csv
import io
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from levpanel.errors import UnreadableError
from levpanel.market.lists.dates import is_range
from levpanel.market.lists.header import Header, find_header, is_prose
from levpanel.read.formats.parquet import parquet_table
from levpanel.read.formats.text import CODE_PAGES, UNDECODED, Text
from levpanel.read.parse.columns import MAX_COLUMNS, match_roles
from levpanel.read.sources.streams import codec_of, expanded

_MAX_BYTES = 64 << 20
_COMMENT = re.compile(r"\s*#\s|#$|sep=.$|```")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[¡-¿×÷]\w|\w[¡-¬¯-¿×÷]|\ufffd")
"""What other scripts look like when read as cp1252: runs of accents, and signs within words."""
_MIXED_SCRIPTS = re.compile(r"[a-z][\u0370-\u1cff\u3040-\ud7ff]")
"""What Western accents look like when read in another script's code page, as in Sociйtй."""
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Listing:
    """The rows below the header, and each role's position. Without a header, `roles` is empty."""

    rows: list[list[str]]
    roles: dict[str, int]
    delimiter: str | None
    """None for Parquet."""
    names: list[str] = field(default_factory=list)
    """The header's cells. Parquet has them even where none is the symbol's."""

    def column(self, role: str) -> list[str | None]:
        at = self.roles.get(role, MAX_COLUMNS)
        return [row[at] or None if at < len(row) else None for row in self.rows]


def read_listing(file: Path, names: Mapping[str, str], encoding: str | None) -> Listing:
    """Read delimited text or Parquet whose header, if it has one, names the symbol.

    `names` has each role's usual names. `encoding` serves where the file leaves its own open.
    Whatever is left out and could be a symbol gets a warning.
    """
    try:
        with file.open("rb") as stream:
            raw = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UnreadableError(f"It cannot be read: {error.strerror}.") from None
    if raw.startswith(b"PAR1"):
        return _from_parquet(raw, names)
    lines = _lines(_decoded(raw, names, encoding, file))
    header, doubts = find_header(lines, names)
    for doubt in doubts:
        _log.warning("%s: %s", file, doubt)
    if header is None:
        delimiter = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
        return Listing(_rows(lines, delimiter), {}, delimiter)
    return Listing(_rows_below(header, lines, file), header.roles, header.delimiter, header.cells)


def _lines(content: str) -> list[str]:
    return [line for line in content.split("\n") if not _COMMENT.match(line)]


def _rows_below(header: Header, lines: list[str], file: Path) -> list[list[str]]:
    names, delimiter = header.cells, header.delimiter
    rows = [row for row in _rows(lines[header.at + 1 :], delimiter) if row != names]
    if wide := next((row for row in rows if any(row[len(names) :])), None):
        raise UnreadableError(
            f"The row {delimiter.join(wide)[:80]!r} has more cells than the header. "
            f"Put quotes around a value that contains {delimiter!r}."
        )
    while rows and len(names) > 1 and _is_note(rows[-1]):
        _log.warning("%s: the closing line %r is taken as a note.", file, rows.pop()[0][:60])
    for at in header.roles.values():
        alike = [k for k, name in enumerate(names) if name.casefold() == names[at].casefold()]
        if any(len({row[k] for k in alike if k < len(row)}) > 1 for row in rows):
            raise UnreadableError(f"{len(alike)} columns are called {names[at]!r}. Keep one.")
    return rows


def _is_note(row: list[str]) -> bool:
    return is_prose(row[0]) and not is_range(row[0]) and not any(row[1:])


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        reader = csv.reader(
            io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=False
        )
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise UnreadableError(f"It is damaged text ({error}).") from None
    if "\n".join(lines).count('"') % 2 and len(rows) < len(lines) - 1:
        raise UnreadableError("A quotation mark in it is never closed.")
    if any(len(row) > MAX_COLUMNS for row in rows) and len(rows) > 1:
        raise UnreadableError(f"It has more than the limit of {MAX_COLUMNS:,} columns.")
    return [row for row in rows if any(row)]


def _decoded(raw: bytes, names: Mapping[str, str], encoding: str | None, file: Path) -> str:
    stored = io.BytesIO(raw)
    codec = codec_of(stored)
    text = Text(expanded(stored, codec, len(raw)) if codec else stored, None)
    body = b""
    for block in text:
        if len(body := body + block) > _MAX_BYTES:
            raise UnreadableError(f"It is larger than the limit of {_MAX_BYTES >> 20} MiB.")
    if not text.encoding:
        return _legacy(body, names, encoding, file)
    content = body.decode(errors="replace")
    if UNDECODED in content and text.encoding != "utf-8":
        raise UnreadableError(f"It is damaged {text.encoding} text. Save it again as UTF-8.")
    return content


def _legacy(body: bytes, names: Mapping[str, str], encoding: str | None, file: Path) -> str:
    """Text that is not Unicode: in the code page of its header, `encoding`, or else cp1252."""
    pages = [encoding, *CODE_PAGES] if encoding else CODE_PAGES
    decoded = {page: body.decode(page, "replace") for page in pages}
    whole = {
        page: content
        for page, content in decoded.items()
        if UNDECODED not in content and content.count("\n") == body.count(b"\n")
    }
    if not _has_header(body.decode(errors="replace"), names):
        for content in whole.values():
            if _has_header(content, names):
                return content
    western = not _NOT_WESTERN.search(decoded["cp1252"])
    if encoding in whole and not (western and _MIXED_SCRIPTS.search(whole[encoding])):
        return whole[encoding]
    remedy = "save it as UTF-8" if encoding else "save it as UTF-8, or add --encoding NAME"
    if not western:
        raise UnreadableError(f"It is not Unicode, and its code page cannot be told: {remedy}.")
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", decoded["cp1252"])[0]
    _log.warning("%s was read in the code page cp1252. If %r is misspelt, %s.", file, word, remedy)
    return decoded["cp1252"]


def _has_header(content: str, names: Mapping[str, str]) -> bool:
    return find_header(_lines(content), names)[0] is not None


def _from_parquet(raw: bytes, names: Mapping[str, str]) -> Listing:
    """Its columns' names are beyond doubt. A zoned timestamp is written out with its offset."""
    try:
        stored = parquet_table(raw)
        list(stored.read(range(len(stored.schema))))  # for its checksums
        table = pl.read_parquet(raw)
        text = table.write_csv(include_header=False)
    except pl.exceptions.PolarsError as error:
        raise UnreadableError(f"It is not a plain Parquet table ({error}).") from None
    roles = match_roles(table.columns, names)
    rows = _rows(text.split("\n"), ",")
    return Listing(rows, roles if "symbol" in roles else {}, None, table.columns)
