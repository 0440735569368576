"""Feeds that go wrong while their files stay readable: holes, rewrites and overlaps."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import levpanel

from archives import PRICES, as_daily, findings, ingest, make_bars, scaled, table, weekdays, write

DATES = weekdays(40)
MINUTES = make_bars(dates=DATES)
DAYS = as_daily(MINUTES)
ROW = pl.int_range(pl.len())
NO_ROW = ROW < 0


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def evening(tmp_path, store):
    """Writes some files, deletes those given as None, runs, and returns the exit code."""

    def play(files, **settings):
        for name, bars in files.items():
            file = tmp_path / "bars" / name
            file.unlink() if bars is None else write(file, bars)
        return ingest(tmp_path / "bars", store, **settings).exit_code

    return play


def assert_panel_of(store, bars, columns=("symbol", "date", *PRICES, "rv", "overnight")):
    expected = levpanel.build_panel(bars).panel
    assert_frame_equal(table(store, "panel")[columns], expected[columns], rel_tol=1e-9)


def wide(days, blank=NO_ROW):
    """Two symbols side by side, with some of the first one's cells blank."""
    first = (pl.when(~blank).then(p).alias(f"{p}_AAA") for p in PRICES)
    return days.select("timestamp", *first, *(pl.col(p).alias(f"{p}_BBB") for p in PRICES))


def weekly_within(days):
    weeks = days[10:30].group_by(ROW // 5, maintain_order=True)
    rows = weeks.agg(
        pl.first("symbol", "timestamp", "open"), pl.max("high"), pl.min("low"), pl.last("close"),
        pl.sum("volume"),
    )  # fmt: skip
    return pl.concat([days[:10], rows[days.columns], days[30:]])


@pytest.mark.parametrize(
    ("sound", "broken"),
    [
        (DAYS, DAYS.filter(~ROW.is_between(10, 15))),
        (DAYS, weekly_within(DAYS)),
        (wide(DAYS), wide(DAYS, ROW.is_between(10, 29))),
    ],
    ids=["a hole", "weekly rows", "blanked cells"],
)
def test_a_broken_download_changes_no_stored_day_until_it_is_mended(evening, store, sound, broken):
    evening({"a.csv": sound[:38]})
    before = table(store, "panel")
    assert evening({"a.csv": broken[:-1]}) == 3
    assert evening({"a.csv": broken}) == 3
    panel = table(store, "panel")
    assert panel.filter(pl.col("date") < DATES[38]).equals(before)
    assert panel["date"].max() == DATES[-1]
    assert "broken download" in findings(store, "file_set_aside")["detail"].item()
    assert evening({"a.csv": sound}) == 0
    assert table(store, "panel").equals(panel)
    assert set(table(store, "files")["status"]) == {"read"}


def test_five_lacking_days_go_and_replace_takes_any_number(evening, store):
    evening({"a.csv": DAYS})
    assert evening({"a.csv": DAYS.filter(~ROW.is_between(10, 14))}) == 0
    assert table(store, "panel").height == 35
    assert evening({"a.csv": DAYS.filter(~ROW.is_between(10, 29))}) == 3
    with pytest.raises(levpanel.LevpanelError, match="broken download"):
        evening({}, strict=True)
    assert (evening({}, prune=True), table(store, "panel").height) == (3, 35)
    assert (evening({}, overwritten="replace"), table(store, "panel").height) == (0, 20)


def test_the_limit_counts_a_symbols_days_in_all_its_files_but_not_renamed_ones(evening, store):
    evening({"a.csv": DAYS[:20], "b.csv": DAYS[20:]})
    holed = {"a.csv": DAYS[:20], "b.csv": DAYS[20:]}
    assert evening({n: d.filter(~ROW.is_between(5, 7)) for n, d in holed.items()}) == 3
    evening(holed)
    renamed = pl.when(ROW.is_between(5, 14)).then(pl.lit("BBB")).otherwise("symbol")
    assert evening({"a.csv": DAYS[:20].with_columns(symbol=renamed)}) == 0
    assert table(store, "companies")["n_days"].to_list() == [30, 10]


@pytest.mark.parametrize("bad_prices", ["drop", "keep"])
def test_no_return_crosses_the_seam_of_a_history_that_is_adjusted_anew(evening, store, bad_prices):
    evening({"a.csv": DAYS[:30]})
    adjusted = scaled(DAYS, True, 0.95).with_columns(pl.col(PRICES).round(2))
    evening({"a.csv": adjusted[20:35]}, bad_prices=bad_prices)
    rewrite = findings(store, "rewritten_days")
    assert rewrite["count"].item() == 10 and "at 0.95 times" in rewrite["detail"].item()
    evening({"a.csv": adjusted[25:]}, bad_prices=bad_prices)
    assert table(store, "panel")["overnight"].is_null().arg_true().to_list() == [0, 20]
    assert findings(store, "seam")["date"].to_list() == [DATES[20]]
    evening({"a.csv": adjusted})
    assert_panel_of(store, adjusted)


@pytest.mark.parametrize("bars", [DAYS, MINUTES], ids=["daily", "minutes"])
def test_one_night_in_paise_costs_nothing(evening, store, bars):
    def window(first, factor):
        dates = pl.col("timestamp").dt.date().is_between(DATES[first], DATES[first + 9])
        return scaled(bars.filter(dates), True, factor)

    evening({"a.csv": bars.filter(pl.col("timestamp").dt.date() < DATES[38])})
    evening({"a.csv": window(29, 100)})
    assert np.abs(table(store, "panel")["overnight"].drop_nulls()).max() < 0.1
    evening({"a.csv": window(30, 1)})
    assert_panel_of(store, bars)


def test_a_corrected_level_leaves_no_seam(evening, store):
    evening({"a.csv": DAYS[:39], "b.csv": scaled(DAYS[39:], True, 100)})
    evening({"b.csv": DAYS[39:]})
    assert_panel_of(store, DAYS)


def test_a_bad_overlap_gives_way_once_it_is_deleted(evening, store):
    bad = scaled(MINUTES[60:90], ROW % 7 == 0, 1.004).with_columns(pl.col("volume") + 1)
    evening({"a.csv": MINUTES, "copy.csv": bad})
    assert findings(store, "conflicting_duplicate").height
    evening({"copy.csv": None})
    assert_panel_of(store, MINUTES)
    assert table(store, "quality").is_empty()


def test_compaction_into_an_adjusted_file_keeps_every_day(evening, store):
    nightly = {f"{n}.csv": MINUTES[30 * n : 30 * n + 30] for n in range(10)}
    adjusted = scaled(MINUTES[:300], True, 0.9)
    evening(nightly | {"other.csv": make_bars("BBB", DATES[:10])})
    evening({"month.csv": adjusted})
    assert evening(dict.fromkeys(nightly)) == 0
    assert_panel_of(store, pl.concat([adjusted, make_bars("BBB", DATES[:10])]))
