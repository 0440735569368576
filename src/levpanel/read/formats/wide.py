"""Symbols side by side, as pandas saves a download of several tickers."""

import re
from collections.abc import Sequence

import polars as pl

from levpanel.errors import UnreadableError
from levpanel.read.parse.columns import PRICES, VALUES, Roles, bar_roles

MAX_WIDE_COLUMNS = 50_000

Sides = dict[str, Roles]
"""For each symbol, the columns of its prices and volume."""

_PAIR = re.compile(r"""\((['"])(.*)\1, (['"]?)(.*)\3\)""")
_TICKER = r"[^a-z\s_]+"
_FIELD = r"(?i:(?:adj[ _.]?)?(?:open|high|low|close)|volume)"
_FIELD_FIRST = re.compile(rf"({_FIELD})[_. -]({_TICKER})")
_FIELD_LAST = re.compile(rf"({_TICKER}?)[_. -]({_FIELD})")
_NO_TICKERS = {"BID", "ASK", "MID", "ADJ", "RAW", "PREV", "PRICE"}


def levels_of(name: str) -> tuple[str, str]:
    """A column's name in two parts, as in ('Open', 'AAA'). A plain one has an empty second."""
    pair = _PAIR.fullmatch(name)
    if pair and re.search(r"['\"], ['\"]", pair[2] + pair[4]):
        raise UnreadableError(
            f"Its column names have over two levels, as in {name}. Keep only the symbol and the "
            "field, as with pandas' droplevel."
        )
    return (pair[2], pair[4]) if pair else (name, "")


def sides_in_names(names: Sequence[str]) -> Sides:
    """Find symbols in names such as ('Open', 'AAA'), or several in Open_AAA and AAA.Open."""
    if sides := sides_in_levels([levels_of(name) for name in names]):
        return sides
    joined = [_FIELD_FIRST.fullmatch(name) or _FIELD_LAST.fullmatch(name) for name in names]
    pairs = [(match[1], match[2]) if match else ("", "") for match in joined]
    plain = bar_roles([name for name, match in zip(names, joined, strict=True) if not match])
    sides = {} if plain.keys() >= set(PRICES) else sides_in_levels(pairs)
    return sides if len(sides) > 1 and not sides.keys() & _NO_TICKERS else {}


def sides_in_levels(pairs: Sequence[tuple[str, str]]) -> Sides:
    """Find symbols in each column's two labels, of which either may be the symbol.

    Tickers such as O, H and C can pass for fields. The level that spells more of them out has them.
    """
    choices = []
    for field in (0, 1):
        sides = _sides(pairs, field)
        whole = {symbol: roles for symbol, roles in sides.items() if roles.keys() >= set(PRICES)}
        letters = sum(len(pairs[at][field]) for roles in whole.values() for at in roles.values())
        choices.append((letters, whole, sides))
    _, whole, sides = max(choices, key=lambda choice: choice[0])
    if whole:
        _check(whole, sides, len(pairs))
    return whole


def _sides(pairs: Sequence[tuple[str, str]], field: int) -> Sides:
    """Group the columns by symbol, taking the label at `field` for the field's name."""
    columns: dict[str, list[int]] = {}
    for at, pair in enumerate(pairs):
        if all(pair):
            columns.setdefault(pair[1 - field], []).append(at)
    return {
        symbol: {
            role: places[at]
            for role, at in bar_roles([pairs[at][field] for at in places]).items()
            if role in VALUES
        }
        for symbol, places in columns.items()
    }


def _check(whole: Sides, sides: Sides, width: int) -> None:
    if width > MAX_WIDE_COLUMNS:
        raise UnreadableError(f"It has {width:,} columns, and the limit is {MAX_WIDE_COLUMNS:,}.")
    if lacking := [
        s for s, roles in sides.items() if roles.keys() & set(PRICES) and s not in whole
    ]:
        raise UnreadableError(
            f"It has symbols side by side, but {lacking[0]} lacks an open, high, low or close."
        )


def stacked(cells: pl.DataFrame, times: Roles, sides: Sides) -> pl.DataFrame:
    """Put one symbol's rows below another's. Its rows without prices are only the others' times."""
    has_price = pl.any_horizontal(pl.col(PRICES).cast(pl.String).str.contains(r"\d"))
    parts = []
    for symbol, roles in sides.items():
        bars = pl.DataFrame({role: cells[str(at)] for role, at in (times | roles).items()})
        parts.append(bars.filter(has_price).with_columns(symbol=pl.lit(symbol)))
    return pl.concat(parts, how="diagonal_relaxed")
