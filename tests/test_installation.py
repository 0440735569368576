import os
import shutil
import subprocess
import sys
from pathlib import Path

import levpanel


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment, text=True
    )


def test_code_compiles_where_no_cache_can_be_written(tmp_path):
    # A file in each cache folder's place stops even root from writing there.
    package = shutil.copytree(
        Path(levpanel.__file__).parent,
        tmp_path / "levpanel",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    code = (
        "import numpy, levpanel.simulate.heston as h;"
        "print(h.__file__, h.Heston().path(numpy.zeros((2, 1)), 1.0)[1][1])"
    )
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    assert python(code, PYTHONPATH=str(tmp_path), **nowhere).split() == [
        str(package / "simulate" / "heston.py"),
        "0.04",
    ]


def test_help_and_queries_load_no_heavy_library():
    code = "import sys, levpanel.cli.main, levpanel.cli.query; print(*sys.modules)"
    assert not {"numba", "pandas", "pandera", "polars", "prefect", "sklearn"} & set(
        python(code).split()
    )
