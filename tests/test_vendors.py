"""Real vendors' files, each against days worked out by a few lines of plain Python."""

import csv
import io
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl
import pytest

import twins
from archives import findings, run, table

NEW_YORK = ZoneInfo("America/New_York")


def iso(cell):
    return datetime.fromisoformat(cell).replace(tzinfo=None)


def from_utc(cell):
    return iso(cell).replace(tzinfo=ZoneInfo("UTC")).astimezone(NEW_YORK).replace(tzinfo=None)


def written(pattern, cells=1):
    return lambda *row: datetime.strptime(" ".join(row[:cells]), pattern)


def first(parse):
    return lambda *row: parse(row[0])


def between(start, end):
    return lambda stamp: time.fromisoformat(start) <= stamp.time() <= time.fromisoformat(end)


def vendor(file, symbol, stamp, prices, days, keep=lambda stamp: True, skip=1, **more):
    text = {key: more.pop(key) for key in ("code", "delimiter") if key in more}
    return pytest.param(file, symbol, stamp, prices, days, keep, skip, text, more, id=file)


OHLC, US_HOURS = (1, 2, 3, 4), between("09:30", "15:59")
VENDORS = [
    vendor("zerodha-kite/*", "260105", first(iso), OHLC, 494, calendar="XBOM"),
    vendor(
        "nse-headerless/*", "NIFTY", lambda *row: written("%Y%m%d %H:%M", 2)(*row[1:]),
        (3, 4, 5, 6), 19, between("09:16", "15:30"), skip=0, calendar="XBOM", bar_label="end",
    ),
    vendor("yfinance-3row/*", "SPY", first(from_utc), (4, 2, 3, 1), 5, skip=3, calendar="XNYS"),
    vendor("polygon/*", "spy", first(from_utc), OHLC, 8, US_HOURS, calendar="XNYS", timezone="UTC"),
    vendor("alphavantage/*", "MSFT", first(iso), OHLC, 1),
    vendor("databento/*", "NVDA", first(iso), (4, 5, 6, 7), 1),
    vendor(
        "metatrader-utf16/*", "ABEV3M15", written("%Y.%m.%d %H:%M:%S"), OHLC, 19,
        between("10:00", "17:59"), skip=0, code="utf-16", calendar="BVMF",
    ),
    vendor(
        "tdx-gbk/*", "000002", written("%Y/%m/%d %H%M", 2), (2, 3, 4, 5), 99,
        lambda stamp: not between("11:31", "12:59")(stamp), skip=2, code="gbk",
        delimiter="\t", calendar="XSHG", bar_label="end",
    ),
    vendor("yahoo-daily/*", "SBIN", first(iso), OHLC, 5792),
    vendor("investing-daily/NVIDIA*", "NVIDIA", written("%m/%d/%Y"), (2, 3, 4, 1), 2517),
    vendor("investing-daily/S&P*", "S&P 500", written("%m/%d/%Y"), (2, 3, 4, 1), 2517),
]  # fmt: skip


@pytest.mark.parametrize(
    "pattern, symbol, stamp, prices, days, keep, skip, text, settings", VENDORS
)
def test_a_vendors_file_gives_the_right_days(
    data, tmp_path, pattern, symbol, stamp, prices, days, keep, skip, text, settings
):
    (file,) = (data / "vendors").glob(pattern)
    lines = io.StringIO(file.read_text(text.get("code", "utf-8-sig")))
    rows = list(csv.reader(lines, delimiter=text.get("delimiter", ",")))[skip:]
    rows = [
        row
        for row in rows
        if len(row) > 4 and "null" not in row and row[-1] not in ("AAPL", "MSFT")
    ]
    bars = [(stamp(*row), *(float(row[k].replace(",", "")) for k in prices)) for row in rows]
    valid = [
        (t, o, h, low, c)
        for t, o, h, low, c in bars
        if keep(t) and low <= min(o, c) <= max(o, c) <= h
    ]
    expected = {day.pop("date"): day for day in twins.days(valid)}

    run(file, tmp_path, draws=0, **settings)
    panel = table(tmp_path, "panel").filter(symbol=symbol)
    assert panel.height == days
    for day in panel.to_dicts():
        wanted = expected.pop(day["date"])
        assert {name: day[name] for name in wanted} == pytest.approx(wanted, abs=1e-11)
    dropped = table(tmp_path, "quality").filter(pl.col("detail").str.starts_with("Dropped"))
    assert set(expected) <= set(dropped["date"])


def test_files_that_cannot_be_fitted_say_why(data, tmp_path, command):
    flags = ["--store", tmp_path, "--direct"]
    early = command("run", data / "vendors/databento", *flags, "--calendar", "XNYS")
    assert early.exit_code == 1
    assert "pre-market data only" in early.stderr and "--timezone" not in early.stderr
    short = command("run", data / "vendors/yfinance-3row", *flags, "--calendar", "XNYS")
    assert short.exit_code == 0
    assert "Too short to fit, which takes 30 days: SPY has 5." in short.stdout


@pytest.mark.parametrize(
    ("folder", "flags", "remedy"),
    [
        ("spy-alpaca", [], "--calendar XNYS"),
        ("spy-alpaca", ["--calendar", "XLON"], "Check that --calendar"),
        ("vendors/polygon", [], "--timezone UTC"),
        ("vendors/polygon", ["--calendar", "XNYS"], "--timezone UTC"),
        ("vendors/nse-headerless", ["--calendar", "XBOM"], "--bar-label end"),
        ("vendors/tdx-gbk", ["--calendar", "XSHG"], "--bar-label end"),
        ("vendors/zerodha-kite", ["--calendar", "XBOM", "--bar-label", "end"], "--bar-label start"),
    ],
)
def test_contradicted_settings_stop_the_run_with_the_remedy(
    data, tmp_path, command, folder, flags, remedy
):
    result = command("run", data / folder, "--store", tmp_path, "--direct", *flags)
    assert result.exit_code == 1 and remedy in result.stderr
    assert not (tmp_path / "current").exists()


def test_spy_has_its_regular_hours_and_its_stray_high(data, tmp_path):
    run(data / "spy-alpaca", tmp_path, calendar="XNYS")
    panel = table(tmp_path, "panel")
    assert (panel.height, panel["bars"].median(), panel["bars"].max()) == (505, 390, 390)
    half_days = [date(2020, 11, 27), date(2020, 12, 24), date(2021, 11, 26)]
    assert panel.filter(pl.col("bars") < 300)["date", "bars"].rows() == [
        (d, 210) for d in half_days
    ]
    assert date(2020, 12, 21) in findings(tmp_path, "stray_high")["date"]
    assert panel.filter(date=date(2020, 12, 21))["high"].item() == 378.46
    assert table(tmp_path, "leverage")["rho"].count() == 2


def test_a_saturday_session_that_the_calendar_lacks_is_kept(data, tmp_path):
    run(next((data / "nse-2020").glob("company=TCS*")), tmp_path, calendar="XBOM")
    assert findings(tmp_path, "unlisted_session")["date"].to_list() == [date(2020, 2, 1)]
    assert table(tmp_path, "panel").filter(date=date(2020, 2, 1))["bars"].item() == 375


@pytest.mark.parametrize(
    ("folder", "flags"),
    [
        ("spy-alpaca", "--calendar XNYS"),
        ("vendors/polygon", "--calendar XNYS --timezone UTC"),
        ("vendors/tdx-gbk", "--calendar XSHG --bar-label end"),
        ("vendors/yahoo-daily", "none"),
    ],
)
def test_inspect_suggests_the_flags(data, command, folder, flags):
    assert f"Suggested flags: {flags}\n" in command("inspect", data / folder).stdout
