"""Scheduled runs on a real Prefect server."""

import os
import re
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import polars as pl
import psutil
import pytest

from levpanel.flows.evening import run_evening
from levpanel.pipeline.attempt import Attempt
from levpanel.store.lock import locked
from levpanel.store.writer import open_for_writing
from levpanel.tables.contracts import table_names

from archives import ingest, make_bars, publish, table, write
from servers import PATIENCE, family, free_port, listening, running, wait_until

PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
SCHEDULE = [sys.executable, "-m", "levpanel", "schedule", "--config"]
SLOW = "FROM raw WHERE close < (SELECT sum(hash(range)) FROM range(10_000_000_000_000))"
SETTINGS = """
archive = "bars"
store = "store"
timezone = "Asia/Tokyo"
estimator = "weak-form"
proxy = "gk"
"""
EVERY_TEN_SECONDS = "* * * * * */10"


@pytest.fixture(scope="module")
def prefect_api(migrated_home, tmp_path_factory):
    home = shutil.copytree(migrated_home, tmp_path_factory.mktemp("server") / "home")
    port = free_port()
    environment = os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_RUNS": "30",
        "PREFECT_WORKER_QUERY_SECONDS": "1",
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    }
    words = [*PREFECT, "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
    with running(words, home / "server.log", env=environment):
        wait_until(lambda: listening(port), "the server")
        with httpx.Client(
            base_url=environment["PREFECT_API_URL"], trust_env=False, timeout=60
        ) as api:
            yield api, environment


def job(folder):
    write(folder / "bars" / "a.parquet", make_bars(dates=40))
    return write(folder / "evening.toml", SETTINGS)


def deployment_name(config):
    from levpanel.flows import deployment  # Prefect loads slowly, and must wait for `isolated`

    return deployment.deployment_name(config)


def deployment(api, name):
    found = api.post("/deployments/filter", json={"deployments": {"name": {"any_": [name]}}}).json()
    return found[0] if found else None


def change(api, name, action, **body):
    """The server answers 503 while its SQLite file is busy, and a client then asks again."""
    address = f"/deployments/{deployment(api, name)['id']}/{action}"
    wait_until(lambda: api.post(address, json=body).is_success, action, seconds=60)


def runs_of(api, name, state=None):
    runs = api.post("/flow_runs/filter", json={"deployments": {"name": {"any_": [name]}}}).json()
    return [run for run in runs if state in (None, run["state_name"])]


def publishes(store):
    return table(store, "runs").height if (store / "current").exists() else 0


@pytest.fixture(scope="module")
def deployed(prefect_api, tmp_path_factory):
    """A copy of flows/, deployed by the commands at the head of prefect.yaml."""
    _, environment = prefect_api
    folder = tmp_path_factory.mktemp("deployed") / "flows"
    shutil.copytree(Path(__file__).parents[2] / "flows", folder)
    job(folder)
    manifest = folder / "prefect.yaml"
    manifest.write_text(manifest.read_text().replace("30 18 * * 1-5", EVERY_TEN_SECONDS))
    for words in (["work-pool", "create", "levpanel", "--type", "process"], ["deploy", "--all"]):
        subprocess.run([*PREFECT, *words], cwd=folder, env=environment, check=True)
    return folder


def test_the_shipped_deployment_survives_an_overlap_and_a_killed_worker(
    prefect_api, deployed, tmp_path
):
    api, environment = prefect_api
    folder, log = deployed, tmp_path / "worker.log"
    assert deployment(api, "evening")["global_concurrency_limit"] is None
    ingest(folder / "bars", store := folder / "store", timezone="Asia/Tokyo")
    write(folder / "bars" / "b.parquet", make_bars("BBB", 40))

    worker = [*PREFECT, "worker", "start", "--pool", "levpanel", "--limit", "1"]
    with locked(store), running(worker, log, env=environment, cwd=tmp_path) as first:
        wait_until(lambda: "Waiting up to 6 hours for process" in log.read_text(), "an overlap")
        for process in family(first):
            process.kill()
    with running(worker, tmp_path / "second.log", env=environment, cwd=tmp_path):
        done = wait_until(lambda: runs_of(api, "evening", "Completed"), "a run")
    change(api, "evening", "pause_deployment")  # or its ticks keep the server busy in later tests
    assert done[0]["auto_scheduled"] and "1 files read" in done[0]["state"]["message"]
    assert table(store, "panel").height == 80


def test_the_shipped_experiment_is_deployed_and_runs_on_request(prefect_api, deployed, tmp_path):
    api, environment = prefect_api
    assert deployment(api, "experiment")["schedules"] == []
    change(api, "experiment", "create_flow_run", parameters={"design": {"days": 300, "paths": 2}})
    (requested,) = runs_of(api, "experiment")
    execute = [*PREFECT, "flow-run", "execute", requested["id"]]  # as a worker does
    subprocess.run(execute, cwd=tmp_path, env=environment, check=True, timeout=PATIENCE)
    assert len(runs_of(api, "experiment", "Completed")) == 1
    assert pl.read_parquet(deployed / "results/regimes/repeats.parquet").height == 2 * 4


def test_a_late_run_is_needless_once_another_has_published(tmp_path):
    config = job(tmp_path)
    due = datetime.now(UTC)
    ingest(tmp_path / "bars", tmp_path / "store")
    results = [
        run_evening(config, lambda *_: "ran", Attempt(), moment)
        for moment in (due, due + timedelta(hours=1))
    ]
    assert results == [None, "ran"]


def test_schedule_counts_in_the_exchanges_zone_and_waits_for_another_run(prefect_api, tmp_path):
    api, environment = prefect_api
    words = [*SCHEDULE, job(tmp_path), "--cron", EVERY_TEN_SECONDS]
    name, log = deployment_name(tmp_path / "evening.toml"), tmp_path / "serve.log"
    ingest(tmp_path / "bars", store := tmp_path / "store")
    with running(words, log, env=environment) as schedule:
        with locked(store):
            wait_until(lambda: "Waiting up to" in log.read_text(), "an overlap")
        wait_until(lambda: runs_of(api, name, "Completed"), "a run")
    assert schedule.returncode == 0 and publishes(store) >= 2
    assert name != deployment_name(tmp_path / "tokyo" / "evening.toml")
    assert deployment(api, name)["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_schedule_that_is_stopped_in_mid_run_catches_up_once(
    prefect_api, tmp_path, command, number
):
    api, environment = prefect_api
    config, store = job(tmp_path), tmp_path / "store"
    ingest(tmp_path / "bars", store)
    runs = table(store, "runs").with_columns(pl.col("started_at") - timedelta(days=800))
    with open_for_writing(store) as writer:
        publish(writer, {name: writer.read(name) for name in table_names()} | {"runs": runs})
    settings = config.read_text()
    write(config, f'{settings}\ntransform = "{SLOW}"')

    words, name = [*SCHEDULE, config, "--cron", "0 0 1 1 *"], deployment_name(config)
    with running(words, tmp_path / "first.log", env=environment) as schedule:
        wait_until(lambda: list(store.glob("snapshots/.draft*")), "a run")
        for process in (everyone := family(schedule)):
            process.send_signal(number)
        assert not psutil.wait_procs(everyone, 30)[1]
    cause = "was killed" if number == signal.SIGKILL else "stopped by a signal"
    assert cause in command("status", "--store", store).stdout.partition("Last failure")[2]

    write(config, settings)
    with running(words, log := tmp_path / "second.log", env=environment):
        wait_until(lambda: "The next is due" in log.read_text(), "a run")
        assert publishes(store) == 2
        change(api, name, "create_flow_run")
        wait_until(lambda: len(runs_of(api, name, "Completed")) == 2, "a run on request")
    assert sorted(run["state_name"] for run in runs_of(api, name)) == ["Completed"] * 2 + [
        "Crashed"
    ]


@pytest.mark.server
def test_the_embedded_server_is_private_and_is_started_again(tmp_path, users_folder):
    words, log = [*SCHEDULE, job(tmp_path), "--cron", EVERY_TEN_SECONDS], tmp_path / "serve.log"
    with running(words, log, cwd=users_folder) as schedule:
        pattern = r"The page is (\S+), and its password is in (\S+)\.\n"
        page, file = wait_until(lambda: re.search(pattern, log.read_text()), "the server").groups()
        secret = Path(file).read_text().strip()
        assert Path(file).stat().st_mode & 0o077 == 0

        def status(auth=None, **headers):
            url = f"{page}/api/flows/filter"
            return httpx.post(
                url, auth=auth, headers=headers, trust_env=False, timeout=60
            ).status_code

        password = tuple(secret.split(":"))
        assert [status(), status(("levpanel", "guess")), status(password)] == [401, 401, 200]
        assert [
            status(password, Origin=page),
            status(password, Origin="http://elsewhere.test"),
        ] == [200, 403]
        assert httpx.get(page, trust_env=False, follow_redirects=True).is_success

        (server,) = (p for p in family(schedule) if "levpanel.flows.embedded" in p.cmdline())
        server.kill()
        wait_until(lambda: log.read_text().count("Serving") == 2, "another server")
        before = publishes(tmp_path / "store")
        wait_until(lambda: publishes(tmp_path / "store") > before, "a run")
        everyone = family(schedule)
        schedule.kill()
        assert not psutil.wait_procs(everyone, 60)[1]
    assert password[1] not in log.read_text() and "Traceback" not in log.read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit_and_the_timer():
    units = sorted((Path(__file__).parents[2] / "flows").glob("levpanel.*"))
    checked = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert len(units) == 2 and checked.returncode == 0 and "levpanel" not in checked.stderr


def test_a_wrong_cron_is_refused(tmp_path, command):
    result = command("schedule", "--config", job(tmp_path), "--cron", "every evening")
    assert result.exit_code == 2
    assert "is not a cron expression" in result.stderr


def test_a_configured_server_that_is_down_is_named(tmp_path, process):
    url = f"http://127.0.0.1:{free_port()}/api"
    result = process("run", "--config", job(tmp_path), PREFECT_API_URL=url)
    assert result.returncode == 1
    assert f"{url} does not answer" in result.stderr
