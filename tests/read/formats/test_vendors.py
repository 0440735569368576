"""Real vendors' files, each against days worked out by a few lines of plain Python."""

import csv
import io
import zipfile
from datetime import date, datetime, time, timedelta
from itertools import groupby
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import levpanel

import twins
from archives import PRICES, findings, run, table

NEW_YORK = ZoneInfo("America/New_York")


def built_from(archive, **settings):
    return levpanel.build_panel(levpanel.read_bars(archive, **settings), **settings)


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
        lambda stamp: not between("11:31", "12:59")(stamp)
        and not "2017-07-14 13:01" <= str(stamp) < "2017-07-15",  # a suspension's stale bars
        skip=2, code="gbk",
        delimiter="\t", calendar="XSHG", bar_label="end",
    ),
    vendor("yahoo-daily/*", "SBIN", first(iso), OHLC, 5799),
    vendor("investing-daily/NVIDIA*", "NVIDIA", written("%m/%d/%Y"), (2, 3, 4, 1), 2517),
    vendor("investing-daily/S&P*", "S&P 500", written("%m/%d/%Y"), (2, 3, 4, 1), 2517),
]  # fmt: skip


@pytest.mark.parametrize(
    "pattern, symbol, stamp, prices, days, keep, skip, text, settings", VENDORS
)
def test_a_vendors_file_gives_the_right_days(
    data, pattern, symbol, stamp, prices, days, keep, skip, text, settings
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

    built = built_from(file, **settings)
    panel = built.panel.filter(symbol=symbol)
    assert panel.height == days
    for day in panel.to_dicts():
        wanted = expected.pop(day["date"])
        assert {name: day[name] for name in wanted} == pytest.approx(wanted, abs=1e-11)
    dropped = built.quality.filter(pl.col("detail").str.starts_with("Dropped"))
    assert set(expected) <= set(dropped["date"])


def zipped_rows(file):
    with zipfile.ZipFile(file) as bundle:
        return list(csv.reader(bundle.read(bundle.namelist()[0]).decode().splitlines()))


def since_1970(milliseconds):
    return datetime(1970, 1, 1) + timedelta(milliseconds=int(milliseconds))


def binance(folder):
    (file,) = folder.iterdir()
    return [(since_1970(row[0]), *map(float, row[1:5])) for row in zipped_rows(file)]


def databento(folder):
    (file,) = folder.iterdir()
    rows = csv.DictReader(pa.input_stream(file, "zstd").read().decode().splitlines())
    own = (row for row in rows if row["symbol"] == "MYMM5")
    bars = [(from_utc(row["ts_event"]), *(float(row[name]) for name in PRICES)) for row in own]
    return [bar for bar in bars if US_HOURS(bar[0]) and bar[0].date() < date(2025, 5, 24)]


def excel(folder):
    (file,) = folder.iterdir()
    with zipfile.ZipFile(file) as book:
        sheet = ElementTree.fromstring(book.read("xl/worksheets/sheet1.xml"))
    rows = (
        [float(v.text) for v in row.findall(".//{*}v")[1:6]]
        for row in sheet.findall(".//{*}row")[1:]
    )
    bars = [(datetime(1899, 12, 30) + timedelta(minutes=round(1440 * t)), *p) for t, *p in rows]
    return [bar for bar in bars if US_HOURS(bar[0])]


def lean(folder):
    bars = [
        (
            iso(file.name[:8]) + timedelta(milliseconds=int(row[0])),
            *(int(p) / 1e4 for p in row[1:5]),
        )
        for file in folder.glob("*/*.zip")
        for row in zipped_rows(file)
    ]
    return [bar for bar in bars if US_HOURS(bar[0])]


def bhavcopy(folder):
    (file,) = folder.iterdir()
    rows = csv.reader(file.read_text().splitlines(), skipinitialspace=True)
    return [
        (written("%d-%b-%Y")(row[2]), *(float(row[at]) for at in (4, 5, 6, 8)))
        for row in rows
        if row[:2] == ["NTPC", "EQ"]
    ]


def freqtrade(folder):
    (file,) = folder.iterdir()
    bars = []
    for minute, trades in groupby(
        pq.read_table(file).to_pylist(), lambda t: t["timestamp"] // 60_000
    ):
        prices = [trade["price"] for trade in trades]
        bars.append((since_1970(60_000 * minute), prices[0], max(prices), min(prices), prices[-1]))
    return [bar for bar in bars if bar[0].day < 13]  # the last day has just begun


@pytest.mark.parametrize(
    ("folder", "twin", "symbol", "settings"),
    [
        ("binance-zip", binance, "ADABTC", {"hours": "00:00-24:00"}),
        ("databento-zst", databento, "MYMM5", {"calendar": "XNYS"}),
        ("excel", excel, "SPY", {"calendar": "XNYS"}),
        ("lean-zip", lean, "AAPL", {"calendar": "XNYS", "transform": "lean", "bad_prices": "keep"}),
        ("nse-bhav", bhavcopy, "NTPC", {"transform": "nse-equity"}),
        ("trades-parquet", freqtrade, "XRP_ETH", {"trades": "1min", "hours": "00:00-24:00"}),
    ],
)
def test_a_vendors_delivery_gives_the_right_days(data, folder, twin, symbol, settings):
    named = {"symbol": symbol} if folder == "excel" else {}
    built = built_from(data / "vendors" / folder, universe=symbol, **named, **settings)
    panel = built.panel.rows_by_key("date", named=True, unique=True, include_key=True)
    expected = twins.days(twin(data / "vendors" / folder))
    assert expected
    for day in expected:
        found = panel[day.pop("date")]
        assert {name: found[name] for name in day} == pytest.approx(day, abs=1e-11)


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


def test_a_saturday_session_that_the_calendar_lacks_is_kept(data):
    built = built_from(next((data / "nse-2020").glob("company=TCS*")), calendar="XBOM")
    assert built.quality.filter(kind="unlisted_session")["date"].to_list() == [date(2020, 2, 1)]
    assert built.panel.filter(date=date(2020, 2, 1))["bars"].item() == 375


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
