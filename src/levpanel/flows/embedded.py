"""The embedded Prefect server's own process: `python -m levpanel.flows.embedded FD MODE`.

It serves on a socket that its parent bound, and ends when its standard input closes, so it cannot
outlive a parent that was killed.
"""

import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from importlib.machinery import FileFinder
from typing import Any

from levpanel.children import wait_for_parent

_GRACE_SECONDS = 5
"""After a SIGTERM the server lives 5 seconds more, so that its run can record the same signal."""
_SHUTDOWN_SECONDS = 10
App = Callable[[Any, Any, Any], Awaitable[None]]


def serve(descriptor: int, scheduling: bool) -> None:
    ending, serving = threading.Event(), threading.Event()

    def end() -> None:
        ending.set()
        time.sleep(_SHUTDOWN_SECONDS if serving.is_set() else 0)
        os._exit(0)

    def end_with_parent() -> None:
        wait_for_parent()
        end()

    def end_later(*_: object) -> None:
        timer = threading.Timer(_GRACE_SECONDS, end)
        timer.daemon = True
        timer.start()

    signal.signal(signal.SIGTERM, end_later)
    threading.Thread(target=end_with_parent, daemon=True).start()
    sys.path_hooks.insert(0, _hide_current_folder)
    gc.disable()  # start-up only allocates, and collecting meanwhile takes a fifth of its time
    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        def capture_signals(self) -> Any:
            return nullcontext()

        async def on_tick(self, counter: int) -> bool:
            return ending.is_set() or await super().on_tick(counter)

    listener = socket.socket(fileno=descriptor)
    app = _same_origin_only(create_app(ephemeral=not scheduling), listener.getsockname()[1])
    gc.freeze()
    gc.enable()
    serving.set()
    Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2)).run([listener])


def _hide_current_folder(path_entry: str) -> FileFinder:
    """Prefect's database migrations put "." on the import path. This hook finds nothing there."""
    if path_entry != os.curdir:
        raise ImportError
    return FileFinder(os.devnull)


def _same_origin_only(app: App, port: int) -> App:
    """Refuse requests from other sites' pages.

    CORS alone only hides the answer from such a page, and does not cover websockets.
    """
    hosts = {f"{name}:{port}".encode() for name in ("127.0.0.1", "localhost")}
    origins = {None, *(b"http://" + host for host in hosts)}

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        headers = dict(scope.get("headers", ()))
        is_same_origin = headers.get(b"host") in hosts and headers.get(b"origin") in origins
        if is_same_origin or scope["type"] == "lifespan":
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403, "headers": []})
            await send({"type": "http.response.body", "body": b"Not this server's origin."})

    return guarded


if __name__ == "__main__":
    serve(int(sys.argv[1]), scheduling=sys.argv[2] == "scheduling")
