from datetime import date

import numpy as np
import polars as pl
import pytest

from levpanel import build_panel, fit_weak_form

import twins
from archives import PRICES, edit, findings, make_bars, on, panel_of, table, weekdays, write

DATES = weekdays(60)


def split_on(day, ratio, bars):
    factor = pl.when(pl.col("timestamp").dt.date() < day).then(ratio).otherwise(1)
    return bars.with_columns(pl.col(PRICES) * factor)


def test_of_conflicting_duplicates_the_one_with_most_volume_wins():
    bars = make_bars()
    revised = edit(bars, 7, volume=99_999, high=200.0)
    built = build_panel(pl.concat([revised[7:8], bars, bars[:3]]))
    counts = built.quality.filter(pl.col("kind").str.contains("duplicate"))
    assert counts["kind", "count"].rows() == [("conflicting_duplicate", 1), ("exact_duplicate", 3)]
    assert built.panel.equals(build_panel(revised).panel)


def test_stray_prices_are_flagged_where_they_are_kept():
    bars = edit(edit(make_bars(), 10, high=130.0), 40, low=70.0)
    built = build_panel(bars, bad_prices="keep")
    assert built.quality["kind", "date"].rows() == [
        ("stray_high", DATES[0]),
        ("stray_low", DATES[1]),
    ]
    assert (built.panel["high"][0], built.panel["low"][1]) == (130, 70)


@pytest.mark.parametrize("wrong", [["low", "close"], PRICES])
def test_a_bad_print_is_flagged_even_as_a_close_but_a_lasting_jump_is_not(wrong):
    built = build_panel(edit(make_bars(), 40, **dict.fromkeys(wrong, 70.0)), bad_prices="keep")
    assert built.quality["kind", "date"].rows() == [("kept_price", DATES[1])]
    fall = pl.when(pl.int_range(pl.len()) >= 40).then(0.9).otherwise(1)
    built = build_panel(make_bars().with_columns(pl.col(PRICES) * fall), bad_prices="keep")
    assert built.quality["kind"].to_list() == ["doubtful_price"]


@pytest.mark.parametrize(
    ("true_ratio", "listed"),
    [
        (1, f"{DATES[2]},4:3"),
        (1, f"{DATES[2]},2"),
        (2, f"{DATES[2]},1:2"),
        (1.25, f"{DATES[3]},5:4"),
    ],
)
def test_a_listed_split_that_the_prices_do_not_show_is_flagged(tmp_path, true_ratio, listed):
    splits = write(tmp_path / "splits.csv", f"symbol,date,ratio\nAAA,{listed}\n")
    built = build_panel(split_on(DATES[2], true_ratio, make_bars()), splits=splits)
    assert built.quality.filter(kind="doubtful_split")["date"].cast(str).item() == listed[:10]
    assert built.panel.height == 5


def test_stale_bars_and_missing_dates_are_reported():
    stale = dict.fromkeys(PRICES, 100.0) | {"volume": 0}
    idle = make_bars("IDLE").with_columns(
        pl.when(on(DATES[2])).then(value).otherwise(name).alias(name)
        for name, value in stale.items()
    )
    built = build_panel(
        pl.concat([idle, make_bars("FULL"), make_bars("GAP").filter(~on(DATES[3]))])
    )
    assert built.quality["kind", "symbol", "date"].rows() == [
        ("missing_session", "GAP", DATES[3]),
        ("suspended_day", "IDLE", DATES[2]),
    ]


def test_no_return_across_a_hole_or_a_split_enters_a_fit_or_yang_zhang(tmp_path):
    bars = split_on(DATES[45], 2, make_bars(dates=DATES[:20] + DATES[28:]))
    panel, store = panel_of(tmp_path, bars, fits=True), tmp_path / "store"
    assert findings(store, "hole")["date"].to_list() == [DATES[28]]
    assert findings(store, "suspected_split")["date"].to_list() == [DATES[45]]
    expected = [day["yang_zhang"] for day in twins.panel(bars.select("timestamp", *PRICES).rows())]
    assert panel["yang_zhang"].to_list() == pytest.approx(expected, abs=1e-12)

    segments = np.repeat([0, 1, 2], [20, 17, 15])
    fit = fit_weak_form(panel["open"].log(), panel["rv"], segments=segments)
    assert table(store, "fits").filter(proxy="rv")["xx_0", "xx_1"].row(0) == fit.xx


def test_symbols_that_differ_only_in_case_or_punctuation_are_reported():
    built = build_panel(pl.concat([make_bars(symbol) for symbol in ("BRK.B", "brk-b", "BRK.A")]))
    assert built.quality.filter(kind="similar_symbols")["symbol"].to_list() == ["BRK.B", "brk-b"]


def test_codes_that_differ_only_in_leading_zeros_are_reported():
    alike = ["0005", "0700.HK", "5", "700.HK", "SZ000001", "sz1"]
    built = build_panel(pl.concat(map(make_bars, [*alike, "50", "105", "15", "7000.HK"])))
    assert built.quality.filter(kind="similar_symbols")["symbol"].to_list() == alike


@pytest.mark.parametrize(("shared", "reported"), [(4, False), (5, True), (20, True)])
def test_an_old_and_a_new_code_with_one_history_are_reported(shared, reported):
    new, day = make_bars("NEW", 25), pl.col("timestamp").dt.date()
    old = new.filter(day.is_in(DATES[2 : 2 + shared])).with_columns(symbol=pl.lit("OLD"), volume=1)
    built = build_panel(pl.concat([new, old, make_bars("OTHER", 25)], how="vertical_relaxed"))
    found = built.quality.filter(kind="similar_symbols")
    assert found["symbol", "count"].rows() == ([("OLD", shared)] if reported else [])
    assert all("NEW and OLD" in text and str(DATES[2]) in text for text in found["detail"])


def test_flat_and_penny_stocks_do_not_share_a_history():
    days = make_bars(dates=40, bars=1, start="00:00")
    ticks = pl.Series(np.random.default_rng(0).integers(1, 4, 40) / 100)
    penny = days.with_columns(open=ticks, low=ticks, high=ticks + 0.01, close=ticks + 0.01)
    flat = days.with_columns(**dict.fromkeys(PRICES, 10.0))
    stocks = {"P": penny, "Q": penny, "F": flat, "G": flat}
    bars = pl.concat(days.with_columns(symbol=pl.lit(name)) for name, days in stocks.items())
    built = build_panel(bars)
    assert built.panel.height == 160
    assert built.quality.filter(kind="similar_symbols").is_empty()


@pytest.mark.parametrize("first", [date(2060, 12, 27), date(1959, 12, 21)])
def test_beyond_a_calendar_the_other_symbols_give_the_sessions(first, monkeypatch):
    """Calendars are loaded from 1960 to 2060. These weeks straddle an end."""
    monkeypatch.setattr("levpanel.read.normaliser.latest_today", lambda: date(2061, 2, 1))
    dates = [day for day in weekdays(12, first) if (day.month, day.day) not in [(1, 1), (12, 25)]]
    unknown = [day for day in dates if not 1960 <= day.year <= 2060]
    lacked = unknown[2]
    traded = {"A": dates, "B": dates, "GAP": [day for day in dates if day != lacked]}
    bars = (make_bars(s, d, bars=14, start="09:30", minutes=30) for s, d in traded.items())
    volume = pl.when(pl.col("timestamp").dt.hour() < 16).then(100).otherwise(1)
    built = build_panel(pl.concat(bars).with_columns(volume=volume), calendar="XNYS")
    assert set(built.panel["bars"]) == {13}
    assert built.quality["kind", "symbol", "date", "count"].rows() == [
        ("beyond_calendar", None, unknown[0], len(unknown)),
        ("missing_session", "GAP", lacked, 1),
    ]
