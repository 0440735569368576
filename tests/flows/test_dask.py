"""The flow on real Dask clusters, on loopback."""

import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from distributed import Client

from levpanel.ledger.gathering import read_shard_days
from levpanel.simulate.archive import simulate_archive
from levpanel.store import parts
from levpanel.store.layout import published

from archives import assert_same_tables, ingest, run
from servers import PATIENCE, family, free_port, listening, running, wait_until

DASK = [sys.executable, "-m", "dask"]
LEVPANEL = [sys.executable, "-m", "levpanel"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
pytestmark = [pytest.mark.server, pytest.mark.usefixtures("prefect_home")]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A run with one proxy for each estimator, and the store that it gives without Dask."""
    folder = tmp_path_factory.mktemp("job")
    simulate_archive(folder / "bars", 8, 130)
    run(folder / "bars", folder / "direct", window=125, proxy="gk", leverage_proxy="rv")
    flags = ["--window", 125, "--proxy", "gk", "--leverage-proxy", "rv"]
    return ["run", folder / "bars", *flags], folder / "direct"


def test_a_cluster_gives_the_tables_of_direct_although_a_worker_is_killed(
    job, tmp_path, monkeypatch
):
    words, direct = job
    monkeypatch.setattr(parts, "BUCKET_DAYS", 50)  # a store keeps its number of buckets
    ingest(words[1] / "symbol=SIM0001", tmp_path / "store")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(name, *command):
            return stack.enter_context(running(command, tmp_path / f"{name}.log", cwd=tmp_path))

        start("scheduler", *DASK, "scheduler", "--port", port, *ON_LOOPBACK)
        wait_until(lambda: listening(port), "the scheduler")
        options = ["--no-nanny", "--nthreads", 1, *ON_LOOPBACK]
        workers = {
            name: start(name, *DASK, "worker", address, "--name", name, *options) for name in "ab"
        }
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2, timeout=PATIENCE)
        names = {where: info["name"] for where, info in client.scheduler_info()["workers"].items()}

        flow = start("run", *LEVPANEL, *words, "--store", tmp_path / "store", "--dask", address)

        def busy_workers():
            assert flow.poll() is None, "the run ended before any worker had a task"
            tasks, reading = client.processing().items(), read_shard_days.__name__
            return [where for where, keys in tasks if any(reading in key for key in keys)]

        busy = wait_until(busy_workers, "a task")
        workers[names[busy[0]]].kill()
        assert flow.wait(PATIENCE) == 0
        assert len(client.scheduler_info()["workers"]) == 1
    assert len(published(tmp_path / "store").buckets) == 4
    assert_same_tables(tmp_path / "store", direct)


def test_a_local_cluster_listens_on_loopback_only_and_gives_the_same_tables(
    job, tmp_path, users_folder
):
    words, direct = job
    addresses, started = set(), set()

    def finished():
        with suppress(psutil.Error):
            for process in family(flow):
                started.add(process)
                addresses.update(c.laddr for c in process.net_connections() if c.status == "LISTEN")
        return flow.poll() is not None

    command = [*LEVPANEL, *words, "--store", tmp_path / "store", "--dask", "local"]
    with running(command, tmp_path / "log", cwd=users_folder) as flow:
        wait_until(finished, "the run")
    assert flow.returncode == 0
    assert not psutil.wait_procs(started, 30)[1]
    assert len(addresses) > 3 and {address.ip for address in addresses} == {"127.0.0.1"}
    assert not any(noise in (tmp_path / "log").read_text() for noise in ("Traceback", "Warning"))
    assert_same_tables(tmp_path / "store", direct)


def test_without_a_worker_a_run_says_so_gives_up_and_frees_the_store(job, tmp_path):
    port, store = free_port(), tmp_path / "store"
    address, log = f"tcp://127.0.0.1:{port}", tmp_path / "run.log"
    impatient = (
        "import levpanel.flows.cluster as c, levpanel.cli.main as m; c.WORKER_SECONDS = 3; m.main()"
    )
    with ExitStack() as stack:

        def start(name, *command):
            return stack.enter_context(running(command, tmp_path / f"{name}.log", cwd=tmp_path))

        start("scheduler", *DASK, "scheduler", "--port", port, *ON_LOOPBACK)
        wait_until(lambda: listening(port), "the scheduler")
        worker = start("worker", *DASK, "worker", address, "--no-nanny", *ON_LOOPBACK)
        client = stack.enter_context(Client(address))
        client.wait_for_workers(1, timeout=PATIENCE)
        flow = start(
            "run", sys.executable, "-c", impatient, *job[0], "--store", store, "--dask", address
        )
        wait_until(lambda: any(client.processing().values()), "a task")
        worker.kill()
        assert flow.wait(PATIENCE) == 1
    assert "No Dask worker is left" in log.read_text() and "Traceback" not in log.read_text()
    assert ingest(job[0][1], store).run_id == 1
