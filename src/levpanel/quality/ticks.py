"""Companies whose tick is so coarse that rounding would pass for leverage.

Rounding adds about n (tick / price)² / 6 to a day's rv. That grows as the price falls, whatever
the true variance does.
"""

import polars as pl

from levpanel.quality.check import Facts

COARSE, VERY_COARSE = 0.1, 0.4
"""The mean `tick_share` at which rounding lowers ρ by 0.025: from rv, and from the proxies that
resist noise. benchmarks/ticks.py measures that."""
LIMITS = {
    **dict.fromkeys(("rv", "rv5", "medrv", "semivariance_down", "semivariance_up"), COARSE),
    **dict.fromkeys(("bipower", "realized_kernel", "two_scale_rv"), VERY_COARSE),
}
"""The most that each proxy bears. Those from the day's range have no limit."""


def coarse_symbols(panel: pl.DataFrame, limit: float) -> pl.DataFrame:
    """The symbols whose mean `tick_share` is over the limit. That is their `size`."""
    shares = pl.col("tick_share").drop_nulls()
    total = shares.cum_sum().last()  # a running sum adds in one order, whatever the threads
    symbols = panel.group_by("symbol").agg(size=total / shares.len(), count=shares.len())
    return symbols.filter(pl.col("size") > limit)


def with_coarse_tick(facts: Facts) -> pl.DataFrame:
    """The symbols whose rv cannot be fitted."""
    percent = (100 * pl.col("size")).round().cast(pl.Int64)
    return coarse_symbols(facts.panel, COARSE).with_columns(percent=percent)
