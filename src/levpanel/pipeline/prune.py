"""`levpanel prune`: what would go, by the settings of the store's last run."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from levpanel.config import validate
from levpanel.daily.days import KEY
from levpanel.errors import UsageError
from levpanel.ledger.pruning import Pruning
from levpanel.ledger.records import entries_of
from levpanel.read.sources.listing import list_archives
from levpanel.settings import Settings
from levpanel.store.layout import published


@dataclass(frozen=True)
class Plan:
    """`going` has each file's `days`, and of those the `only` ones that no remaining file holds."""

    settings: Settings
    pruning: Pruning
    going: pl.DataFrame
    spared: dict[str, str]  # with the reason


def plan_pruning(store: Path, pattern: str | None) -> Plan:
    snapshot = published(store)
    last = json.loads(snapshot.read("runs", ["settings"])[-1].item())
    here = {"store": store.absolute(), "direct": True, "dask": None, "overwritten": None}
    settings = validate(Settings, last | here | {"strict": False})
    files = snapshot.read("files")
    if pattern and pattern.startswith(("./", "../", "~")):
        pattern = str(Path(pattern).expanduser().resolve())
    pruning, listed = (
        Pruning(settings.archive, pattern),
        list_archives(settings.archive, files),
    )

    holders = set[str]()
    for holdings in snapshot.batches("holdings", ["file"]):
        holders.update(holdings["file"].unique())
    concerned = [e for e in entries_of(files).values() if e.file in holders and pruning.concerns(e)]
    if pattern and not concerned:
        raise UsageError(f"No file in the store matches {pattern}. `levpanel prune` lists them.")
    obstacles = {e.file: pruning.obstacle(e) for e in concerned if e.file not in listed}
    spared = {name: obstacle for name, obstacle in obstacles.items() if obstacle}
    if pattern and not obstacles:
        spared = dict.fromkeys((entry.file for entry in concerned), "It is still in the archive.")

    goes = pl.col("file").is_in(list(obstacles.keys() - spared.keys()))
    buckets = (snapshot.read("holdings", [*KEY, "file"], bucket) for bucket in snapshot.buckets)
    days = pl.concat(rows.with_columns(only=goes.all().over(KEY)).filter(goes) for rows in buckets)
    going = days.group_by("file").agg(
        days=pl.len(), only=pl.sum("only"), first=pl.min("date"), last=pl.max("date")
    )
    return Plan(settings, replace(pruning, shown=frozenset(obstacles)), going.sort("file"), spared)
