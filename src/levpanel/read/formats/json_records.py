"""JSON lines and arrays of records, a block at a time. Numbers stay as they are written."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.read.formats.json_layouts import Record, records_in
from levpanel.read.formats.raw import RawTable, text_schema
from levpanel.read.parse.columns import MAX_COLUMNS, PRICES, bar_roles

MAX_VALUE_BYTES = 64 << 20
"""Of one record, or of one object that wraps the records."""
BLOCK_RECORDS = 100_000

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
_BETWEEN = re.compile(r"[\s,]*")
_OPENS_ARRAY = re.compile(r"\[\s*[\[{\]]")
_OPENS_RECORDS = re.compile(r"\s*(\{|\[\s*[\[{])")
_KEY = re.compile(r'"([^"\\]{1,40})"\s*:(?!\s*"[A-Za-z]{4})')


def json_table(chunks: Iterable[bytes], named_as_data: bool) -> RawTable:
    """From UTF-8. The first block's keys are the columns. A row that is a list has column0 on."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    texts = map(decoder.decode, chunks)
    opening = next(texts, "")
    may_be_data = names_prices(opening) or (named_as_data and _OPENS_RECORDS.match(opening))
    records = (
        record for value in _values(chain([opening], texts)) for record in records_in(value, {})
    )
    first: list[Record] = []
    try:
        first.extend(islice(records, BLOCK_RECORDS))
    except UnreadableError as error:
        raise (error if first or may_be_data else NotBarsError(str(error))) from None
    names = list(dict.fromkeys(chain.from_iterable(first)))
    has_digits = any(re.search(r"\d", cell or "") for record in first for cell in record.values())
    if not has_digits or len(names) > MAX_COLUMNS:
        raise NotBarsError("It is JSON, but has no records.")
    schema = text_schema(names)

    def batches() -> Iterator[pa.RecordBatch]:
        block = first
        while block:
            yield pa.RecordBatch.from_pylist(block, schema)
            block = list(islice(records, BLOCK_RECORDS))
            if late := bar_roles(sorted(set().union(*block) - set(names))):
                raise UnreadableError(
                    f"Its records gain a key for the {next(iter(late))} after the first "
                    f"{BLOCK_RECORDS:,}. Give all of them the same keys, or divide the file."
                )

    return RawTable(schema, batches(), is_text=True)


def names_prices(text: str) -> bool:
    """Whether keys for the prices occur at any depth, and numbers under them."""
    keys = list(set(_KEY.findall(text[: 1 << 20])))
    return len(bar_roles(keys).keys() & set(PRICES)) >= 3


def _values(texts: Iterator[str]) -> Iterator[Any]:
    """The values that follow one another, and the members of an outer array one by one."""
    text, at, in_array, ended = "", 0, False, False
    while True:
        at = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
        try:
            if not in_array and _OPENS_ARRAY.match(text, at):
                at, in_array = at + 1, True
            elif in_array and text.startswith("]", at):
                at, in_array = at + 1, False
            else:
                value, at = _DECODER.raw_decode(text, at)
                yield value
        except (ValueError, RecursionError) as error:  # perhaps only for lack of the next chunk
            text, at = text[at:], 0
            if ended and not text and not in_array:
                return
            if ended:
                cause = getattr(error, "msg", "it is nested too deeply")
                raise UnreadableError(
                    f"It is truncated or damaged JSON, from {text[:40]!r} on ({cause})."
                ) from None
            if len(text) > MAX_VALUE_BYTES:
                raise UnreadableError(
                    f"It is damaged JSON, or has a value larger than the limit of "
                    f"{MAX_VALUE_BYTES >> 20} MiB, from {text[:40]!r} on. Save it as JSON lines."
                ) from None
            more = next(texts, None)
            text, ended = text + (more or ""), more is None
