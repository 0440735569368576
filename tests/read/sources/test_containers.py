"""Zips, tars and Delta tables from one evening to the next, and what is data but cannot be read."""

import io
import sys
import tarfile
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import levpanel

from archives import (
    assert_same_tables,
    findings,
    ingest,
    make_bars,
    on,
    scaled,
    table,
    weekdays,
    write,
)
from deliveries import (
    as_csv,
    as_parquet,
    assert_reads_as,
    records_of,
    refusal_of,
    tarred,
    workbook,
    zipped,
)

DATES = weekdays(5)
AAA, BBB = make_bars("AAA"), make_bars("BBB")


def symbols(store):
    return dict(table(store, "companies")["symbol", "n_days"].rows())


def test_a_member_is_a_file_of_its_own_and_only_a_changed_one_is_read(tmp_path):
    archive, store = tmp_path / "bars", tmp_path / "store"
    members = {"AAA.csv": as_csv(AAA), "us/BBB.csv": as_csv(BBB[:90]), "notes.txt": "Bars."}
    ingest(write(archive / "all.zip", zipped(members)).parent, store)
    assert table(store, "files").select(
        pl.col("file").str.strip_prefix(f"{archive}/"), "status"
    ).rows() == [
        ("all.zip!/AAA.csv", "read"),
        ("all.zip!/notes.txt", "not_bars"),
        ("all.zip!/us/BBB.csv", "read"),
    ]
    write(archive / "all.zip", zipped(members | {"us/BBB.csv": as_csv(BBB)}))
    assert ingest(archive, store).files_read == 1
    ingest(archive, tmp_path / "rebuilt")
    assert_same_tables(store, tmp_path / "rebuilt")


def test_a_container_that_is_mended_moved_deleted_and_pruned(tmp_path, command):
    archive, store = tmp_path / "bars", tmp_path / "store"
    write(archive / "AAA.csv", AAA)
    whole = zipped({"BBB.csv": as_csv(BBB)})
    file = write(archive / "more.zip", whole[:-40])
    assert ingest(archive, store).files_set_aside == 1
    write(file, whole)
    assert (ingest(archive, store).exit_code, table(store, "files").height) == (0, 2)
    file = file.rename(archive / "moved.zip")
    assert ingest(archive, store).files_read == 0
    file.unlink()
    ingest(archive, store)
    assert symbols(store) == {"AAA": 5, "BBB": 5}
    assert command("prune", "moved.zip", "--store", store, "--yes").exit_code == 0
    assert symbols(store) == {"AAA": 5}


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_a_members_name_never_becomes_a_path(tmp_path, monkeypatch, pack):
    monkeypatch.chdir(tmp_path)
    members = {"../../AAA.csv": as_csv(AAA), str(tmp_path / "BBB.csv"): as_csv(BBB)}
    name = "all.zip" if pack is zipped else "all.tar"
    assert_reads_as(write(tmp_path / "a" / "b" / name, pack(members)), pl.concat([AAA, BBB]))
    assert not list(tmp_path.rglob("*.csv"))


def test_a_link_in_a_tar_is_never_followed_out_of_it(tmp_path):
    sink, link = io.BytesIO(), tarfile.TarInfo("BBB.csv")
    link.type, link.linkname = tarfile.SYMTYPE, str(write(tmp_path / "outside.csv", BBB))
    with tarfile.open(fileobj=sink, mode="w") as bundle:
        bundle.add(write(tmp_path / "AAA.csv", AAA), "AAA.csv")
        bundle.addfile(link)
    records = records_of(write(tmp_path / "all.tar", sink.getvalue()))
    assert [(file.status, file.rows) for file in records] == [("read", 150), ("set_aside", 0)]


def test_a_delta_tables_corrections_deletions_and_compaction_arrive(tmp_path):
    folder, store = tmp_path / "my [bars] 100%", tmp_path / "store"
    (plain := tmp_path / "plain").mkdir()
    folder.symlink_to(plain)
    for day in DATES:
        write_deltalake(plain, AAA.filter(on(day)), mode="append")
    assert ingest(folder, store).files_read == 5
    DeltaTable(plain).delete(f"timestamp >= '{DATES[1]}' AND timestamp < '{DATES[2]} 09:35:00'")
    assert ingest(folder, store).files_read == 1
    assert table(store, "panel")["bars"].to_list() == [30, 25, 30, 30]
    DeltaTable(plain).optimize.compact()
    ingest(folder, store)
    ingest(folder, tmp_path / "rebuilt")
    assert_same_tables(store, tmp_path / "rebuilt")
    ingest(f"{folder}/*.parquet", tmp_path / "by a glob")
    assert table(tmp_path / "by a glob", "panel").equals(table(store, "panel"))


@pytest.mark.parametrize(("overwritten", "days"), [(None, 5), ("replace", 3)])
def test_days_trimmed_from_a_delta_table_stay_unless_the_user_says(tmp_path, overwritten, days):
    write_deltalake(tmp_path / "bars", AAA)
    ingest(tmp_path / "bars", tmp_path / "store")
    DeltaTable(tmp_path / "bars").delete(f"timestamp < '{DATES[2]}'")
    ingest(tmp_path / "bars", tmp_path / "store", overwritten=overwritten)
    assert symbols(tmp_path / "store") == {"AAA": days}


@pytest.mark.parametrize(
    "spoilt", [scaled(AAA, on(DATES[2]), 0), AAA.filter(~on(DATES[2]) | (pl.row_index() % 30 < 5))]
)
def test_zeros_or_a_fragment_in_a_delta_table_take_no_day(tmp_path, spoilt):
    for bars in (AAA, spoilt):
        write_deltalake(tmp_path / "bars", bars, mode="overwrite")
        ingest(tmp_path / "bars", tmp_path / "store")
        assert table(tmp_path / "store", "panel")["bars"].to_list() == [30] * 5


def test_without_its_extra_a_delta_table_is_refused_and_keeps_its_days(tmp_path, monkeypatch):
    write_deltalake(tmp_path / "bars", AAA)
    ingest(tmp_path / "bars", tmp_path / "store")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert ingest(tmp_path / "bars", tmp_path / "store", prune=True).exit_code == 3
    assert "extra `delta`" in findings(tmp_path / "store", "file_set_aside")["detail"].item()
    assert symbols(tmp_path / "store") == {"AAA": 5}


def with_column(name, values):
    table = BBB.to_arrow()
    return as_parquet(table.set_column(table.column_names.index(name), name, values))


def with_a_flipped_bit():
    sound = as_parquet(BBB, write_page_checksum=True, compression="none", use_dictionary=False)
    at = sound.index(BBB["close"].to_numpy().tobytes()) + 8 * 40 + 3
    return sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :]


WIDE_DECIMALS = pa.array([Decimal(1)] * len(BBB), pa.decimal256(50, 2))
SET_ASIDE = {
    "Iceberg": {"t/metadata/v1.metadata.json": "{}", "t/data/0.parquet": BBB},
    "Hudi": {"t/.hoodie/hoodie.properties": "", "t/0.parquet": BBB},
    "log is damaged": {f"t/_delta_log/{0:020}.json": "{", "t/0.parquet": BBB},
    "no symbol": {"symbol=__HIVE_DEFAULT_PARTITION__/0.parquet": BBB.drop("symbol")},
    "decimal256": {"BBB.parquet": with_column("close", WIDE_DECIMALS)},
    "no text": {"BBB.parquet": with_column("symbol", pa.array([b"\xff\xfe"] * len(BBB)))},
    "checksum": {"BBB.parquet": with_a_flipped_bit()},
    "end its name in .zip": {"download": zipped({"BBB.csv": as_csv(BBB)})},
    "no format that levpanel reads": {"BBB.h5": b"\x89HDF\r\n\x1a\n" + bytes(range(256))},
    "git lfs pull": {"BBB.csv": "version https://git-lfs.github.com/spec/v1\nsize 12\n"},
    "zero bytes": {"BBB.csv": BBB[:140].write_csv() + "\0" * 99 + BBB[145:].write_csv()},
    "A later header": {"BBB.csv": BBB[:60].write_csv() + BBB[60:, ::-1].write_csv()},
    "--trades 1min": {"BBB.csv": BBB.select("timestamp", price="close", size="volume")},
    "but no open, high": {"BBB.parquet": BBB.select("timestamp", "close")},
    "Build them with --transform": {"BBB.csv": "34200000,6500,6510,6490,6505,10\n" * 5},
    "not a list of records": {
        "BBB.json": '{"bid": {"o": 1, "h": 1, "l": 1}, "ask": {"o": 2, "h": 2, "l": 2}}'
    },
    "The sheet B": {"all.xlsx": workbook({"B": [["date", "open", "high", "low"], [1, 1, 1, 1]]})},
}


@pytest.mark.parametrize("cause", SET_ASIDE)
def test_what_looks_like_data_and_cannot_be_read_is_set_aside(tmp_path, cause):
    for name, content in {"AAA.csv": AAA, **SET_ASIDE[cause]}.items():
        write(tmp_path / "bars" / name, content)
    with pytest.warns(UserWarning, match="could not be read"):
        assert set(levpanel.read_bars(tmp_path / "bars")["symbol"]) == {"AAA"}
    assert cause in refusal_of(tmp_path / "bars").detail


@pytest.mark.parametrize("transform", [None, "FROM raw WHERE volume > 0"])
def test_notes_beside_the_bars_are_passed_over(tmp_path, transform):
    notes = {
        "manifest.json": '{"job": 7, "files": [{"name": "AAA.csv", "size": 3}]}',
        "log.json": "[2021-03-01 09:00] started",
        "companies.xlsx": workbook({"All": [["symbol", "name"], ["AAA", "Acme"]]}),
        "dividends.csv": "symbol,date,amount\nAAA,2021-03-02,0.5\n",
        "terms.docx": zipped({"[Content_Types].xml": "<Types/>"}),
        "README.md": "# Bars\n\nOne-minute bars, in New York time.\n",
    }
    for name, content in {"AAA.csv": AAA, **notes}.items():
        write(tmp_path / "bars" / name, content)
    ingest(tmp_path / "bars", tmp_path / "store", strict=True, transform=transform)
    assert findings(tmp_path / "store", "file_passed_over").height == len(notes)


def test_symbols_stored_as_decimals_stay_apart(tmp_path):
    for code in 7203, 7459:  # as raw bytes, each ends in "#"
        codes = pa.array([Decimal(code)] * len(BBB), pa.decimal128(6, 0))
        write(tmp_path / "bars" / f"{code}.parquet", with_column("symbol", codes))
    bars = pl.concat(BBB.with_columns(symbol=pl.lit(code)) for code in ("7203", "7459"))
    assert_reads_as(tmp_path / "bars", bars)


def test_working_columns_beside_a_sheets_table_are_reported_and_not_read(tmp_path):
    rows = [[*row, "", *row[1:]] for row in [AAA.columns, *AAA.rows()]]
    ingest(write(tmp_path / "all.xlsx", workbook({"Data": rows})), tmp_path / "store")
    assert symbols(tmp_path / "store") == {"AAA": 5}
    assert findings(tmp_path / "store", "second_table").height == 1
