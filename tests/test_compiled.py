"""Machine code on disk is reused, mends itself, and never outlives its sources."""

import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

import levpanel
from levpanel.arrays import read_only
from levpanel.compiled import is_cached

CALLEE = """
from levpanel.compiled import compiled
from levpanel.constant import FACTOR

@compiled
def scaled(x):
    return FACTOR * x
"""
CALLER = """
from levpanel.callee import scaled
from levpanel.compiled import compiled

@compiled
def outer(x):
    return scaled(x)
"""
PROGRAM = """
from numba.core import event
from levpanel.caller import outer
with event.install_recorder("numba:compile") as recorder:
    print(outer(1), "compiled" if recorder.buffer else "loaded")
"""
LOOP = """
from levpanel.compiled import compiled

@compiled
def second(values):
    return values[1]
"""


def with_a_hole(data):
    """Zero 16 bytes from one that is not zero yet, since machine code has long runs of zeros."""
    start = len(data) - len(data[len(data) // 8 :].lstrip(b"\0"))
    return data[:start] + bytes(16) + data[start + 16 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "garbage": lambda data: bytes(reversed(data)),
    "a hole": with_a_hole,
}


@pytest.mark.slow
def test_a_change_to_a_callee_or_a_constant_in_another_file_compiles_again(tmp_path):
    package = tmp_path / "levpanel"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(Path(levpanel.__file__).with_name("compiled.py"), package)

    def run_with(**sources):
        for name, source in sources.items():
            (package / f"{name}.py").write_text(source)
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        words = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(words, env=environment, text=True).strip()

    assert run_with(constant="FACTOR = 2", callee=CALLEE, caller=CALLER) == "2 compiled"
    assert run_with(unrelated="") == "2 loaded"
    assert run_with(constant="FACTOR = 3") == "3 compiled"
    assert run_with(callee=CALLEE.replace("*", "+")) == "4 compiled"


@pytest.fixture
def import_loop(tmp_path, monkeypatch):
    """Imports a compiled function afresh, as a new process would. Its cache is in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loop.py").write_text(LOOP)

    def imported():
        spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loop", module)
        spec.loader.exec_module(module)
        return module.second

    return imported


def compiles(second):
    """Whether a call has to compile. Its result must be right either way."""
    with event.install_recorder("numba:compile") as recorder:
        assert second(np.array([3.0, 4.0])) == 4
    return bool(recorder.buffer)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
def test_a_damaged_cache_mends_itself(import_loop, tmp_path, suffix, damage):
    assert compiles(import_loop())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert is_cached(import_loop()) is False
    assert compiles(import_loop())
    assert is_cached(import_loop()) is True
    assert not compiles(import_loop())


def test_it_runs_where_no_cache_can_be_written(import_loop, tmp_path, monkeypatch):
    # A file in a folder's place stops even root, whom permissions would not.
    (tmp_path / "__pycache__").touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    assert compiles(import_loop())
    assert is_cached(import_loop()) is None


def test_it_runs_where_the_checksum_cannot_be_saved(import_loop, tmp_path):
    (tmp_path / "__pycache__" / "loop.second.sha256").mkdir(parents=True)
    assert compiles(import_loop())


def test_each_type_of_argument_is_compiled_once_and_kept(import_loop):
    values = np.arange(6.0)
    arguments = [values, values[::2], read_only(values), values.astype(np.int32), (7, 8)] * 4
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(import_loop(), arguments)) == [1, 2, 1, 1, 8] * 4
    second = import_loop()
    with event.install_recorder("numba:compile") as recorder:
        assert [second(values=argument) for argument in arguments] == [1, 2, 1, 1, 8] * 4
    assert not recorder.buffer
