"""Real price series, and what the options market says of their leverage.

`folder` is the one that docs/accuracy.md describes. Bars go through levpanel's own reader.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import levpanel


@dataclass(frozen=True)
class Case:
    name: str
    proxy: str
    days: pl.DataFrame  # one symbol's rows of the panel
    implied: pl.DataFrame  # the date and close of its implied volatility index

    def options_rho(self) -> float:
        """The correlation of return / the index's last close with the index's log change."""
        both = self.days.join(self.implied.rename({"close": "index"}), on="date").sort("date")
        steps = both.select(
            shock=pl.col("close").log().diff() / pl.col("index").shift(),
            change=pl.col("index").log().diff(),
            linked=pl.col("segment").diff() == 0,
        )
        return steps.filter("linked").select(pl.corr("shock", "change")).item()


def panel_of(archive: Path, **settings: object) -> pl.DataFrame:
    with TemporaryDirectory() as store:
        quick = {"direct": True, "estimator": "weak-form", "draws": 0}
        levpanel.run({"archive": archive, "store": store} | quick | settings)
        return pl.read_parquet(f"{store}/current/panel/*.parquet").sort("symbol", "date")


def cases(folder: Path) -> Iterator[Case]:
    def implied(name: str) -> pl.DataFrame:
        return pl.read_csv(folder / "implied" / f"{name}.csv", try_parse_dates=True)

    sp500 = panel_of(Path(find_spec("arch").origin).parent / "data" / "sp500" / "sp500.csv.gz")
    for first in (1999, 2004, 2009, 2014):
        days = sp500.filter(pl.col("date").dt.year().is_between(first, first + 4))
        yield Case(f"S&P 500 {first}–{first + 4}", "gk", days, implied("vix"))
    spy = panel_of(folder / "spy-alpaca", calendar="XNYS")
    yield Case("SPY 2020–2021", "rv", spy, implied("vix"))
    nifty = panel_of(folder / "nifty", calendar="XBOM", bar_label="end", universe="NIFTY")
    yield Case("NIFTY 2015–2018", "rv", nifty, implied("india_vix"))
    apple = folder / "implied" / "Apple Stock Price History.csv"
    days = panel_of(apple, symbol="AAPL", start="2015-01-01", end="2022-10-27")
    yield Case("Apple 2015–2022", "gk", days, implied("vxapl"))


def dow30(folder: Path) -> pl.DataFrame:
    """As a panel. It has no opens, so the previous close stands in."""
    days = pl.read_parquet(folder / "dow30" / "days.parquet").sort("symbol", "date")
    growth = 1 + pl.col("return_percent") / 100
    return days.select(
        "symbol",
        "date",
        open=growth.cum_prod().shift(fill_value=1).over("symbol"),
        segment=1,
        rv=pl.col("rv5_percent_squared") * 252e-4,
    )
