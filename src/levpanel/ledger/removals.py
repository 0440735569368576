"""The days that an evening removed, each with its file and its cause."""

import polars as pl

from levpanel.daily.days import KEY

_c = pl.col


def removals(stored: pl.DataFrame, removed: pl.DataFrame) -> pl.DataFrame:
    """A row for each run of a symbol's stored days that went for one `file` and `cause`."""
    removed = removed.select(*KEY, "file", "cause")
    days = stored.select(KEY).join(removed, on="symbol", how="semi").sort(KEY)
    days = days.join(removed, on=KEY, how="left", maintain_order="left")
    stretches = days.with_columns(stretch=pl.struct("symbol", "file", "cause").rle_id())
    return (
        stretches.drop_nulls("cause")
        .group_by("stretch", "symbol", maintain_order=True)
        .agg(
            first_date=pl.min("date"),
            last_date=pl.max("date"),
            n_days=pl.len(),
            file=pl.first("file"),
            cause=pl.first("cause"),
        )
        .drop("stretch")
    )


def as_record(removed: pl.DataFrame) -> dict[str, object]:
    """The columns of `runs` that hold these rows."""
    return {"days_removed": int(removed["n_days"].sum()), "removals": removed.write_json()}
