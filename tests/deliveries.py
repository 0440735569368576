"""The same bars in every form in which archives are delivered, and short ways to read them.

Each writer takes the bars of several symbols and a folder, and returns the settings that it needs.
"""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import warnings
import zipfile
from datetime import timedelta
from functools import partial

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
from deltalake import write_deltalake
from polars.testing import assert_frame_equal
from pyarrow import feather

import levpanel
from levpanel.daily.shards import read_shard
from levpanel.market.sessions import market_of
from levpanel.read.sources.listing import list_archives
from levpanel.recipes import sql_of
from levpanel.settings import ReadOptions

from archives import PRICES, write

STAMP = pl.col("timestamp")
UTC = STAMP.dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")
NOTES = {"readme.txt": b"One-minute bars.\n", "__MACOSX/._AAA.csv": bytes(99)}


def records_of(archive, transform=None, **settings):
    """What became of each file, in order of name."""
    options = ReadOptions(transform=sql_of(transform), **settings)
    sources = list(list_archives([str(archive)]).values())
    _, records = read_shard(sources, options, market_of(options), list)
    return sorted(records, key=lambda record: record.source.name)


def refusal_of(archive, **settings):
    """The record of the one file that is set aside."""
    (record,) = (file for file in records_of(archive, **settings) if file.status == "set_aside")
    return record


def assert_reads_as(archive, bars, **settings):
    """The archive gives these bars, to the second, and loses no file or row."""

    def comparable(frame):
        local = STAMP.dt.replace_time_zone(None).dt.truncate("1s").cast(pl.Datetime("ms"))
        values = pl.col(*PRICES, "volume").cast(pl.Float64)
        return frame.select("symbol", local, values).sort("symbol", "timestamp")

    with warnings.catch_warnings(action="error", category=UserWarning):
        read = levpanel.read_bars(archive, **settings)
    assert_frame_equal(comparable(read), comparable(bars), rel_tol=1e-12, abs_tol=0)


def by_symbol(bars):
    return {
        symbol: own.drop("symbol")
        for (symbol,), own in bars.group_by("symbol", maintain_order=True)
    }


def as_csv(bars):
    return bars.write_csv().encode()


def as_parquet(table, **options):
    sink = io.BytesIO()
    pq.write_table(table.to_arrow() if isinstance(table, pl.DataFrame) else table, sink, **options)
    return sink.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", method) as bundle:
        for name, content in members.items():
            bundle.writestr(name, content)
    return sink.getvalue()


def tarred(members):
    sink = io.BytesIO()
    with tarfile.open(fileobj=sink, mode="w") as bundle:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            bundle.addfile(info, io.BytesIO(content))
    return sink.getvalue().rstrip(b"\0") + bytes(1536)  # without the padding to 10 kB


def workbook(sheets):
    """From each sheet's rows."""
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return sink.getvalue()


def members(bars):
    return {f"./2021/{symbol}.csv": as_csv(own) for symbol, own in by_symbol(bars).items()} | NOTES


def one_file(name, encode, **settings):
    def deliver(bars, folder):
        write(folder / name, encode(bars))
        return settings

    return deliver


def zips_in_a_tar(bars):
    inner = {
        f"{s}.zip": zipped({"2021-03.parquet": as_parquet(b)}) for s, b in by_symbol(bars).items()
    }
    return tarred(inner)


def arrow(bars, writer):
    sink, table = io.BytesIO(), bars.to_arrow()
    with writer(sink, table.schema) as out:
        out.write_table(table, max_chunksize=50)
    return sink.getvalue()


def feather_file(bars):
    sink = io.BytesIO()
    feather.write_feather(bars.cast({"symbol": pl.Categorical}).to_pandas(), sink, "zstd")
    return sink.getvalue()


def json_pages(bars):
    """As a web service answers: one object for each symbol, with short keys and epochs."""
    short = bars.with_columns(UTC.dt.epoch("ms")).rename(lambda n: n if n == "symbol" else n[0])
    pages = [
        {"ticker": s, "status": "OK", "results": b.to_dicts()} for s, b in by_symbol(short).items()
    ]
    return "\n".join(json.dumps(page, indent=1) for page in pages)


def json_lists(bars):
    return json.dumps(bars.with_columns(STAMP.cast(str)).rows())


def sheet_for_each(bars):
    sheets = {s: [["Prices"], [], b.columns, *b.rows()] for s, b in by_symbol(bars).items()}
    return workbook({"About": [["One-minute bars"]]} | sheets)


def side_by_side(bars):
    import pandas as pd

    parts = {
        s: b.to_pandas().set_index("timestamp").rename(columns=str.title)
        for s, b in by_symbol(bars).items()
    }
    return pd.concat(parts, axis=1, names=["Ticker", "Price"], sort=True).rename_axis("Datetime")


def fields_first(bars):
    return side_by_side(bars).swaplevel(axis=1).sort_index(axis=1)


def flattened(bars):
    wide = fields_first(bars)
    return wide.set_axis(["_".join(pair) for pair in wide.columns], axis=1)


def delta(bars, folder):
    write_deltalake(folder, bars.with_columns(pl.col(PRICES) * 2, UTC), partition_by="symbol")
    write_deltalake(folder, bars.with_columns(UTC), mode="overwrite")
    return {}


def spark(bars, folder):
    for symbol, own in by_symbol(bars.with_columns(UTC)).items():
        old = {"use_deprecated_int96_timestamps": True, "store_schema": False}
        content = as_parquet(own, write_page_checksum=True, **old)
        write(folder / f"symbol={symbol}" / "part-00000.snappy.parquet", content)
    for name in "_metadata", "_common_metadata":
        pq.read_metadata(io.BytesIO(content)).write_metadata_file(folder / name)
    write(folder / "_SUCCESS", "")
    return {}


def packed_stamps(pattern, encode):
    return lambda bars: encode(bars.with_columns(STAMP.dt.strftime(pattern).cast(pl.Int64)))


def two_integers(bars):
    parts = {"date": STAMP.dt.strftime("%Y%m%d"), "time": STAMP.dt.strftime("%H%M%S")}
    return as_parquet(
        bars.with_columns(**{k: v.cast(int) for k, v in parts.items()}).drop("timestamp")
    )


def taiwanese(bars):
    stamp = (STAMP.dt.year() - 1911).cast(str) + STAMP.dt.strftime("/%m/%d %H:%M")
    names = ["證券代號", "日期", "開盤價", "最高價", "最低價", "收盤價", "成交股數"]
    return as_csv(bars.with_columns(stamp).rename(dict(zip(bars.columns, names, strict=True))))


def lean(bars, folder):
    for (symbol, day), own in bars.group_by("symbol", STAMP.dt.strftime("%Y%m%d")):
        since_midnight = (STAMP - STAMP.dt.truncate("1d")).dt.total_milliseconds()
        rows = own.select(since_midnight, (pl.col(PRICES) * 10_000).round().cast(int), "volume")
        member = {f"{day}_{symbol.lower()}_minute_trade.csv": rows.write_csv(include_header=False)}
        write(folder / symbol.lower() / f"{day}_trade.zip", zipped(member))
    return {"transform": "lean"}


def trades_of(bars):
    """Four for each bar. The first two share a stamp, as do the last two."""
    parts = [
        bars.select(
            "symbol",
            STAMP + timedelta(seconds=30 * (at // 2)),
            price=price,
            size=pl.col("volume") - 3 if price == "close" else pl.lit(1, pl.Int64),
        )
        for at, price in enumerate(PRICES)
    ]
    return pl.concat(parts).sort("timestamp", maintain_order=True)


def in_cents(bars):
    return as_csv(bars.with_columns((pl.col(PRICES) * 100).round().cast(int)))


CENTS = "SELECT symbol, timestamp, COLUMNS('open|high|low|close') / 100 AS '\\0', volume FROM raw"

DELIVERIES = {
    "zip": one_file("all.zip", lambda bars: zipped(members(bars))),
    "zip with bz2": one_file("all.ZIP", lambda bars: zipped(members(bars), zipfile.ZIP_BZIP2)),
    "tar": one_file("all.tar", lambda bars: tarred(members(bars))),
    "tar.gz": one_file("all.tar.gz", lambda bars: gzip.compress(tarred(members(bars)))),
    "tar.zst": one_file("all.tar.zst", lambda bars: zstd(tarred(members(bars)))),
    "zips in a tar": one_file("all.tar", zips_in_a_tar),
    "zstd": one_file("all.csv.zst", lambda bars: zstd(as_csv(bars))),
    "bz2": one_file("all.csv.bz2", lambda bars: bz2.compress(as_csv(bars))),
    "xz": one_file("all.csv.xz", lambda bars: lzma.compress(as_csv(bars))),
    "gzipped Parquet": one_file("all.parquet.gz", lambda bars: gzip.compress(as_parquet(bars))),
    "Feather": one_file("all.feather", feather_file),
    "Arrow file": one_file("all.arrow", partial(arrow, writer=pa.ipc.new_file)),
    "Arrow stream": one_file("all.arrows", partial(arrow, writer=pa.ipc.new_stream)),
    "JSON lines": one_file("all.jsonl", lambda bars: bars.write_ndjson()),
    "JSON array": one_file("all.json", lambda bars: bars.write_json().encode("utf-16")),
    "JSON pages": one_file("all.json.gz", lambda bars: gzip.compress(json_pages(bars).encode())),
    "JSON columns": one_file("all.json", lambda b: b.to_pandas().to_json(date_format="iso")),
    "JSON lists": one_file("all.json", json_lists),
    "workbook": one_file(
        "all.xlsx", lambda bars: workbook({"Sheet1": [bars.columns, *bars.rows()]})
    ),
    "a sheet for each symbol": one_file("all.xlsx", sheet_for_each),
    "Delta": delta,
    "Spark": spark,
    "binary symbols": one_file("all.parquet", lambda bars: bars.cast({"symbol": pl.Binary})),
    "decimal prices": one_file(
        "all.parquet", lambda b: b.cast(dict.fromkeys(PRICES, pl.Decimal(9, 2)))
    ),
    "wide Parquet": one_file("all.parquet", lambda bars: fields_first(bars).to_parquet()),
    "wide text": one_file("all.csv", lambda bars: fields_first(bars).to_csv()),
    "wide text by ticker": one_file("all.csv", lambda bars: side_by_side(bars).to_csv()),
    "wide, flattened": one_file("all.csv", lambda bars: flattened(bars).to_csv()),
    "12 digits": one_file("all.csv", packed_stamps("%Y%m%d%H%M", as_csv)),
    "14 digits": one_file("all.parquet", packed_stamps("%Y%m%d%H%M%S", as_parquet)),
    "17 digits": one_file("all.parquet", packed_stamps("%Y%m%d%H%M%S000", as_parquet)),
    "17 digits as text": one_file("all.csv", packed_stamps("%Y%m%d%H%M%S001", as_csv)),
    "two integers": one_file("all.parquet", two_integers),
    "Taiwan": one_file("all.csv", taiwanese),
    "lean": lean,
    "a transform": one_file("all.csv", in_cents, transform=CENTS),
    "trades": one_file("all.parquet", trades_of, trades="1min"),
    "trades as text": one_file("all.csv", trades_of, trades="1min"),
}
