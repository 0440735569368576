"""What becomes of stored days when their files are corrected, damaged or gone."""

from dataclasses import dataclass

import polars as pl

from levpanel.days.harvest import KEY
from levpanel.ledger.survey import Row
from levpanel.market.sessions import CLOSE, OPEN, Market
from levpanel.sources.listing import Source, still_there

_REPLACING_SHARE = 0.9
"""Other files take over a day from an absent one with this share of its bars and of its length."""

_c = pl.col


def cut_short(
    known: dict[str, Row], holdings: pl.DataFrame, fresh: dict[str, Row], added: pl.DataFrame
) -> dict[str, Row]:
    """The files that read well but, beside their stored version, look half-written."""
    faults = {}
    for name in fresh.keys() & known.keys():
        old, new = known[name], fresh[name]
        if new["status"] != "read" or new["rows"] >= old["rows"] or new["sha256"] == old["sha256"]:
            continue
        halved_text = new["form"] != "Parquet" and 2 * new["rows"] < old["rows"]
        if not new["rows"]:
            faults[name] = "It has no rows any more. If that is right, delete it; its days stay."
        elif new["ends_mid_line"]:
            faults[name] = (
                "It has fewer rows than before and stops in mid-line, so it seems truncated. "
                "If it is whole, end it with a line break."
            )
        elif halved_text and _ends_mid_day(holdings.filter(file=name), added.filter(file=name)):
            faults[name] = (
                f"It has {new['rows']:,} of its former {old['rows']:,} rows and stops in mid-day, "
                "so it seems truncated. If it is whole, rename it; its earlier days stay."
            )
    return {
        name: known[name] | {"status": "set_aside", "detail": why} for name, why in faults.items()
    }


def _ends_mid_day(before: pl.DataFrame, now: pl.DataFrame) -> bool:
    """Whether a file has no new day, and one of its days has lost one of its ends."""
    both = now.join(before, on=KEY, suffix="_before")
    lost_one_end = (_c("earliest") == _c("earliest_before")) ^ (_c("latest") == _c("latest_before"))
    shortened = both.filter(lost_one_end, _c("bars") < _c("bars_before"))
    return both.height == now.height and shortened.height > 0


@dataclass(frozen=True)
class Change:
    files: dict[str, Row]
    holdings: pl.DataFrame  # the earlier ones that still stand
    withdrawn: pl.DataFrame  # those that do not


def withdraw(
    known: dict[str, Row],
    holdings: pl.DataFrame,
    unchanged: dict[str, Row],
    fresh: dict[str, Row],
    added: pl.DataFrame,
    prune: bool,
) -> Change:
    """Take back what corrected files gave before, and with `prune` what gone files gave.

    A file that cannot be read keeps its days. One that is not a correction but the next file under
    the same name leaves a predecessor, which counts as gone.
    """
    holders = set(holdings["file"].unique())
    files = {name: row | {"file": name, "status": "gone"} for name, row in known.items()}
    files |= unchanged | fresh
    reread = [name for name in fresh if name in holders]
    corrected = _corrected(holdings.filter(_c("file").is_in(reread)), added)
    renamed, replaced = {}, []
    for name in reread:
        old, new = known[name], fresh[name]
        if new["status"] != "read":
            kept = {key: old[key] for key in ("rows", "sha256", "first_date", "last_date")}
            files[name] = new | kept | {"status": "set_aside", "reader": None}
        elif name in corrected or old["sha256"] == new["sha256"]:
            replaced.append(name)
        else:
            renamed[name] = f"{name} (version {old['sha256'][:8]}, to {old['last_date']})"
            files[renamed[name]] = old | {"file": renamed[name], "status": "gone"}
    holdings = holdings.filter(~_c("file").is_in(list(renamed.values())))  # a version can recur
    holdings = holdings.with_columns(_c("file").replace(renamed))
    if prune:
        replaced += [name for name, row in files.items() if row["status"] == "gone"]
    taken = _c("file").is_in(replaced)
    return Change(files, holdings.filter(~taken), holdings.filter(taken))


def _corrected(before: pl.DataFrame, now: pl.DataFrame) -> set[str]:
    """The files that share a day with their stored version, and have not moved on in time.

    A download of the last few days moves on: it ends later than it did, and it starts on a later
    date or after its former end.
    """
    if before.is_empty():
        return set()

    def span(holdings: pl.DataFrame) -> pl.DataFrame:
        start, end = (
            _c("date").cast(pl.Datetime) + pl.duration(milliseconds=edge)
            for edge in ("earliest", "latest")
        )
        return holdings.group_by("file").agg(pl.min("date"), start=start.min(), end=end.max())

    starts_later = (_c("date") > _c("date_before")) | (_c("start") > _c("end_before"))
    moved_on = starts_later & (_c("end") > _c("end_before"))
    stayed = span(now).join(span(before), on="file", suffix="_before").filter(~moved_on)
    sharing = before.join(now, on=["file", *KEY], how="semi")
    return set(stayed["file"]) & set(sharing["file"].unique())


@dataclass(frozen=True)
class Settlement:
    files: dict[str, Row]
    holdings: pl.DataFrame
    renewed: pl.DataFrame  # the days to compute again, from all their holders
    frozen: pl.DataFrame  # the days that stay as stored


def settle_absent(
    files: dict[str, Row],
    holdings: pl.DataFrame,
    touched: pl.DataFrame,
    days: pl.DataFrame,
    market: Market,
) -> Settlement:
    """Decide the touched days that an absent file also holds, since its bars are not stored.

    The files at hand take the day over where they cover the same hours with about as many bars.
    Otherwise the absent file is read too if it still lies where it was, and failing that the day
    stays as it is: a fragment never replaces a whole day.
    """
    absent = _c("file").is_in([name for name, row in files.items() if row["status"] != "read"])
    contested = holdings.filter(absent).join(touched, on=KEY, how="semi")
    if contested.is_empty():
        return Settlement(files, holdings, touched, touched.clear())

    stored = days.select(*KEY, stored=_c("bars"))
    pairs = contested.join(holdings.filter(~absent), on=KEY, suffix="_present").join(stored, on=KEY)
    superseded = _superseded(pairs, market)
    standing = contested.join(superseded, on=["file", *KEY], how="anti")
    reachable = [name for name in standing["file"].unique() if _reachable(files[name])]
    blocking = standing.filter(~_c("file").is_in(reachable))
    frozen = blocking.select(KEY).unique()

    # Should one of these files come back, it has to be read, even though it has not changed.
    outdated = set(superseded["file"]) | set(blocking["file"])
    files = files | {name: files[name] | {"reader": None} for name in outdated}
    holdings = holdings.join(superseded, on=["file", *KEY], how="anti")
    return Settlement(files, holdings, touched.join(frozen, on=KEY, how="anti"), frozen)


def _superseded(pairs: pl.DataFrame, market: Market) -> pl.DataFrame:
    """The absent holdings that are taken over, given each beside each present one of its day."""
    hours = market.hours(pairs["date"].to_physical().to_numpy())
    edges = _c("earliest", "latest", "earliest_present", "latest_present")
    pairs = pairs.with_columns(edges.clip(pl.Series(hours[:, OPEN]), pl.Series(hours[:, CLOSE])))
    start = pl.max_horizontal(pl.first("earliest"), pl.min("earliest_present"))
    end = pl.min_horizontal(pl.first("latest"), pl.max("latest_present"))
    same_hours = end - start >= _REPLACING_SHARE * (pl.first("latest") - pl.first("earliest"))
    enough = pl.sum("bars_present") >= _REPLACING_SHARE * pl.first("stored")
    verdicts = pairs.group_by("file", *KEY).agg(
        superseded=((same_hours | (pl.first("stored") <= 1)) & enough) | (pl.first("bars") == 0)
    )
    return verdicts.filter("superseded").select("file", *KEY)


def _reachable(row: Row) -> bool:
    return row["status"] == "gone" and still_there(Source(row["file"], row["size"], row["stamp"]))
