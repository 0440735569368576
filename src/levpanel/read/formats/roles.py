"""What is in this file? `layout_of` gives each column of a raw table its role, in any format.

Names come first: the user's --columns, then the usual ones. Where no name tells the timestamps,
their type does, or in text their values. Columns without any names go by their values and their
order. A table that gives no bars is set aside if it looks like data, and otherwise passed over.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import NoReturn

import pyarrow as pa

from levpanel.errors import NoRangeError, NotBarsError, Suggestion, UnreadableError, did_you_mean
from levpanel.read.formats import values
from levpanel.read.formats.raw import Block, FileRecord, RawTable, Rows, is_binary
from levpanel.read.formats.wide import Sides, levels_of, sides_in_names, stacked
from levpanel.read.parse.columns import (
    PRICES,
    TIME_ROLES,
    TRADE_NAMES,
    VALUES,
    Roles,
    bar_roles,
    fold,
    has_timestamps,
    match_roles,
    named_roles,
    trade_roles,
)
from levpanel.read.parse.dialect import Dialect
from levpanel.settings import ReadOptions

_t = pa.types
_READABLE = (
    _t.is_integer, _t.is_floating, _t.is_decimal32, _t.is_decimal64, _t.is_decimal128,
    _t.is_timestamp, _t.is_date, _t.is_time, _t.is_duration, _t.is_null, _t.is_boolean,
    _t.is_string, _t.is_large_string, _t.is_string_view,
)  # fmt: skip
_FEW_ROWS = 10
"""Fewer rows than this can look like bars or trades by chance, as those of a manifest do."""
_AS_TRADES = Suggestion(
    {"trades": "1min"},
    "The rows have one price each, as trades do.",
    "Any other length of bars will do as well. If the rows are closes, they give no range.",
)
_COTAHIST = Suggestion({"transform": "b3-cotahist"}, "The files have that recipe's layout.")


@dataclass(frozen=True)
class Layout:
    """Which column of a table has which role.

    Attributes:
        names: What to call each column. One without a name has its number, counted from 1.
        roles: The position of each role's column. With `sides`, only the timestamps are here.
        sides: Each symbol's prices and volume, where symbols lie side by side.
        zone: The zone of a typed timestamp column.
        plain_types: Whether Polars can decode the columns as they are.
    """

    names: list[str]
    roles: Roles
    sides: Sides = field(default_factory=dict)
    zone: str | None = None
    plain_types: bool = False

    @cached_property
    def plain(self) -> bool:
        """Whether nothing is left to infer, so that files can be decoded together."""
        return self.plain_types and len(self.roles.keys() & set(TIME_ROLES)) == 1

    @cached_property
    def without_symbol(self) -> "Layout":
        return self._without("symbol")

    @cached_property
    def without_date(self) -> "Layout":
        return self._without("date")

    def _without(self, role: str) -> "Layout":
        return replace(self, roles={other: at for other, at in self.roles.items() if other != role})

    @property
    def columns(self) -> list[int]:
        """The positions of all the columns that are read."""
        return sorted({at for roles in (self.roles, *self.sides.values()) for at in roles.values()})

    @cached_property
    def shown(self) -> dict[str, str]:
        """The name of each role's column. Of symbols side by side, the first stands for all."""
        roles = self.roles | next(iter(self.sides.values()), {})
        return {role: self.names[at] for role, at in roles.items()}


def table_blocks(
    record: FileRecord, table: RawTable, options: ReadOptions, layout: Layout | None = None
) -> Iterator[Block]:
    """Yield the table's rows with their columns named by role. Pass `layout` if it is known."""
    if layout is None:
        layout = layout_of(table, options)
        record.columns = layout.shown
    dialect = Dialect(
        options.date_order, options.decimal, table.delimiter, zones=(options.timezone,)
    )
    is_empty = table.is_text
    for cells in table.frames(layout.columns):
        if layout.sides:
            frame = stacked(cells, layout.roles, layout.sides)
        else:
            frame = cells.select(**{role: str(at) for role, at in layout.roles.items()})
        is_empty = is_empty and not frame["close"].str.contains(r"\d").any()
        yield Block(frame, [record], [frame.height], dialect, layout.zone, layout.names)
    if is_empty and not record.rows:
        raise NotBarsError("It has a header but no rows.")


def layout_of(table: RawTable, options: ReadOptions) -> Layout:
    """Give the table's columns their roles.

    Raises:
        NotBarsError: The table is no market data.
        UnreadableError: It looks like market data, but its columns do not make a bar.
    """
    mapping, types = options.columns, table.schema.types
    names = [name or str(at + 1) for at, name in enumerate(table.names)]
    sides = {} if mapping.keys() & set(VALUES) else sides_in_names(table.names)
    if sides:
        roles = _timestamps_beside(sides, table, mapping)
    elif has_names(table) or options.trades or set(mapping.values()) & set(table.names):
        roles = _roles_by_name(table, options)
    else:
        names = [str(at + 1) for at in range(len(names))]
        roles = _roles_by_values(table, names, mapping)
    if table.is_text:  # `files` lists the columns of text from left to right
        return Layout(names, dict(sorted(roles.items(), key=lambda role: role[1])), sides)

    if "timestamp" in roles and _t.is_time(types[roles["timestamp"]]):
        roles["time"] = roles.pop("timestamp")
    if "timestamp" in roles and _t.is_timestamp(types[roles["timestamp"]]):
        roles = {role: at for role, at in roles.items() if role not in ("date", "time")}
    for group in (roles, *sides.values()):
        for role, at in group.items():
            _check_type(role, types[at])
    times = [types[roles[role]] for role in TIME_ROLES if role in roles]
    zone = next((kind.tz for kind in reversed(times) if _t.is_timestamp(kind)), None)
    plain_types = (
        not sides
        and all(_is_number(types[at]) for role, at in roles.items() if role in VALUES)
        and not any(is_binary(types[at]) for at in roles.values())
        and not (zone or "").startswith(("+", "-"))
    )
    return Layout(names, roles, sides, zone, plain_types)


def has_names(table: RawTable) -> bool:
    """Whether the file names its columns. A JSON wrapper adds a symbol, a transform a filename."""
    given = [name for name in table.names if name not in ("symbol", "filename")]
    return not given or not all(re.fullmatch(r"column\d+", name) for name in given)


def holds_prices(table: RawTable) -> bool:
    """Whether the values are timestamps and prices, whatever their columns are called."""
    sample = table.sample()
    labels = [label for name in table.names for label in levels_of(name) if label != name]
    if bar_roles(labels).keys() & set(PRICES):  # as in ('Close', 'AAA')
        return any(map(values.is_dated, sample[:1]))
    bars = list(filter(values.is_bar, sample))
    return values.has_prices(bars) and (table.delimiter is not None or len(bars) >= _FEW_ROWS)


def _roles_by_name(table: RawTable, options: ReadOptions) -> Roles:
    names, mapping = table.names, options.columns
    roles = (trade_roles if options.trades else named_roles)(names, mapping)
    if not has_timestamps(roles):
        roles = roles | _unnamed_timestamps(table, set(roles.values()), bool(options.trades))
    missing = [role for role in PRICES if role not in roles]
    # Numbers in --columns fit any table that is wide enough, so they do not show it to be bars.
    only_numbered = all(mapping.get(role, "").isdecimal() for role in PRICES)
    if only_numbered and not (has_timestamps(roles) or values.has_prices(table.sample())):
        _refuse_named(names, {})
    if len(missing) >= 2 and not (_has_types_of_bars(table, roles) or holds_prices(table)):
        _refuse_named(names, roles)
    _check_complete(roles, names, mapping)
    return roles


def _unnamed_timestamps(table: RawTable, taken: set[int], are_trades: bool) -> Roles:
    """Find the timestamps by their type, or in text by their values.

    A trade's number can pass for an epoch, so trades have only the index that pandas and R write.
    """
    if not table.is_text:
        dated = _dated_columns(table)
        return {"timestamp": dated[0]} if len(dated) == 1 else {}
    bars = [] if are_trades else list(filter(values.is_bar, table.sample()))
    if bars:
        return values.timestamp_roles(bars, taken)
    return {"timestamp": 0} if table.schema.names[0] == "timestamp" and 0 not in taken else {}


def _timestamps_beside(sides: Sides, table: RawTable, mapping: Mapping[str, str]) -> Roles:
    """Find the timestamps that symbols side by side share."""
    taken = {at for roles in sides.values() for at in roles.values()}
    levels = list(map(levels_of, table.names))
    shared = [at for at, (_, second) in enumerate(levels) if not second and at not in taken]
    named = named_roles([levels[at][0] for at in shared], mapping)
    roles = {role: shared[at] for role, at in named.items() if role in TIME_ROLES}
    if not (roles := roles or _unnamed_timestamps(table, taken, are_trades=False)):
        raise UnreadableError("It has symbols side by side, but no timestamps. Save its index too.")
    return roles


def _roles_by_values(table: RawTable, numbers: list[str], mapping: Mapping[str, str]) -> Roles:
    """Read columns without names in their usual order, if their values behave accordingly."""
    given = named_roles(table.names, mapping)
    if any(map(_t.is_nested, table.schema.types)):
        raise UnreadableError("It has no names for its columns, and some are nested.")
    rows = [row for row in table.sample() if any(row)]
    bars = list(filter(values.is_bar, rows))
    # Where the first prices have no timestamp, a later one is a number that only looks like a date.
    undated = list(takewhile(lambda row: not values.is_dated(row), rows))
    if not bars or values.has_prices(undated):
        _refuse_unnamed(rows, table.delimiter or ",")
    added = {at for at, name in enumerate(table.names) if name == "filename"}
    roles = values.roles_by_position(bars, given, added)
    if not values.has_prices(bars):
        _check_not_trades(bars)
        if len(roles.keys() & set(PRICES)) < 2:
            _refuse_named(numbers, roles)
    _check_complete(roles, numbers, mapping)
    if "open" not in mapping and not values.behave_like_bars(bars, roles):
        raise UnreadableError(
            "It has no header, and its prices do not behave like open, high, low and close. "
            "Number them, as in --columns close=2,high=3,low=4,open=5."
        )
    return roles


def _check_complete(roles: Roles, names: Sequence[str], mapping: Mapping[str, str]) -> None:
    """Raise unless the roles make a bar, and no other column could as well have one of them."""
    missing = [role for role in PRICES if role not in roles]
    may_be_one_day = not missing and not has_timestamps(mapping)  # whose date is in its path
    if not (has_timestamps(roles) or may_be_one_day):
        missing.insert(0, "timestamp")
    if missing:
        role = missing[0]
        remedy = (
            f"It has no column {mapping[role]!r}.{did_you_mean(mapping[role], names)}"
            if role in mapping
            else f"Name it, as in --columns {role}=NAME, or derive it with --transform."
        )
        raise UnreadableError(
            f"No column is recognised as {', '.join(missing)}: {_listed(names)}. {remedy}"
        )
    for role, at in roles.items():
        plain = fold if role in PRICES else lambda name: name.strip().casefold()
        alike = [str(k + 1) for k, name in enumerate(names) if plain(name) == plain(names[at])]
        if len(alike) > 1 and names[at].strip() and role not in mapping:
            raise UnreadableError(
                f"{len(alike)} columns are called {names[at]!r}, or nearly. Save one row per "
                f"symbol and time, or choose by number: --columns {role}={' or '.join(alike[:5])}."
            )


def _refuse_named(names: Sequence[str], roles: Roles) -> NoReturn:
    """A table with timestamps and some price is data, and is set aside. Any other is a note."""
    trades = match_roles(names, TRADE_NAMES)
    has_quotes = {"bid", "ask"} <= set(map(fold, names))
    has_price = roles.keys() & set(PRICES) or has_quotes or len(trades) == len(TRADE_NAMES)
    if not (has_price and has_timestamps(roles)):
        raise NotBarsError(
            f"It has no open, high, low and close. Its columns are {_listed(names)}."
        )
    cause = f"It has prices, but no open, high, low and close: {_listed(names)}."
    if "close" in trades:
        raise NoRangeError(f"{cause} If the rows are trades, add {_AS_TRADES.flags}.", _AS_TRADES)
    raise NoRangeError(
        f"{cause} Name the others with --columns, derive them with --transform, or move the file "
        "away."
    )


def _refuse_unnamed(rows: Rows, delimiter: str) -> NoReturn:
    """Rows of records, prices or trades are data, and are set aside. Any others are a note."""
    if not rows:
        raise NotBarsError("It has no rows.")
    opening = delimiter.join(rows[0])[:60]
    if values.is_fixed_width([row[0] for row in rows]):
        raise UnreadableError(
            "It has records of fixed width. Cut them with --transform, which has each as column0. "
            f"For B3's COTAHIST files, add {_COTAHIST.flags}.",
            _COTAHIST,
        )
    if values.has_prices(rows):
        raise UnreadableError(
            f"It has rows of prices, such as {opening!r}, but no timestamps that can be read. "
            "Build them with --transform."
        )
    if delimiter != " ":  # a log has times and numbers too
        _check_not_trades(rows)
    raise NotBarsError(f"It has no open, high, low and close. It begins {opening!r}.")


def _check_not_trades(rows: Rows) -> None:
    if len(rows) >= _FEW_ROWS and values.are_trades(rows):
        raise NoRangeError(
            f"It has rows such as {','.join(rows[0])[:60]!r}, which are no bars. If they are "
            "trades, add --trades 1min and number them, as in --columns timestamp=1,price=2,size=3."
        )


def _check_type(role: str, kind: pa.DataType) -> None:
    cells = kind.value_type if _t.is_dictionary(kind) else kind
    if not (is_binary(kind) or any(test(cells) for test in _READABLE)):
        raise UnreadableError(
            f"Its {role} column has the type {kind}, which cannot be read. Save it as text or as "
            "plain numbers."
        )


def _has_types_of_bars(table: RawTable, roles: Roles) -> bool:
    """Whether it has dates and four floats. Beside symbols, these could be fundamentals."""
    floats = sum(map(_t.is_floating, table.schema.types))
    return bool(_dated_columns(table)) and floats >= 4 and "symbol" not in roles


def _dated_columns(table: RawTable) -> list[int]:
    types = table.schema.types
    return [at for at, kind in enumerate(types) if _t.is_timestamp(kind) or _t.is_date(kind)]


def _is_number(kind: pa.DataType) -> bool:
    return bool(_t.is_floating(kind) or _t.is_integer(kind))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(filter(None, names[:12])) + (", …" if len(names) > 12 else "")
