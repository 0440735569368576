"""How a run gets from stored days to a panel, be it the whole one or a rolling window's."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from levpanel.panel.columns import build_panel
from levpanel.quality.prices.review import Review, review
from levpanel.quality.retention import judge


@dataclass(frozen=True)
class Panels:
    """The settings that shape a panel. Days are always sorted by symbol and date."""

    days_per_year: float
    ewma_span: int
    splits: pl.DataFrame | None
    bad_prices: Literal["drop", "keep"]

    @property
    def inputs(self) -> list[object]:
        """All that the panel depends on, besides the days."""
        return list(vars(self).values())

    def review(self, judged: pl.DataFrame) -> Review:
        return review(judged, self.splits, apply=self.bad_prices == "drop")

    def reviewed(self, stored: pl.DataFrame) -> pl.DataFrame:
        return self.review(judge(stored)).days

    def build(self, reviewed: pl.DataFrame) -> pl.DataFrame:
        return build_panel(reviewed, self.days_per_year, self.ewma_span, self.splits)
