"""Small files that would fill the memory or the disk. Each is refused, under a cap on both."""

import bz2
import gzip
import io
import lzma
import resource
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
import xlsxwriter

from archives import findings, ingest, make_bars, write
from deliveries import tarred, zipped, zstd

MIB = 1 << 20
ROWS = b"2021-03-01,1,1,1,1\n" * (MIB // 19)
MOST_KIB, MOST_CPU_SECONDS = 1 << 20, 90
pytestmark = pytest.mark.slow


def zip_of_many_rows(method=zipfile.ZIP_DEFLATED, claimed=None):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", method, compresslevel=1) as bundle:
        with bundle.open("AAA.csv", "w") as member:
            for _ in range(140):
                member.write(bytes(MIB))
        bundle.filelist[0].file_size = claimed or bundle.filelist[0].file_size
    return sink.getvalue()


def far_corner():
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "open")
        sheet.write("XFD1048576", 1)
    return sink.getvalue()


def arrow_of_zeros():
    sink, zeros = io.BytesIO(), pa.array(np.zeros(1 << 24, np.int64))
    batch = pa.record_batch({f"column {n}": zeros for n in range(12)})
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(sink, batch.schema, options=options) as out:
        out.write_batch(batch)
    return sink.getvalue()


def bombs():
    too_large = "decompresses to more than"
    yield "a.csv.gz", gzip.compress(ROWS) * 300, too_large
    yield "a.csv.bz2", bz2.compress(bytes(MIB)) * 4000, too_large
    yield "a.csv.xz", lzma.compress(ROWS) * 4000, too_large
    yield "a.csv.zst", zstd(ROWS) * 4000, too_large
    yield "a.tar.zst", zstd(tarred({"AAA.csv": b"x"})) + zstd(bytes(MIB)) * 4000, too_large
    yield "a.zip", zipped({"AAA.csv.zst": zstd(ROWS) * 40_000}), too_large
    yield "b.zip", zip_of_many_rows(zipfile.ZIP_BZIP2), too_large
    yield "c.zip", zip_of_many_rows(zipfile.ZIP_BZIP2, claimed=99), "larger than its container says"
    yield "d.zip", zipped({"1.zip": zipped({"2.zip": zipped({"AAA.csv": ROWS})})}), "2 deep"
    yield "e.zip", zipped({str(n): b"" for n in range(100_001)}, 0), "100,000 members"
    yield "a.arrow", arrow_of_zeros(), too_large
    yield "a.xlsx", far_corner(), "20,000,000 cells"
    yield "a.json.zst", zstd(b'{"open":1,"high":1,"low":"') + zstd(b"1" * MIB) * 100, "64 MiB"
    yield "b.json", b'[{"open":1,"high":1,"low":1},' + b"[" * 100_000, "nested too deeply"


@pytest.fixture(scope="module")
def refused(tmp_path_factory):
    folder, causes = tmp_path_factory.mktemp("limits"), {}
    ingest(write(folder / "bars" / "AAA.csv", make_bars()).parent, folder / "store")
    for name, content, cause in bombs():
        causes[str(write(folder / "bars" / name, content))] = cause
    program = (
        "import levpanel, resource, sys;"
        "levpanel.run({'archive': sys.argv[1], 'store': sys.argv[2], 'direct': True});"
        "print(open('/proc/self/status').read().partition('VmHWM:')[2].split()[0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, folder / "bars", folder / "store"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, [MOST_CPU_SECONDS] * 2),
        capture_output=True,
        text=True,
        check=True,
    )
    return causes, findings(folder / "store", "file_set_aside"), int(done.stdout)


def test_each_limit_sets_its_file_aside_and_says_so(refused):
    causes, found, _ = refused
    details = {file.partition("!/")[0]: detail for file, detail in found["file", "detail"].rows()}
    assert {
        file: cause for file, cause in causes.items() if cause not in details.get(file, "")
    } == {}


def test_all_of_them_together_stay_under_the_cap(refused):
    assert refused[2] < MOST_KIB
