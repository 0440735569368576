"""Ending a child process. Each of levpanel's ends by itself when its standard input closes."""

import subprocess


def end_child(process: "subprocess.Popen[bytes]", seconds: float) -> None:
    """Close its input, give it so long to tidy up, and then kill it."""
    try:
        process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
