"""Publishes NEW's tables onto copies of OLD, each time in a process that meets one fault.

    python saboteur.py kill|full-disk OLD NEW FOLDER

Copy n meets the fault at the nth sync, link or rename. The exit codes are printed.
"""

import errno
import itertools
import json
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

from levpanel.errors import LevpanelError
from levpanel.store.layout import published
from levpanel.store.parts import Bucket
from levpanel.store.writer import open_for_writing
from levpanel.tables.contracts import Contract, table_names

UNREACHED = 7
PRELOADED = ["levpanel.store.writer", "pandas"]
"""What publishing imports. That takes longer than publishing, so the fork server does it once."""


def publish(fault, step, new, store):
    # NEW's tables were validated when they were published, and validation writes nothing.
    Contract.validate = lambda contract, table: None
    tables = {name: published(new).read(name) for name in table_names()}
    buckets, calls = published(new).buckets, itertools.count()

    def sabotaged(call):
        def attempt(*args, **kwargs):
            if next(calls) == step:
                if fault == "kill":
                    os.kill(os.getpid(), signal.SIGKILL)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return call(*args, **kwargs)

        return attempt

    try:
        with open_for_writing(store) as writer:
            for name in ("fsync", "link", "rename", "replace", "symlink"):
                setattr(os, name, sabotaged(getattr(os, name)))
            parts = []
            for name, rows in tables.items():
                for bucket in buckets if name in ("days", "holdings", "panel") else [Bucket()]:
                    parts += writer.draft.stage(name, bucket.of(rows), bucket)
            writer.publish(parts, len(buckets), {})
    except LevpanelError:
        sys.exit(1)
    sys.exit(UNREACHED if next(calls) <= step else 0)


if __name__ == "__main__":
    fault, old, new, folder = sys.argv[1], *map(Path, sys.argv[2:])
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    exits = []
    for step in itertools.count():
        store = shutil.copytree(old, folder / str(step), symlinks=True)
        child = context.Process(target=publish, args=(fault, step, new, store))
        child.start()
        child.join()
        if child.exitcode == UNREACHED:
            break
        exits.append(child.exitcode)
    print(json.dumps(exits))
