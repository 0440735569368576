"""What a store needs of its system, tried before any work: symbolic links and `flock`."""

import errno
import platform
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from levpanel.errors import UsageError
from levpanel.store.disk import UNSUPPORTED
from levpanel.store.layout import PROBE, is_store


def check_platform() -> None:
    if platform.system() == "Windows":
        raise UsageError(
            "A store needs symbolic links and flock, which Windows lacks. Run levpanel under WSL, "
            "with the store in its Linux file system, or use levpanel.build_panel and "
            "levpanel.estimate, which need no store."
        )


def check_file_system(root: Path) -> None:
    """Refuse a place where no store can work. Nothing is left there, not even the folder."""
    check_platform()
    import fcntl  # Windows has no such module

    is_store(root)
    folder = next(path for path in (root.absolute(), *root.absolute().parents) if path.exists())
    with _needing(root, "symbolic links"):
        link = folder / f"{PROBE}-{uuid.uuid4().hex}"
        link.symlink_to(PROBE)
        link.unlink()
    with _needing(root, "locks"), tempfile.TemporaryFile(dir=folder, prefix=PROBE) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _needing(root: Path, feature: str) -> Iterator[None]:
    """Any other failure, such as a full disk, is left for the run to meet and to record."""
    try:
        yield
    except OSError as error:
        if error.errno in (*UNSUPPORTED, errno.EPERM, errno.ENOLCK):
            raise UsageError(
                f"--store {root} is on a file system without {feature} ({error.strerror}). Put the "
                "store on a local disk, or on a share that is mounted with links and locks. To "
                "have the tables here, copy STORE/current after each run."
            ) from None
