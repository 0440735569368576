"""The return from one day's close to the next day's open, and where none can be taken."""

import polars as pl

HOLE_DAYS = 10
"""More calendar days between two days than this are a hole. Few holidays last so long."""


def follows_hole() -> pl.Expr:
    """Whether the symbol's previous row is too long ago for a return to be taken from it."""
    return gap_days() > HOLE_DAYS


def gap_days() -> pl.Expr:
    """Calendar days since the symbol's previous row."""
    return pl.when(_continues()).then(pl.col("date").diff().dt.total_days())


def overnight_move() -> pl.Expr:
    """ln(open / previous close)."""
    return pl.when(_continues()).then((pl.col("open") / pl.col("close").shift()).log())


def skips_a_session(days: pl.DataFrame, sessions: pl.Series) -> pl.Series:
    """For each retained one of the judged days, whether a session is missing before it.

    A session that the vendor has filled with a stale bar had no trading, and so is not missing.
    """
    is_idle = pl.col("dropped").is_in(["suspended_day", "repeated_day"]).fill_null(False)
    idle = (is_idle & pl.col("date").is_in(sessions.implode())).cast(pl.Int64).cum_sum()
    before, through = (sessions.search_sorted(days["date"], side) for side in ("left", "right"))
    counts = days.select("symbol", before=pl.lit(before) - idle, through=pl.lit(through) - idle)
    counts = counts.filter(days["dropped"].is_null())
    return counts.select(_continues() & (pl.col("before") > pl.col("through").shift())).to_series()


def _continues() -> pl.Expr:
    return pl.col("symbol") == pl.col("symbol").shift()
