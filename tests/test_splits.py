"""Reading a file of splits."""

import polars as pl
import pytest

from levpanel.errors import UsageError

from archives import PRICES, make_bars, panel_of, table, weekdays, write

DATES = weekdays(20)


def split_on(day, ratio, bars):
    factor = pl.when(pl.col("timestamp").dt.date() < day).then(ratio).otherwise(1)
    return bars.with_columns(pl.col(PRICES) * factor)


@pytest.mark.parametrize(
    "content",
    [
        "symbol,date,ratio\nAAA,2021-03-15,1.5\nAAA,2021-03-22,0.5\n",
        "AAA,2021-03-22,1-for-2\nAAA,2021-03-15,3:2\n",
        "Splits\n\nTicker;Ex-Date;Ratio\nAAA;15.03.2021;1,5\nAAA;22.03.2021;0,5\n".encode("utf-16"),
    ],
)
def test_known_splits_are_adjusted(tmp_path, content):
    bars = make_bars(dates=20)
    clean = panel_of(tmp_path, bars)
    raw = split_on(DATES[10], 1.5, split_on(DATES[15], 0.5, bars))
    adjusted = panel_of(tmp_path, raw, splits=write(tmp_path / "splits.csv", content))
    assert table(tmp_path / "store", "quality").is_empty()
    for column in ("open", "close", "yang_zhang", "overnight"):
        assert adjusted[column].to_list() == pytest.approx(clean[column].to_list(), abs=1e-10)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("AAA,03/04/2021,2", "--date-order"),
        ("AAA,2021-03-04,0", "is not a symbol, a date and a ratio"),
        ("AAA,soon,2", "is not a symbol, a date and a ratio"),
        ("AAA,2021-03-04,2\nAAA,2021-03-04,3", "two ratios"),
    ],
)
def test_an_unclear_split_gets_a_message(tmp_path, rows, message):
    with pytest.raises(UsageError, match=message):
        panel_of(
            tmp_path, make_bars(), splits=write(tmp_path / "s.csv", f"symbol,date,ratio\n{rows}")
        )
