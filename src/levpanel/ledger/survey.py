"""Comparing the archive with the store's `files` table, to learn what has to be read."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from levpanel.daily.files import Provenance
from levpanel.errors import UnreadableError
from levpanel.executor import Executor, threads
from levpanel.ledger.records import Entries, Entry
from levpanel.read.paths.meaning import date_from_path, symbol_from_path
from levpanel.read.sources.content import fingerprints
from levpanel.read.sources.source import Source
from levpanel.settings import ReadOptions

SHARD_BYTES = 12 << 20
SHARD_FILES = 500


@dataclass
class Survey:
    listed: dict[str, Source]
    unchanged: Entries = field(default_factory=dict)
    to_read: list[Source] = field(default_factory=list)
    moved: dict[str, str] = field(default_factory=dict)  # from the old name to the new


def survey(
    listed: dict[str, Source], known: Entries, options: ReadOptions, executor: Executor
) -> Survey:
    """Sort the listed files into unchanged, moved and to be read.

    A file whose stamp differs is compared by content, so touching or moving it costs no decoding.
    """
    how, result = Provenance.of(options), Survey(listed)

    def note(source: Source, same_bytes: Entry | None) -> None:
        if same_bytes and same_bytes.status != "set_aside" and same_bytes.was_read_as(how):
            entry, status = same_bytes, "read" if same_bytes.status == "gone" else same_bytes.status
            if (entry.file, entry.stamp, entry.status) != (source.name, source.stamp, status):
                entry = replace(entry, file=source.name, stamp=source.stamp, status=status)
            result.unchanged[source.name] = entry
        else:
            result.to_read.append(source)

    lost = [entry for name, entry in known.items() if name not in listed]
    lost_sizes, doubtful = {entry.size for entry in lost}, []
    for name, source in listed.items():
        entry = known.get(name)
        if entry and (entry.size, entry.stamp) == (source.size, source.stamp):
            note(source, entry)
        elif entry.size == source.size if entry else source.size in lost_sizes:
            doubtful.append(source)
        else:
            note(source, None)

    by_content = defaultdict(list)
    for entry in lost:
        by_content[entry.sha256].append(entry)
    shards = list(pack([[source] for source in doubtful]))
    digests = [
        digest for part in executor.map("fingerprint", fingerprints, shards) for digest in part
    ]
    for source, digest in zip(doubtful, digests, strict=True):
        candidates = [known[source.name]] if source.name in known else by_content[digest]
        same = (entry for entry in candidates if digest and entry.sha256 == digest)
        entry = next((entry for entry in same if _means_the_same(entry, source)), None)
        if entry and entry.file != source.name:
            result.moved[entry.file] = source.name
            candidates.remove(entry)
        note(source, entry)
    result.to_read.sort(key=lambda source: source.name)
    return result


def _means_the_same(entry: Entry, source: Source) -> bool:
    """The same content under another name can be another company's, or another date's."""
    if entry.file == source.name:
        return True
    try:
        if entry.date_in_path and date_from_path(source.name) != date_from_path(entry.path):
            return False
        if not (entry.symbol_in_path and entry.first_date and entry.last_date):
            return True
        dates = entry.first_date, entry.last_date
        setting = json.loads(entry.reading).get("symbol")
        return symbol_from_path(source.name, setting, *dates) == entry.symbol
    except UnreadableError:
        return False


def pack(groups: Sequence[Sequence[Source]]) -> Iterator[list[Source]]:
    """Shards of about equal size that keep each group of files together."""
    total = sum(source.size for group in groups for source in group)
    count = -(-total // (SHARD_BYTES * threads())) * threads()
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
