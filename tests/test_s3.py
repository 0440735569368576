"""Archives on a local S3 server, with dummy keys."""

import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import boto3
import pytest

from levpanel.sources import remote, spool

from archives import assert_same_tables, findings, make_bars, run, table, weekdays, write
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
    assert run("s3://bars/us", store).files_read == 1050
    upload([35])
    result = command("run", "s3://bars/us", "--store", store, "--direct")
    assert "30 read, 1,050 unchanged" in result.stdout
    run(tmp_path / "us", tmp_path / "local")
    assert_same_tables(store, tmp_path / "local", besides=["files", "holdings", "quality"])

    stored = str([table(store, name).rows() for name in ("runs", "files", "quality")])
    assert not any(secret in stored + result.output for secret in (KEY, SECRET))


def test_a_glob_a_correction_and_a_damaged_object(client, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 0)
    for key in ("mixed/2021/a.parquet", "mixed/2021/b.parquet", "mixed/2022/c.pq"):
        put(client, key, make_bars(key[-9:]))
    assert run("s3://bars/mixed/*/*.parquet", tmp_path).files_read == 2
    put(client, "mixed/2021/a.parquet", make_bars("a.parquet", 3))
    client.put_object(Bucket="bars", Key="mixed/2021/b.parquet", Body=b"PAR1")
    assert run("s3://bars/mixed/*/*.parquet", tmp_path, overwritten="replace").exit_code == 3
    assert table(tmp_path, "companies")["n_days"].to_list() == [3, 5]
    assert findings(tmp_path, "file_set_aside")["file"].item() == "s3://bars/mixed/2021/b.parquet"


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
