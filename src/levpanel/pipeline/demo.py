"""The demo's inputs: a small simulated archive, kept inside its store."""

import logging
import shutil
from pathlib import Path
from typing import Any

import polars as pl

from levpanel.errors import UsageError
from levpanel.simulate.archive import simulate_archive
from levpanel.store.requirements import check_file_system
from levpanel.store.writer import open_for_writing

SYMBOLS, DAYS = 12, 504
_log = logging.getLogger("levpanel")


def prepare_demo(root: Path) -> tuple[dict[str, Any], pl.DataFrame]:
    """Simulate the archive unless it is there. Returns its settings and true parameters."""
    check_file_system(root)
    archive, draft = root / "demo-archive", root / ".demo-archive"
    with open_for_writing(root) as store:
        if store.previous and not archive.exists():
            raise UsageError(f"{root} holds other results. Give the demo a --store of its own.")
        if not archive.exists():
            _log.info("Simulating %d companies over %d days of one-minute bars.", SYMBOLS, DAYS)
            shutil.rmtree(draft, ignore_errors=True)
            simulate_archive(draft, SYMBOLS, DAYS)
            draft.rename(archive)
    truth = archive / "metadata" / "truth.csv"
    return {"archive": archive, "store": root, "universe": truth}, pl.read_csv(truth.read_bytes())
