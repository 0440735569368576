"""Keeping a store's folders in order, for whoever holds its lock.

Only `retire` removes a snapshot, and only a publish calls it.
"""

import filecmp
import itertools
import logging
import shutil
from dataclasses import replace
from pathlib import Path

from levpanel.store import layout
from levpanel.store.disk import sync
from levpanel.store.layout import (
    CURRENT,
    HISTORY,
    NEXT,
    REPLACED,
    SNAPSHOTS,
    SnapshotHistory,
    read_history,
    write_history,
)

DRAFT = ".draft"
_DISCARDED, _MOVING_LINK = ".discarded", ".current"
_log = logging.getLogger("levpanel")


def settle(root: Path) -> None:
    """Undo what a crash or a copy did to the store, and note where the link has been moved."""
    (root / SNAPSHOTS).mkdir(exist_ok=True)
    discard_drafts(root)
    link = root / CURRENT
    if link.is_symlink() and not link.exists():
        return
    if (current := layout.current_snapshot(root)) is None:
        return
    run_id = current.run_id or last_run(root) + 1
    newest = max(layout.kept_snapshots(root), default=0)
    if run_id != (read_history(root).current or newest):
        note_current(root, run_id)
    if link.is_symlink():
        return
    if current.folder == link.resolve():
        _adopt(root, run_id)
    elif run_id != newest:
        _log.warning("%s was missing. It leads to snapshot %d again, not %d.", link, run_id, newest)
    point_at(root, run_id)


def last_run(root: Path) -> int:
    """Return the highest number that a snapshot of this store has had."""
    return max([read_history(root).last_run, *layout.kept_snapshots(root)])


def note_current(root: Path, run_id: int) -> None:
    write_history(root, replace(read_history(root), last_run=last_run(root)).at(run_id))


def point_at(root: Path, run_id: int) -> None:
    """Move the link `current` to a run's snapshot, atomically."""
    link = root / CURRENT
    if link.is_dir() and not link.is_symlink():
        link.rmdir()
    (root / _MOVING_LINK).symlink_to(layout.snapshot_folder(Path(), run_id))
    (root / _MOVING_LINK).replace(link)
    sync(root)


def retire(root: Path, published: int, keep: int) -> None:
    """Count a publish, and remove the snapshots that are no longer promised to any reader.

    The promise is for the last `keep` - 1 that were current, and for those that they were built on.
    Without a rollback, that makes `keep` in all.
    """
    kept, before = layout.kept_snapshots(root), read_history(root)
    idle = {run_id: before.idle.get(run_id, 0) + 1 for run_id in kept} | {published: 0}
    recent = {run_id for run_id in kept if idle[run_id] < keep - 1}
    promised = {published} | recent | {kept[run_id].built_on for run_id in recent}
    write_history(root, SnapshotHistory(published, published, idle))
    for run_id in kept.keys() - promised:
        for folder in [*layout.replaced_folders(root, run_id), kept[run_id].folder]:
            _discard(root, folder)


def discard_drafts(root: Path) -> None:
    """Remove what was never published. A number that got as far as a folder stays used up."""
    for folder in [*(root / SNAPSHOTS).glob(f"{DRAFT}*"), root / SNAPSHOTS / _DISCARDED]:
        _remove(folder)
    if run_id := layout.unpublished_run(root):
        write_history(root, replace(read_history(root), last_run=max(run_id, last_run(root))))
        if (folder := layout.snapshot_folder(root, run_id)).exists():
            _discard(root, folder)
    for name in (NEXT, _MOVING_LINK, layout.NEW_MARKER, f".{HISTORY}"):
        _remove(root / name)


def _adopt(root: Path, run_id: int) -> None:
    """Move a restored folder `current` into snapshots/, in place of any with its number."""
    home = layout.snapshot_folder(root, run_id)
    if home.exists() and _same_files(home, root / CURRENT):
        _discard(root, home)
    elif home.exists():
        names = (home.with_name(f"{REPLACED}-{home.name}-{n}") for n in itertools.count(1))
        aside = home.rename(next(name for name in names if not name.exists()))
        _log.warning("%s takes the place of %s, which is now %s.", root / CURRENT, home, aside.name)
    (root / CURRENT).rename(home)
    sync(home.parent)


def _same_files(folder: Path, other: Path) -> bool:
    """True if `other` has every file of `folder`, byte for byte."""
    names = [str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file()]
    filecmp.clear_cache()
    return filecmp.cmpfiles(folder, other, names, shallow=False)[0] == names


def _discard(root: Path, folder: Path) -> None:
    """The folder is renamed first, so that a crash cannot leave half a snapshot."""
    _remove(folder.rename(root / SNAPSHOTS / _DISCARDED))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
