"""Comparing the archive with the store's `files` table, to learn what has to be read."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import partial
from importlib.metadata import version
from typing import Any

import polars as pl

from levpanel.bars.paths import date_from_path, symbol_from_path
from levpanel.days.harvest import REVISION
from levpanel.errors import UnreadableError, UsageError
from levpanel.executor import Executor
from levpanel.formats.cells import FileRecord
from levpanel.settings import Reading
from levpanel.sources.content import fingerprints
from levpanel.sources.listing import Source, exists, find_sources

Row = dict[str, Any]
"""A row of the `files` table."""

SHARD_BYTES = 12 << 20
SHARD_FILES = 500


@dataclass
class Survey:
    listed: dict[str, Source]
    unchanged: dict[str, Row] = field(default_factory=dict)
    to_read: list[Source] = field(default_factory=list)
    moved: dict[str, str] = field(default_factory=dict)  # from the old name to the new


def check_archive(archive: str, known: Sequence[str] = ()) -> None:
    """A missing place is a mistake, unless it held `known` files, as an unmounted disk did."""
    if not exists(archive) and not any(_lies_in(name, archive) for name in known):
        raise UsageError(f"{archive}: there is no such file or folder, and no glob matches it.")


def list_archives(archives: Sequence[str]) -> dict[str, Source]:
    """Every file, by its name."""
    listed = {source.name: source for archive in archives for source in find_sources(archive)}
    return dict(sorted(listed.items()))


def _lies_in(name: str, archive: str) -> bool:
    return name.startswith(archive.rstrip(os.sep) + os.sep) or fnmatch(name, archive)


def provenance(reading: Reading) -> Row:
    """How files are read now. One that was read otherwise is read again."""
    calendars = f", calendars {version('exchange-calendars')}" if reading.calendar else ""
    return {
        "reading": json.dumps(reading.model_dump(exclude_defaults=True), sort_keys=True),
        "reader": f"revision {REVISION}{calendars}",
    }


def file_row(record: FileRecord, how: Row) -> Row:
    source = record.source
    row = {"file": source.name, "size": source.size, "stamp": source.stamp}
    columns = record.columns and json.dumps(record.columns, ensure_ascii=False)
    return row | vars(record) | how | {"source": None, "columns": columns}


def survey(
    listed: dict[str, Source], known: dict[str, Row], reading: Reading, executor: Executor
) -> Survey:
    """Sort the listed files into unchanged, moved and to be read.

    A file whose stamp differs is compared by content, so touching or moving it costs no decoding.
    """
    how = provenance(reading).items()
    result = Survey(listed)
    lost = [row for name, row in known.items() if name not in listed]
    lost_sizes = {row["size"] for row in lost}
    doubtful: list[Source] = []
    for name, source in listed.items():
        row = known.get(name)
        if row is None:
            (doubtful if source.size in lost_sizes else result.to_read).append(source)
        elif row["status"] == "set_aside" or row["size"] != source.size or not how <= row.items():
            result.to_read.append(source)
        elif row["stamp"] == source.stamp:
            result.unchanged[name] = _found(row, source)
        else:
            doubtful.append(source)

    by_content = defaultdict(list)
    for row in lost:
        by_content[row["sha256"]].append(row)
    shards = [partial(fingerprints, shard) for shard in pack([[source] for source in doubtful])]
    digests = [digest for part in executor.map("fingerprint", shards) for digest in part]
    for source, digest in zip(doubtful, digests, strict=True):
        candidates = [known[source.name]] if source.name in known else by_content[digest]
        same = (row for row in candidates if digest and row["sha256"] == digest)
        row = next((row for row in same if _means_the_same(row, source, reading)), None)
        if row is not None and row["file"] != source.name:
            result.moved[row["file"]] = source.name
            candidates.remove(row)
        if row is not None and row["status"] != "set_aside" and how <= row.items():
            result.unchanged[source.name] = _found(row, source)
        else:
            result.to_read.append(source)
    result.to_read.sort(key=lambda source: source.name)
    return result


def _found(row: Row, source: Source) -> Row:
    status = "read" if row["status"] == "gone" else row["status"]
    return row | {"file": source.name, "stamp": source.stamp, "status": status}


def _means_the_same(row: Row, source: Source, reading: Reading) -> bool:
    """The same content under another name can be another company's, or another date's."""
    if row["file"] == source.name:
        return True
    try:
        if row["date_in_path"] and date_from_path(source.name) != date_from_path(row["file"]):
            return False
        dates = row["first_date"], row["last_date"]
        return not row["symbol_in_path"] or bool(
            symbol_from_path(source.name, reading.symbol, *dates) == row["symbol"]
        )
    except UnreadableError:
        return False


def pack(groups: Sequence[Sequence[Source]]) -> Iterator[list[Source]]:
    """Shards of about equal size that keep each group of files together."""
    total = sum(source.size for group in groups for source in group)
    workers = pl.thread_pool_size()
    count = -(-total // (SHARD_BYTES * workers)) * workers
    limit = max(total / max(count, 1), 1 << 20)
    shard: list[Source] = []
    size = 0
    for group in groups:
        shard += group
        size += sum(source.size for source in group)
        if size >= min(limit, SHARD_BYTES) or len(shard) >= SHARD_FILES:
            yield shard
            shard, size = [], 0
    if shard:
        yield shard
