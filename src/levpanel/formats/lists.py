"""The small tables that users keep by hand, as rows of text."""

import csv
import io
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import polars as pl

from levpanel.errors import UnreadableError
from levpanel.formats.columns import MAX_COLUMNS, match_roles
from levpanel.formats.text import CODE_PAGES, DELIMITERS, UNDECODED, Text, split_line

_MAX_BYTES = 64 << 20
_HEADER_LINES = 50
_TICKER = re.compile(r"[A-Z0-9.&/-]{1,6}\s*")
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Listing:
    """The rows below the header, and each role's position. Without a header, `roles` is empty."""

    rows: list[list[str]]
    roles: dict[str, int]
    delimiter: str

    def column(self, role: str) -> list[str | None]:
        at = self.roles.get(role, MAX_COLUMNS)
        return [row[at] or None if at < len(row) else None for row in self.rows]


def read_listing(file: Path, names: Mapping[str, str], encoding: str | None) -> Listing:
    """Read delimited text or Parquet whose header, if it has one, names the symbol."""
    try:
        with file.open("rb") as stream:
            raw = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UnreadableError(f"It cannot be read: {error.strerror}.") from None
    if raw.startswith(b"PAR1"):
        raw = _parquet_as_text(raw)
    text = Text(io.BytesIO(raw), len(raw), encoding)
    body = b""
    for block in text:
        if len(body := body + block) > _MAX_BYTES:
            raise UnreadableError(f"It is larger than the limit of {_MAX_BYTES >> 20} MiB.")
    content = body.decode(errors="replace") if text.encoding else _legacy(body, names, file)
    if UNDECODED in content and text.encoding != "utf-8":
        raise UnreadableError(
            f"It is not {text.encoding} text. Name its code page with --encoding."
        )
    lines = [line for line in content.split("\n") if not re.match(r"\s*#\s|#$|sep=.$|```", line)]

    if (found := next(_headers(lines, names), None)) is None:
        delimiter = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
        return Listing(_rows(lines, delimiter), {}, delimiter)
    at, delimiter, roles = found
    header = split_line(lines[at], delimiter)
    rows = [row for row in _rows(lines[at + 1 :], delimiter) if row != header]
    if wide := next((row for row in rows if any(row[len(header) :])), None):
        raise UnreadableError(
            f"The row {delimiter.join(wide)[:80]!r} has more cells than the header. "
            f"Put quotes around a value that contains {delimiter!r}."
        )
    while rows and _is_note(rows[-1], header):
        _warn_once(f"{file}: the closing line {rows.pop()[0][:60]!r} is taken as a note.")
    return Listing(rows, roles, delimiter)


def _headers(
    lines: list[str], names: Mapping[str, str]
) -> Iterator[tuple[int, str, dict[str, int]]]:
    """The lines that could be the header, the one that names the most roles first."""
    found = []
    for at, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            roles = match_roles(cells[:MAX_COLUMNS], names)
            if "symbol" not in roles or (delimiter == " " and len(roles) < max(len(cells), 2)):
                continue
            name = cells[roles["symbol"]]
            among_tickers = len(name) <= 5 or (at > 0 and bool(_TICKER.fullmatch(lines[at - 1])))
            if len(roles) > 1 or not (name.isupper() and among_tickers):  # SYM is a ticker too
                found.append((-len(roles), at, -len(cells), delimiter, roles))
    for _, at, _, delimiter, roles in sorted(found, key=lambda header: header[:3]):
        yield at, delimiter, roles


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        reader = csv.reader(
            io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=False
        )
        rows = [[" ".join(cell.split()) for cell in row] for row in reader]
    except csv.Error as error:
        raise UnreadableError(f"It is damaged text ({error}).") from None
    if "\n".join(lines).count('"') % 2 and len(rows) < len(lines) - 1:
        raise UnreadableError("A quotation mark in it is never closed.")
    if any(len(row) > MAX_COLUMNS for row in rows) and len(rows) > 1:
        raise UnreadableError(f"It has more than the limit of {MAX_COLUMNS:,} columns.")
    return [row for row in rows if any(row)]


def _is_note(row: list[str], header: list[str]) -> bool:
    """Some words in the first cell and nothing else. NSE:INFY and BRK B are symbols."""
    words = re.search(r"\S\s+\S{3}|:\s|:$", row[0])
    return len(header) > 1 and not any(row[1:]) and bool(words)


def _legacy(body: bytes, names: Mapping[str, str], file: Path) -> str:
    """Bytes do not say which code page they are in, so only two clear cases are taken."""
    plain = next(_headers(body.decode(errors="replace").split("\n"), names), None)
    for page in CODE_PAGES:
        content = body.decode(page, "replace")
        header = next(_headers(content.split("\n"), names), None)
        if header and not plain and UNDECODED not in content:
            return content
    content = body.decode("cp1252", "replace")
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", content)[0]
    if UNDECODED in content or re.search(r"[^\x00-\x7f]{3}|[¡-¿×÷]\w|\w[¡-¬¯-¿×÷]", content):
        raise UnreadableError(
            "It is not Unicode, and its code page cannot be told. Save it as UTF-8, or name the "
            "code page, as in --encoding gbk."
        )
    _warn_once(
        f"{file} is not Unicode and was read as cp1252. If {word!r} is misspelt, add --encoding."
    )
    return content


@cache
def _warn_once(message: str) -> None:
    """A list is read twice: before Prefect starts, to show mistakes at once, and in the flow."""
    _log.warning(message)


def _parquet_as_text(raw: bytes) -> bytes:
    try:
        return pl.read_parquet(raw).write_csv().encode()
    except pl.exceptions.PolarsError as error:
        raise UnreadableError(f"It is not a plain Parquet table ({error}).") from None
