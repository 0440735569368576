"""Finds schemas/, sql/ and data/, which lie inside an installed wheel or beside src/."""

from pathlib import Path


def bundled(folder: str) -> Path:
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parents[1] / folder
