"""Ending a command that may publish, with an exit code that tells what happened to the store.

The code holds whatever happens afterwards to the terminal, to a server or to the process.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

import click

from levpanel.cli.options import OWN_PROCESS
from levpanel.errors import LevpanelError
from levpanel.pipeline.attempt import STOPPED, Attempt, cause_of
from levpanel.store.requirements import check_platform

if TYPE_CHECKING:
    from levpanel.pipeline.result import RunResult

GRACE_SECONDS = 5
"""After a signal, the run has 5 seconds to tidy up. The next run tidies what is left."""
_EXIT_SECONDS = 10
_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def conclude(
    work: "Callable[[Attempt], RunResult | None]", report: "Callable[[RunResult], None]"
) -> NoReturn:
    """Do work that publishes at most once, report on what it has published, and exit."""
    check_platform()
    attempt, code = Attempt(), 1
    if owns_process := click.get_current_context().obj == OWN_PROCESS:
        _end_on_signals(attempt)
    try:
        result = work(attempt)
        if attempt.published:
            report(attempt.published)
        code = result.exit_code if result else 0
    except BaseException as error:
        if attempt.published:
            why = cause_of(error) if isinstance(error, Exception) else "a signal came"
            _say(f"Run {attempt.published.run_id} is published, but then: {why}")
        elif isinstance(error, Exception):
            code = error.exit_code if isinstance(error, LevpanelError) else 1
            raise
        else:
            _say(f"Error: {STOPPED}")
    finally:
        code = attempt.published.exit_code if attempt.published else code
        if owns_process:
            _exit_soon(code)
    sys.exit(code)


def _end_on_signals(attempt: Attempt) -> None:
    """Let the first signal interrupt the run, and end the process if that takes 5 seconds.

    A thread learns of the signal through a pipe, since Python's handlers wait for the main thread.
    """

    def interrupt(*_: object) -> None:
        _ignore_signals()
        raise KeyboardInterrupt

    def end_after_grace() -> None:
        while os.read(read_end, 1)[0] not in _SIGNALS:
            pass
        time.sleep(GRACE_SECONDS)
        if not (result := attempt.published):
            attempt.give_up()
            _say(f"Error: {STOPPED}")
        os._exit(result.exit_code if result else 1)

    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, interrupt)
    threading.Thread(target=end_after_grace, daemon=True).start()


def _ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _exit_soon(code: int) -> None:
    """Keep unwritable output and slow exit handlers from changing or delaying the exit code."""
    _ignore_signals()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    timer = threading.Timer(_EXIT_SECONDS, os._exit, [code])
    timer.daemon = True
    timer.start()


def _say(message: str) -> None:
    with suppress(OSError, ValueError):
        click.echo(message, err=True)
