import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import levpanel

ROOT = Path(__file__).parents[1]


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment, text=True
    )


@pytest.mark.slow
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


def test_every_package_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [lines for name, lines in project["optional-dependencies"].items() if name != "dev"]
    lines = [line for group in (project["dependencies"], *extras) for line in group]
    assert all(">=" in line for line in lines)
    declared = {re.match(r"[\w-]+", line)[0] for line in lines}

    imported = set()
    for file in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            imported |= {name.partition(".")[0] for name in names}
    owners = packages_distributions()
    for module in imported - sys.stdlib_module_names - {"levpanel"}:
        assert declared & {name.lower().replace("_", "-") for name in owners[module]}, module
