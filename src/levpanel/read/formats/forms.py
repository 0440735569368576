"""Telling a file's format. The content decides, and the name only where that is damaged."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, Literal

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.read.formats import arrow, parquet
from levpanel.read.sources.source import Source
from levpanel.read.sources.streams import Forwards, chunks_of, codec_of, expanded, spooled

Format = Literal["Parquet", "Arrow", "workbook", "JSON", "text"]

_PACKED = r"(\.(gz|bz2|xz|zstd?))?$"
_OTHER_DATA = re.compile(
    r"\.(h5|hdf5?|orc|avro|db|sqlite3?|duckdb|pkl|pickle|dbn|np[yz]|rds|rdata|dta|sas7bdat|mat|dbf"
    rf"|mdb|hst|bi5|scid|day|lc[15]|7z|rar|lz4|lzma|lz|z|br|snappy|gpg|pgp|age){_PACKED}",
    re.I,
)
_TABLE = re.compile(rf"\.(csv|tsv|jsonl?|ndjson|feather|arrows?|ipc|xls[xmb]?|ods){_PACKED}", re.I)
_JSON = re.compile(rb'\{\s*["}]|\[\s*[\[{\]]')
_OLE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Form:
    format: Format
    codec: str | None
    content: BinaryIO  # decompressed

    @property
    def prefix(self) -> str:
        """For the format's name in `files.form`."""
        return {None: "", "gzip": "gzipped "}.get(self.codec, f"{self.codec}-compressed ")


@contextmanager
def opened(source: Source, content: BinaryIO) -> Iterator[Form]:
    if codec := codec_of(content):
        content = expanded(content, codec, source.stored_size)
    start = content.read(2048)
    content.seek(0)
    found = _format(source.location, start)
    if isinstance(content, Forwards) and found not in ("text", "JSON"):
        with spooled(chunks_of(content)) as copy:
            yield Form(found, codec, copy)
    else:
        yield Form(found, codec, content)


def is_named_as_data(name: str) -> bool:
    return bool(_TABLE.search(name) or _OTHER_DATA.search(name))


def _format(name: str, start: bytes) -> Format:
    def named(endings: str) -> bool:
        return bool(re.search(rf"\.({endings}){_PACKED}", name, re.I))

    if start.startswith(parquet.MAGIC) or named("parquet|parq|pq"):
        return "Parquet"
    if re.match(arrow.MAGIC, start, re.DOTALL):
        return "Arrow"
    is_zip = start.startswith(b"PK\x03\x04")
    if (is_zip or start.startswith(_OLE)) and (named("xls[xmb]?|ods") or b"xl/" in start):
        return "workbook"
    if is_zip and (b"[Content_Types].xml" in start or start[30:38] == b"mimetype"):
        raise NotBarsError("It is an office document.")
    if is_zip or start[257:263] in (b"ustar\0", b"ustar "):
        ending = ".zip" if is_zip else ".tar, .tar.gz or the like"
        raise UnreadableError(f"It is a container. To have it opened, end its name in {ending}.")
    opening = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # in any Unicode
    if _JSON.match(opening) or (opening.startswith(b"[") and named("jsonl?|ndjson")):
        return "JSON"
    return "text"
