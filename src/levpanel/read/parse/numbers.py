"""Numbers as people write them: 5,881.63, 5.881,63 €, $1 234 or 155.66M."""

import re

import polars as pl

from levpanel.errors import Suggestion, UnreadableError
from levpanel.read.parse.dialect import Dialect

_NOISE = r"[\s'’\p{Sc}\x{FFFD}]"
_CURRENCY = (
    r"^(?:R\$|Rs\.?|[A-Z]{1,2}\$|[A-Z]{3}|kr\.?|Fr\.?)|(?:[A-Z]{3}|kr\.?|zł|Kč|Ft|元|円|원)$"
)
_SUFFIXES = {"K": 1e3, "M": 1e6, "B": 1e9}
_LOOKS_LIKE = re.compile(r"[^\d:/]{0,4}\d[\d.,\s'’\ufffd]*([eE][-+]?\d+)?[^\d:/]{0,4}")

# A mark is the decimal one if it follows the other, or cannot be grouping thousands. It groups
# thousands if it repeats.
_DECIMAL = r"[{other}]\d+[{mark}]\d*$|^[-+]?\d*[{mark}](\d{{1,2}}|\d{{4,}})$"
_DECIMAL += r"|^[-+]?(0?|\d{{4,}})[{mark}]\d+$|^\d{{1,3}}([{other}]\d{{3}}){{2,}}$"


def looks_like_number(cell: str) -> bool:
    return bool(_LOOKS_LIKE.fullmatch(cell))


def read_numbers(columns: list[pl.Series], dialect: Dialect) -> list[pl.Series]:
    """Columns of text as floats, NULL where a cell is no number. They share a decimal mark."""
    plain = [column.cast(pl.Float64, strict=False) for column in columns]
    clean = all(p.null_count() == c.null_count() for p, c in zip(plain, columns, strict=True))
    if clean and (dialect.decimal == "." or (dialect.decimal is None and dialect.delimiter != ";")):
        return plain
    bare = [
        column.str.normalize("NFKC")
        .str.replace_all(f"{_CURRENCY}|{_NOISE}", "")
        .str.replace("−", "-")
        for column in columns
    ]
    if dialect.decimal is None:
        dialect.decimal = _decimal_mark(pl.concat(bare), dialect)
    numbers = [_parse(column, dialect.decimal or ".") for column in bare]
    for cells, values in zip(bare, numbers, strict=True):
        written = cells.filter(cells.str.contains(r"\d"))
        if len(written) > 2 * values.count():
            example = cells.filter(cells.str.contains(r"\d") & values.is_null())[0]
            raise UnreadableError(
                f"Its {cells.name} column has values such as {example[:40]!r}, which are not "
                f"numbers with the decimal mark {dialect.decimal or '.'!r}. "
                "See --decimal and --columns."
            )
    return numbers


def _decimal_mark(cells: pl.Series, dialect: Dialect) -> str | None:
    cells = cells.str.strip_chars_end("KMBkmb")
    votes = {
        mark: cells.filter(cells.str.contains(_DECIMAL.format(mark=mark, other=other)))
        for mark, other in (".,", ",.")
    }
    winner, loser = sorted(votes, key=lambda mark: -len(votes[mark]))
    if len(votes[loser]) > len(votes[winner]) / 20:
        raise UnreadableError(
            f"It mixes decimal marks, as in {votes['.'][0]!r} and {votes[','][0]!r}. "
            "Save it with one of them."
        )
    if len(votes[winner]):
        return winner
    marks = "[.,]" if dialect.delimiter == ";" else ","
    unclear = cells.filter(cells.str.contains(rf"^\d{{1,3}}{marks}\d{{3}}$"))
    if len(unclear):
        raise UnreadableError(
            f"In numbers such as {unclear[0]!r}, the mark could set off decimals or thousands. "
            "Add --decimal . or --decimal , to name the decimal mark.",
            *(Suggestion({"decimal": mark}) for mark in ".,"),
        )
    return None


def _parse(cells: pl.Series, decimal: str) -> pl.Series:
    grouping = "," if decimal == "." else "."
    whole = rf"(?:\d{{1,3}}(?:[{grouping}]\d{{2,3}})*[{grouping}]\d{{3}}|\d*)"
    parts = cells.str.extract_groups(
        rf"^(?<digits>[-+]?{whole}(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?)(?<suffix>[KMBkmb]?)$"
    ).struct.unnest()
    digits = parts["digits"].str.replace_all(grouping, "", literal=True).str.replace(",", ".")
    factor = parts["suffix"].str.to_uppercase().replace_strict(_SUFFIXES, default=1.0)
    return (digits.cast(pl.Float64, strict=False) * factor).rename(cells.name)
