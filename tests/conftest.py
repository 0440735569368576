import gc
import os
import shutil
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from click.testing import CliRunner
from filelock import FileLock

from levpanel.cli.main import cli
from levpanel.tables.contracts import Contract

# Before NumPy loads. Its idle threads would spin on the cores that the other test workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


MARKED_FIXTURES = {
    "browser": "server",
    "migrated_home": "server",
    "data": "slow",
    "process": "slow",
}
"""A test that uses one of these fixtures, directly or not, gets the mark."""


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Files with servers go first, then those with slow tests, so that the workers end together."""
    for test in items:
        for fixture in MARKED_FIXTURES.keys() & test.fixturenames:
            test.add_marker(MARKED_FIXTURES[fixture])
    for mark in ("slow", "server"):
        files = {test.path for test in items if test.get_closest_marker(mark)}
        items.sort(key=lambda test: test.path not in files)


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not search it."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on every test's name, and bytes can hold the time, as gzip's do."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test sees the developer's Prefect server or AWS account, or reaches off the machine."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("PREFECT_", "AWS_")):
                patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        patch.setenv("no_proxy", f"{exempt or 'localhost'},127.0.0.1")
        patch.setenv("DO_NOT_TRACK", "1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield


@pytest.fixture(scope="session", autouse=True)
def validated_once():
    """A small table that has passed a contract is not validated against that contract again.

    Validation is over a third of a tiny run, and most runs publish the same few tables.
    """
    validate, passed = Contract.validate, set()

    def unless_passed(contract, table):
        key = (repr(contract), table.serialize()) if table.height <= 100 else None
        if key is None or key not in passed:
            validate(contract, table)
            passed.add(key)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Contract, "validate", unless_passed)
        yield


@pytest.fixture(scope="session")
def migrated_home(isolated, tmp_path_factory):
    """A Prefect home with an empty database. The first worker to ask makes it for all."""
    folder = tmp_path_factory.getbasetemp()
    home = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "migrated-home"
    with FileLock(home.with_suffix(".lock")):
        if not home.exists():
            draft = tmp_path_factory.mktemp("migrating")
            words = [sys.executable, "-m", "prefect", "server", "database", "upgrade", "--yes"]
            subprocess.run(words, env=os.environ | {"PREFECT_HOME": str(draft)}, check=True)
            draft.rename(home)
    return home


@pytest.fixture
def prefect_home(migrated_home, tmp_path_factory, monkeypatch):
    """This test's PREFECT_HOME, on which a server starts without migrating a database."""
    home = shutil.copytree(migrated_home, tmp_path_factory.mktemp("prefect") / "home")
    monkeypatch.setenv("PREFECT_HOME", str(home))
    return home


@pytest.fixture(scope="session")
def data():
    """The folder of real archives, which the project may not ship."""
    folder = os.environ.get("LEVPANEL_TEST_DATA")
    if not folder:
        pytest.skip("LEVPANEL_TEST_DATA does not name a folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def module_names():
    """Every module's name, but for those that Python loads before any line of levpanel's runs."""
    code = "import runpy, sys, levpanel; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    names = {*sys.stdlib_module_names, *packages_distributions()} - set(loaded)
    return sorted(filter(str.isidentifier, names))


@pytest.fixture
def users_folder(tmp_path_factory, module_names):
    """A folder with the user's own signal.py, numpy.py and so on. None of them may be imported."""
    folder = tmp_path_factory.mktemp("user")
    for name in module_names:
        (folder / f"{name}.py").write_text("open(__file__ + '.imported', 'w').close()")
    yield folder
    assert not list(folder.glob("*.imported"))


@pytest.fixture
def command():
    """The command line in this process. An unexpected exception fails the test."""

    def invoke(*words):
        return CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)

    return invoke


@pytest.fixture(scope="session")
def process():
    """The command line in a process of its own."""

    def invoke(*words, cwd=None, **environment):
        return subprocess.run(
            [sys.executable, "-m", "levpanel", *map(str, words)],
            env=os.environ | {name: str(value) for name, value in environment.items()},
            cwd=cwd,
            capture_output=True,
            text=True,
            timeout=400,
        )

    return invoke
