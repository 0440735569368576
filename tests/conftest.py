import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from levpanel.cli.main import cli

# Before NumPy loads. Its idle threads would spin on the cores that the other test workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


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


@pytest.fixture(scope="session")
def data():
    """The folder of real archives, which the project may not ship."""
    folder = os.environ.get("LEVPANEL_TEST_DATA")
    if not folder:
        pytest.skip("LEVPANEL_TEST_DATA does not name a folder of real data")
    return Path(folder)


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
