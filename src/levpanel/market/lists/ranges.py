"""Ranges of dates in one cell: 2020-03-01..2020-03-31, 1 Mar 2020 to 9 Mar 2020, ..2020-03-31."""

import re

from levpanel.read.parse.written import looks_like_date

_DIGITS = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}"
_UP_TO = r"(?:to|through|thru|until|till)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?:from |since )?(.*?)(?:\.{{2,}}|[…–—~]| -+ |-+$|(?:^| ){_UP_TO}(?: |$))(.*)",
        rf"({_DIGITS}) ?[-/:_ ] ?({_DIGITS})",
        r"(?:from|since) (.*)()",
    )
]


def range_ends(cell: str) -> tuple[str, str] | None:
    """The text of a range's two ends, which is empty where one is open. None for any other cell."""
    plain = " ".join(cell.split())
    for form in _FORMS:
        if match := form.fullmatch(plain):
            first, last = match[1].strip(), match[2].strip()
            if (first or last) and all(looks_like_date(end) for end in (first, last) if end):
                return first, last
    return None


def is_range(cell: str) -> bool:
    return range_ends(cell) is not None


def is_dated(cell: str) -> bool:
    """Whether it is a date or a range of dates."""
    return looks_like_date(cell) or is_range(cell)
