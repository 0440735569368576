"""The exit code tells what happened to the store, and `status` notices silence."""

import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest
import yaml

from levpanel.pipeline.result import RunResult
from levpanel.quality.table import TROUBLE

from archives import ingest, make_bars, table, write
from servers import PATIENCE

ONE_FIT = ["--estimator", "weak-form", "--proxy", "gk"]
AT_THE_PUBLISH = """
import os, signal, time, psutil
from levpanel.cli.main import main
from levpanel.store.writer import Writer

def kill_the_server():
    (server,) = (p for p in psutil.Process().children() if "levpanel.flows.embedded" in p.cmdline())
    server.kill()

def stall():
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(1000)

def publish(*given, real=Writer.publish):
    {before}
    real(*given)
    {after}

Writer.publish = publish
main()
"""


@pytest.fixture
def job(tmp_path):
    """A run that sets a file aside, and so exits 3 if it publishes."""
    write(tmp_path / "bars" / "a.parquet", make_bars())
    write(tmp_path / "bars" / "b.parquet", "PAR1")
    return ["run", tmp_path / "bars", "--store", tmp_path / "store", *ONE_FIT]


def disturbed(job, before="pass", after="pass"):
    program = AT_THE_PUBLISH.format(before=before, after=after)
    words = [sys.executable, "-c", program, *job]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE)
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.slow
@pytest.mark.parametrize("redirection", [">&- 2>&-", ">/dev/full 2>&1", "| true"])
def test_output_that_cannot_be_written_leaves_the_exit_code_alone(job, redirection):
    words = ["bash", "-o", "pipefail", "-c", f'"$@" {redirection}', "-", sys.executable]
    assert subprocess.run([*words, "-m", "levpanel", *job, "--direct"]).returncode == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("moment", "action", "code"),
    [
        ("after", f"os.kill(os.getpid(), {signal.SIGINT})", 3),
        ("after", "stall()", 3),
        ("before", f"os.kill(os.getpid(), {signal.SIGTERM})", 1),
    ],
)
def test_a_signal_gives_the_code_of_what_was_published(job, moment, action, code):
    assert disturbed([*job, "--direct"], **{moment: action}).returncode == code
    assert (job[3] / "current").exists() == (code == 3)


@pytest.mark.usefixtures("prefect_home")
def test_a_server_that_dies_in_mid_run_costs_neither_the_run_nor_its_code(job, monkeypatch):
    monkeypatch.setenv("PREFECT_CLIENT_MAX_RETRIES", "0")
    done = disturbed(job, before="kill_the_server()")
    assert done.returncode == 3 and "gets a minute" in done.stderr
    assert "Prefect has not recorded" in done.stderr
    assert table(job[3], "panel").height == 5


def test_thousands_of_paths_own_credentials_and_old_history(tmp_path, process, prefect_home):
    bars = write(tmp_path / "bars.parquet", make_bars())
    notes = [write(tmp_path / f"{number:0150}.md", "A note.") for number in range(5000)]
    words = ["--store", tmp_path / "store", *ONE_FIT]
    password = {"PREFECT_API_AUTH_STRING": "me:mine"}
    assert process("run", bars, *notes, *words, **password).returncode == 0
    assert table(tmp_path / "store", "files").height == 5001

    with closing(sqlite3.connect(prefect_home / "prefect.db")) as db:
        with db:
            db.execute("UPDATE flow_run SET expected_start_time = '2020-01-01 00:00:00.000000'")
        password = {"PREFECT_SERVER_API_AUTH_STRING": "me:mine"}
        assert process("run", bars, *words, **password).returncode == 0
        (run_id,) = db.execute("SELECT id FROM flow_run").fetchall()
        for name in "task_run", "artifact":
            assert db.execute(f"SELECT DISTINCT flow_run_id FROM {name}").fetchall() == [run_id]


def test_the_old_runs_of_a_users_own_flow_are_not_trimmed(job, process, prefect_home):
    assert process(*job).returncode == 3
    with closing(sqlite3.connect(prefect_home / "prefect.db")) as db:
        with db:
            db.execute("UPDATE flow_run SET expected_start_time = '2020-01-01 00:00:00.000000'")
            db.execute("UPDATE flow SET name = 'nightly-levpanel-export'")
        assert process(*job).returncode == 3
        assert db.execute("SELECT count(*) FROM flow_run").fetchone() == (2,)


def test_every_flow_of_levpanels_is_trimmed():
    from levpanel.flows.experiment import experiment_flow
    from levpanel.flows.leverage import evening_flow, leverage_flow
    from levpanel.flows.server import FLOW_NAMES

    assert set(FLOW_NAMES) == {flow.name for flow in (experiment_flow, evening_flow, leverage_flow)}


def test_the_shipped_automation_expects_each_state_of_trouble():
    from prefect.events.schemas.automations import AutomationCore

    from levpanel.flows.leverage import _state_name

    def event(*trouble):
        result = RunResult(Path(), 1, 0, 0, 0, pl.DataFrame(), pl.DataFrame(), trouble=trouble)
        return f"prefect.flow-run.{_state_name(result)}"

    text = (Path(__file__).parents[2] / "flows" / "alert.yaml").read_text("utf-8")
    expected = AutomationCore.model_validate(yaml.safe_load(text)).trigger.expect
    assert set(map(event, TROUBLE)) <= expected and event() not in expected


def test_max_age_exits_1_when_the_last_run_is_older(job, command):
    ingest(job[1], job[3])
    for age, code in {"36h": 0, "2 days": 0, "0s": 1, "soon": 2}.items():
        assert command("status", "--store", job[3], "--max-age", age).exit_code == code, age


def test_status_has_the_newest_date_and_the_last_failure(job, command):
    def status():
        return json.loads(command("status", "--store", job[3], "--json").stdout)

    assert command(*job, "--direct", "--strict").exit_code == 1
    assert not status()["ok"] and "--strict" in status()["last_failure"]["cause"]
    ingest(job[1], job[3])
    assert not status()["ok"] and command("accept", "--store", job[3]).exit_code == 0
    assert (status()["ok"], status()["newest_date"]) == (True, "2021-03-05")
    assert not status()["last_failure"]["since_last_run"]
    assert command(*job, "--direct", "--calendar", "NONE").exit_code == 2
    assert status()["last_failure"]["since_last_run"]
    text = command("status", "--store", job[3]).stdout
    assert "Newest date of data: 2021-03-05" in text and "--calendar NONE is not" in text
