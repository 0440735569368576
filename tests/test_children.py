"""A child process runs its parent's levpanel, and imports nothing from the current folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import levpanel
from levpanel.children import end_child, start_child

PACKAGE = Path(levpanel.__file__).parent


@pytest.mark.parametrize("python_path", ["", ".", ":/opt/lib", "/opt/lib:./"])
def test_a_child_ignores_the_current_folder(users_folder, monkeypatch, python_path):
    monkeypatch.chdir(users_folder)
    monkeypatch.setenv("PYTHONPATH", python_path)
    child = start_child("asyncio.runners")  # which imports signal
    end_child(child, 60)
    assert child.returncode == 0


def test_python_m_levpanel_ignores_the_current_folder(users_folder, process):
    assert levpanel.__version__ in process("--version", cwd=users_folder).stdout


def test_a_child_runs_the_copy_of_levpanel_that_a_script_put_on_its_path(tmp_path):
    copy = tmp_path / "levpanel"
    copy.mkdir()
    for name in ("__init__.py", "children.py"):
        shutil.copy(PACKAGE / name, copy)
    (copy / "where.py").write_text("print(__file__)")
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r});"
        "from levpanel.children import start_child; start_child('levpanel.where').wait()"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == str(copy / "where.py")


def test_a_child_keeps_the_rest_of_the_python_path(tmp_path, monkeypatch):
    (tmp_path / "plugin.py").write_text("raise SystemExit(7)")
    monkeypatch.setenv("PYTHONPATH", f"{os.pathsep}{tmp_path}")
    child = start_child("plugin")
    end_child(child, 60)
    assert child.returncode == 7


def test_no_other_module_starts_python():
    signs = ("sys.executable", "import multiprocessing", "ProcessPoolExecutor")
    sources = {file.name: file.read_text("utf-8") for file in PACKAGE.rglob("*.py")}
    starters = [name for name, text in sources.items() if any(sign in text for sign in signs)]
    assert starters == ["children.py"]
