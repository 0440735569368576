"""Telling notes from data that cannot be read. Notes are passed over, and data is set aside."""

import re
from collections import Counter

import pyarrow as pa

from levpanel.errors import NoRangeError, UnreadableError
from levpanel.read.formats import shapes
from levpanel.read.formats.raw import RawTable
from levpanel.read.formats.wide import levels_of
from levpanel.read.parse.columns import PRICES, bar_roles
from levpanel.read.parse.numbers import looks_like_number

_SAMPLE_ROWS = 50
_FEW_ROWS = 10
_FEW_RECORDS = 5
"""A note may show some as an example."""
_TAGGED_PRICE = re.compile(r"""(?i)\b(open|high|low|close)["']?\s*[:=>]\s*["']?\d""")
_MARKUP = re.compile(rb"\s*<(\?xml|!doctype|html|table|head|meta)\b", re.I)


def has_figures(rows: shapes.Rows) -> bool:
    """Unlike the lines below a sentence that lists a file's columns."""
    return any(
        looks_like_number(cell) or shapes.is_stamp(cell) for row in rows for cell in row[:30]
    )


def is_fixed_width(lines: list[str]) -> bool:
    """Whether most lines are records whose numbers are padded with zeros, and run together."""
    return 2 * sum(bool(re.search(r"0000\d{40}", line)) for line in lines) > len(lines)


def check_not_a_stand_in(start: bytes) -> None:
    """For a file that is named as a table."""
    if _MARKUP.match(start):
        raise UnreadableError("It is a web page or XML. Download it again, or save it as CSV.")
    if start.startswith(b"version https://git-lfs."):
        raise UnreadableError("It only points to a file in Git LFS. Run `git lfs pull`.")


def check_not_tagged(lines: list[str]) -> None:
    """For text in which prices follow their names, as in XML or in JSON after a comment."""
    counts = Counter(name.lower() for name in _TAGGED_PRICE.findall("\n".join(lines)))
    if all(counts[name] >= _FEW_RECORDS for name in PRICES):
        raise UnreadableError(
            "It has prices under their names, but is neither a table nor plain JSON. Save it so."
        )


def check_not_trades(rows: shapes.Rows) -> None:
    """Rows without a header that have a moment and two numbers each."""

    def is_trade(row: list[str]) -> bool:
        has_moment = any(
            shapes.is_stamp(cell) and (":" in cell or cell[:10].isdecimal()) for cell in row
        )
        numbers = [cell for cell in row if looks_like_number(cell) and not shapes.is_stamp(cell)]
        return has_moment and len(numbers) >= 2 and any("." in cell for cell in numbers)

    if len(rows) >= _FEW_ROWS and 2 * sum(map(is_trade, rows)) > len(rows):
        raise NoRangeError(
            f"It has rows such as {','.join(rows[0])[:60]!r}, which are no bars. If they are "
            "trades, add --trades 1min and number them, as in --columns timestamp=1,price=2,size=3."
        )


def check_not_bars(table: RawTable) -> None:
    """For a table whose names give no bars: its values may, or its nested parts."""
    batch = next(iter(table.batches), None)
    if batch is None:
        return
    sample = pa.Table.from_batches([batch.slice(0, _SAMPLE_ROWS)]).flatten()
    try:
        rows = [[str(cell) for cell in row.values()] for row in sample.to_pylist()]
    except (pa.ArrowException, ValueError, OverflowError):
        return
    is_stamped = any(map(shapes.is_stamp, rows[0] if rows else []))
    labels = [label for name in sample.column_names for label in levels_of(name) if label != name]
    is_wide = bar_roles(labels).keys() & set(PRICES)
    if is_stamped and (is_wide or (len(rows) >= _FEW_ROWS and shapes.has_prices(rows))):
        raise UnreadableError(
            "It has stamps and prices, but no open, high, low and close: "
            f"{', '.join(sample.column_names[:12])}. Name them with --columns, derive them with "
            "--transform, or move the file away."
        )
