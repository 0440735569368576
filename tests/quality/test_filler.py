"""Values that a vendor has made up, days cut short, and bars that are good but for a detail."""

import numpy as np
import polars as pl
import pytest

from archives import (
    PRICES,
    as_daily,
    edit,
    findings,
    make_bars,
    on,
    panel_of,
    table,
    weekdays,
)

DATES = weekdays(40)
BARS = make_bars(dates=DATES, bars=78, minutes=5)
DAYS = as_daily(BARS)
ROW = pl.int_range(pl.len())
_c = pl.col


def repeating(bars, rows, volume):
    """The rows repeat the bar before them. A `volume` of None repeats too."""
    filled = bars.with_columns(pl.when(~rows).then(_c(*PRICES, "volume")).forward_fill())
    if volume is None:
        return filled
    return filled.with_columns(volume=pl.when(rows).then(volume).otherwise("volume"))


def with_opens(bars, opens):
    return bars.with_columns(
        open=opens, high=pl.max_horizontal(opens, "high"), low=pl.min_horizontal(opens, "low")
    )


@pytest.mark.parametrize("volume", [0, None])
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("bars", [BARS, DAYS], ids=["intraday", "daily"])
def test_a_last_bar_repeated_is_no_trading_day(tmp_path, bars, count, volume):
    filled = DATES[20 : 20 + count]
    panel = panel_of(tmp_path, repeating(bars, _c("timestamp").dt.date().is_in(filled), volume))
    assert panel["date"].to_list() == [day for day in DATES if day not in filled]
    assert findings(tmp_path / "store", "repeated_day")["date"].to_list() == filled


def test_a_whole_session_that_repeats_is_kept_and_reported(tmp_path):
    assert panel_of(tmp_path, pl.concat(make_bars(dates=[day]) for day in DATES[:2])).height == 2
    assert findings(tmp_path / "store", "copied_day")["date"].to_list() == [DATES[1]]


def test_a_thin_stock_may_trade_at_one_price_on_two_days(tmp_path):
    flat = dict.fromkeys(PRICES, DAYS["close"][19])
    assert panel_of(tmp_path, edit(edit(DAYS, 20, **flat), 21, **flat)).height == 40


@pytest.mark.parametrize("bars", [BARS, DAYS], ids=["intraday", "daily"])
def test_opens_that_copy_the_previous_close_are_reported(tmp_path, bars):
    panel_of(tmp_path, with_opens(bars, _c("close").shift().fill_null(_c("open"))))
    assert findings(tmp_path / "store", "copied_opens")["count"].item() == 39


def test_opens_that_copy_their_own_close_for_a_while_are_reported(tmp_path):
    panel_of(tmp_path, with_opens(DAYS, pl.when(ROW < 15).then("close").otherwise("open")))
    assert str(DATES[0]) in findings(tmp_path / "store", "copied_opens")["detail"].item()


def test_opens_that_are_copies_on_most_days_are_reported(tmp_path):
    opens = pl.when(ROW % 7 > 0).then(_c("close").shift()).otherwise("open")
    panel_of(tmp_path, with_opens(DAYS, opens))
    assert findings(tmp_path / "store", "copied_opens").height == 1


def test_copied_opens_show_through_the_rounding_of_an_adjustment(tmp_path):
    copied = with_opens(DAYS, _c("close").shift().fill_null(_c("open")))
    factor = (_c("close") * 0.83).cast(pl.Float32) / _c("close")
    panel_of(tmp_path, copied.with_columns(_c(PRICES) * factor))
    assert findings(tmp_path / "store", "copied_opens")["count"].item() == 39


def test_a_history_of_closes_alone_is_reported(tmp_path):
    early = {name: pl.when(ROW < 15).then("close").otherwise(name) for name in PRICES}
    panel_of(tmp_path, DAYS.with_columns(**early))
    assert findings(tmp_path / "store", "closes_only")["count"].item() == 15


def test_a_market_that_never_closes_opens_at_its_close_by_right(tmp_path):
    every_day = DAYS.with_columns(timestamp=_c("timestamp").first() + pl.duration(days=ROW))
    panel_of(tmp_path, with_opens(every_day, _c("close").shift().fill_null(_c("open"))))
    assert findings(tmp_path / "store", "copied_opens").is_empty()


@pytest.mark.parametrize(
    "bars",
    [
        BARS.with_columns(_c("volume").cum_sum().over(_c("timestamp").dt.date())),
        BARS.with_columns(_c("volume").cum_sum()),
        DAYS.with_columns(_c("volume").cum_sum()),
        BARS.with_columns(_c("volume").cum_sum().over(ROW // 39)),
        BARS.with_columns(pl.when(ROW % 78 != 40).then(_c("volume").cum_sum())),
    ],
    ids=["each day", "for ever", "daily", "anew after lunch", "with a blank"],
)
def test_a_volume_that_is_a_running_total_is_reported(tmp_path, bars):
    panel_of(tmp_path, bars)
    assert findings(tmp_path / "store", "running_volume").height == 1


@pytest.mark.parametrize("lowest", [-15, 0.05])
def test_prices_that_fall_to_zero_with_their_usual_range_are_reported_as_adjusted(tmp_path, lowest):
    panel_of(tmp_path, DAYS.with_columns(_c(PRICES) - _c("low") + lowest + 10 * (ROW - 4).clip(0)))
    assert "adjust" in findings(tmp_path / "store", "negative_prices")["detail"].item()


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize("hours", [(9, 10), (14, 15)])
def test_a_day_cut_short_is_kept_and_reported(tmp_path, calendar, hours):
    cut = on(DATES[3]) & _c("timestamp").dt.hour().is_in(hours)
    assert panel_of(tmp_path, BARS[: 10 * 78].filter(~cut), calendar=calendar).height == 10
    (found,) = findings(tmp_path / "store", "cut_short").rows(named=True)
    assert found["date"] == DATES[3]
    assert f"lacks {90 if 9 in hours else 120} minutes" in found["detail"]


@pytest.mark.parametrize("lacking", [[], ["volume"]])
@pytest.mark.parametrize("hours", [(9, 10, 11), (14, 15)])
def test_a_day_with_filler_at_an_end_is_cut_short(tmp_path, hours, lacking):
    filled = repeating(BARS, on(DATES[3]) & _c("timestamp").dt.hour().is_in(hours), 0)
    panel_of(tmp_path, filled.drop(lacking))
    assert findings(tmp_path / "store", "cut_short")["date"].to_list() == [DATES[3]]


@pytest.mark.parametrize("missing", [0.0, None, float("nan")])
def test_a_bar_without_an_open_keeps_its_other_prices(tmp_path, missing):
    bars = BARS.with_columns(open=pl.when(on(DATES[3])).then(missing).otherwise("open"))
    columns = "bars", "high", "low", "close", "rv", "parkinson"
    assert panel_of(tmp_path, bars)[columns].equals(panel_of(tmp_path / "clean", BARS)[columns])
    assert findings(tmp_path / "store", "missing_open")["count"].to_list() == [78]


def test_a_daily_bar_without_an_open_takes_the_previous_close_within_its_range(tmp_path):
    day = panel_of(tmp_path, edit(DAYS, 7, open=0.0)).row(7, named=True)
    assert day["open"] == np.clip(DAYS["close"][6], DAYS["low"][7], DAYS["high"][7])


@pytest.mark.parametrize(("excess", "days"), [(2e-16, 40), (1e-7, 40), (1e-4, 39)])
def test_only_rounding_may_put_a_close_beyond_the_high(tmp_path, excess, days):
    close = np.nextafter(DAYS["high"][7] * (1 + excess), np.inf)
    assert panel_of(tmp_path, edit(DAYS, 7, close=close)).height == days


@pytest.mark.parametrize("bars", [BARS, DAYS], ids=["intraday", "daily"])
def test_sound_bars_have_no_finding(tmp_path, bars):
    panel_of(tmp_path, bars)
    assert table(tmp_path / "store", "quality").is_empty()
