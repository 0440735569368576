"""Where a store cannot be, and what a run says when its machine fails it."""

import errno
import json
import os
import resource
import stat
from pathlib import Path

import duckdb
import pytest

import levpanel
from levpanel.errors import LevpanelError, UsageError

from archives import ingest, make_bars, table, write


@pytest.fixture
def bars(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path / "bars.parquet", make_bars())


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    "words", ["run bars.parquet", "run bars.parquet --dry-run", "status", "demo"]
)
def test_a_store_at_an_address_is_refused(words, bars, command):
    done = command(*words.split(), "--store", "memory://bucket/store")
    assert done.exit_code == 2 and "local folder" in done.stderr
    assert list(Path.cwd().iterdir()) == [bars]


def test_an_address_is_known_after_path_has_dropped_a_slash(bars):
    with pytest.raises(UsageError, match="is an address"):
        levpanel.run(levpanel.Settings(archive=[bars], store="memory://bucket/store"))


@pytest.mark.parametrize(
    ("target", "replacement", "words"),
    [
        ("platform.system", lambda: "Windows", "WSL"),
        ("os.symlink", failing(OSError(errno.EPERM, "Not permitted")), "without symbolic links"),
        ("fcntl.flock", failing(OSError(errno.ENOLCK, "No locks")), "without locks"),
    ],
)
def test_an_unfit_system_is_refused_untouched(
    target, replacement, words, bars, command, monkeypatch
):
    monkeypatch.setattr(target, replacement)
    done = command("run", bars, "--store", "new/store", "--direct")
    assert done.exit_code == 2 and words in done.stderr
    assert list(Path.cwd().iterdir()) == [bars]


def test_a_folder_that_cannot_be_synced_is_no_failure(bars, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    assert table(ingest(bars, "store").store, "panel").height == 5


@pytest.mark.parametrize("error", [MemoryError(), duckdb.OutOfMemoryException("No room")])
def test_running_out_of_memory_gives_a_message(error, bars, command, monkeypatch):
    monkeypatch.setattr("levpanel.pipeline.run.build_panel", failing(error))
    done = command("run", bars, "--store", "store", "--direct")
    assert done.exit_code == 1 and "ran out of memory" in done.stderr
    assert "ran out of memory" in command("status", "--store", "store").stdout


def test_status_shows_a_failure_on_a_disk_that_takes_no_byte(bars, command):
    def status():
        return json.loads(command("status", "--store", "store", "--json").stdout)

    ingest(bars, "store")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        with pytest.raises(LevpanelError, match="Writing to the store"):
            ingest(bars, "store")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "full" in status()["last_failure"]["cause"] and not status()["ok"]
    ingest(bars, "store")
    assert status()["ok"]
