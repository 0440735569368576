"""A first run compiles in two processes, says so once, and leaves neither behind."""

import os
import subprocess
import sys

import pytest

from levpanel.executor import threads

AHEAD = """
import os, sys
from levpanel.daily.scan import compile_ahead
from levpanel.pipeline.warming import compiling_ahead

with compiling_ahead():
    compile_ahead()
    os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT)
"""
KILLED = """
import os, signal, subprocess
from levpanel.pipeline.warming import compiling_ahead

# The second process inherits the output, which so stays open for as long as that lives.
subprocess.DEVNULL = None
with compiling_ahead():
    os.kill(os.getpid(), signal.SIGKILL)
"""
pytestmark = [pytest.mark.slow, pytest.mark.skipif(threads() < 2, reason="takes a second core")]


def python(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)


def machine_code(cache):
    """The package and function of each file of machine code, which has one for each signature."""
    return {
        file: (file.parent.name.rpartition("_")[0], file.name.partition("-")[0])
        for file in cache.rglob("*.nbc")
    }


def test_what_is_compiled_ahead_is_what_the_demo_needs(tmp_path, process):
    cache = tmp_path / "cache"
    warm_up = python(AHEAD, cache)
    assert warm_up.returncode == 0 and b"warning" not in warm_up.stderr.lower()
    ahead = machine_code(cache)

    def demo(store):
        return process("demo", "--direct", "--store", tmp_path / store, NUMBA_CACHE_DIR=cache)

    messages = demo("first").stderr
    assert messages.count("Compiling") == 1 and "warning" not in messages.lower()
    late = {function for file, function in machine_code(cache).items() if file not in ahead}
    assert late.isdisjoint(ahead.values())  # or the warm-up has other types than the run
    packages = {package for package, _ in ahead.values()}
    assert packages == {"state_space", "weak_form", "measures", "daily"}
    assert {package for package, _ in late} & packages <= {"daily"}
    assert "Compiling" not in demo("second").stderr


def test_the_second_process_ends_when_the_first_is_killed(tmp_path):
    assert python(KILLED, tmp_path).returncode < 0
    assert not any("search_from" in file.name for file in machine_code(tmp_path))
