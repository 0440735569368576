"""How a large table is cut into parts: by bucket of symbols, and by year.

    part-0.parquet         a small table, whole
    part-3.parquet         bucket 3 of a table without periods
    part-3-2024.parquet    bucket 3 in 2024

An evening changes only the last year's parts, so the next snapshot can link the others.
"""

import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

from levpanel.tables.contracts import Contract

if TYPE_CHECKING:
    import polars as pl

BUCKET_DAYS = 200_000
"""A bucket holds up to about 200,000 company-days, which bounds the memory of each thread."""
ONE_PART_ROWS = 50_000
WHOLE_TABLE = "part-0.parquet"
_HASHES = 1 << 32


@dataclass(frozen=True)
class Bucket:
    """One of `count` equal ranges of the symbols' hashes."""

    number: int = 0
    count: int = 1

    @property
    def hashes(self) -> tuple[int, int]:
        """The lowest and the highest hash in the bucket."""
        width = _HASHES // self.count
        return self.number * width, (self.number + 1) * width - 1

    def of(self, rows: "pl.DataFrame") -> "pl.DataFrame":
        """Select the bucket's rows. Rows without a symbol belong to the first bucket."""
        if self.count == 1:
            return rows
        return rows.filter(symbol_hashes(rows["symbol"]).is_between(*self.hashes))


def buckets_for(days: int, before: int = 1) -> list[Bucket]:
    """Choose the buckets for a store of `days` company-days that had `before` buckets.

    Their number doubles as a store grows and never falls, since a change rewrites every part.
    """
    count = before
    while days > count * BUCKET_DAYS:
        count *= 2
    return [Bucket(number, count) for number in range(count)]


def symbol_hashes(symbols: "pl.Series") -> "pl.Series":
    """Hash symbols with CRC-32, which is the same on every machine and in every version."""
    import polars as pl

    distinct = symbols.drop_nulls().unique()
    hashes = pl.Series([zlib.crc32(symbol.encode()) for symbol in distinct], dtype=pl.UInt32)
    return symbols.replace_strict(distinct, hashes, default=0, return_dtype=pl.UInt32)


def cut(
    table: Contract, rows: "pl.DataFrame", bucket: Bucket, year: int | None
) -> dict[str, "pl.DataFrame"]:
    """Cut a bucket's rows into parts, by file name. With `year`, the rows are all of that year."""
    if rows.is_empty():
        return {}
    if year is None and (not table.period or (bucket.count == 1 and rows.height <= ONE_PART_ROWS)):
        return {f"part-{bucket.number}.parquet": rows}
    years = rows.group_by(rows[table.period or ""].dt.year().alias("year"), maintain_order=True)
    return {f"part-{bucket.number}-{number}.parquet": part for (number,), part in years}


def belongs(name: str, bucket: Bucket | None, year: int | None = None) -> bool:
    """True if the named part can hold rows of that bucket and year. None stands for any."""
    _, *place = name.removesuffix(".parquet").split("-")
    in_bucket = bucket is None or bucket.count == 1 or place[:1] == [str(bucket.number)]
    return in_bucket and (year is None or place[1:] in ([], [str(year)]))
