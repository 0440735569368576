"""Ratios as people write them: 2, 0.125, 1,5, 3:2, 1/10 or 2-for-1."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction

from levpanel.errors import UnreadableError

_BETWEEN = re.compile(r"(?i):|/|-?for-?")
_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def read_ratios(cells: Sequence[str | None], usual_mark: str | None) -> list[float | None]:
    """Each cell's ratio, or None where it is no positive ratio.

    A number such as 0.125 or 1,5 settles the decimal mark of them all. Without one, `usual_mark`
    serves, and that decides whether 1.125 is read or refused. It never becomes 1125.
    """
    plain = (re.sub(r"\s", "", unicodedata.normalize("NFKC", cell or "")) for cell in cells)
    ratios = [_BETWEEN.split(cell) for cell in plain]
    own_mark = _own_mark([side for sides in ratios for side in sides])
    return [_ratio(sides, own_mark, usual_mark) for sides in ratios]


def _own_mark(numbers: list[str]) -> str | None:
    telling = [n for n in numbers if _NUMBER.fullmatch(n) and not _MAYBE_THOUSANDS.fullmatch(n)]
    examples = {mark: number for number in telling for mark in ".," if mark in number}
    if len(examples) > 1:
        raise UnreadableError(
            f"It mixes decimal marks, as in {examples['.']!r} and {examples[',']!r}. "
            "Save it with one of them."
        )
    return next(iter(examples), None)


def _ratio(sides: list[str], own_mark: str | None, usual_mark: str | None) -> float | None:
    if len(sides) > 2 or not all(map(_NUMBER.fullmatch, sides)):
        return None
    if own_mark and len(sides) == 2:  # 1:1,000 in a list that also has 0.5
        sides = [side.replace("," if own_mark == "." else ".", "") for side in sides]
    new, old = (_number(side, own_mark or usual_mark) for side in [*sides, "1"][:2])
    return new / old if new and old else None


def _number(text: str, mark: str | None) -> float:
    with_point = text.replace(",", ".")
    if (unclear := _MAYBE_THOUSANDS.fullmatch(text)) and unclear[1] != mark:
        new, old = Fraction(with_point).as_integer_ratio()
        raise UnreadableError(
            f"In {text!r}, the mark could set off decimals or thousands. Write the ratio in whole "
            f"numbers: {new}:{old} for the one, {with_point.replace('.', '')} for the other."
        )
    return float(with_point)
