"""Whether hours fit a day, which of its bars count, and which days are whole enough."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from levpanel import build_panel
from levpanel.clock import HOUR, MINUTE
from levpanel.daily.activity import day_profile, hours_score, label_hint, session_shift
from levpanel.daily.records import Session

from archives import make_bars, on, weekdays

TIMESTAMP = pl.col("timestamp")
TIME = TIMESTAMP.dt.strftime("%R")
DATES = weekdays(5, date(2021, 6, 21))


def between(start, end):
    return TIME.is_between(pl.lit(start), pl.lit(end))


def all_day(*stretches, minutes=1):
    bars = make_bars(dates=DATES, bars=1440 // minutes, start="00:00", minutes=minutes)
    return bars.filter(pl.any_horizontal(between(*stretch.split("-")) for stretch in stretches))


@pytest.mark.parametrize("market", [{"calendar": "XSHG"}, {"hours": "09:30-11:30,13:00-15:00"}])
@pytest.mark.parametrize(
    ("label", "timestamps", "counted"),
    [
        ("start", ["09:30-14:55"], ["09:30-11:30", "13:00-14:55"]),
        ("end", ["09:35-15:00"], ["09:35-11:30", "13:00-15:00"]),
    ],
)
def test_a_lunch_break_is_left_out_but_not_its_edges(market, label, timestamps, counted):
    panel = build_panel(all_day(*timestamps, minutes=5), bar_label=label, **market).panel
    assert panel.equals(build_panel(all_day(*counted, minutes=5)).panel)


@pytest.mark.parametrize(
    ("settings", "session", "auctions", "others"),
    [
        ({"calendar": "XASX"}, ["10:00-15:59"], ["16:10-16:11"], []),
        ({"calendar": "XLON"}, ["08:00-16:29"], ["07:59-07:59", "16:35-16:35"], []),
        ({"calendar": "XLON"}, ["08:00-16:29"], ["16:30-16:30", "16:35-16:35"], ["17:10-17:11"]),
        ({"calendar": "XNYS"}, ["09:30-15:59"], ["16:00-16:00"], ["08:50-09:29", "16:01-16:40"]),
        (
            {"calendar": "XSHG", "bar_label": "end"},
            ["09:31-11:30", "13:01-15:00"],
            ["09:25-09:25", "09:30-09:30"],
            [],
        ),
    ],
    ids=["Sydney", "London", "London with late prints", "New York extended", "Shanghai"],
)
def test_auctions_count_when_asked_and_extended_hours_never(settings, session, auctions, others):
    in_auction = pl.any_horizontal(between(*stretch.split("-")) for stretch in auctions)
    heavy = pl.when(in_auction).then(200_000).otherwise("volume").alias("volume")
    bars = all_day(*session, *auctions, *others).with_columns(heavy)
    for wanted, counted in ((False, session), (True, session + auctions)):
        built = build_panel(bars, auctions=wanted, **settings)
        plain, label = all_day(*counted).with_columns(heavy), settings.get("bar_label", "start")
        assert built.panel.equals(build_panel(plain, bar_label=label).panel)
        told = built.quality.filter(kind="volume_outside_hours")["detail"]
        assert told.str.contains("--auctions").to_list() == [True] * (not wanted)


def test_a_little_volume_after_the_close_is_no_finding():
    assert build_panel(all_day("09:30-16:00"), calendar="XNYS").quality.is_empty()


@pytest.mark.parametrize("settings", [{}, {"calendar": "XNYS"}], ids=["no calendar", "calendar"])
def test_a_quiet_day_stays_however_few_its_bars_and_a_fragment_goes(settings):
    bars = all_day("09:30-15:59")
    rare = pl.Series(np.random.default_rng(0).random(len(bars)) < 0.05)
    bars = bars.filter(~on(DATES[1]) | rare, ~on(DATES[3]) | between("09:30", "12:00"))
    built = build_panel(bars, **settings)
    assert built.panel["date"].to_list() == [*DATES[:3], DATES[4]]
    assert built.quality["kind", "date"].rows() == [
        ("short_day", DATES[3]),
        ("sparse_day", DATES[1]),
    ]


def test_the_lunch_break_is_no_part_of_a_days_span():
    bars = all_day("09:30-11:29", "13:00-14:59")
    around_lunch = between("11:00", "13:29")
    bars = bars.filter(~on(DATES[0]) | around_lunch, ~on(DATES[1]) | (TIMESTAMP.dt.hour() < 12))
    assert build_panel(bars, calendar="XSHG").panel["date"].to_list() == DATES[1:]


def test_without_hours_a_day_that_lacks_only_the_extended_ones_stays():
    extended = (TIMESTAMP.dt.minute() % 10 == 0) & ~on(DATES[2])
    bars = all_day("04:00-19:59").filter(between("09:30", "15:59") | extended)
    assert build_panel(bars).panel["date"].to_list() == DATES


NEW_YORK = Session(570 * MINUTE, 16 * HOUR, 16 * HOUR, 16 * HOUR)


def times(start, end, minutes=5):
    return np.arange(round(start * HOUR), round(end * HOUR), minutes * MINUTE)


def even_profile(time, minutes=5):
    return day_profile(time, np.ones(len(time)), NEW_YORK.open, minutes * MINUTE)


@pytest.mark.parametrize("minutes", [1, 15, 30])
@pytest.mark.parametrize(("start", "end"), [(9.5, 16), (9.5, 13), (8, 16), (4, 11), (17, 20)])
def test_the_score_of_even_trading_is_the_overlap_over_the_mean_length(start, end, minutes):
    overlap = max(min(end, 16) - max(start, 9.5), 0)
    profile = even_profile(times(start, end, minutes), minutes)
    score = hours_score(profile, NEW_YORK, minutes * MINUTE, 0)
    assert score == pytest.approx(overlap / np.sqrt(6.5 * (end - start)))


def test_a_lunch_break_is_no_part_of_the_hours_that_are_scored():
    profile = even_profile(np.r_[times(9.5, 11.5), times(13, 16)])
    with_lunch = NEW_YORK._replace(pause=690 * MINUTE, resumption=13 * HOUR)
    assert hours_score(profile, with_lunch, MINUTE, 0) == pytest.approx(1)
    assert hours_score(profile, NEW_YORK, MINUTE, 0) == pytest.approx(np.sqrt(5 / 6.5))


def test_neither_a_closing_auction_nor_a_burst_of_news_shifts_a_day():
    time = np.r_[times(9.5, 16), times(16.1, 16.15), times(18, 18.25)]
    volume = np.where(time < NEW_YORK.close, 1.0, 1000.0)
    profile = day_profile(time, volume, NEW_YORK.open, 5 * MINUTE)
    assert hours_score(profile, NEW_YORK, 5 * MINUTE, 0) == pytest.approx(np.sqrt(27 / 28))
    assert session_shift(profile, NEW_YORK, 5 * MINUTE)[0] == 0


@pytest.mark.parametrize("hours", [-9.5, -1, 0, 1, 5])
def test_the_shift_of_a_day_is_how_far_its_trading_lies_off_the_hours(hours):
    profile = even_profile(times(9.5 + hours, 16 + hours))
    assert session_shift(profile, NEW_YORK, 5 * MINUTE) == (60 * hours, pytest.approx(1))


@pytest.mark.parametrize(
    ("first", "last", "hint"), [(10, 16, 1), (9.5, 15.5, -1), (9.5, 16, 0), (10, 15.5, 0)]
)
def test_only_both_ends_of_a_session_together_show_the_label(first, last, hint):
    assert label_hint(times(first, last + 0.1, 30), 0, NEW_YORK, 30 * MINUTE) == hint
