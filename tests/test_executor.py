import logging
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from levpanel import executor


@pytest.mark.parametrize(
    ("first_shard_seconds", "lines"),
    [(1, []), (60, ["read: 1 of 3 shards done", "read: 3 of 3 shards done"])],
)
def test_a_log_that_shows_progress_shows_its_end(monkeypatch, caplog, first_shard_seconds, lines):
    clock = chain([0], repeat(first_shard_seconds))
    monkeypatch.setattr(executor, "time", SimpleNamespace(monotonic=clock.__next__))
    monkeypatch.setattr(executor, "_log", logging.getLogger("progress"))
    with caplog.at_level(logging.INFO, "progress"):
        assert executor.Direct().map("read", int, "000") == [0, 0, 0]
    assert caplog.messages == lines
