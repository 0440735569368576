"""Scheduled runs on a real Prefect server."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from levpanel.flows.schedule import deployment_name

from archives import make_bars, table, write
from servers import free_port, listening, running, wait_until

PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
EVERY_TEN_SECONDS = "* * * * * */10"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("server"), free_port()
    environment = os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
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
    return write(
        folder / "evening.toml", 'archive = "bars"\nstore = "store"\ntimezone = "Asia/Tokyo"'
    )


def deployment(api, name):
    found = api.post("/deployments/filter", json={"deployments": {"name": {"any_": [name]}}}).json()
    return found[0] if found else None


def await_scheduled_run(api, name):
    def completed():
        runs = api.post(
            "/flow_runs/filter", json={"deployments": {"name": {"any_": [name]}}}
        ).json()
        assert not [run["state"] for run in runs if run["state_type"] in ("FAILED", "CRASHED")]
        return [run for run in runs if run["state_type"] == "COMPLETED" and run["auto_scheduled"]]

    return wait_until(completed, "a scheduled run")[0]


def test_the_shipped_deployment_runs_on_a_work_pool(server, tmp_path):
    api, environment = server
    folder = shutil.copytree(Path(__file__).parents[1] / "flows", tmp_path / "flows")
    job(folder)
    manifest = folder / "prefect.yaml"
    manifest.write_text(manifest.read_text().replace("30 18 * * 1-5", EVERY_TEN_SECONDS))
    for words in (["work-pool", "create", "levpanel", "--type", "process"], ["deploy", "--all"]):
        subprocess.run([*PREFECT, *words], cwd=folder, env=environment, check=True)
    worker = [*PREFECT, "worker", "start", "--pool", "levpanel", "--limit", "1"]
    with running(worker, tmp_path / "worker.log", env=environment, cwd=tmp_path):
        assert "1 files read" in await_scheduled_run(api, "evening")["state"]["message"]
    assert table(folder / "store", "panel").height == 40
    assert deployment(api, "evening")["global_concurrency_limit"]["limit"] == 1


def test_schedule_serves_in_the_exchanges_zone_one_run_at_a_time(server, tmp_path):
    api, environment = server
    words = [sys.executable, "-m", "levpanel", "schedule", "--config", job(tmp_path)]
    with running([*words, "--cron", EVERY_TEN_SECONDS], tmp_path / "serve.log", env=environment):
        name = deployment_name(tmp_path / "evening.toml")
        await_scheduled_run(api, name)
        served = deployment(api, name)
    assert name != deployment_name(tmp_path / "tokyo" / "evening.toml")
    assert served["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
    assert served["global_concurrency_limit"]["limit"] == 1
    assert table(tmp_path / "store", "panel").height == 40


def test_a_wrong_cron_is_refused(tmp_path, process):
    result = process("schedule", "--config", job(tmp_path), "--cron", "every evening")
    assert result.returncode == 2
    assert "is not a cron expression" in result.stderr


def test_a_configured_server_that_is_down_is_named(tmp_path, process):
    url = f"http://127.0.0.1:{free_port()}/api"
    result = process("run", "--config", job(tmp_path), PREFECT_API_URL=url)
    assert result.returncode == 1
    assert f"{url} does not answer" in result.stderr
