"""The Prefect flow on the embedded server, from an installed wheel."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import levpanel

from archives import assert_same_tables, make_bars, run, write

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.server


def copy_machine_code(package, to):
    """Spare a copy of the package from compiling. test_warming.py has the run on a cold cache."""
    for pattern in ("*.nb[ic]", "*.sha256"):
        for file in package.rglob(pattern):
            copy = to / file.relative_to(package)
            if copy.parent.parent.is_dir():
                copy.parent.mkdir(exist_ok=True)
                shutil.copy(file, copy)


@pytest.fixture(scope="module")
def demo(tmp_path_factory, process):
    """The demo from an unpacked wheel, far from the checkout, on a Prefect home never used."""
    folder = tmp_path_factory.mktemp("demo")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    copy_machine_code(Path(levpanel.__file__).parent, folder / "site" / "levpanel")
    installed = {"PYTHONPATH": str(folder / "site")}
    where = [sys.executable, "-c", "import levpanel; print(levpanel.__file__)"]
    assert str(folder) in subprocess.check_output(where, env=os.environ | installed, text=True)
    return folder, process("demo", cwd=folder, PREFECT_HOME=folder / "home", **installed)


def test_the_demo_runs_without_a_traceback_or_a_warning(demo):
    _, result = demo
    assert result.returncode == 0, result.stderr
    assert "negative_rate" in result.stdout
    for noise in ("traceback", "warning", "error"):
        assert noise not in (result.stdout + result.stderr).lower()


def test_the_flow_leaves_named_tasks_and_the_sign_rates(demo):
    with closing(sqlite3.connect(demo[0] / "home" / "prefect.db")) as db:
        assert db.execute("SELECT state_type FROM flow_run").fetchall() == [("COMPLETED",)]
        tasks = db.execute("SELECT name, state_type FROM task_run").fetchall()
        (artifact,) = db.execute("SELECT data FROM artifact WHERE key = 'sign-rates'").fetchone()
    assert {state for _, state in tasks} == {"COMPLETED"}
    assert {"read-bars", "build-panel", "fits-rv", "publish"} <= {
        n.rpartition("-")[0] for n, _ in tasks
    }
    assert "negative_rate" in artifact


def test_each_stage_names_the_stages_that_it_depends_on(demo):
    with closing(sqlite3.connect(demo[0] / "home" / "prefect.db")) as db:
        first = "SELECT id FROM flow_run ORDER BY created LIMIT 1"
        query = f"SELECT id, name, task_inputs FROM task_run WHERE flow_run_id = ({first})"
        tasks = db.execute(query).fetchall()
    names = {number: name.rpartition("-")[0] for number, name, _ in tasks}
    needs = {
        names[number]: {names[up["id"]] for ups in json.loads(inputs).values() for up in ups}
        for number, _, inputs in tasks
    }
    assert needs["renew-days"] == {"list-files"}
    assert needs["read-bars"] == needs["check-quality"] == {"renew-days"}
    assert needs["publish"] >= {"build-panel", "estimate"}


def test_direct_gives_the_same_tables(demo, tmp_path):
    store = demo[0] / "demo-store"
    archive = store / "demo-archive"
    run(archive, tmp_path, universe=archive / "metadata" / "truth.csv")
    assert_same_tables(store, tmp_path)


def test_a_failure_inside_the_flow_is_one_message(demo, tmp_path, process):
    bars = write(tmp_path / "bars.parquet", make_bars())
    flags = ["--store", tmp_path / "store", "--start", "2030-01-01"]
    result = process("run", bars, *flags, PREFECT_HOME=demo[0] / "home")
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("Error: No bars lie between")
    assert "Traceback" not in result.stderr


def test_every_quick_task_is_recorded_and_no_request_goes_to_a_proxy(demo, tmp_path, process):
    home, design = demo[0] / "home", ["--set", "days=300", "--set", "paths=100"]
    with socket.create_server(("127.0.0.1", 0)) as unused:
        proxy = f"http://127.0.0.1:{unused.getsockname()[1]}"
    environment = {"PREFECT_HOME": home, "http_proxy": proxy, "no_proxy": "", "NO_PROXY": ""}
    result = process("experiment", "regimes", "--out", tmp_path, *design, **environment)
    assert result.returncode == 0, result.stderr
    latest = "SELECT id FROM flow_run ORDER BY created DESC LIMIT 1"
    with closing(sqlite3.connect(home / "prefect.db")) as db:
        states = db.execute(f"SELECT state_type FROM task_run WHERE flow_run_id = ({latest})")
        assert states.fetchall() == [("COMPLETED",)] * 101


COUNT_PREPARATIONS = """
import sys
from unittest.mock import patch

import levpanel
from levpanel.flows.server import prefect_server
from levpanel.pipeline import run

settings = {"archive": sys.argv[1], "store": sys.argv[2], "draws": 0}
settings |= {"estimator": "weak-form", "proxy": "gk"}
with patch.object(run, "prepare", wraps=run.prepare) as prepare, prefect_server(lambda: None):
    levpanel.run(settings)
    print(prepare.call_count)
    from levpanel.flows.leverage import leverage_flow

    print(leverage_flow(settings).run_id, prepare.call_count)
"""


def test_a_run_is_prepared_once_whether_launched_or_called_as_a_flow(tmp_path, prefect_home):
    bars = write(tmp_path / "bars.parquet", make_bars())
    script = [sys.executable, "-c", COUNT_PREPARATIONS, bars, tmp_path / "store"]
    assert subprocess.check_output(script, text=True, timeout=400).splitlines() == ["1", "2 2"]
