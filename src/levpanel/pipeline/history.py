"""What becomes of stored days when their files are corrected, damaged or gone."""

from dataclasses import dataclass

import polars as pl

from levpanel.archive.sources import Source, still_there
from levpanel.pipeline.survey import Row
from levpanel.proxies.days import KEY

_REPLACING_SHARE = 0.9
"""Other files take over a day from an absent one when they have this share of its bars."""


def cut_short(known: dict[str, Row], fresh: dict[str, Row]) -> dict[str, Row]:
    """The files that read well but, beside their stored version, look half-written."""
    faults = {}
    for name in fresh.keys() & known.keys():
        old, new = known[name], fresh[name]
        shrunk = (
            new["status"] == "read" and new["rows"] < old["rows"] and new["sha256"] != old["sha256"]
        )
        if new["status"] == "read" and old["rows"] and not new["rows"]:
            faults[name] = "It has no rows any more. If that is right, delete it and use --prune."
        elif shrunk and new["ends_mid_line"]:
            faults[name] = (
                "It has fewer rows than before and stops in mid-line, so it seems truncated. "
                "If it is whole, end it with a line break."
            )
    return {
        name: known[name] | {"status": "set_aside", "detail": why} for name, why in faults.items()
    }


@dataclass(frozen=True)
class Change:
    files: dict[str, Row]
    holdings: pl.DataFrame  # the earlier ones that still stand
    withdrawn: pl.DataFrame  # the days that lost a holder


def withdraw(
    known: dict[str, Row],
    holdings: pl.DataFrame,
    unchanged: dict[str, Row],
    fresh: dict[str, Row],
    added: pl.DataFrame,
    prune: bool,
) -> Change:
    """Take back what corrected files gave before, and with `prune` what gone files gave.

    A file that cannot be read keeps its days. One that now holds entirely other days is not a
    correction but the next file under the same name, so its predecessor counts as gone.
    """
    holders = set(holdings["file"].unique())
    files = {name: row | {"file": name, "status": "gone"} for name, row in known.items()}
    files |= unchanged | fresh
    reread = [name for name in fresh if name in holders]
    earlier = holdings.filter(pl.col("file").is_in(reread))
    overlapping = set(earlier.join(added, on=["file", *KEY], how="semi")["file"].unique())
    renamed, replaced = {}, []
    for name in reread:
        old, new = known[name], fresh[name]
        if new["status"] != "read":
            kept = {"rows": old["rows"], "sha256": old["sha256"]}  # of the days that it still has
            files[name] = new | kept | {"status": "set_aside", "reader": None}
        elif name in overlapping or old["sha256"] == new["sha256"]:
            replaced.append(name)
        else:
            renamed[name] = f"{name} (as on {earlier.filter(file=name)['date'].max()!s})"
            files[renamed[name]] = old | {"file": renamed[name], "status": "gone"}
    holdings = holdings.with_columns(pl.col("file").replace(renamed))
    if prune:
        replaced += [name for name, row in files.items() if row["status"] == "gone"]
    taken = pl.col("file").is_in(replaced)
    return Change(files, holdings.filter(~taken), holdings.filter(taken).select(KEY))


@dataclass(frozen=True)
class Settlement:
    files: dict[str, Row]
    holdings: pl.DataFrame
    renewed: pl.DataFrame  # the days to compute again, from all their holders
    frozen: pl.DataFrame  # the days that stay as stored


def settle_absent(
    files: dict[str, Row], holdings: pl.DataFrame, touched: pl.DataFrame, days: pl.DataFrame
) -> Settlement:
    """Decide the touched days that an absent file also holds, since its bars are not stored.

    The files at hand take the day over where they cover the same hours with about as many bars.
    Otherwise the absent file is read too if it still lies where it was, and failing that the day
    stays as it is: a fragment never replaces a whole day.
    """
    absent = pl.col("file").is_in([name for name, row in files.items() if row["status"] != "read"])
    contested = holdings.filter(absent).join(touched, on=KEY, how="semi")
    if contested.is_empty():
        return Settlement(files, holdings, touched, touched.clear())

    stored = days.select(*KEY, stored=pl.col("bars"))
    pairs = contested.join(holdings.filter(~absent), on=KEY, suffix="_present").join(stored, on=KEY)
    overlaps = (pl.col("earliest") <= pl.col("latest_present")) & (
        pl.col("earliest_present") <= pl.col("latest")
    )
    enough = pl.sum("bars_present") >= _REPLACING_SHARE * pl.first("stored")
    verdicts = pairs.group_by("file", *KEY).agg(
        superseded=((overlaps.any() | (pl.first("stored") <= 1)) & enough) | (pl.first("bars") == 0)
    )
    superseded = verdicts.filter("superseded").select("file", *KEY)
    standing = contested.join(superseded, on=["file", *KEY], how="anti")
    reachable = [name for name in standing["file"].unique() if _reachable(files[name])]
    blocking = standing.filter(~pl.col("file").is_in(reachable))
    frozen = blocking.select(KEY).unique()

    # Should one of these files come back, it has to be read, even though it has not changed.
    outdated = set(superseded["file"]) | set(blocking["file"])
    files = files | {name: files[name] | {"reader": None} for name in outdated}
    holdings = holdings.join(superseded, on=["file", *KEY], how="anti")
    return Settlement(files, holdings, touched.join(frozen, on=KEY, how="anti"), frozen)


def _reachable(row: Row) -> bool:
    return row["status"] == "gone" and still_there(Source(row["file"], row["size"], row["stamp"]))
