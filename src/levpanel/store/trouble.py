"""A snapshot's trouble, and which of it the user has accepted.

An acceptance names a finding together with its `first_run`, so it does not cover trouble that was
mended and has come back. That of a file also names the file's size, so it does not cover another
broken download. Acceptances lie beside the snapshots, and outlast a rollback.
"""

from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import polars as pl

from levpanel.errors import DamagedError, UsageError
from levpanel.quality.findings import IDENTITY, with_subject
from levpanel.quality.table import TROUBLE
from levpanel.store.disk import read_checked, replace_json, with_checksum
from levpanel.store.layout import ACCEPTED, Snapshot, published
from levpanel.tables.contracts import contract

_ACCEPTANCE = pl.Schema(
    {
        "kind": pl.String(),
        "symbol": pl.String(),
        "date": pl.Date(),
        "subject": pl.String(),
        "first_run": pl.Int64(),
        "file_size": pl.Int64(),
    }
)


def only_trouble(findings: pl.DataFrame) -> pl.DataFrame:
    return findings.filter(pl.col("kind").is_in(TROUBLE))


def stored_trouble(snapshot: Snapshot) -> pl.DataFrame:
    """The snapshot's rows of `quality` that are trouble."""
    return contract("quality").conform(*map(only_trouble, snapshot.batches("quality")))


def with_accepted(root: Path, trouble: pl.DataFrame, files: pl.DataFrame) -> pl.DataFrame:
    """Add `accepted` and the columns of an acceptance, and put the gravest kinds first."""
    sizes = files.select(subject="file", file_size="size")
    trouble = with_subject(trouble).join(sizes, on="subject", how="left")
    accepted = _read_acceptances(root).with_columns(accepted=True)
    trouble = trouble.join(accepted, on=_ACCEPTANCE.names(), how="left", nulls_equal=True)
    trouble = trouble.with_columns(pl.col("accepted").fill_null(False))
    return trouble.sort(pl.col("kind").cast(pl.Enum(TROUBLE)), "symbol", "date", "file")


def read_trouble(root: Path, snapshot: Snapshot) -> pl.DataFrame:
    """The snapshot's trouble, `with_accepted`."""
    trouble, files = stored_trouble(snapshot), contract("files").conform()
    if trouble.height:
        with suppress(DamagedError):  # which must not keep `status` from showing the rest
            files = snapshot.read("files", ["file", "size"])
    return with_accepted(root, trouble, files)


def matching_trouble(root: Path, pattern: str | None) -> pl.DataFrame:
    """The current trouble whose kind, symbol, file or folder matches a glob. None matches all."""
    trouble = read_trouble(root, published(root))
    if pattern is None:
        return trouble
    glob = pattern.removeprefix("./").strip("/")

    def matches(name: str | None) -> bool:
        path = f"/{name}/"
        return bool(name and glob) and (f"/{glob}/" in path or fnmatchcase(path, f"*/{glob}/*"))

    rows = trouble["kind", "symbol", "file"].iter_rows()
    trouble = trouble.filter(pl.Series([any(map(matches, row)) for row in rows], dtype=pl.Boolean))
    if trouble.is_empty():
        raise UsageError(f"No trouble matches {pattern!r}. `levpanel accept --list` shows it all.")
    return trouble


def set_accepted(root: Path, trouble: pl.DataFrame, accepted: bool) -> None:
    """Accept these rows of `read_trouble`, or take that back."""
    kept = _read_acceptances(root).join(trouble, on=IDENTITY, how="anti", nulls_equal=True)
    if accepted:
        kept = pl.concat([kept, trouble.select(_ACCEPTANCE.names()).unique(maintain_order=True)])
    rows = kept.with_columns(pl.col("date").cast(pl.String)).to_dicts()
    replace_json(root / ACCEPTED, with_checksum({"accepted": rows}))


def _read_acceptances(root: Path) -> pl.DataFrame:
    """If the record is lost or damaged, nothing is accepted."""
    rows = (read_checked(root / ACCEPTED) or {}).get("accepted", [])
    written = pl.DataFrame(rows, {**_ACCEPTANCE, "date": pl.String})
    return written.with_columns(pl.col("date").str.to_date("%Y-%m-%d"))
