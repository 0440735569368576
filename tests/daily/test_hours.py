"""Which bars of a day count, and which days are whole enough."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from archives import findings, make_bars, on, panel_of, table, weekdays

STAMP = pl.col("timestamp")
TIME = STAMP.dt.strftime("%R")
DATES = weekdays(5, date(2021, 6, 21))


def between(start, end):
    return TIME.is_between(pl.lit(start), pl.lit(end))


def all_day(*stretches, minutes=1):
    bars = make_bars(dates=DATES, bars=1440 // minutes, start="00:00", minutes=minutes)
    return bars.filter(pl.any_horizontal(between(*stretch.split("-")) for stretch in stretches))


@pytest.mark.parametrize("market", [{"calendar": "XSHG"}, {"hours": "09:30-11:30,13:00-15:00"}])
@pytest.mark.parametrize(
    ("label", "stamps", "counted"),
    [
        ("start", ["09:30-14:55"], ["09:30-11:30", "13:00-14:55"]),
        ("end", ["09:35-15:00"], ["09:35-11:30", "13:00-15:00"]),
    ],
)
def test_a_lunch_break_is_left_out_but_not_its_edges(tmp_path, market, label, stamps, counted):
    panel = panel_of(tmp_path, all_day(*stamps, minutes=5), bar_label=label, **market)
    assert panel.equals(panel_of(tmp_path / "plain", all_day(*counted, minutes=5)))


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
def test_auctions_count_when_asked_and_extended_hours_never(
    tmp_path, settings, session, auctions, others
):
    in_auction = pl.any_horizontal(between(*stretch.split("-")) for stretch in auctions)
    heavy = pl.when(in_auction).then(200_000).otherwise("volume").alias("volume")
    bars = all_day(*session, *auctions, *others).with_columns(heavy)
    for wanted, counted in ((False, session), (True, session + auctions)):
        panel = panel_of(tmp_path, bars, auctions=wanted, **settings)
        plain, label = all_day(*counted).with_columns(heavy), settings.get("bar_label", "start")
        assert panel.equals(panel_of(tmp_path / "plain", plain, bar_label=label))
        told = findings(tmp_path / "store", "volume_outside_hours")["detail"]
        assert told.str.contains("--auctions").to_list() == [True] * (not wanted)


def test_a_little_volume_after_the_close_is_no_finding(tmp_path):
    panel_of(tmp_path, all_day("09:30-16:00"), calendar="XNYS")
    assert table(tmp_path / "store", "quality").is_empty()


@pytest.mark.parametrize("settings", [{}, {"calendar": "XNYS"}], ids=["no calendar", "calendar"])
def test_a_quiet_day_stays_however_few_its_bars_and_a_fragment_goes(tmp_path, settings):
    bars = all_day("09:30-15:59")
    rare = pl.Series(np.random.default_rng(0).random(len(bars)) < 0.05)
    bars = bars.filter(~on(DATES[1]) | rare, ~on(DATES[3]) | between("09:30", "12:00"))
    panel = panel_of(tmp_path, bars, **settings)
    assert panel["date"].to_list() == [*DATES[:3], DATES[4]]
    assert table(tmp_path / "store", "quality")["kind", "date"].rows() == [
        ("short_day", DATES[3]),
        ("sparse_day", DATES[1]),
    ]


def test_the_lunch_break_is_no_part_of_a_days_span(tmp_path):
    bars = all_day("09:30-11:29", "13:00-14:59")
    around_lunch = between("11:00", "13:29")
    bars = bars.filter(~on(DATES[0]) | around_lunch, ~on(DATES[1]) | (STAMP.dt.hour() < 12))
    assert panel_of(tmp_path, bars, calendar="XSHG")["date"].to_list() == DATES[1:]


def test_without_hours_a_day_that_lacks_only_the_extended_ones_stays(tmp_path):
    extended = (STAMP.dt.minute() % 10 == 0) & ~on(DATES[2])
    bars = all_day("04:00-19:59").filter(between("09:30", "15:59") | extended)
    assert panel_of(tmp_path, bars)["date"].to_list() == DATES
