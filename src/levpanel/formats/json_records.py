"""JSON lines and arrays of records, a block at a time. Numbers stay as they are written."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.formats.columns import MAX_COLUMNS, PRICES, STAMPS, bar_roles
from levpanel.formats.raw import RawTable, text_schema

MAX_VALUE_BYTES = 64 << 20
"""Of one record, or of one object that wraps the records."""
BLOCK_RECORDS = 100_000
NOT_RECORDS = "It is JSON with prices, but not a list of records. Save it as one."

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
_BETWEEN = re.compile(r"[\s,]*")
_OPENS_ARRAY = re.compile(r"\[\s*[\[{\]]")
_KEY = re.compile(r'"([^"\\]{1,40})"\s*:')

Record = dict[str, str | None]


def json_table(chunks: Iterable[bytes]) -> RawTable:
    """From UTF-8. The first block's keys are the columns. A row that is a list has column0 on."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    texts = map(decoder.decode, chunks)
    opening = next(texts, "")
    has_prices = names_prices(opening)
    records = (record for value in _values(chain([opening], texts)) for record in _records(value))
    first: list[Record] = []
    try:
        first.extend(islice(records, BLOCK_RECORDS))
    except UnreadableError as error:
        raise (error if first or has_prices else NotBarsError(str(error))) from None
    names = list(dict.fromkeys(chain.from_iterable(first)))
    if not names or len(names) > MAX_COLUMNS:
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
    """Whether keys for the prices occur at any depth."""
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


def _records(value: Any) -> Iterator[Record]:
    """A value is a record, has columns, or wraps a list of records whose symbol it may name."""
    if isinstance(value, list):
        yield _flat({f"column{at}": cell for at, cell in enumerate(value)})
    elif not isinstance(value, dict):
        raise UnreadableError(f"It has the value {str(value)[:40]!r} where a record belongs.")
    elif {str} >= set(map(type, value.values())):
        yield value
    elif columns := _as_columns(value):
        shared = _symbol_of(value)
        for label in next(iter(columns.values())):
            yield shared | _flat({key: row.get(label) for key, row in columns.items()})
    elif len(lists := [v for v in value.values() if _holds_records(v)]) == 1:
        shared = _symbol_of(value)
        for inner in lists[0]:
            yield from (shared | record for record in _records(inner))
    else:
        yield _flat(value)


def _symbol_of(wrapper: dict[str, Any]) -> Record:
    """In an answer of a web service, `code` is a status."""
    keys = [key for key, cell in wrapper.items() if isinstance(cell, str) and key != "code"]
    at = bar_roles(keys).get("symbol")
    return {} if at is None else {keys[at]: wrapper[keys[at]]}


def _as_columns(value: dict[str, Any]) -> dict[str, dict[Any, Any]]:
    """Where each price has a list or an object of its own, those by their rows' labels.

    Without a column of stamps, the labels are those, as pandas saves its index.
    """
    columns = {
        key: cells if isinstance(cells, dict) else dict(enumerate(cells))
        for key, cells in value.items()
        if isinstance(cells, dict | list)
    }
    roles = bar_roles(list(columns))
    if not roles.keys() >= set(PRICES):
        return {}
    labels = {label: str(label) for label in next(iter(columns.values()))}
    return columns if roles.keys() & set(STAMPS) or 0 in labels else {"timestamp": labels} | columns


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)


def _flat(record: dict[str, Any]) -> Record:
    """A part with plain values, such as a header, lends its keys. Other parts stay JSON."""
    flat: Record = {}
    for key, cell in record.items():
        if cell is None or isinstance(cell, str):
            flat[key] = cell
        elif isinstance(cell, dict) and all(k.isidentifier() and k not in record for k in cell):
            inner = _flat(cell)
            if bar_roles(list(inner.keys() & flat.keys())).keys() & set(PRICES):
                raise UnreadableError(NOT_RECORDS)
            flat |= {key: json.dumps(cell)} if inner.keys() & flat.keys() else inner
        else:
            flat[key] = json.dumps(cell)
    return flat
