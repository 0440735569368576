"""Real servers on loopback, for the length of a test."""

import itertools
import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import psutil

PATIENCE = 400
"""Seconds. Only a hang should reach this, however slow the machine."""

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = itertools.count(21_000 + 500 * _WORKER)


def free_port():
    """Each worker has its own, below those that the system hands out, so nobody else takes it."""
    return next(port for port in _PORTS if not listening(port))


def wait_until(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def family(process):
    """It, and all that it has started."""
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


@contextmanager
def running(words, log, **options):
    with log.open("w") as stream:
        process = subprocess.Popen(list(map(str, words)), stdout=stream, stderr=stream, **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        print(log.read_text())
