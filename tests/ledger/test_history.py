"""Days survive the ways in which people reuse, rotate and damage their files."""

from datetime import date

import polars as pl
import pytest

import levpanel

from archives import (
    PRICES,
    as_daily,
    edit,
    findings,
    ingest,
    make_bars,
    on,
    panel_of,
    table,
    weekdays,
    write,
)

DATES = weekdays(12)
STAMP = pl.col("timestamp")
BARS = make_bars(dates=DATES)
DAY = STAMP.dt.date()


@pytest.fixture
def evening(tmp_path):
    """Writes some files, deletes those given as None, runs, and returns the panel."""

    def play(files, **settings):
        for name, bars in files.items():
            file = tmp_path / "bars" / name
            file.unlink() if bars is None else write(file, bars)
        ingest(tmp_path / "bars", tmp_path / "store", estimator="weak-form", **settings)
        return table(tmp_path / "store", "panel")

    return play


def days(first, last, bars=BARS):
    return bars.filter(DAY.is_between(DATES[first], DATES[last]))


def removals(tmp_path):
    query = "SELECT symbol, first_date, last_date, n_days, cause FROM removals ORDER BY ALL"
    return levpanel.connect(tmp_path / "store").sql(query).fetchall()


def test_runs_on_drop_folders_alone_add_up(tmp_path):
    bars = make_bars(dates=DATES)
    for name, part in {"monday": bars[:160], "tuesday": bars[160:]}.items():
        ingest(write(tmp_path / "drop" / name / "bars.parquet", part).parent, tmp_path / "store")
    ingest(tmp_path / "drop", tmp_path / "whole")
    assert table(tmp_path / "store", "panel").equals(table(tmp_path / "whole", "panel"))


def test_a_drop_file_that_is_overwritten_with_new_dates_adds_up(tmp_path):
    for day in DATES[:3]:
        ingest(write(tmp_path / "today.parquet", make_bars(dates=[day])), tmp_path / "store")
    assert table(tmp_path / "store", "panel")["date"].to_list() == DATES[:3]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_file_that_is_emptied_is_set_aside_and_keeps_its_days(tmp_path, name):
    bars, store = make_bars(), tmp_path / "store"
    file = write(tmp_path / name, bars)
    ingest(file, store)
    write(file, bars.clear())
    for settings in ({}, {"overwritten": "replace"}):
        assert ingest(file, store, **settings).exit_code == 3
        assert table(store, "panel").height == 5
    assert ingest(write(file, bars), store).exit_code == 0
    assert table(store, "quality").is_empty()


def test_intraday_bars_take_over_from_a_daily_file_that_is_gone(tmp_path):
    ingest(write(tmp_path / "daily.parquet", make_bars(bars=1, start="00:00")), tmp_path / "store")
    (tmp_path / "daily.parquet").unlink()
    ingest(write(tmp_path / "intraday.parquet", make_bars()), tmp_path / "store")
    assert table(tmp_path / "store", "panel")["bars"].to_list() == [30] * 5


def test_a_download_of_the_last_few_days_adds_up(tmp_path):
    bars, store = make_bars(dates=DATES), tmp_path / "store"
    for last in (4, 5, 8, 11):
        recent = bars.filter(STAMP.dt.date().is_between(DATES[last - 4], DATES[last]))
        ingest(write(tmp_path / "recent.csv", recent), store, strict=True)
    assert table(store, "panel").equals(panel_of(tmp_path / "whole", bars))
    assert set(table(store, "quality")["kind"]) == {"file_gone"}
    ingest(tmp_path / "recent.csv", store, prune=True)
    assert table(store, "panel")["date"].to_list() == DATES[7:]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["today.csv", "%F.parquet"])
def test_drops_by_utc_date_add_up_although_each_holds_the_evening_before(tmp_path, name):
    utc = STAMP.dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")
    dates, store = weekdays(7, date(2021, 1, 4)), tmp_path / "store"
    bars = make_bars(dates=dates, bars=42, start="09:30", minutes=15)
    bars = bars.with_columns(utc, volume=pl.when(STAMP.dt.hour() < 16).then(9000).otherwise(5))
    for (day,), drop in bars.group_by(STAMP.dt.date(), maintain_order=True):
        file = write(tmp_path / "drop" / day.strftime(name), drop)
        ingest(file.parent, store, calendar="XNYS", strict=True)
        file.unlink()
    assert table(store, "panel").equals(panel_of(tmp_path / "whole", bars, calendar="XNYS"))
    assert set(table(store, "quality")["kind"]) == {"file_gone"}


@pytest.mark.parametrize("newest_first", [False, True])
def test_text_cut_at_the_end_of_a_line_keeps_its_days(tmp_path, newest_first):
    bars, store = make_bars(dates=DATES).sort(STAMP, descending=newest_first), tmp_path / "store"
    file = write(tmp_path / "bars" / "a.csv", bars)
    ingest(file.parent, store)
    write(file, bars[:100])
    ingest(file.parent, store)
    assert table(store, "panel")["bars"].to_list() == [30] * 12
    assert findings(store, "file_gone")["count"].to_list() == [9]


def test_a_morning_of_shorter_bars_does_not_replace_a_whole_day(tmp_path):
    store, file = tmp_path / "store", tmp_path / "bars" / "old.parquet"
    ingest(write(file, make_bars(dates=1, bars=78, minutes=5)).parent, store, calendar="XNYS")
    file.unlink()
    for bars, kept in ((90, 78), (390, 390)):
        write(file.with_name("new.parquet"), make_bars(dates=1, bars=bars))
        ingest(file.parent, store, calendar="XNYS")
        assert table(store, "panel")["bars"].to_list() == [kept]
        assert findings(store, "incomplete_day").height == (bars != kept)


def test_a_halted_companys_old_row_erases_nobodys_previous_night(evening):
    halted = make_bars("HALT", [date(2020, 6, 1)])
    for night in range(3):
        panel = evening({"today.csv": pl.concat([halted, days(night, night)])})
    assert panel["date"].to_list() == [*DATES[:3], date(2020, 6, 1)]


def test_a_download_whose_start_moves_on_over_a_holiday_keeps_its_oldest_day(evening):
    evening({"a.csv": days(0, 4)})
    assert evening({"a.csv": days(1, 4)})["date"].to_list() == DATES[:5]


@pytest.mark.slow
@pytest.mark.parametrize("size", [65, 88, 89])
def test_a_download_of_the_last_so_many_bars_never_cuts_a_day(evening, tmp_path, size):
    for end in (60, 90, 120, 150):
        panel = evening({"a.csv": BARS[:end].tail(size)})
    assert panel.equals(panel_of(tmp_path / "whole", BARS[:150]))
    assert set(table(tmp_path / "store", "quality")["kind"]) == {"file_gone"}


def test_a_missing_final_newline_is_no_truncation(evening):
    for night, bars in enumerate((30, 29, 30)):
        text = days(night, night)[:bars].write_csv().rstrip()
        panel = evening({"today.csv": text}, strict=True)
    assert panel["bars"].to_list() == [30, 29, 30]


@pytest.mark.parametrize(
    "spoilt",
    [
        days(2, 2).with_columns(pl.col(PRICES) * 0),
        days(2, 2).with_columns(pl.col(PRICES) * (STAMP.dt.minute() % 2)),
        days(2, 2).with_columns(pl.col(PRICES) * 0 + 100, pl.col("volume") * 0),
        days(2, 2)[::5],
        days(2, 2)[:20],
    ],
    ids=["zeros", "half zeros", "filler", "longer bars", "cut"],
)
@pytest.mark.parametrize("name", ["a.csv", "b.csv"], ids=["its own file", "another"])
def test_a_good_day_gives_way_to_nothing_less_whole(evening, tmp_path, spoilt, name):
    before = evening({"a.csv": days(0, 2)})
    panel = evening({"a.csv": None} | {name: pl.concat([days(1, 1), spoilt, days(3, 3)])})
    assert panel[:3].equals(before) and panel.height == 4
    assert findings(tmp_path / "store", "incomplete_day")["date"].to_list() == [DATES[2]]


def test_an_afternoon_does_not_replace_the_morning_but_the_whole_day_does(evening, tmp_path):
    morning = evening({"a.csv": BARS[:15]})
    assert evening({"a.csv": BARS[15:30]}).equals(morning)
    assert evening({"a.csv": BARS[:30]})["bars"].to_list() == [30]
    assert table(tmp_path / "store", "quality").is_empty()


def test_a_correction_replaces_its_day_even_without_one_of_its_bars(evening, tmp_path):
    evening({"a.csv": edit(BARS, 40, high=150.0)})
    corrected = pl.concat([BARS[:40], BARS[41:]])
    assert evening({"a.csv": corrected}).equals(panel_of(tmp_path / "whole", corrected))


@pytest.mark.parametrize(
    ("overwritten", "removed", "cause"),
    [(None, [(4, 5)], "both sides"), ("append", [], ""), ("replace", [(0, 0), (4, 5)], "replace")],
)
def test_which_lacking_days_go_and_that_each_is_listed(
    evening, tmp_path, overwritten, removed, cause
):
    evening({"a.csv": BARS})
    panel = evening({"a.csv": pl.concat([days(1, 3), days(6, 11)])}, overwritten=overwritten)
    gone = [day for first, last in removed for day in DATES[first : last + 1]]
    assert panel["date"].to_list() == [day for day in DATES if day not in gone]
    listed = removals(tmp_path)
    assert [row[:4] for row in listed] == [
        ("AAA", DATES[a], DATES[b], b - a + 1) for a, b in removed
    ]
    assert all(cause in row[4] for row in listed)


def test_replace_also_drops_what_earlier_versions_left(evening, tmp_path, command):
    evening({"a.csv": days(0, 4)})
    evening({"a.csv": days(2, 6)})
    words = "run", tmp_path / "bars", "--store", tmp_path / "store", "--direct"
    said = command(*words, "--overwritten", "replace").stdout
    assert table(tmp_path / "store", "panel")["date"].to_list() == DATES[2:7]
    assert f"AAA {DATES[0]} to {DATES[1]}: its file no longer has it" in said


def test_zeros_on_both_sides_prove_no_deletion(evening):
    before = evening({"a.csv": days(0, 2)})
    zeros = days(0, 2).filter(~on(DATES[1])).with_columns(pl.col(PRICES) * 0)
    assert evening({"a.csv": zeros}).equals(before)


def test_bars_move_with_a_corrected_symbol_but_not_to_an_old_alias(evening, tmp_path):
    def named(*symbols):
        return pl.concat(days(0, 2).with_columns(symbol=pl.lit(symbol)) for symbol in symbols)

    evening({"a.csv": named("ACNE")})
    assert set(evening({"a.csv": named("ACME", "ALIAS")})["symbol"]) == {"ACME", "ALIAS"}
    assert "another symbol" in removals(tmp_path)[0][4]
    assert set(evening({"a.csv": named("ALIAS")})["symbol"]) == {"ACME", "ALIAS"}


def test_a_wrong_symbol_harms_no_gone_file_and_leaves_nothing_behind(evening, tmp_path):
    gone, present = days(0, 5).drop("symbol"), make_bars("BBB", DATES).drop("symbol")
    before = evening({"AAA.csv": gone, "BBB.csv": present})
    mistaken = evening({"AAA.csv": None}, symbol="AAA")
    assert mistaken[:6].equals(before[:6])
    assert findings(tmp_path / "store", "stale_settings")["count"].to_list() == [6]
    assert evening({}).equals(before)
    assert set(table(tmp_path / "store", "quality")["kind"]) == {"file_gone", "stopped_symbol"}


def test_a_mended_setting_leaves_no_misread_day_though_the_file_has_grown(evening):
    evening({"AAA.csv": days(0, 4).drop("symbol")}, symbol="TYPO", hours="09:30-09:50")
    panel = evening({"AAA.csv": days(0, 5).drop("symbol")})
    assert panel["symbol", "bars"].rows() == [("AAA", 30)] * 6


def test_an_unreadable_files_days_are_reported_with_their_older_settings(evening, tmp_path):
    evening({"a.parquet": BARS})
    evening({"a.parquet": b"PAR1"}, hours="09:30-09:50")
    assert findings(tmp_path / "store", "stale_settings")["count"].to_list() == [12]


def test_a_growing_daily_file_makes_no_whole_day_incomplete(evening, tmp_path):
    daily = as_daily(BARS)
    evening({"minutes.csv": days(0, 5), "daily.csv": daily[:3]})
    panel = evening({"minutes.csv": None, "daily.csv": daily[:7]})
    assert panel["bars"].to_list() == [30] * 6 + [1]
    assert set(table(tmp_path / "store", "quality")["kind"]) == {"file_gone"}


def test_a_fragment_does_not_replace_a_daily_bar_whose_file_is_gone(evening):
    daily = evening({"a.csv": make_bars(bars=1, start="00:00")}, calendar="XNYS")
    assert evening({"a.csv": None, "b.csv": days(0, 0)}, calendar="XNYS").equals(daily)


@pytest.mark.parametrize("archive", ["bars", "bars/**/*.csv", "bars/*/"])
def test_an_unchanged_configuration_keeps_running_when_its_files_have_gone(tmp_path, archive):
    odd = write(tmp_path / "bars" / "x" / "odd.csv", BARS.rename({"close": "Fin"}))
    plain = write(tmp_path / "bars" / "x" / "plain.csv", make_bars("BBB"))
    for file in (None, odd, plain):
        if file:
            file.unlink()
        ingest(f"{tmp_path}/{archive}", tmp_path / "store", columns={"close": "Fin"})
        assert table(tmp_path / "store", "panel").height == 17


@pytest.mark.parametrize("name", ["days", "files", "holdings"])
def test_a_damaged_ledger_is_rebuilt_where_the_archive_is_whole(evening, tmp_path, name):
    def damage():
        file = tmp_path / "store" / "current" / name / "part-0.parquet"
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 1
        file.unlink()  # so that earlier snapshots do not share the damage
        file.write_bytes(content)

    evening({"a.csv": days(0, 4), "b.csv": days(5, 6)})
    damage()
    whole = evening({"b.csv": days(5, 7)})
    assert whole.equals(panel_of(tmp_path / "whole", days(0, 7)))
    evening({"a.csv": None})
    damage()
    with pytest.raises(levpanel.LevpanelError, match="levpanel rollback 2"):
        evening({})


LONG = make_bars(dates=DATES[:5], bars=390)


def test_the_tail_that_a_slide_leaves_never_replaces_its_day(evening, tmp_path):
    for end in (780, 1170, 1560):
        panel = evening({"a.csv": LONG[:end].tail(778)})
    assert panel["bars"].to_list() == [388, 390, 390, 390]
    assert set(table(tmp_path / "store", "quality")["kind"]) == {"file_gone"}


@pytest.mark.parametrize("filler", [True, False], ids=["filler", "zeros"])
def test_a_day_does_not_give_way_to_a_partly_spoilt_copy(evening, tmp_path, filler):
    before = evening({"a.csv": LONG})
    spoilt = pl.int_range(pl.len()).is_between(880, 1100 if filler else 910)
    values = dict.fromkeys(PRICES, 100.0 * filler) | {"volume": 0}
    bars = LONG.with_columns(
        pl.when(spoilt).then(v).otherwise(n).alias(n) for n, v in values.items()
    )
    assert evening({"a.csv": bars}).equals(before)
    assert findings(tmp_path / "store", "incomplete_day")["date"].to_list() == [DATES[2]]


def test_a_correction_at_the_open_arrives_in_the_middle_of_a_file(evening, tmp_path):
    evening({"a.csv": BARS})
    corrected = pl.concat([BARS[:60], BARS[61:]])
    assert evening({"a.csv": corrected}).equals(panel_of(tmp_path / "whole", corrected))


def test_a_symbols_own_stale_row_encloses_none_of_its_days(evening):
    stale = make_bars(dates=[date(2020, 6, 1)])
    for night in range(4):
        panel = evening({"today.csv": pl.concat([stale, days(night, night + 1)])})
    assert panel["date"][1:].to_list() == DATES[:5]


def test_part_of_a_day_does_not_replace_a_daily_bar(evening):
    daily = evening({"a.csv": make_bars(bars=1, start="00:00")}, calendar="XNYS")
    panel = evening({"a.csv": LONG[170:]}, calendar="XNYS")
    assert panel[0].equals(daily[0]) and panel["bars"][1] == 390


def test_a_file_that_moves_or_rotates_as_a_setting_changes_is_read_anew(evening):
    evening({"AAA.csv": days(0, 1).drop("symbol"), "today.csv": days(2, 3)}, symbol="TYPO")
    files = {"AAA.csv": None, "2021/AAA.csv": days(0, 1).drop("symbol")}
    panel = evening(files | {"old.csv": days(2, 3), "today.csv": days(4, 4)}, hours="09:30-09:50")
    assert panel["symbol", "bars"].rows() == [("AAA", 20)] * 5


@pytest.mark.parametrize(
    "version",
    [
        BARS[[10, 200]],
        pl.concat([BARS[:1], days(6, 11)]),
        as_daily(days(0, 11).filter(DAY.is_in(DATES[::5]))),
        BARS.with_columns(pl.when(~on(DATES[4])).then(STAMP.cast(str)).fill_null("#######")),
    ],
    ids=["two stray bars", "a stale row", "daily bars", "unreadable rows"],
)
def test_only_whole_days_in_a_readable_file_prove_a_deletion(evening, version):
    before = evening({"bars.csv": BARS})
    assert evening({"bars.csv": version}).equals(before)


def test_the_tail_of_a_day_does_not_replace_it_from_a_file_of_another_name(evening, tmp_path):
    minutes = make_bars(dates=DATES[:3], bars=390)
    evening({"monday.csv": minutes[:780]})
    assert evening({"monday.csv": None, "tuesday.csv": minutes[395:]})["bars"].min() == 390


def test_a_new_transform_that_selects_no_row_of_a_file_removes_its_days(evening):
    evening({"a.csv": BARS, "b.csv": make_bars("BBB")})
    assert set(evening({}, transform="FROM raw WHERE symbol = 'BBB'")["symbol"]) == {"BBB"}


def test_the_hidden_files_that_macos_adds_to_a_store_do_no_harm(evening, tmp_path):
    evening({"bars.csv": days(0, 3)})
    for part in list((tmp_path / "store" / "snapshots").glob("*/*/*.parquet")):
        part.with_name(f"._{part.name}").write_text("resource fork")
    assert evening({"bars.csv": days(4, 5)}).height == 6


def test_a_day_sheds_withdrawn_bars_when_its_other_file_is_back(evening, tmp_path):
    revised = days(0, 4).with_columns(pl.col("volume") + 1)
    evening({"a.csv": revised, "b.csv": days(3, 5)})
    other = (tmp_path / "bars" / "b.csv").rename(tmp_path / "b.csv")
    evening({}, hours="09:30-09:45")
    evening({"a.csv": days(0, 2, revised)})
    other.rename(tmp_path / "bars" / "b.csv")
    assert evening({})["volume"][3] == days(3, 3)["volume"].sum()
