"""What an operator is told: new findings, trouble and its acceptance, JSON and dry runs."""

import json
import shutil
from datetime import date, timedelta

import polars as pl
import pytest

import levpanel
from levpanel.store import parts
from levpanel.store.layout import kept_snapshots, published

from archives import (
    PRICES,
    as_utc,
    edit,
    findings,
    ingest,
    make_bars,
    new_york,
    scaled,
    table,
    weekdays,
    write,
)

DATES = weekdays(12)


@pytest.fixture
def bars(tmp_path):
    for symbol in "AAA", "BBB":
        write(tmp_path / "bars" / f"{symbol}.parquet", make_bars(symbol, DATES[:5]))
    return tmp_path / "bars"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def evening(command, bars, store):
    one_fit = "--direct", "--estimator=weak-form", "--proxy=gk", "--draws=0"
    return lambda *flags: command("run", bars, "--store", store, *one_fit, *flags)


@pytest.fixture
def accept(command, store):
    return lambda *words: command("accept", "--store", store, *words)


@pytest.fixture
def status(command, store):
    return lambda *flags: command("status", "--store", store, *flags)


def since(day):
    return pl.col("timestamp").dt.date() >= DATES[day]


def cut(file, size=900):
    write(file, file.read_bytes()[:size])


def contents(folder):
    paths = [folder, *folder.rglob("*")]
    return {p: (p.lstat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}


# What is new


def test_a_sliding_download_is_news_only_once_but_its_deletion_is_news(bars, store):
    for first in range(4):
        write(bars / "AAA.parquet", make_bars("AAA", DATES[: first + 5]).filter(since(first)))
        ingest(bars, store)
    assert findings(store, "file_gone")["first_run"].to_list() == [2, 2, 2]
    (bars / "AAA.parquet").unlink()
    ingest(bars, store)
    assert sorted(findings(store, "file_gone")["first_run"]) == [2, 2, 2, 5]


def test_a_damaged_file_is_still_damaged_when_its_archive_comes_back(bars, evening, store):
    evening()
    cut(bars / "AAA.parquet")
    evening()
    away = bars.rename(bars.with_name("away"))
    evening()
    away.rename(bars)
    assert evening().exit_code == 3
    assert findings(store, "file_set_aside")["file"].to_list() == [str(bars / "AAA.parquet")]
    assert table(store, "panel").height == 10


def test_a_standing_finding_keeps_its_first_run_also_in_other_buckets(bars, store, monkeypatch):
    def deliver(symbol, *repeated):
        days = make_bars(symbol, DATES[:5])
        write(bars / f"{symbol}.parquet", pl.concat([days, days[list(repeated)]]))

    ingest(bars, store)
    for symbol in "ABCDEF":
        deliver(symbol, 5)
    ingest(bars, store)
    deliver("A", 5, 6, 40)
    monkeypatch.setattr(parts, "BUCKET_DAYS", 10)
    ingest(bars, store)
    assert len(published(store).buckets) == 4
    assert findings(store, "exact_duplicate")["symbol", "count", "first_run"].rows() == [
        ("A", 2, 2),
        ("A", 1, 3),
        *((symbol, 1, 2) for symbol in "BCDEF"),
    ]


def test_the_summary_shows_what_is_new_and_counts_the_rest(bars, evening):
    write(bars / "AAA.parquet", edit(make_bars("AAA", DATES[:5]), 5, low=-1.0))
    assert "From earlier runs" not in evening().stdout
    night = make_bars("AAA", DATES[5:6])
    write(bars / "night.parquet", pl.concat([night, night[3]]))
    text = evening().stdout
    new, _, standing = text.partition("New findings")[2].partition("From earlier runs")
    assert "exact_duplicate" in new and "invalid_bar" not in new
    assert standing.startswith(": 1 finding (1 invalid_bar).")
    assert "Since run 1: +1 company-day in" in text and "latest date: 1 of 2 (BBB)" in text
    assert "No new findings." in evening().stdout


def test_a_second_rewrite_of_the_same_days_is_new_too(bars, evening):
    evening()
    for factor in 0.5, 0.25:
        write(bars / "AAA.parquet", scaled(make_bars("AAA", DATES[:5]), True, factor))
        assert "have come back at 0.5 times" in evening().stdout


# Accepting


def test_accepted_trouble_is_quiet_until_the_acceptance_is_undone(bars, evening, accept, status):
    cut(bars / "BBB.parquet")
    assert "New trouble, file_set_aside" in evening().stderr
    assert "Trouble since run 1" in evening().stderr
    assert accept("--list").stdout.splitlines()[-1].split()[:3] == ["no", "1", "file_set_aside"]
    assert status("--strict").exit_code == 1

    assert accept().exit_code == 0
    assert accept("--list").stdout.splitlines()[-1].split()[0] == "yes"
    quiet = evening("--strict")
    assert quiet.exit_code == 0 and "Accepted: file_set_aside of BBB.parquet" in quiet.stdout
    assert "Nothing needs attention." in status("--strict").stdout

    assert accept("--undo").exit_code == 0
    assert (evening().exit_code, evening("--strict").exit_code) == (3, 1)


def test_trouble_that_comes_back_or_breaks_anew_is_new(bars, evening, accept):
    file = bars / "BBB.parquet"
    whole = file.read_bytes()
    cut(file)
    evening(), accept()
    write(file, whole)
    assert "No longer found: file_set_aside of BBB.parquet" in evening().stdout
    cut(file)
    assert evening().exit_code == 3
    accept()
    cut(file)  # the same download again
    assert evening().exit_code == 0
    cut(file, 800)
    assert evening().exit_code == 3


def test_a_pattern_accepts_only_what_it_matches(bars, store, evening, accept):
    for name in "2020/X.parquet", "2021/X.parquet", "2021/[Y].parquet":
        write(bars / name, "PAR1")
    evening()
    expected = {"2021": 2, "X.parquet": 2, "2020/*.parquet": 1, "[Y].parquet": 1, "file_*": 3}
    for pattern, count in expected.items():
        assert accept(pattern, "--list").stdout.count("file_set_aside") == count, pattern
    assert accept("202").exit_code == accept("").exit_code == 2
    accept("2021")
    assert evening().exit_code == 3
    accept("2020")
    assert evening().exit_code == 0
    write(store / "accepted.json", "{")
    assert evening().exit_code == 3


def test_an_accepted_contradiction_stays_so_as_it_grows(tmp_path, store, accept):
    def night(days):
        sound = new_york(weekdays(days))
        for symbol, bars in {"AAA": sound, "BBB": sound, "UTC": as_utc(sound)}.items():
            write(tmp_path / "in" / f"{symbol}.parquet", bars.with_columns(symbol=pl.lit(symbol)))
        return ingest(tmp_path / "in", store, calendar="XNYS")

    first = night(6)
    assert first.trouble == ("wrong_clock",)
    accept("UTC")
    result = night(7)
    assert result.days_left_out > first.days_left_out
    assert (result.exit_code, result.trouble) == (0, ())


# A feed that goes wrong


def test_a_missing_archive_gives_exit_code_3(bars, store, evening, accept, status):
    evening()
    shutil.rmtree(bars)
    done = evening()
    assert done.exit_code == 3 and f"{bars}: The archive is missing" in done.stderr
    assert table(store, "panel").height == 10
    assert not json.loads(status("--json").stdout)["ok"]
    assert evening("--strict").exit_code == 1
    accept()
    assert evening().exit_code == 0


@pytest.mark.parametrize("appended", [False, True])
def test_a_night_of_zero_prices_is_trouble(appended, bars, store, evening, status):
    evening()
    zeros = make_bars("AAA", DATES[5:6]).with_columns(pl.col(PRICES) * 0)
    file = bars / ("AAA.parquet" if appended else "night.parquet")
    write(file, pl.concat([make_bars("AAA", DATES[:5]), zeros]) if appended else zeros)
    assert "New trouble, no_valid_day" in evening().stdout
    assert findings(store, "no_valid_day")["file"].to_list() == [str(file)]
    shown = status()
    assert shown.exit_code == 0 and "Needs attention." in shown.stdout


@pytest.mark.parametrize(("days", "found"), [(8, []), (7, [("BBB", DATES[6], 5, 1)])])
def test_a_symbol_has_stopped_once_it_lacks_five_dates(days, found):
    quality = levpanel.build_panel(
        pl.concat([make_bars("AAA", 12), make_bars("BBB", days)])
    ).quality
    assert (
        quality.filter(kind="stopped_symbol")["symbol", "date", "count", "first_run"].rows()
        == found
    )


def test_a_symbol_whose_last_days_are_excluded_has_not_stopped(tmp_path):
    exclude = write(tmp_path / "exclude.txt", f"BBB,{DATES[4]},{DATES[-1]}\n")
    both = pl.concat([make_bars("AAA", 12), make_bars("BBB", 12)])
    assert set(levpanel.build_panel(both, exclude=exclude).quality["kind"]) == {"excluded_day"}


def test_status_is_not_ok_over_a_stopped_symbol(bars, evening, accept, status):
    write(bars / "AAA.parquet", make_bars("AAA", DATES))
    assert evening().exit_code == 0
    state = json.loads(status("--json").stdout)
    assert not state["ok"] and [row["symbol"] for row in state["trouble"]] == ["BBB"]
    accept("stopped_symbol")
    assert json.loads(status("--json").stdout)["ok"]


def test_the_age_of_the_data_is_that_of_its_newest_day_in_the_past(bars, store, evening, status):
    today = date.today()
    near, far = (today + timedelta(days) for days in (30, 400))
    write(bars / "AAA.parquet", make_bars("AAA", [*DATES[:6], near, far]))
    assert f"to {near}, which lies in the future" in evening().stdout
    assert "over a year ahead" in findings(store, "unreadable_row")["detail"].item()
    stale = status("--max-age=1h", "--max-data-age=5d", "--json")
    assert stale.exit_code == 1 and json.loads(stale.stdout)["newest_date"] == str(DATES[5])

    write(bars / "night.parquet", make_bars("AAA", [today - timedelta(3)]))
    evening()
    codes = [status("--max-data-age", age).exit_code for age in ("5d", "1d", "soon")]
    assert codes == [0, 1, 2]


def test_a_file_whose_dates_are_all_far_ahead_is_set_aside(bars, store):
    write(bars / "typo.parquet", make_bars("AAA", [date.today() + timedelta(400)]))
    assert ingest(bars, store).exit_code == 3
    assert "over a year ahead" in findings(store, "file_set_aside")["detail"].item()


def test_an_archive_that_lies_wholly_ahead_is_read(tmp_path, store):
    dates = [date.today() + timedelta(days) for days in (700, 707, 708)]
    write(tmp_path / "scenario" / "AAA.parquet", make_bars("AAA", dates))
    assert ingest(tmp_path / "scenario", store).exit_code == 0
    assert table(store, "panel")["date"].to_list() == dates


# --json, --dry-run and --keep


def test_json_is_all_the_output_and_agrees_with_the_summary(bars, evening):
    evening()
    write(bars / "night.parquet", edit(make_bars("AAA", DATES[5:7]), 5, low=-1.0))
    cut(bars / "BBB.parquet")
    text, done = evening("--dry-run").stdout, evening("--json")
    record = json.loads(done.stdout)
    assert (record["published"], record["run_id"], record["exit_code"]) == (True, 2, 3)
    for line in (
        "Panel: {n_days} company-days of {n_companies} companies, 2021-03-01 to {newest_date}.",
        "Files: {files_read} read, {files_unchanged} unchanged, {files_set_aside} set aside",
        "Since run 1: +{days_gained} company-days",
        "Left out: {left_out[bars][invalid_bar]} bar ",
    ):
        assert line.format(**record) in text
    assert record["new_findings"] == {"file_set_aside": 1, "invalid_bar": 1}

    failure = json.loads(evening("--json", "--strict").stdout)
    assert (failure["published"], failure["exit_code"]) == (False, 1) and failure["error"]


def test_a_dry_run_leaves_no_trace(bars, store, evening):
    assert "Panel: 10 company-days" in evening("--dry-run").stdout
    assert not store.exists()
    evening()
    cut(bars / "BBB.parquet")
    before = contents(store)
    assert evening("--dry-run", "--strict").exit_code == 1
    assert evening("--dry-run", "--calendar=NONE").exit_code == 2
    dry = evening("--dry-run", "--json")
    assert dry.exit_code == 3 and contents(store) == before
    assert json.loads(dry.stdout) == json.loads(evening("--json").stdout) | {"published": False}


def test_keep_sets_the_number_of_snapshots(store, evening, status):
    for _ in range(4):
        evening("--keep=3")
    assert list(kept_snapshots(store)) == [2, 3, 4]
    assert evening("--keep=0").exit_code == 2
    assert evening("--keep=1").exit_code == status().exit_code == 0
    assert list(kept_snapshots(store)) == [5]
