"""Archives on a local S3 server, with dummy keys, and in fsspec's memory."""

import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import boto3
import fsspec
import httpx
import pytest

from levpanel.read.sources import remote, streams
from levpanel.read.sources.listing import list_archives
from levpanel.read.sources.source import lies_in

from archives import assert_same_tables, findings, ingest, make_bars, run, table, weekdays, write
from deliveries import DELIVERIES
from servers import free_port, listening, running, wait_until

KEY, SECRET = "dummy-key-for-tests", "dummy-secret-for-tests"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("s3"), free_port()
    settings = {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }
    words = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with pytest.MonkeyPatch.context() as patch, running(words, folder / "moto.log"):
        for name, value in settings.items():
            patch.setenv(name, value)
        wait_until(lambda: listening(port), "the S3 server")
        remote._connected.cache_clear()
        connected = boto3.Session().client("s3")
        connected.create_bucket(Bucket="bars")
        yield connected


def put(client, key, bars):
    body = io.BytesIO()
    bars.write_parquet(body)
    client.put_object(Bucket="bars", Key=key, Body=body.getvalue())
    return body.getvalue()


@pytest.mark.server
def test_an_archive_of_over_a_thousand_objects_is_run_and_extended(client, tmp_path, command):
    dates = weekdays(36)
    days = {f"S{n}": make_bars(f"S{n}", dates, bars=5) for n in range(30)}

    def upload(numbers):
        def one(symbol):
            for n in numbers:
                key = f"us/{symbol}/{dates[n]}.parquet"
                write(tmp_path / key, put(client, key, days[symbol][5 * n : 5 * n + 5]))

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(one, days))

    put(client, "us-other/x.parquet", make_bars("OTHER"))
    store = tmp_path / "store"
    upload(range(35))
    assert ingest("s3://bars/us", store).files_read == 1050
    upload([35])
    result = command("run", "s3://bars/us", "--store", store, "--direct")
    assert "30 read, 1,050 unchanged" in result.stdout
    run(tmp_path / "us", tmp_path / "local")
    assert_same_tables(store, tmp_path / "local", besides=["files", "holdings", "quality"])

    stored = str([table(store, name).rows() for name in ("runs", "files", "quality")])
    assert not any(secret in stored + result.output for secret in (KEY, SECRET))


@pytest.mark.server
def test_a_glob_a_correction_and_a_damaged_object(client, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "IN_MEMORY_BYTES", 0)
    for key in ("mixed/2021/a.parquet", "mixed/2021/b.parquet", "mixed/2022/c.pq"):
        put(client, key, make_bars(key[-9:]))
    assert ingest("s3://bars/mixed/*/*.parquet", tmp_path).files_read == 2
    put(client, "mixed/2021/a.parquet", make_bars("a.parquet", 3))
    client.put_object(Bucket="bars", Key="mixed/2021/b.parquet", Body=b"PAR1")
    assert ingest("s3://bars/mixed/*/*.parquet", tmp_path, overwritten="replace").exit_code == 3
    assert table(tmp_path, "companies")["n_days"].to_list() == [3, 5]
    assert findings(tmp_path, "file_set_aside")["file"].item() == "s3://bars/mixed/2021/b.parquet"


@pytest.mark.server
@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("s3://absent/x", "NoSuchBucket"),
        ("s3://bars/nothing", "no such file"),
        (f"s3://{KEY}:{SECRET}@bars/us", "usual AWS settings"),
        (f"s3://bars/us?X-Amz-Signature={SECRET}", "usual AWS settings"),
    ],
)
def test_a_wrong_address_gets_a_message_without_secrets(
    client, tmp_path, command, address, message
):
    result = command("run", address, "--store", tmp_path, "--direct")
    assert result.exit_code and message in result.stderr and SECRET not in result.output


@pytest.fixture(params=["local", pytest.param("s3", marks=pytest.mark.server), "memory"])
def place(request, tmp_path):
    """The address of an empty folder, and a function that puts a file there."""
    name = f"{tmp_path.name} [2021]"
    if request.param == "local":
        return tmp_path / name, lambda key, body: write(tmp_path / name / key, body)
    if request.param == "memory":
        files = fsspec.filesystem("memory")
        return f"memory://bars/{name}", lambda key, body: files.pipe(f"bars/{name}/{key}", body)
    put_object = partial(request.getfixturevalue("client").put_object, Bucket="bars")
    return f"s3://bars/{name}", lambda key, body: put_object(Key=f"{name}/{key}", Body=body)


GLOBS = {
    "": "ABC a/ABD a/b/ABE b/XYZ",
    "/*": "ABC a/ABD a/b/ABE b/XYZ",
    "/*.csv": "ABC",
    "/**/AB[DE].csv": "a/ABD a/b/ABE",
    "/**.csv": "ABC a/ABD a/b/ABE b/XYZ",
    "/?/*.csv": "a/ABD b/XYZ",
    "/a/": "a/ABD a/b/ABE",
    "/a/ABD.csv": "a/ABD",
    "/_temporary": "_temporary/0/TMP",
}


def test_a_glob_and_the_ignore_rules_mean_the_same_everywhere(place):
    root, put_file = place
    ignored = ["_temporary/0/TMP.csv", "a/.DOT.csv", "b/X.csv.part", "s/levpanel.json", "s/S.csv"]
    for key in [*(f"{name}.csv" for name in GLOBS[""].split()), *ignored]:
        put_file(key, b"x")
    for pattern, names in GLOBS.items():
        listed = list(list_archives([f"{root}{pattern}"]))
        assert listed == [f"{root}/{name}.csv" for name in names.split()]
        assert all(lies_in(name, f"{root}{pattern}") for name in listed)


def test_containers_and_delta_tables_are_read_anywhere(place, tmp_path):
    root, put_file = place
    DELIVERIES["Delta"](make_bars("AAA"), tmp_path / "made" / "table")
    DELIVERIES["tar.gz"](make_bars("BBB"), tmp_path / "made")
    for file in filter(Path.is_file, (tmp_path / "made").rglob("*")):
        put_file(str(file.relative_to(tmp_path / "made")), file.read_bytes())
    assert [ingest(root, tmp_path / "store", strict=True).files_read for _ in "12"] == [2, 0]
    assert ingest(f"{root}/table/symbol=AAA", tmp_path / "part").files_read == 1
    assert table(tmp_path / "store", "panel")["close"].max() < 150


@pytest.mark.server
def test_a_body_that_breaks_off_is_fetched_again(client, tmp_path, monkeypatch):
    body = put(client, "breaking/AAA.parquet", make_bars())
    upstream, broken = os.environ["AWS_ENDPOINT_URL"], []

    class Breaking(BaseHTTPRequestHandler):
        def do_GET(self):
            answer = httpx.get(upstream + self.path, headers=dict(self.headers), trust_env=False)
            self.send_response(answer.status_code)
            self.send_header("Content-Length", len(answer.content))
            self.end_headers()
            breaks = answer.content == body and len(broken) < 2
            broken.extend([self.path] * breaks)
            self.wfile.write(answer.content[: 100 if breaks else None])

    with ThreadingHTTPServer(("127.0.0.1", 0), Breaking) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(remote, "_connected", cache(remote._connected.__wrapped__))
        try:
            assert ingest("s3://bars/breaking", tmp_path).exit_code == 0
        finally:
            server.shutdown()
    assert len(broken) == 2 and table(tmp_path, "panel").height == 5


def test_a_scheme_without_its_package_says_what_to_install(tmp_path, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    result = command("run", "gs://bars/us", "--store", tmp_path, "--direct")
    assert result.exit_code == 2 and "install gcsfs" in result.stderr
