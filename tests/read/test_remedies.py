"""Which flag would help: refusals carry their settings, and `inspect` tries those."""

import re

import polars as pl
import pytest

from levpanel import read_bars
from levpanel.inspect.remedies import remedy_for, with_remedy
from levpanel.read.price_columns import USUAL_REMEDY, price_remedy
from levpanel.read.sources.listing import find_sources
from levpanel.settings import ReadOptions

from archives import PRICES, as_daily, make_bars, write
from deliveries import DELIVERIES, records_of, trades_of, workbook

BARS = make_bars()
TRADES = trades_of(BARS)
DAYS = as_daily(BARS).with_columns(series=pl.lit("EQ"))
BOND = DAYS[:2].with_columns(pl.col(PRICES) * 9, series=pl.lit("N1"))


def one_file(name, content):
    return lambda bars, folder: write(folder / name, content)


@pytest.mark.parametrize(
    ("deliver", "flags"),
    [
        (DELIVERIES["lean"], "--transform lean"),
        (DELIVERIES["trades"], "--trades 1min"),
        (one_file("a.xlsx", workbook({"A": [TRADES.columns, *TRADES.rows()]})), "--trades 1min"),
        (one_file("M1.csv", BARS.drop("symbol")), None),
        (
            one_file("a.csv", pl.concat([DAYS, BOND])),
            """--transform "FROM raw WHERE trim(\\"series\\"::TEXT) = 'EQ'\"""",
        ),
    ],
)
def test_the_suggested_settings_read_a_refused_archive(tmp_path, deliver, flags):
    deliver(BARS, tmp_path / "hotels")
    remedy = remedy_for(find_sources(str(tmp_path)), ReadOptions())
    if flags is None:  # the symbol is M1 or hotels, which is for the user to say
        assert remedy is None
    else:
        assert remedy.flags == flags
        options = with_remedy(ReadOptions(), remedy).model_dump(exclude_defaults=True)
        assert set(read_bars(tmp_path, **options)["symbol"].str.to_uppercase()) == {"AAA"}


def test_inspect_suggests_what_the_refusals_carry(tmp_path, command):
    shown = command("inspect", write(tmp_path / "a.csv", TRADES)).stdout
    assert re.search(r"Suggested flags: .*--trades 1min", shown)


@pytest.mark.parametrize(
    ("bars", "advice"),
    [
        (BARS.with_columns(Last="close", close=pl.col("close") / 2), "add --columns close=Last."),
        (BARS.rename({"high": "low", "low": "high"}), "add --columns high=low,low=high."),
        (BARS.with_columns(pl.col("close") / 2), USUAL_REMEDY),
    ],
)
def test_invalid_bars_get_the_flag_that_makes_them_valid(tmp_path, bars, advice):
    (record,) = records_of(write(tmp_path / "a.csv", bars))
    options = ReadOptions()
    remedy = price_remedy(record.source, record.columns, "AAA", options, zone=None)
    assert remedy.endswith(advice)
