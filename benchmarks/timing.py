"""Timing calls and whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


def best_of(rounds: int, *calls: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Each call's least time, and its result. They take turns, so that noise meets all alike."""
    best = [(float("inf"), None)] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            result = call()
            best[k] = min(best[k][0], time.perf_counter() - start), result
    return best


@dataclass(frozen=True)
class Finished:
    seconds: float
    gigabytes: float
    output: str


def python(*words: object, **environment: str) -> Finished:
    """Run Python with these arguments, and take its wall time and peak resident memory."""
    # A child's peak starts from its parent's at the fork, so a small process does the forking.
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[2:], check=True); seconds = time.perf_counter() - start;"
        "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss;"
        "print(seconds, peak, file=open(sys.argv[1], 'w'))"
    )
    with tempfile.NamedTemporaryFile("r") as record:
        command = [sys.executable, "-c", measure, record.name, sys.executable, *map(str, words)]
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        seconds, peak = map(float, record.read().split())
    return Finished(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, done.stdout)


def command(*words: object, **environment: str) -> Finished:
    return python("-m", "levpanel", *words, **environment)
