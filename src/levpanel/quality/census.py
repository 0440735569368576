"""Taking the census of a bucket: all that the checks carry from one bucket to the others."""

import polars as pl

from levpanel.daily.days import KEY
from levpanel.quality.check import Census, Evidence
from levpanel.quality.checks import histories, unusable
from levpanel.quality.table import NO_RETAINED_DAY

_c = pl.col


def census_of(
    evidence: Evidence, chosen: pl.DataFrame, wanted: pl.DataFrame, listed: pl.Series
) -> Census:
    """`chosen` has the run's symbols and dates, and `wanted` those that --exclude leaves.

    `listed` has the entries of --exclude that match any of the bucket's days.
    """
    days, retained = evidence.days, _c("dropped").is_null()
    traded = days.select(KEY).filter(days["bars"] > 0)
    measures = days.select("symbol", "bars", "high", "low", "close", "rv").filter(
        days["dropped"].is_null()
    )
    symbols = evidence.tables.days.group_by("symbol").agg(first=pl.min("date"), last=pl.max("date"))
    for more in (
        chosen.group_by("symbol").len("chosen"),
        wanted.group_by("symbol").len("wanted"),
        days.group_by("symbol").agg(kept=pl.len(), retained=retained.sum()),
        traded.group_by("symbol").agg(first_traded=pl.min("date"), last_traded=pl.max("date")),
        measures.group_by("symbol").agg(pl.sum("bars"), variance=histories.variance()),
    ):
        symbols = symbols.join(more, on="symbol", how="left")
    return Census(
        symbols.with_columns(_c("chosen", "wanted", "kept", "retained").fill_null(0)),
        traded.group_by("date").len("count"),
        histories.fingerprints(days),
        listed.unique().to_frame("entry"),
        unusable.mostly_invalid(evidence),
        NO_RETAINED_DAY.worded(NO_RETAINED_DAY.find(evidence)),
    )
