"""From a file in any format to its blocks of rows.

The content tells the format, and the name only where the content is damaged. That format's decoder
gives a raw table, --transform may reshape it, and `roles` gives its columns their roles.
"""

import io
import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import BinaryIO, Literal

import polars as pl

from levpanel.errors import NoRangeError, NotBarsError, UnreadableError
from levpanel.read.formats import arrow, parquet
from levpanel.read.formats.delimited import text_table
from levpanel.read.formats.header import HEAD_LINES
from levpanel.read.formats.json_records import NOT_RECORDS, json_table, names_prices
from levpanel.read.formats.raw import Block, FileRecord, RawTable
from levpanel.read.formats.roles import has_names, holds_prices, table_blocks
from levpanel.read.formats.text import Text
from levpanel.read.formats.workbook import Sheet, sheets
from levpanel.read.parse.columns import PRICES
from levpanel.read.sources.content import fetch_each
from levpanel.read.sources.source import COMPRESSED_ENDING, Source, is_named_as_data
from levpanel.read.sources.streams import Forwards, chunks_of, codec_of, expanded, spooled
from levpanel.settings import ReadOptions

Format = Literal["Parquet", "Arrow", "workbook", "JSON", "text"]

_JSON = re.compile(rb'\{\s*["}]|\[\s*[\[{\]]')
_OLE = b"\xd0\xcf\x11\xe0"
_TAGGED_PRICE = re.compile(r"""(?i)\b(open|high|low|close)["']?\s*[:=>]\s*["']?\d""")
_FEW_RECORDS = 5
"""A note may show fewer records than this as an example."""
_UNNAMED_SHEET = re.compile(
    r"(?i)(sheet|tabelle|feuille?|hoja|foglio|planilha|blad|arkusz|лист|工作表|シート|시트) ?\d+"
)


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


def blocks_of(record: FileRecord, form: Form, options: ReadOptions) -> Iterator[Block]:
    """Yield a file's rows with their columns named by role, and describe the file in `record`."""
    if form.format == "workbook":
        yield from _workbook_blocks(record, form, options)
        return
    raw = None
    try:
        raw = _raw_table(record, form, options)
        with _transformed(raw, record, options) as table:
            yield from table_blocks(record, table, options)
    except NotBarsError as error:
        if options.transform and raw and holds_prices(raw):
            raise UnreadableError(str(error)) from None
        if form.format in ("text", "JSON"):
            _check_not_tagged(form, options)
        raise


def tables_of(source: Source, options: ReadOptions) -> Generator[RawTable, None, None]:
    """Fetch a file again, and yield its tables with all their columns, after --transform."""
    record, (fetched,) = FileRecord(source, 0), fetch_each([source])
    with fetched as (content, _), opened(source, content) as form:
        is_workbook = form.format == "workbook"
        parts = map(_as_text, sheets(form.content, source.stored_size)) if is_workbook else [form]
        for part in parts:
            with _transformed(_raw_table(record, part, options), record, options) as table:
                yield table


def _format(name: str, start: bytes) -> Format:
    def named(endings: str) -> bool:
        return bool(re.search(rf"\.({endings}){COMPRESSED_ENDING}", name, re.I))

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


def _raw_table(record: FileRecord, form: Form, options: ReadOptions) -> RawTable:
    record.form = form.format
    match form.format:
        case "Parquet":
            return parquet.parquet_table(form.content)
        case "Arrow":
            return arrow.arrow_table(form.content, record.source.stored_size)
        case "JSON":
            chunks = Text(form.content, options.encoding).as_utf8()
            table = json_table(chunks, is_named_as_data(record.source.location))
            record.form += "" if has_names(table) else ", no keys"
            return table
        case _:
            return text_table(record, form.content, options)


def _transformed(
    table: RawTable, record: FileRecord, options: ReadOptions
) -> AbstractContextManager[RawTable]:
    if not options.transform:
        return nullcontext(table)
    from levpanel.read.formats.transform import transformed  # DuckDB is slow to import

    return transformed(table, record.source.name, options)


def _check_not_tagged(form: Form, options: ReadOptions) -> None:
    """Text whose prices follow their names is data, even if no table was found in it."""
    form.content.seek(0)
    opening = next(Text(form.content, options.encoding).as_utf8(), b"").decode(errors="replace")
    if form.format == "JSON":
        if names_prices(opening):
            raise UnreadableError(f"{NOT_RECORDS} Or reshape it with --transform.") from None
        return
    lines = opening[: 1 << 20].splitlines()[:HEAD_LINES]
    counts = Counter(name.lower() for line in lines for name in _TAGGED_PRICE.findall(line))
    if all(counts[name] >= _FEW_RECORDS for name in PRICES):
        raise UnreadableError(
            "It has prices under their names, but is neither a table nor plain JSON. Save it so."
        ) from None


def _workbook_blocks(record: FileRecord, form: Form, options: ReadOptions) -> Iterator[Block]:
    """Where several sheets hold bars, each one's name counts as a file's within the workbook."""
    found: dict[str, list[Block]] = {}
    passed_over = NotBarsError("It is an empty workbook.")
    without_range = []
    for sheet in sheets(form.content, record.source.stored_size):
        try:
            found[sheet.name] = _sheet_blocks(record, sheet, options)
        except NotBarsError as error:
            passed_over = error
        except UnreadableError as error:
            in_sheet = UnreadableError(f"The sheet {sheet.name}: {error}", *error.suggestions)
            if not isinstance(error, NoRangeError):
                raise in_sheet from None
            without_range.append(in_sheet)
    if not found:
        raise without_range[0] if without_range else passed_over
    record.note = record.note or next(map(str, without_range), None)
    record.form = f"workbook, {'sheets' if len(found) > 1 else 'sheet'} {', '.join(found)}"
    for name, blocks in found.items():
        is_named = len(found) > 1 and not _UNNAMED_SHEET.fullmatch(name)
        yield from (replace(block, sheet=name if is_named else None) for block in blocks)


def _sheet_blocks(record: FileRecord, sheet: Sheet, options: ReadOptions) -> list[Block]:
    blocks = list(blocks_of(record, _as_text(sheet), options))
    if symbol := record.symbol:  # from a header row, and only this sheet's
        named = (block.frame.with_columns(symbol=pl.lit(symbol)) for block in blocks)
        blocks = [replace(block, frame=frame) for block, frame in zip(blocks, named, strict=True)]
        record.symbol = None
    if sheet.has_second_table:
        record.note = f"The sheet {sheet.name} has more prices beyond an empty column."
    return blocks


def _as_text(sheet: Sheet) -> Form:
    return Form("text", None, io.BytesIO(sheet.text))
