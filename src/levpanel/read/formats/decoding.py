"""From a file in any format to its blocks: directly, or by way of its raw tables."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import polars as pl
import pyarrow as pa

from levpanel.errors import NoRangeError, NotBarsError, UnreadableError
from levpanel.read.formats.arrow import arrow_table
from levpanel.read.formats.delimited import text_blocks, text_table
from levpanel.read.formats.forms import Form, is_named_as_data
from levpanel.read.formats.json_records import NOT_RECORDS, json_table, names_prices
from levpanel.read.formats.lookalikes import check_not_bars
from levpanel.read.formats.parquet import parquet_table
from levpanel.read.formats.raw import Block, FileRecord, RawTable
from levpanel.read.formats.text import Text
from levpanel.read.formats.typed import typed_blocks
from levpanel.read.formats.workbook import Sheet, sheets
from levpanel.read.sources.streams import spooled
from levpanel.settings import ReadOptions

_UNNAMED_SHEET = re.compile(
    r"(?i)(sheet|tabelle|feuille?|hoja|foglio|planilha|blad|arkusz|лист|工作表|シート|시트) ?\d+"
)


def blocks_of(record: FileRecord, form: Form, reading: ReadOptions) -> Iterator[Block]:
    """Text that needs no raw table is searched for its bars, which copes with more layouts."""
    if form.format == "text" and not reading.needs_raw_tables:
        yield from text_blocks(record, form.content, reading)
    elif form.format == "workbook":
        yield from _workbook_blocks(record, form, reading)
    elif form.format == "JSON":
        yield from _json_blocks(record, form, reading)
    else:
        for table in tables_of(record, form, reading):
            yield from _table_blocks(record, table, reading)


def _table_blocks(record: FileRecord, table: RawTable, reading: ReadOptions) -> Iterator[Block]:
    """Columns without names are told by their shape, as those of text without a header are."""
    names = [name for name in table.schema.names if name != "filename"]
    named = [name for name in names if not re.fullmatch(r"column\d+", name)]
    by_name = not all(map(str.isdecimal, reading.columns.values()))
    if reading.trades or by_name or not names or named not in ([], ["symbol"]):
        yield from typed_blocks(record, table, reading)
        return
    if any(map(pa.types.is_nested, table.schema.types)):
        raise UnreadableError("It has no names for its columns, and some are nested.")
    columns = {"symbol": str(names.index("symbol") + 1)} if named else {}
    frames = (pl.DataFrame(batch.select(names)) for batch in table.batches)
    form, numbered = record.form, reading.model_copy(update={"columns": columns | reading.columns})
    with spooled(frame.write_csv(include_header=False).encode() for frame in frames) as text:
        yield from text_blocks(record, text, numbered)
    record.form = "JSON, no keys" if form == "JSON" else form


@contextmanager
def checked_if_passed_over(record: FileRecord, form: Form, reading: ReadOptions) -> Iterator[None]:
    """A table is told by its names. Before it is passed over, its values are looked at too."""
    try:
        yield
    except NotBarsError:
        if form.format in ("Parquet", "Arrow", "JSON"):
            form.content.seek(0)
            for table in _raw_tables(FileRecord(record.source, record.number), form, reading):
                check_not_bars(table)
        raise


def tables_of(record: FileRecord, form: Form, reading: ReadOptions) -> Iterator[RawTable]:
    """A file's tables with all their columns, after --transform."""
    for table in _raw_tables(record, form, reading):
        if reading.transform:
            from levpanel.read.formats.transform import transformed  # DuckDB is slow to import

            with transformed(table, record.source.name, reading) as result:
                yield result
        else:
            yield table


def _raw_tables(record: FileRecord, form: Form, reading: ReadOptions) -> Iterator[RawTable]:
    record.form, content, size = form.format, form.content, record.source.stored_size
    match form.format:
        case "Parquet":
            yield parquet_table(content)
        case "Arrow":
            yield arrow_table(content, size)
        case "JSON":
            chunks = Text(content, reading.encoding).as_utf8()
            yield json_table(chunks, is_named_as_data(record.source.location))
        case "text":
            yield text_table(record, content, reading)
        case "workbook":
            for sheet in sheets(content, size):
                yield text_table(record, io.BytesIO(sheet.text), reading)


def _json_blocks(record: FileRecord, form: Form, reading: ReadOptions) -> Iterator[Block]:
    try:
        for table in tables_of(record, form, reading):
            yield from _table_blocks(record, table, reading)
    except NotBarsError:
        form.content.seek(0)
        opening = next(Text(form.content, reading.encoding).as_utf8(), b"")
        if names_prices(opening.decode(errors="replace")):
            raise UnreadableError(f"{NOT_RECORDS} Or reshape it with --transform.") from None
        raise


def _workbook_blocks(record: FileRecord, form: Form, reading: ReadOptions) -> Iterator[Block]:
    """Where several sheets hold bars, each one's name counts as a file's within the workbook."""
    found: dict[str, list[Block]] = {}
    passed_over = NotBarsError("It is an empty workbook.")
    without_range = []
    for sheet in sheets(form.content, record.source.stored_size):
        try:
            found[sheet.name] = _sheet_blocks(record, sheet, reading)
        except NotBarsError as error:
            passed_over = error
        except NoRangeError as error:
            without_range.append(f"The sheet {sheet.name}: {error}")
        except UnreadableError as error:
            raise UnreadableError(f"The sheet {sheet.name}: {error}") from None
    if not found:
        raise UnreadableError(without_range[0]) if without_range else passed_over
    record.note = record.note or next(iter(without_range), None)
    record.form = f"workbook, {'sheets' if len(found) > 1 else 'sheet'} {', '.join(found)}"
    for name, blocks in found.items():
        is_named = len(found) > 1 and not _UNNAMED_SHEET.fullmatch(name)
        yield from (replace(block, sheet=name if is_named else None) for block in blocks)


def _sheet_blocks(record: FileRecord, sheet: Sheet, reading: ReadOptions) -> list[Block]:
    as_text = Form("text", None, io.BytesIO(sheet.text))
    blocks = list(blocks_of(record, as_text, reading))
    if symbol := record.symbol:  # from a header row, and only this sheet's
        named = (block.frame.with_columns(symbol=pl.lit(symbol)) for block in blocks)
        blocks = [replace(block, frame=frame) for block, frame in zip(blocks, named, strict=True)]
        record.symbol = None
    if sheet.has_second_table:
        record.note = f"The sheet {sheet.name} has more prices beyond an empty column."
    return blocks
