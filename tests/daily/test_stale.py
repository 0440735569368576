"""Bars filled forward are no trading, and empty rows are no fault."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from levpanel import build_panel

from archives import PRICES, edit, make_bars, on, weekdays

_c = pl.col
DATES = weekdays(12, "2021-04-05")
TIME = _c("timestamp").dt.strftime("%R")
WHOLE = make_bars(dates=DATES, bars=78, minutes=5)
BARS = WHOLE.filter((TIME >= "09:40") | ~on(DATES[3]))
"""On one day, the first trade comes two bars late."""
GRID = BARS.upsample("timestamp", every="5m").with_columns(symbol=pl.lit("AAA"))
AT_THE_CLOSE = GRID.with_columns(
    _c(PRICES).fill_null(_c("close").forward_fill()), _c("volume").fill_null(0)
)
COPIED = GRID.fill_null(strategy="forward")


def flat(bars, rows, price, volume):
    values = dict.fromkeys(PRICES, price) | {"volume": volume}
    return bars.with_columns(
        pl.when(rows).then(value).otherwise(name).alias(name) for name, value in values.items()
    )


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize(
    ("grid", "kinds"),
    [
        (GRID, {"empty_row"}),
        (AT_THE_CLOSE, {"stale_bars", "suspended_day"}),
        (COPIED, {"stale_bars", "repeated_day"}),
    ],
    ids=["empty", "at the close", "copied"],
)
def test_a_grid_through_nights_and_weekends_gives_the_days_of_its_trades(grid, kinds, calendar):
    built = build_panel(grid, calendar=calendar)
    assert_frame_equal(built.panel, build_panel(BARS, calendar=calendar).panel)
    assert set(built.quality["kind"]) == kinds
    filled = grid.filter(_c("timestamp").dt.date().is_in(DATES)).height - BARS.height
    assert built.quality.filter(_c("date").is_in(DATES))["count"].sum() == filled


def test_a_filled_grid_without_volumes_gives_the_days_of_its_trades():
    panel = build_panel(AT_THE_CLOSE.drop("volume")).panel
    assert_frame_equal(panel, build_panel(BARS.drop("volume")).panel)


def test_the_price_of_a_trade_before_the_open_is_not_carried_into_the_hours():
    early = on(DATES[3]) & (TIME == "08:00")
    bars = flat(AT_THE_CLOSE, early, AT_THE_CLOSE.filter(early)["close"].item(), 100)
    panel = build_panel(bars, calendar="XNYS").panel
    assert_frame_equal(panel, build_panel(BARS, calendar="XNYS").panel)


@pytest.mark.parametrize("later_volume", [0, 100])
def test_a_thin_stock_keeps_an_opening_trade_whose_price_then_repeats(later_volume):
    price = WHOLE["open"][0] - 0.5
    bars = edit(flat(WHOLE, on(DATES[0]) & (TIME < "10:30"), price, later_volume), 0, volume=100)
    assert build_panel(bars).panel["open", "bars"].row(0) == (price, 78)


@pytest.mark.parametrize(("gap", "bars"), [(0, 78), (0.5, 77)])
def test_a_first_bar_without_volume_stays_if_trading_opens_at_its_price(gap, bars):
    first = on(DATES[0]) & (TIME == "09:30")
    assert build_panel(flat(WHOLE, first, WHOLE["open"][1] + gap, 0)).panel["bars"][0] == bars


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_a_day_that_locks_in_its_first_hour_is_retained(calendar):
    locked = flat(WHOLE, on(DATES[0]) & (TIME >= "10:30"), WHOLE["close"][11], 0)
    built = build_panel(locked, calendar=calendar)
    assert built.panel["date", "bars"].row(0) == (DATES[0], 12)
    assert built.quality.filter(kind="stale_bars")["count"].item() == 66


def test_a_session_of_empty_rows_is_missing():
    bars = WHOLE.with_columns(pl.when(~on(DATES[3])).then(_c(*PRICES, "volume")))
    found = build_panel(bars, calendar="XNYS").quality
    assert found["kind", "date"].rows() == [("empty_row", DATES[3]), ("missing_session", DATES[3])]


def test_a_row_with_volume_but_no_price_is_invalid():
    bars = edit(WHOLE, 7, **dict.fromkeys(PRICES))
    assert build_panel(bars).quality["kind"].to_list() == ["invalid_bar"]


def test_a_symbol_of_nothing_but_empty_rows_is_reported():
    empty = WHOLE.with_columns(pl.when(False).then(_c(*PRICES, "volume")), symbol=pl.lit("BBB"))
    found = build_panel(pl.concat([WHOLE, empty])).quality
    assert found.filter(kind="invalid_prices")["symbol"].to_list() == ["BBB"]
