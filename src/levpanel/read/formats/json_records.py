"""JSON as a raw table, however a web service or pandas has wrapped its records.

Lines and arrays are read a block at a time. Numbers stay as they are written.
"""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from levpanel.errors import NotBarsError, UnreadableError
from levpanel.read.formats.raw import RawTable, text_schema
from levpanel.read.formats.values import is_timestamp
from levpanel.read.parse.columns import MAX_COLUMNS, PRICES, bar_roles, has_timestamps

MAX_VALUE_BYTES = 64 << 20
"""The limit is on one record, or on one object that wraps the records."""
BLOCK_RECORDS = 100_000

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
_BETWEEN = re.compile(r"[\s,]*")
_OPENS_ARRAY = re.compile(r"\[\s*[\[{\]]")
_OPENS_RECORDS = re.compile(r"\s*(\{|\[\s*[\[{])")
_KEY = re.compile(r'"([^"\\]{1,40})"\s*:(?!\s*"[A-Za-z]{4})')
NOT_RECORDS = "It is JSON with prices, but not a list of records. Save it as one."
_HEADERS = ("columns", "fields")
"""The keys of the names for rows that are lists."""
_MAX_DEPTH = 6

Record = dict[str, str | None]
Object = dict[str, Any]


def json_table(chunks: Iterable[bytes], named_as_data: bool) -> RawTable:
    """Open JSON in UTF-8. The first block's keys are the columns; lists have column0 and on."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    texts = map(decoder.decode, chunks)
    opening = next(texts, "")
    may_be_data = names_prices(opening) or (named_as_data and _OPENS_RECORDS.match(opening))
    records = (
        record for value in _values(chain([opening], texts)) for record in _records_in(value, {})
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

    return RawTable.of(schema, batches(), is_text=True)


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


def _records_in(value: Any, around: Object, depth: int = 0) -> Iterator[Record]:
    """Yield the records of a value, which is a record, is a table, or wraps tables.

    `around` has what its wrappers say of its rows: a symbol, or a list of timestamps.
    """
    if isinstance(value, list):
        yield _flat({f"column{at}": cell for at, cell in enumerate(value)}) | _shared(around)
    elif not isinstance(value, dict):
        raise UnreadableError(f"It has the value {str(value)[:40]!r} where a record belongs.")
    elif {str} >= set(map(type, value.values())):
        yield _shared(around) | value if around else value
    elif {dict, list}.isdisjoint(map(type, value.values())):
        yield _shared(around) | _flat(value)
    elif rows := _rows(value, around):
        shared = _shared(around | _about(value))
        yield from (shared | _flat(row) for row in rows)
    elif parts := _wrapped(value, depth):
        for key, part in parts.items():
            inner = around | _about(value) | ({"symbol": key} if _is_ticker(key) else {})
            for member in part if isinstance(part, list) else [part]:
                yield from _records_in(member, inner, depth + 1)
    else:
        yield _shared(around) | _flat(value)


@lru_cache(256)
def _roles(keys: tuple[str, ...]) -> dict[str, str]:
    return {role: keys[at] for role, at in bar_roles(keys).items()}


def _has_prices(value: Object) -> bool:
    return _roles(tuple(value)).keys() >= set(PRICES)


def _has_timestamps(value: Object) -> bool:
    return has_timestamps(_roles(tuple(value)))


def _is_ticker(key: str) -> bool:
    """Unlike "bars" or "Data", a ticker has no small letters."""
    return key == key.upper() and key not in ("DATA", "BARS", "RESULT") and not is_timestamp(key)


def _shared(around: Object) -> Record:
    return {"symbol": around["symbol"]} if "symbol" in around else {}


def _about(wrapper: Object) -> Object:
    """Find a wrapper's symbol, perhaps under "meta", and its timestamps. "code" is a status."""
    about = {}
    for part in (*(cell for cell in wrapper.values() if isinstance(cell, dict)), wrapper):
        texts = tuple(key for key, cell in part.items() if isinstance(cell, str) and key != "code")
        if key := _roles(texts).get("symbol"):
            about["symbol"] = part[key]
    lists = tuple(key for key, cell in wrapper.items() if isinstance(cell, list))
    if key := _roles(lists).get("timestamp"):
        about["timestamp"] = wrapper[key]
    return about


def _rows(value: Object, around: Object) -> list[Object]:
    """The rows of an object that is a table itself, or else none."""
    return _under_a_header(value) or _from_columns(value, around) or _keyed(value)


def _under_a_header(value: Object) -> list[Object]:
    """Read {"columns": [...], "data": [[...], ...]}, to which pandas adds an "index"."""
    names, data = next((value[key] for key in _HEADERS if key in value), None), value.get("data")
    if not (isinstance(names, list) and isinstance(data, list)):
        return []
    if not all(isinstance(row, list) and len(row) == len(names) for row in data):
        return []
    names = [str(tuple(name)) if isinstance(name, list) else str(name) for name in names]
    rows = [dict(zip(names, row, strict=True)) for row in data]
    index = value.get("index")
    if (
        rows
        and isinstance(index, list)
        and len(index) == len(rows)
        and not _has_timestamps(rows[0])
    ):
        return [{"timestamp": label} | row for label, row in zip(index, rows, strict=True)]
    return rows


def _from_columns(value: Object, around: Object) -> list[Object]:
    """Read an object that has a list or an object for each price.

    Without a column of timestamps, the rows' labels serve, as pandas saves its index so.
    """
    parts = {key: cells for key, cells in value.items() if isinstance(cells, dict | list)}
    if not _has_prices(parts):
        return []
    if not _has_timestamps(parts):
        first = next(iter(parts.values()))
        timestamps = (
            {key: key for key in first} if isinstance(first, dict) else around.get("timestamp")
        )
        parts = {"timestamp": timestamps} | parts if timestamps else parts
    columns = {
        key: cells if isinstance(cells, dict) else dict(enumerate(cells))
        for key, cells in parts.items()
    }
    labels = max(columns.values(), key=len)
    return [{key: cells.get(label) for key, cells in columns.items()} for label in labels]


def _keyed(value: Object) -> list[Object]:
    """Read bars whose keys are their timestamps, their symbols or their numbers."""
    if not all(isinstance(row, dict) and _is_bar(row) for row in value.values()):
        return []
    rows = []
    for key, row in value.items():
        if is_timestamp(key):
            rows.append({"timestamp": key} | row)
        elif not _is_ticker(key):
            return []
        elif "symbol" in _roles(tuple(row)) or (key.isdecimal() and "0" in value):
            rows.append(row)
        else:
            rows.append({"symbol": key} | row)
    return rows


def _is_bar(value: Object) -> bool:
    return _has_prices(value) and not isinstance(value[_roles(tuple(value))["open"]], dict | list)


def _wrapped(value: Object, depth: int) -> Object:
    """The part that holds its rows, or one for each ticker. Parts with prices go before others."""
    if depth >= _MAX_DEPTH or _is_bar(value):
        return {}
    parts = {key: part for key, part in value.items() if _holds_rows(part, depth)}
    if len(parts) > 1 and not all(map(_is_ticker, parts)):
        parts = {key: part for key, part in parts.items() if _holds_bars(part, depth)}
        if len(parts) > 1 and not all(map(_is_ticker, parts)):
            raise UnreadableError(
                f"It is JSON with several lists of prices: {', '.join(list(parts)[:5])}. Save one "
                "list of records."
            )
    return parts


def _holds_rows(part: Any, depth: int) -> bool:
    if isinstance(part, list):
        return bool(part) and isinstance(part[0], dict | list)
    if not isinstance(part, dict) or not any(isinstance(c, dict | list) for c in part.values()):
        return False
    return bool(_rows(part, {}) or _wrapped(part, depth + 1))


def _holds_bars(part: Any, depth: int) -> bool:
    first = next(_records_in(part[0] if isinstance(part, list) else part, {}, depth + 1), {})
    is_row = len(first) > len(PRICES) and is_timestamp(first.get("column0") or "")
    return is_row or _has_prices(first)


def _flat(record: Object) -> Record:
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
