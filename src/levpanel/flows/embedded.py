"""The embedded Prefect server's own process: `python -m levpanel.flows.embedded FD MODE`.

It serves on a socket that its parent bound, and ends when its standard input closes, so it cannot
outlive a parent that was killed.
"""

import gc
import socket
import sys
import threading


def serve(descriptor: int, scheduling: bool) -> None:
    gc.disable()  # start-up only allocates, and collecting meanwhile takes a fifth of its time
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not scheduling)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))

    def stop_with_parent() -> None:
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    serve(int(sys.argv[1]), scheduling=sys.argv[2] == "scheduling")
