"""Values that a vendor has made up, days cut short, and bars that are good but for a detail."""

import numpy as np
import polars as pl
import pytest

from levpanel import build_panel

from archives import PRICES, as_daily, edit, ingest, make_bars, on, table, weekdays, write

DATES = weekdays(40)
BARS = make_bars(dates=DATES, bars=78, minutes=5)
DAYS = as_daily(BARS)
ROW = pl.int_range(pl.len())
_c = pl.col


def panel_of(bars):
    return build_panel(bars).panel


def findings(bars, kind):
    return build_panel(bars).quality.filter(kind=kind)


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
def test_a_last_bar_repeated_is_no_trading_day(bars, count, volume):
    filled = DATES[20 : 20 + count]
    built = build_panel(repeating(bars, _c("timestamp").dt.date().is_in(filled), volume))
    assert built.panel["date"].to_list() == [day for day in DATES if day not in filled]
    assert built.quality.filter(kind="repeated_day")["date"].to_list() == filled


def test_a_whole_session_that_repeats_is_kept_and_reported():
    built = build_panel(pl.concat(make_bars(dates=[day]) for day in DATES[:2]))
    assert built.panel.height == 2
    assert built.quality.filter(kind="copied_day")["date"].to_list() == [DATES[1]]


def test_a_thin_stock_may_trade_at_one_price_on_two_days():
    flat = dict.fromkeys(PRICES, DAYS["close"][19])
    assert panel_of(edit(edit(DAYS, 20, **flat), 21, **flat)).height == 40


@pytest.mark.parametrize("bars", [BARS, DAYS], ids=["intraday", "daily"])
def test_opens_that_copy_the_previous_close_are_reported(bars):
    found = findings(with_opens(bars, _c("close").shift().fill_null(_c("open"))), "copied_opens")
    assert found["count"].item() == 39


def test_opens_that_copy_their_own_close_for_a_while_are_reported():
    found = findings(
        with_opens(DAYS, pl.when(ROW < 15).then("close").otherwise("open")), "copied_opens"
    )
    assert str(DATES[0]) in found["detail"].item()


def test_opens_that_are_copies_on_most_days_are_reported():
    opens = pl.when(ROW % 7 > 0).then(_c("close").shift()).otherwise("open")
    found = findings(with_opens(DAYS, opens), "copied_opens")
    assert found.height == 1


def test_copied_opens_show_through_the_rounding_of_an_adjustment():
    copied = with_opens(DAYS, _c("close").shift().fill_null(_c("open")))
    factor = (_c("close") * 0.83).cast(pl.Float32) / _c("close")
    found = findings(copied.with_columns(_c(PRICES) * factor), "copied_opens")
    assert found["count"].item() == 39


def test_a_history_of_closes_alone_is_reported():
    early = {name: pl.when(ROW < 15).then("close").otherwise(name) for name in PRICES}
    found = findings(DAYS.with_columns(**early), "closes_only")
    assert found["count"].item() == 15


def test_a_market_that_never_closes_opens_at_its_close_by_right():
    every_day = DAYS.with_columns(timestamp=_c("timestamp").first() + pl.duration(days=ROW))
    found = findings(
        with_opens(every_day, _c("close").shift().fill_null(_c("open"))), "copied_opens"
    )
    assert found.is_empty()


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
def test_a_volume_that_is_a_running_total_is_reported(bars):
    found = findings(bars, "running_volume")
    assert found.height == 1


@pytest.mark.parametrize("lowest", [-15, 0.05])
def test_prices_that_fall_to_zero_with_their_usual_range_are_reported_as_adjusted(lowest):
    found = findings(
        DAYS.with_columns(_c(PRICES) - _c("low") + lowest + 10 * (ROW - 4).clip(0)),
        "negative_prices",
    )
    assert "adjust" in found["detail"].item()


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize("hours", [(9, 10), (14, 15)])
def test_a_day_cut_short_is_kept_and_reported(calendar, hours):
    cut = on(DATES[3]) & _c("timestamp").dt.hour().is_in(hours)
    built = build_panel(BARS[: 10 * 78].filter(~cut), calendar=calendar)
    assert built.panel.height == 10
    (found,) = built.quality.filter(kind="cut_short").rows(named=True)
    assert found["date"] == DATES[3]
    assert f"lacks {90 if 9 in hours else 120} minutes" in found["detail"]


@pytest.mark.parametrize("lacking", [[], ["volume"]])
@pytest.mark.parametrize("hours", [(9, 10, 11), (14, 15)])
def test_a_day_with_stale_bars_at_an_end_is_cut_short(hours, lacking):
    filled = repeating(BARS, on(DATES[3]) & _c("timestamp").dt.hour().is_in(hours), 0)
    found = findings(filled.drop(lacking), "cut_short")
    assert found["date"].to_list() == [DATES[3]]


@pytest.mark.parametrize("missing", [0.0, None, float("nan")])
def test_a_bar_without_an_open_keeps_its_other_prices(missing):
    bars = BARS.with_columns(open=pl.when(on(DATES[3])).then(missing).otherwise("open"))
    columns = "bars", "high", "low", "close", "rv", "parkinson"
    assert panel_of(bars)[columns].equals(panel_of(BARS)[columns])
    assert findings(bars, "missing_open")["count"].to_list() == [78]


def test_a_daily_bar_without_an_open_takes_the_previous_close_within_its_range():
    day = panel_of(edit(DAYS, 7, open=0.0)).row(7, named=True)
    assert day["open"] == np.clip(DAYS["close"][6], DAYS["low"][7], DAYS["high"][7])


@pytest.mark.parametrize(("excess", "days"), [(2e-16, 40), (1e-7, 40), (1e-4, 39)])
def test_only_rounding_may_put_a_close_beyond_the_high(excess, days):
    close = np.nextafter(DAYS["high"][7] * (1 + excess), np.inf)
    assert panel_of(edit(DAYS, 7, close=close)).height == days


@pytest.mark.parametrize("bars", [BARS, DAYS], ids=["intraday", "daily"])
def test_sound_bars_have_no_finding(bars):
    assert build_panel(bars).quality.is_empty()


def test_a_run_publishes_each_of_these_kinds(tmp_path):
    faulty = {
        "repeated_day": repeating(BARS, on(DATES[3]), 0),
        "copied_day": pl.concat(make_bars(dates=[day], bars=78, minutes=5) for day in DATES[:2]),
        "copied_opens": with_opens(DAYS, _c("close").shift().fill_null(_c("open"))),
        "closes_only": DAYS.with_columns(
            pl.when(ROW < 15).then("close").otherwise(name).alias(name) for name in PRICES
        ),
        "running_volume": BARS.with_columns(_c("volume").cum_sum()),
        "negative_prices": DAYS.with_columns(_c(PRICES) - _c("low") - 15 + 10 * (ROW - 4).clip(0)),
        "cut_short": BARS.filter(~(on(DATES[3]) & (_c("timestamp").dt.hour() > 13))),
        "missing_open": edit(BARS, 7, open=0.0),
    }
    for kind, bars in faulty.items():
        write(tmp_path / "bars" / f"{kind}.parquet", bars.with_columns(symbol=pl.lit(kind)))
    quality = table(ingest(tmp_path / "bars", tmp_path / "store").store, "quality")
    assert set(quality.filter(_c("kind") == _c("symbol"))["kind"]) == set(faulty)
