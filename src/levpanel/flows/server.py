"""A Prefect server for the length of a command: the user's own, or an embedded one.

Prefect can start a server by itself, but gives up on it after 20 seconds, which a first start can
exceed, and lets it print tracebacks when it stops. This one has time, and a log of its own.
"""

import logging
import os
import secrets
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Event
from typing import IO

import httpx
from filelock import FileLock, Timeout

from levpanel.children import Child, end_child, start_child
from levpanel.errors import LevpanelError

SERVER_FAULTS = (httpx.HTTPError,)
HISTORY_DAYS = 30
FLOW_NAMES = ["levpanel-run", "levpanel-evening", "levpanel-experiment"]
_START_SECONDS, _STOP_SECONDS, _FLUSH_SECONDS = 300, 15, 30
_CLIENT_LIMITS = {"PREFECT_CLIENT_MAX_RETRIES": 2, "PREFECT_API_REQUEST_TIMEOUT": 20}
"""With Prefect's defaults, each request to a server that has died takes a minute to fail."""
_TRIMMED_AT_ONCE = 50
_log = logging.getLogger("levpanel")


@dataclass(frozen=True)
class Server:
    url: str
    process: "Child | None" = None  # None unless the server is embedded

    def has_ended(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def trim_history(self) -> None:
        """Remove levpanel's old runs from an embedded server. Others' may share its database."""
        from prefect.client.orchestration import get_client
        from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter

        if self.process is None or self.has_ended():
            return
        oldest = datetime.now(UTC) - timedelta(days=HISTORY_DAYS)
        with get_client(sync_client=True) as client:
            for run in client.read_flow_runs(
                flow_filter=FlowFilter.model_validate({"name": {"any_": FLOW_NAMES}}),
                flow_run_filter=FlowRunFilter.model_validate(
                    {"expected_start_time": {"before_": oldest}}
                ),
                limit=_TRIMMED_AT_ONCE,
            ):
                of_the_run = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
                for artifact in client.read_artifacts(artifact_filter=of_the_run):
                    client.delete_artifact(artifact.id)
                client.delete_flow_run(run.id)


@contextmanager
def prefect_server(
    meanwhile: Callable[[], object], scheduling: bool = False, stopping: Event | None = None
) -> Iterator[Server]:
    """Yield the configured server, or else start an embedded one for the length of the block.

    `meanwhile` is called while an embedded server starts, and `stopping` ends the wait for it.
    """
    from prefect import settings as names
    from prefect.context import FlowRunContext

    settings = names.get_current_settings()
    environment = settings.to_environment_variables(exclude_unset=True)
    limits = {getattr(names, k): v for k, v in _CLIENT_LIMITS.items() if k not in environment}
    with ExitStack() as stack:
        stack.enter_context(names.temporary_settings(limits))
        if settings.api.url or FlowRunContext.get():
            if settings.api.url:
                _check_reachable(settings.api.url)
            yield Server(settings.api.url or "")
            return

        _log.info(
            "Starting Prefect's embedded server, which takes some seconds; --direct skips it."
        )
        stack.enter_context(_without_proxy())
        log = stack.enter_context(tempfile.TemporaryFile())
        given = settings.server.api.auth_string or settings.api.auth_string
        secret = given.get_secret_value() if given else f"levpanel:{secrets.token_urlsafe(32)}"
        try:
            settings.home.mkdir(parents=True, exist_ok=True)
            with _one_start_at_a_time(settings.home):
                server = stack.enter_context(_started(environment, secret, scheduling, log))
                meanwhile()
                _await_health(server, log, stopping or Event())
            if scheduling and not given:
                stack.enter_context(_password_file(secret, server, settings.home))
        except OSError as error:
            raise LevpanelError(
                f"Prefect's server cannot start: {error}. Set PREFECT_HOME to a folder that you "
                "can write, or add --direct."
            ) from None
        stack.enter_context(
            names.temporary_settings({"api.url": server.url, "api.auth_string": secret})
        )
        stack.enter_context(_flushed_and_trimmed(server, stopping))
        yield server


@contextmanager
def _flushed_and_trimmed(server: Server, stopping: Event | None) -> Iterator[None]:
    try:
        yield
    finally:
        if not (server.has_ended() or (stopping and stopping.is_set())):
            flush()
            with suppress(*SERVER_FAULTS):
                server.trim_history()


@contextmanager
def _one_start_at_a_time(home: Path) -> Iterator[None]:
    """Two servers must not migrate one database together."""
    try:
        lock = FileLock(home / "levpanel-start.lock").acquire(timeout=2 * _START_SECONDS)
    except Timeout:
        raise LevpanelError(
            f"Another command has been starting a Prefect server in {home} for "
            f"{2 * _START_SECONDS} s. End that, or add --direct."
        ) from None
    with lock:
        yield


@contextmanager
def _password_file(secret: str, server: Server, home: Path) -> Iterator[None]:
    """Put the page's password in a file that only its owner can read, and log the file's name."""
    descriptor, name = tempfile.mkstemp(prefix="levpanel-password-", dir=home)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(f"{secret}\n")
    _log.info("The page is %s, and its password is in %s.", server.url.removesuffix("/api"), name)
    try:
        yield
    finally:
        Path(name).unlink(missing_ok=True)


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
    environment: dict[str, str], secret: str, scheduling: bool, log: IO[bytes]
) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        overrides = {
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
            # Written one by one, task states queue up, and the queue is dropped at the stop.
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100000",
            "PREFECT_SERVER_UI_ENABLED": str(scheduling),  # a schedule's log links to its runs
            "PREFECT_SERVER_UI_API_URL": url,
            "PREFECT_SERVER_API_AUTH_STRING": secret,
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": url.removesuffix("/api"),
        }
        mode = "scheduling" if scheduling else "ephemeral"
        process = start_child(
            "levpanel.flows.embedded",
            str(listener.fileno()),
            mode,
            environment=environment | overrides,
            pass_fds=[listener.fileno()],
            stdout=log,
            stderr=log,
            start_new_session=True,  # after Ctrl-C it must live to record the cancelled run
        )
    try:
        yield Server(url, process)
    finally:
        end_child(process, _STOP_SECONDS)


def _await_health(server: Server, log: IO[bytes], stopping: Event) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not server.has_ended() and time.monotonic() < deadline:
        try:
            if (
                stopping.is_set()
                or httpx.get(f"{server.url}/health", timeout=1, trust_env=False).is_success
            ):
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


def flush() -> None:
    """Wait for the task states and logs that Prefect sends in the background."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_FLUSH_SECONDS)
    EventsWorker.drain_all(timeout=_FLUSH_SECONDS)
