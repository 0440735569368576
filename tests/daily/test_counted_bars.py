"""`build_panel(...).bars` are exactly the bars from which the panel's days were measured."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from levpanel import build_panel, read_bars

from archives import as_daily, edit, make_bars, new_york, scaled

BARS = make_bars(dates=40, bars=78, minutes=5)
ROW, NOON = pl.int_range(pl.len()), 30 * 78 + 30
_c = pl.col


def assert_they_give_the_panel(built, label="start"):
    timestamp = _c("timestamp") - pl.duration(milliseconds=int(label == "end"))
    days = built.bars.group_by("symbol", date=timestamp.dt.date(), maintain_order=True).agg(
        pl.max("high"),
        pl.min("low"),
        pl.last("close"),
        bars=pl.len(),
        rv=pl.when(pl.len() > 1).then(252 * (_c("close").log().diff() ** 2).sum()),
    )
    assert_frame_equal(days, built.panel[days.columns], check_dtypes=False, rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("bad_prices", ["drop", "keep"])
@pytest.mark.parametrize(
    ("bars", "removed"),
    [
        (scaled(BARS, ROW.is_between(NOON, NOON + 2), 100), 3),
        (scaled(BARS, ROW == NOON, 1.2, ["high"]), 0),
        (scaled(BARS, ROW // 78 == 30, 0.1), 78),
        (scaled(BARS, ROW < NOON, 2), 0),
    ],
    ids=["spike", "outlier", "whole day", "level shift"],
)
def test_the_bars_follow_the_price_review(bars, removed, bad_prices):
    built = build_panel(bars, bad_prices=bad_prices)
    assert built.bars.height == bars.height - (removed if bad_prices == "drop" else 0)
    assert_they_give_the_panel(built)


def test_invalid_repeated_longer_and_outside_bars_do_not_count():
    bars = pl.concat(
        [edit(new_york(), 9, low=-1.0), new_york()[12], as_daily(new_york())], how="diagonal"
    )
    built = build_panel(bars, calendar="XNYS")
    assert built.bars.height == 6 * 13 - 1
    assert_they_give_the_panel(built)


def test_daily_bars_count_also_outside_the_hours():
    bars = as_daily(BARS).with_columns(_c("timestamp") + pl.duration(hours=18))
    built = build_panel(bars, calendar="XNYS")
    assert built.bars["timestamp"].dt.hour().to_list() == [18] * 40
    assert_they_give_the_panel(built)


@pytest.mark.parametrize(
    ("name", "calendar", "label"),
    [("nifty", "XBOM", "end"), ("spy-alpaca", "XNYS", "start"), ("wild/thin", "XNYS", "start")],
)
def test_real_bars_give_their_panel(data, name, calendar, label):
    settings = {"calendar": calendar, "bar_label": label}
    assert_they_give_the_panel(build_panel(read_bars(data / name, **settings), **settings), label)
