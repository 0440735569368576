"""From a table with named and typed columns to blocks, whichever format it came in."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl
import pyarrow as pa

from levpanel.errors import UnreadableError
from levpanel.read.formats.raw import Block, FileRecord, RawTable, first_line
from levpanel.read.formats.wide import Sides, levels_of, sides_in_names, stacked
from levpanel.read.parse.columns import STAMPS, VALUES, check_roles, named_roles, trade_roles
from levpanel.read.parse.dialect import Dialect
from levpanel.settings import ReadOptions

_t = pa.types
_READABLE = (
    _t.is_integer, _t.is_floating, _t.is_decimal32, _t.is_decimal64, _t.is_decimal128,
    _t.is_timestamp, _t.is_date, _t.is_time, _t.is_duration, _t.is_null, _t.is_boolean,
    _t.is_string, _t.is_large_string, _t.is_string_view,
)  # fmt: skip
_BINARY = (_t.is_binary, _t.is_large_binary, _t.is_binary_view, _t.is_fixed_size_binary)


@dataclass(frozen=True)
class Layout:
    """Each role's column, and the zone of a typed stamp. With `sides`, the roles are stamps."""

    roles: dict[str, str]
    zone: str | None
    plain_types: bool
    sides: Sides[str] = field(default_factory=dict)

    @cached_property
    def plain(self) -> bool:
        """Whether nothing is left to infer, so that files can be decoded together."""
        return self.plain_types and len(self.roles.keys() & set(STAMPS)) == 1

    @cached_property
    def without_symbol(self) -> "Layout":
        return self._without("symbol")

    @cached_property
    def without_date(self) -> "Layout":
        return self._without("date")

    def _without(self, role: str) -> "Layout":
        return replace(self, roles={k: name for k, name in self.roles.items() if k != role})

    @property
    def columns(self) -> list[str]:
        """All that are read."""
        own = (name for roles in self.sides.values() for name in roles.values())
        return list(dict.fromkeys([*self.roles.values(), *own]))

    @property
    def shown(self) -> dict[str, str]:
        """The roles, with those of the first symbol where several lie side by side."""
        return self.roles | next(iter(self.sides.values()), {})


def layout_of(schema: pa.Schema, reading: ReadOptions) -> Layout:
    names, types = schema.names, schema.types
    sides = {} if reading.columns.keys() & set(VALUES) else sides_in_names(names)
    roles = _stamps_beside(sides, schema, reading) if sides else _roles(schema, reading)
    if "timestamp" in roles and _t.is_time(types[roles["timestamp"]]):
        roles["time"] = roles.pop("timestamp")
    if "timestamp" in roles and _t.is_timestamp(types[roles["timestamp"]]):
        roles = {role: at for role, at in roles.items() if role not in ("date", "time")}
    for own in (roles, *sides.values()):
        for role, at in own.items():
            _check_type(role, types[at])

    stamps = [types[roles[role]] for role in STAMPS if role in roles]
    zone = next((kind.tz for kind in reversed(stamps) if _t.is_timestamp(kind)), None)
    numeric = all(_is_number(types[at]) for role, at in roles.items() if role in VALUES)
    plain = numeric and not (zone or "").startswith(("+", "-"))
    plain &= not sides and not any(_is_binary(types[at]) for at in roles.values())
    return Layout(
        {role: names[at] for role, at in roles.items()},
        zone,
        plain,
        {symbol: {role: names[at] for role, at in own.items()} for symbol, own in sides.items()},
    )


def _roles(schema: pa.Schema, reading: ReadOptions) -> dict[str, int]:
    roles = (trade_roles if reading.trades else named_roles)(schema.names, reading.columns)
    dated = _dated_columns(schema)
    if not roles.keys() & set(STAMPS) and len(dated) == 1:
        roles["timestamp"] = dated[0]
    floats = sum(map(_t.is_floating, schema.types))
    priced = bool(dated) and floats >= 4 and "symbol" not in roles
    check_roles(roles, schema.names, reading.columns, priced)
    return roles


def _stamps_beside(sides: Sides[int], schema: pa.Schema, reading: ReadOptions) -> dict[str, int]:
    """The stamps that symbols side by side share."""
    shared = [at for at, name in enumerate(schema.names) if not levels_of(name)[1]]
    shared = sorted(set(shared) - {at for own in sides.values() for at in own.values()})
    roles = named_roles([levels_of(schema.names[at])[0] for at in shared], reading.columns)
    if stamps := {role: shared[at] for role, at in roles.items() if role in STAMPS}:
        return stamps
    if len(dated := _dated_columns(schema)) == 1:
        return {"timestamp": dated[0]}
    raise UnreadableError("It has symbols side by side, but no stamps. Save its index too.")


def _dated_columns(schema: pa.Schema) -> list[int]:
    return [at for at, kind in enumerate(schema.types) if _t.is_timestamp(kind) or _t.is_date(kind)]


def _is_number(kind: pa.DataType) -> bool:
    return bool(_t.is_floating(kind) or _t.is_integer(kind))


def _is_binary(kind: pa.DataType) -> bool:
    """Some writers store text so."""
    return any(test(kind.value_type if _t.is_dictionary(kind) else kind) for test in _BINARY)


def _check_type(role: str, kind: pa.DataType) -> None:
    values = kind.value_type if _t.is_dictionary(kind) else kind
    if not (_is_binary(kind) or any(test(values) for test in _READABLE)):
        raise UnreadableError(
            f"Its {role} column has the type {kind}, which cannot be read. Save it as text or as "
            "plain numbers."
        )


def typed_blocks(
    record: FileRecord, table: RawTable, reading: ReadOptions, layout: Layout | None = None
) -> Iterator[Block]:
    """`layout` is the table's, where that is known already."""
    if layout is None:
        layout = layout_of(table.schema, reading)
        record.columns = layout.shown
    dialect = Dialect(
        reading.date_order, reading.decimal, table.delimiter, zones=(reading.timezone,)
    )
    for batch in table.batches:
        frame = pl.DataFrame({name: as_series(batch[name], name) for name in layout.columns})
        if layout.sides:
            frame = stacked(frame, layout.roles, layout.sides)
        else:
            frame = pl.DataFrame({role: frame[name] for role, name in layout.roles.items()})
        yield Block(frame, [record], [frame.height], dialect, layout.zone, table.schema.names)


def as_series(array: pa.Array, name: str) -> pl.Series:
    try:
        array.validate(full=True)
        if _t.is_dictionary(array.type):
            values = array.dictionary  # Arrow cannot look up in the views that Polars writes
            values = values.cast(pa.large_string()) if _t.is_string_view(values.type) else values
            array = values.take(array.indices)
        if _t.is_timestamp(array.type):  # Polars has no zones such as +05:30
            array = array.cast(pa.timestamp(array.type.unit))
        elif _t.is_date64(array.type):
            array = array.cast(pa.date32())
        elif _is_binary(array.type):
            array = array.cast(pa.large_binary()).cast(pa.large_string())
        return pl.Series(array)
    except (pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise UnreadableError(
            f"Its column {name!r}, of the type {array.type}, is damaged or holds bytes that are no "
            f"text ({first_line(error)})."
        ) from None
