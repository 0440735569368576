"""A Prefect server for the length of a command: the user's own, or an embedded one.

Prefect can start a server by itself, but gives up on it after 20 seconds, which a first start can
exceed, and lets it print tracebacks when it stops. This one has time, and a log of its own.
"""

import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

import httpx
from filelock import FileLock

from levpanel.errors import LevpanelError

_START_SECONDS, _STOP_SECONDS = 300, 30
_log = logging.getLogger("levpanel")


@contextmanager
def prefect_server(meanwhile: Callable[[], object], scheduling: bool = False) -> Iterator[str]:
    """Yield the address of the API in force. `meanwhile` is called while the server starts."""
    from prefect.context import FlowRunContext
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url or FlowRunContext.get():
        if settings.api.url:
            _check_reachable(settings.api.url)
        yield settings.api.url or ""
        return

    _log.info("Starting Prefect's embedded server, which takes some seconds; --direct skips it.")
    with ExitStack() as stack:
        stack.enter_context(_without_proxy())
        log = stack.enter_context(tempfile.TemporaryFile())
        try:
            settings.home.mkdir(parents=True, exist_ok=True)
            with FileLock(settings.home / "levpanel-start.lock"):  # one migration at a time
                environment = settings.to_environment_variables(exclude_unset=True)
                process, url = stack.enter_context(_started(environment, scheduling, log))
                meanwhile()
                _await_health(process, url, log)
        except OSError as error:
            raise LevpanelError(
                f"Prefect's server cannot start: {error}. Set PREFECT_HOME to a folder that you "
                "can write, or add --direct."
            ) from None
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        stack.callback(_flush)
        yield url


@contextmanager
def _without_proxy() -> Iterator[None]:
    """Prefect's clients would send even their requests for loopback to an HTTP_PROXY."""
    name = "no_proxy"  # in lower case it wins
    before = os.environ.get(name)
    os.environ[name] = f"{before or os.environ.get(name.upper(), '')},127.0.0.1".lstrip(",")
    try:
        yield
    finally:
        del os.environ[name]
        if before is not None:
            os.environ[name] = before


@contextmanager
def _started(
    environment: dict[str, str], scheduling: bool, log: IO[bytes]
) -> Iterator[tuple["subprocess.Popen[bytes]", str]]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        own = {
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
            # Written one by one, task states queue up, and the queue is dropped at the stop.
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100000",
            "PREFECT_SERVER_UI_ENABLED": str(scheduling),  # a schedule's log links to its runs
            "PREFECT_SERVER_UI_API_URL": url,
        }
        mode = "scheduling" if scheduling else "ephemeral"
        process = subprocess.Popen(
            [sys.executable, "-m", "levpanel.flows.embedded", str(listener.fileno()), mode],
            env=os.environ | environment | own,
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # after Ctrl-C it must live to record the cancelled run
        )
    try:
        yield process, url
    finally:
        try:
            process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _await_health(process: "subprocess.Popen[bytes]", url: str, log: IO[bytes]) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        try:
            if httpx.get(f"{url}/health", timeout=5, trust_env=False).is_success:
                return
        except httpx.TransportError:
            pass
        time.sleep(0.05)
    log.seek(0)
    last_line = log.read().decode(errors="replace").strip().rpartition("\n")[2]
    raise LevpanelError(
        f"Prefect's embedded server did not start: {last_line or 'it gave no answer'}\n"
        "Try another PREFECT_HOME, or add --direct to run without Prefect."
    )


def _check_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
    if error is not None:
        place = httpx.URL(url).copy_with(userinfo=b"")
        raise LevpanelError(
            f"The Prefect server at {place} does not answer ({type(error).__name__}). "
            "Start it, unset PREFECT_API_URL to use the embedded one, or add --direct."
        )


def _flush() -> None:
    """Prefect sends task states and logs in the background. They must arrive before the stop."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_STOP_SECONDS)
    EventsWorker.drain_all(timeout=_STOP_SECONDS)
