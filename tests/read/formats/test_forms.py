"""One suite over all file forms: each must give the bars that went into it."""

import gzip
import random
from datetime import date, timedelta, timezone

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import levpanel
from levpanel.daily import days as days
from levpanel.ledger import survey
from levpanel.read import ordering
from levpanel.read.formats import parquet, text
from levpanel.read.sources import streams

from archives import PRICES, findings, ingest, make_bars, panel_of, table, weekdays, write
from deliveries import assert_reads_as, records_of, refusal_of

# Across New York's clock change on 14 March, with prices above a thousand.
BARS = make_bars("NA", weekdays(4, date(2021, 3, 11)), bars=20, price=1500.0)
MARKET = {"hours": "09:30-09:50 America/New_York"}
STAMP = pl.col("timestamp")
UTC = STAMP.dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")
CSV = BARS.write_csv(datetime_format="%F %T")
HEADER, _, BODY = CSV.partition("\n")


def stamped(pattern, stamp=STAMP, **options):
    return BARS.with_columns(stamp.dt.strftime(pattern)).write_csv(**options)


def apart(day, time):
    return BARS.select("symbol", day.alias("Date"), time.alias("Time"), *PRICES, "volume")


def spelled(spell, **options):
    spelt = (pl.Series(name, list(map(spell, BARS[name]))) for name in PRICES)
    return BARS.with_columns(spelt).write_csv(**options)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last newline": CSV.strip(),
    "tabs": CSV.replace(",", "\t"),
    "padding": CSV.replace(",", " , "),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "spaces": apart(STAMP.dt.date(), STAMP.dt.strftime("%R")).write_csv().replace(",", "   "),
    "quoted": stamped("%F %T", quote_style="always").replace('","', '", "'),
    "capitals": f"{HEADER.upper()}\n{BODY}",
    "angle brackets": f"<TICKER>,<DATE>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n{BODY}",
    "no header": BODY,
    "no header, time apart": apart(STAMP.dt.date(), STAMP.dt.strftime("%H%M")).write_csv(
        include_header=False
    ),
    "title, gaps and footer": f'Bars: open, high\n\n{HEADER}\n,,,,,,\n{BODY}\n\nSource: "A" Ltd\n',
    "repeated header": CSV + CSV,
    "newest first": BARS.reverse().write_csv(),
    "newest first, no header": BARS.reverse().write_csv(include_header=False),
    "decimal comma": spelled(german, separator=";"),
    "euros in cp1252": spelled(lambda v: f"{german(v)}\xa0€", separator=";").encode("cp1252"),
    "dollars": spelled(lambda v: f"${v:,.2f}"),
    "swiss": spelled(lambda v: f"CHF {v:,.2f}".replace(",", "'")),
    "chinese": f"标题\n代码,时间,开盘,最高,最低,收盘,成交量\n{BODY}".encode("gbk"),
    "day first": stamped("%d.%m.%Y %H:%M"),
    "month first": stamped("%-m/%-d/%Y %-I:%M:%S %p"),
    "short year": stamped("%m/%d/%y %H:%M"),
    "month by name": stamped("%d-%b-%y %H:%M"),
    "month in front": stamped("%B %-d, %Y %H:%M"),
    "six digits": apart(STAMP.dt.strftime("%m%d%y"), STAMP.dt.strftime("%H%M%S")).write_csv(),
    "time on a dummy date": apart(STAMP.dt.date(), STAMP.dt.strftime("1899-12-30 %T")).write_csv(),
    "timestamp is the date": apart(STAMP.dt.date(), STAMP.dt.time()).rename({"Date": "timestamp"}),
    "packed": stamped("%Y%m%d%H%M%S"),
    "named zone": stamped("%Y%m%d %T Europe/Paris", UTC.dt.convert_time_zone("Europe/Paris")),
    "zulu": stamped("%FT%T%.3fZ", UTC),
    "offset after a space": stamped("%F %T GMT%z", UTC.dt.convert_time_zone("America/Chicago")),
    "epoch text": BARS.with_columns(UTC.dt.epoch("ms")).write_csv(),
    "spreadsheet serial": BARS.with_columns(STAMP.dt.epoch("s") / 86400 + 25569).write_csv(),
    "epoch seconds": BARS.with_columns(UTC.dt.epoch("s")),
    "epoch nanoseconds": BARS.with_columns(UTC.dt.epoch("ns")),
    "typed utc": BARS.with_columns(UTC),
    "typed apart": apart(STAMP.dt.date(), STAMP.dt.time()),
    "integers apart": apart(*(STAMP.dt.strftime(form).cast(int) for form in ("%Y%m%d", "%H%M%S"))),
    "pandas index": BARS.rename({"timestamp": "__index_level_0__"}),
    "categories and text": BARS.cast({"symbol": pl.Categorical, "close": pl.String}),
}


def save(folder, content, name="bars"):
    return write(
        folder / f"{name}.{'parquet' if isinstance(content, pl.DataFrame) else 'csv'}", content
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bars(tmp_path, form):
    copies = 2 if form == "repeated header" else 1
    assert_reads_as(save(tmp_path, FORMS[form]), pl.concat([BARS] * copies), **MARKET)


def test_a_typed_stamp_may_have_a_fixed_offset(tmp_path):
    stamps = BARS.select(UTC).to_arrow()["timestamp"]
    fixed = stamps.cast(pa.timestamp("us", timezone(timedelta(hours=5, minutes=30))))
    pq.write_table(BARS.to_arrow().set_column(1, "timestamp", fixed), tmp_path / "bars.parquet")
    assert_reads_as(tmp_path / "bars.parquet", BARS, **MARKET)


@pytest.mark.parametrize("seed", range(4))
def test_row_order_layout_and_form_change_nothing(tmp_path, monkeypatch, seed):
    chance = random.Random(seed)
    bars = pl.concat([make_bars(symbol, 6, seed=seed) for symbol in ("AAA", "BBB", "CCC")])
    conflicting = bars.sample(9, seed=seed).with_columns(pl.col("high") + 0.01)
    bars = pl.concat([bars, bars.sample(9, seed=seed + 1), conflicting])
    expected = panel_of(tmp_path, bars)

    anywhere = pl.Series([chance.randrange(5) for _ in range(len(bars))])
    key = [pl.col("symbol"), STAMP.dt.date(), STAMP.dt.minute() // 10, anywhere][seed % 4]
    shuffled = bars.sample(fraction=1, shuffle=True, seed=seed).with_columns(part=key)
    for number, part in enumerate(shuffled.partition_by("part", include_key=False)):
        csv = part.write_csv(separator=chance.choice(",;\t|"))
        forms = [part, csv, csv.encode("utf-16"), gzip.compress(csv.encode())]
        save(tmp_path / "archive", chance.choice(forms), str(number))
    for module, name, small in [
        (survey, "SHARD_FILES", 2),
        (ordering, "IN_MEMORY_ROWS", 50),
        (ordering, "_BATCH_ROWS", 70),
        (days, "_SCAN_ROWS", 45),
        (parquet, "BLOCK_ROWS", 40),
        (streams, "IN_MEMORY_BYTES", 0),
        (text, "BLOCK_BYTES", 1500),
    ]:
        if chance.random() < 0.6:
            monkeypatch.setattr(module, name, small)
    ingest(tmp_path / "archive", tmp_path / "other")
    assert table(tmp_path / "other", "days").equals(table(tmp_path / "store", "days"))
    assert table(tmp_path / "other", "panel").equals(expected)


def damaged(chance):
    content = chance.choice(list(FORMS.values()))
    if isinstance(content, pl.DataFrame):
        content = content.write_csv()
    raw = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(chance.choice([1, 3, 40])):
        at = chance.randrange(min(len(raw), chance.choice([60, 10**6])) + 1)
        junk = chance.choice(
            [
                b"",
                b'"',
                b"\0",
                b"\n",
                b",",
                b";",
                b"9" * 30,
                b"-",
                "٣²".encode(),
                chance.randbytes(3),
            ]
        )
        raw[at : at + chance.choice([0, 1, 9])] = junk
    return bytes(raw[: chance.choice([None, None, chance.randrange(len(raw) + 1)])])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_never_gives_a_traceback(tmp_path, command, seed):
    chance = random.Random(seed)
    for number in range(100):
        write(tmp_path / "archive" / f"{number}.csv", damaged(chance))
    assert {"read", "set_aside"} <= {file.status for file in records_of(tmp_path / "archive")}
    if seed == 0:
        result = command("run", tmp_path / "archive", "--store", tmp_path / "store", "--direct")
        assert result.exit_code == 3 or result.stderr.startswith("Error: ")
        assert "Would be set aside" in command("inspect", tmp_path / "archive").stdout


EARLY = BARS.with_columns(STAMP - timedelta(days=9))
UNCLEAR = {
    "--date-order dmy or --date-order mdy": (
        EARLY.write_csv(datetime_format="%d/%m/%Y %R"),
        {"date_order": "dmy"},
    ),
    "--decimal": (
        BARS.with_columns(pl.col(PRICES) / 10).write_csv(separator=";", float_precision=3),
        {"decimal": "."},
    ),
    "--columns close=NAME": (CSV.replace("close", "fin"), {"columns": "close=fin"}),
    "--columns timestamp=NAME": (
        BARS.with_columns(UTC.dt.epoch("s")).rename({"timestamp": "when"}),
        {"columns": {"timestamp": "when"}},
    ),
    "--columns open=NAME": (
        f"symbol,date,w,x,y,z,volume\n{BODY}",
        {"columns": "open=w,high=x,low=y,close=z"},
    ),
    "close=2,high=3": (
        BARS.select("timestamp", "close", "high", "low", "open").write_csv(include_header=False),
        {"columns": "close=2,high=3,low=4,open=5"},
    ),
    "--encoding": (CSV.replace("NA,", "万科,").encode("gbk"), {"encoding": "gbk"}),
    "--columns time=NAME": (
        apart(STAMP.dt.date(), STAMP.dt.time()).rename({"Time": "klok"}),
        {"columns": "time=klok"},
    ),
}


@pytest.mark.parametrize("remedy", UNCLEAR)
def test_what_is_unclear_gets_a_message_whose_remedy_works(tmp_path, remedy):
    content, settings = UNCLEAR[remedy]
    file = save(tmp_path, content)
    with pytest.raises(levpanel.LevpanelError) as refusal:
        levpanel.build_panel(levpanel.read_bars(file))
    assert remedy in str(refusal.value) and str(file) in str(refusal.value)
    bars = levpanel.read_bars(file, **settings)
    assert bars.group_by(STAMP.dt.date()).len()["len"].to_list() == [20] * 4


@pytest.mark.parametrize(
    ("remedy", "suggested"),
    [
        ("--date-order dmy or --date-order mdy", [{"date_order": "dmy"}, {"date_order": "mdy"}]),
        ("--decimal", [{"decimal": "."}, {"decimal": ","}]),
        ("--columns close=NAME", []),
    ],
)
def test_a_refusal_carries_the_settings_that_leave_nothing_to_fill_in(tmp_path, remedy, suggested):
    refusal = refusal_of(save(tmp_path, UNCLEAR[remedy][0]))
    assert [suggestion.settings for suggestion in refusal.suggestions] == suggested


REFUSED = {
    "truncated": CSV[:-25],
    "damaged gzip": gzip.compress(CSV.encode())[:-30],
    "line longer": CSV + "x" * (text.MAX_LINE_BYTES + 1),
    "the limit is 1,000": HEADER + ",x" * 1000 + "\n" + BODY,
    "decompresses to more": gzip.compress(bytes(1 << 20)) * 200,
    "more than 7 cells": spelled(lambda v: f"{v:,.2f}", quote_style="never"),
    "quotation mark": CSV.replace("\nNA,2021-03-12 09:35", '\n"NA,2021-03-12 09:35'),
    "mixes orders": stamped("%d/%m/%Y %R") + stamped("%m/%d/%Y %R"),
    "2 columns are called": CSV.replace("volume", "close"),
    "B lacks an open, high": "date,A.Open,A.High,A.Low,A.Close,B.Open,C.Open\n" + BODY,
    "no readable timestamp": stamped("week %V, %T"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_file_is_set_aside_with_its_cause(tmp_path, cause):
    assert cause in refusal_of(save(tmp_path, REFUSED[cause])).detail


def test_a_row_with_an_unreadable_stamp_is_counted(tmp_path):
    ingest(save(tmp_path, CSV.replace("2021-03-12 09:35", "2021-02-30 09:35")), tmp_path / "store")
    found = findings(tmp_path / "store", "unreadable_row")
    assert found["count"].item() == 1 and "2021-02-30" in found["detail"].item()


@pytest.mark.parametrize("transform", [None, "FROM raw"])
def test_a_row_with_too_many_cells_is_counted_and_a_wordy_footer_is_not(tmp_path, transform):
    content = CSV.replace("03-12 09:35:00,", "03-12 09:35:00,7,") + "a, b, c, d, e, f, g, h, i\n"
    (record,) = records_of(save(tmp_path, content), transform)
    assert (record.rows, record.unreadable_rows) == (79, 1) and "too many cells" in record.detail


def test_two_companies_under_one_symbol_stop_the_run(tmp_path, command):
    bars = pl.concat([make_bars("AAA"), make_bars("BBB", price=30.0)]).rename({"symbol": "firm"})
    words = ["run", save(tmp_path, bars, "all"), "--store", tmp_path / "store", "--direct"]
    assert "--columns symbol=NAME" in command(*words).stderr
    assert "no file has such a column" in command(*words, "--columns", "symbol=frim").stderr
    assert command(*words, "--columns", "symbol=firm").exit_code == 0
