"""Several series under one symbol, such as a share and its company's bonds.

Their bars would pass for revisions of each other. So a file that has conflicting duplicates is read
once more with all its columns, in search of a column that tells the duplicates apart.
"""

from contextlib import closing, suppress
from itertools import islice

import numpy as np
import polars as pl
import pyarrow as pa

from levpanel.errors import Suggestion, UnreadableError
from levpanel.read.formats.decoding import tables_of
from levpanel.read.formats.raw import RawTable
from levpanel.read.parse.columns import TIME_ROLES, fold, named_roles, trade_roles
from levpanel.read.parse.dialect import Dialect
from levpanel.read.parse.numbers import read_numbers
from levpanel.read.parse.written import looks_like_date, looks_like_time
from levpanel.read.sources.source import Source
from levpanel.recipes import as_literal, quoted
from levpanel.settings import ReadOptions

APART = 1.02
"""Closes that differ by more than this factor are no revision of each other."""
_SERIES_NAMES = (
    "series sctysrs serie group scgroup board boardid exchange exch venue market segment mic class "
    "type securitytype instrumenttype tpmerc codbdi currency expiry xprydt"
)
"""Such a column tells series apart even where their prices are near."""
_TOLD_APART = 0.9
"""The column must tell this share of the conflicts apart. A few may still be revisions."""
_MOST_BATCHES = 4
JUMP = 1.1
"""One series does not keep moving by this factor from trade to trade, even across its spread."""
FEWEST_JUMPS = 5

_c = pl.col


def with_conflicts(bars: pl.DataFrame) -> list[int]:
    """The files that give a symbol two closes for one timestamp. `bars` are sorted by both."""
    times = bars["local_time"].to_numpy()
    again = np.flatnonzero(times[1:] == times[:-1])
    if not len(again):
        return []
    timestamps = bars[np.union1d(again, again + 1)].group_by("file", "symbol", "local_time")
    return timestamps.agg(pl.n_unique("close")).filter(_c("close") > 1)["file"].unique().to_list()


def count_jumps(bars: pl.DataFrame) -> int:
    """Count the bars, built from trades, whose range is over 10%."""
    return bars.filter(_c("low") > 0, _c("high") > JUMP * _c("low")).height


def check_one_series(source: Source, options: ReadOptions) -> None:
    """Raise UnreadableError if a column shows that the file's conflicting duplicates are series."""
    refusal = None
    with suppress(UnreadableError), closing(tables_of(source, options)) as tables:
        refusal = next(filter(None, (_examined(table, options) for table in tables)), None)
    if refusal:
        raise refusal


def _examined(table: RawTable, options: ReadOptions) -> UnreadableError | None:
    names = table.schema.names
    places = (trade_roles if options.trades else named_roles)(table.names, options.columns)
    roles = {role: names[at] for role, at in places.items()}
    key = [name for role, name in roles.items() if role in (*TIME_ROLES, "symbol")]
    others = [
        field.name
        for field in table.schema
        if field.name not in roles.values() and names.count(field.name) == 1
        if fold(field.name) in _SERIES_NAMES.split() or ("symbol" in roles and _is_text(field.type))
    ]
    if not (others and key and "close" in roles):
        return None
    columns = sorted(map(names.index, {*key, *others, roles["close"]}))
    rows = pl.concat(islice(table.frames(columns), _MOST_BATCHES))
    rows.columns = [names[at] for at in columns]
    if options.trades:
        return _among_trades(rows, roles, others, Dialect(None, options.decimal, table.delimiter))
    conflicts = rows.filter(_c(roles["close"]).n_unique().over(key) > 1).unique(maintain_order=True)
    (close,) = read_numbers(
        [conflicts[roles["close"]].cast(pl.String)], Dialect(None, options.decimal, table.delimiter)
    )
    spread = (
        conflicts.with_columns(close).group_by(key).agg(_c(close.name).max() / _c(close.name).min())
    )
    are_apart = (spread[close.name] > APART).any()

    for name in sorted(others, key=lambda name: fold(name) not in _SERIES_NAMES.split()):
        labels = conflicts[name].cast(pl.String).str.strip_chars()
        is_telling = fold(name) in _SERIES_NAMES.split() or (are_apart and _are_words(labels))
        closes = (
            conflicts.with_columns(labels).group_by(*key, name).agg(pl.n_unique(roles["close"]))
        )
        if is_telling and (closes[roles["close"]] == 1).sum() > _TOLD_APART * closes.height:
            symbol = conflicts[0, roles["symbol"]] if "symbol" in roles else "its symbol"
            return _refusal(str(symbol), rows[name], labels)
    return None


def _among_trades(
    rows: pl.DataFrame, roles: dict[str, str], others: list[str], dialect: Dialect
) -> UnreadableError | None:
    """A column tells series apart if the jumps between trades vanish within each of its values."""
    symbol = _c(roles["symbol"]).cast(pl.String) if "symbol" in roles else pl.lit("its symbol")
    (price,) = read_numbers([rows[roles["close"]].cast(pl.String)], dialect)
    timestamps = [roles[role] for role in TIME_ROLES if role in roles]
    trades = rows.with_columns(price, symbol.alias("_symbol")).filter(_c(price.name) > 0)
    trades = trades.sort(timestamps, maintain_order=True)
    is_jump = _c(price.name).log().diff().abs() > np.log(JUMP)
    jumps = trades.filter(is_jump.over("_symbol"))
    if jumps.height < FEWEST_JUMPS:
        return None
    for name in others:
        left = trades.filter(is_jump.over("_symbol", name)).height
        labels = trades.filter(_symbol=jumps[0, "_symbol"])[name].cast(pl.String).str.strip_chars()
        # A column that numbers the trades leaves no jumps either.
        if left < (1 - _TOLD_APART) * jumps.height and 2 * labels.n_unique() < len(labels):
            return _refusal(jumps[0, "_symbol"], rows[name], labels)
    return None


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view()) or pa.types.is_dictionary(
        kind
    )


def _are_words(labels: pl.Series) -> bool:
    """Whether the labels are words, unlike a download's time or a count of trades."""
    sample = labels.drop_nulls().head(50)
    is_timestamp = any(looks_like_date(label) or looks_like_time(label) for label in sample)
    return not is_timestamp and sample.str.contains(r"\p{L}").any()


def _refusal(symbol: str, column: pl.Series, labels: pl.Series) -> UnreadableError:
    counts = column.drop_nulls().cast(pl.String).str.strip_chars().alias("label").value_counts()
    usual = counts.sort("count", "label", descending=[True, False])[0, "label"]
    suggestion = Suggestion(
        {"transform": f"FROM raw WHERE trim({quoted(column.name)}::TEXT) = {as_literal(usual)}"},
        "Symbols have several series, and this chooses the commonest.",
        "Symbols that lack that series are left out.",
    )
    shown = ", ".join(labels.drop_nulls().unique(maintain_order=True).head(5))
    return UnreadableError(
        f"It has several series under {symbol}, with other prices. Its column {column.name} tells "
        f"them apart ({shown}). Choose one, as in {suggestion.flags}.",
        suggestion,
    )
