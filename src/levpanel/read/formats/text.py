"""Text as people save it: in any encoding, with any line ending."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.read.sources.streams import chunks_of

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 16 << 20

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp949", "cp950", "cp1251")
"""A header is looked for in each of these."""
UNDECODED = "\ufffd"
"""What a byte of an unknown code page becomes."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


class Text:
    """A file's lines in blocks, as UTF-8 with "\\n" endings.

    A byte-order mark or valid UTF-8 wins over `encoding`. With neither, and no `encoding`, the
    bytes pass unchanged and `self.encoding` is None: digits read the same in every code page.
    """

    def __init__(self, content: BinaryIO, encoding: str | None) -> None:
        self._chunks = chunks_of(content, BLOCK_BYTES)
        self._first = next(self._chunks, b"")
        self.encoding = _detect(self._first) or encoding

    def __iter__(self) -> Iterator[bytes]:
        rest = b""
        for chunk in self.as_utf8():
            block = rest + chunk
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            _check_lines(block)
            whole, newline, rest = block.rpartition(b"\n")
            if newline:
                yield whole + newline
        if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield rest

    def as_utf8(self) -> Iterator[bytes]:
        """Yield the text in chunks, which need not end with a line."""
        chunks = chain([self._first], self._chunks)
        if self.encoding in (None, "utf-8"):
            yield from chunks
            return
        decoder = codecs.getincrementaldecoder(self.encoding or "")("replace")
        try:
            yield from (decoder.decode(chunk).encode(errors="replace") for chunk in chunks)
        except UnicodeError as error:
            raise UnreadableError(f"It is not {self.encoding} text: {error}.") from None


def _detect(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROL.findall(sample)) > len(sample) / 50:
        raise NotBarsError("It is in no format that levpanel reads. Export it as Parquet or CSV.")
    try:
        if not start.isascii():
            codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < BLOCK_BYTES)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _check_lines(block: bytes) -> None:
    if len(block) > MAX_LINE_BYTES:
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        if np.diff(ends, prepend=-1, append=len(block)).max() > MAX_LINE_BYTES + 1:
            raise UnreadableError(
                f"It has a line longer than the limit of {MAX_LINE_BYTES:,} bytes."
            )


def split_line(line: str, delimiter: str) -> list[str]:
    """A line's cells, without their quotes and padding."""
    if delimiter != " " and '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
