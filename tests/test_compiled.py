"""Machine code on disk is reused, and never outlives the sources that went into it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import levpanel
from levpanel.compiled import compiled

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
from levpanel.caller import outer
from levpanel.compiled import dispatcher
print(outer(1), len(dispatcher(outer.__wrapped__).stats.cache_hits))
"""


def test_a_change_to_a_callee_or_a_constant_in_another_file_compiles_again(tmp_path):
    package = tmp_path / "levpanel"
    package.mkdir()
    for name in ("__init__.py", "compiled.py"):
        shutil.copy(Path(levpanel.__file__).with_name(name), package)

    def result_and_hits(**sources):
        for name, source in sources.items():
            (package / f"{name}.py").write_text(source)
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        words = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(words, env=environment, text=True).split()

    assert result_and_hits(constant="FACTOR = 2", callee=CALLEE, caller=CALLER) == ["2", "0"]
    assert result_and_hits(unrelated="") == ["2", "1"]
    assert result_and_hits(constant="FACTOR = 3") == ["3", "0"]
    assert result_and_hits(callee=CALLEE.replace("*", "+")) == ["4", "0"]


@compiled
def _tail(values):
    return (values[1:],)


@compiled
def _fresh_tail(values):
    return _tail(np.ones(len(values)))[0]


@compiled
def _tails(values):
    return _tail(values)[0], _fresh_tail(values)


def test_arrays_that_pass_through_a_borrowing_callee_are_neither_freed_nor_leaked():
    values = np.arange(4.0)
    _tails(values)
    references = sys.getrefcount(values)
    results = [_tails(values) for _ in range(100)]
    assert all(own.tolist() == [1, 2, 3] and fresh.tolist() == [1, 1, 1] for own, fresh in results)
    del results
    assert sys.getrefcount(values) == references
