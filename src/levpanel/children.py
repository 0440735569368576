"""The one place that starts Python processes, and ends them.

A child runs the same levpanel as its parent, and imports nothing from the current folder, where a
user's signal.py or calendar.py would hide the standard library's. It ends when its standard input
closes, so it cannot outlive a parent that was killed.
"""

import os
import site
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

Child: TypeAlias = "subprocess.Popen[bytes]"


def start_child(
    module: str, *arguments: str, environment: Mapping[str, str] | None = None, **options: Any
) -> Child:
    """Run a module as a script, with `environment` added to ours. `options` go to `Popen`."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],  # multiprocessing hands -P on
        stdin=subprocess.PIPE,
        env={**os.environ, **(environment or {}), "PYTHONPATH": _python_path()},
        **options,
    )


def _python_path() -> str:
    """PYTHONPATH leads to this copy of levpanel, and loses entries that mean the current folder."""
    given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    folders = [folder for folder in given if Path(folder) != Path()]
    home = Path(__file__).parents[1]
    # An installed copy is found anyway, and its neighbours must stay behind the standard library.
    if home not in map(Path, [*folders, *site.getsitepackages(), site.getusersitepackages()]):
        folders.insert(0, str(home))
    return os.pathsep.join(folders)


def end_child(child: Child, seconds: float) -> None:
    """Close the child's input, give it `seconds` to tidy up, and then kill it."""
    try:
        child.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def wait_for_parent() -> None:
    """In a child, return when the parent has called `end_child` or has died."""
    while os.read(0, 1):
        pass
