"""Lining up a bucket's stored holdings with tonight's, for the facts that `decision` asks for.

A stored holding that its file's new version lacks or changes passes to the old version, which
counts as a gone file from then on. It is *released* only on the user's word or on proof.
"""

import polars as pl

from levpanel.clock import DAY
from levpanel.daily.days import KEY
from levpanel.ledger.changes import Changes
from levpanel.ledger.decision import MOST_DELETED, RELEASES
from levpanel.ledger.wholeness import LEAST_BARS
from levpanel.quality.overnight import HOLE_DAYS
from levpanel.quality.retention import LEAST_COVER

_c = pl.col
_HOLDING = ["file", *KEY]
_SAME_BARS = [*_HOLDING, "fingerprint"]
_WHEREABOUTS = ["file", "date", "fingerprint"]
_NO_FACTS = pl.DataFrame(
    schema=dict.fromkeys(
        ["new", "superseded", "enclosed", "broken", "read_anew", "renamed", "deleted", "logged"],
        pl.Boolean,
    )
)
RELEASED = pl.any_horizontal(*RELEASES)


def line_up(
    stored: pl.DataFrame,
    fresh: pl.DataFrame,
    changes: Changes,
    as_before: pl.DataFrame,
    renamed: pl.DataFrame,
) -> pl.DataFrame:
    """All of a bucket's holdings, stored and `fresh`, before any day is decided.

    Args:
        as_before: The holdings of changed files, as their earlier settings read them.
        renamed: See the function `moved_bars`.

    Returns:
        The columns of `holdings`, the `shard` of those that were just read, and these facts: each
        of RELEASES; `absent`; `new`; `superseded`, if its file has a new version without these very
        bars; `enclosed` by days that the new version still has; and `broken`.
    """
    changed = changes.where("changed")
    # A holding that is the same in both versions leaves its day alone.
    same = stored.filter(changes.where("same_reader")).join(fresh, on=_SAME_BARS, how="semi")
    now = fresh.drop("counted").join(same.select(*_HOLDING, "counted"), on=_HOLDING, how="left")
    now = now.with_columns(
        _c("counted").fill_null(False), withheld=False, new=_c("counted").is_null()
    )

    old = stored.filter(changed, "counted").join(same, on=_HOLDING, how="anti")
    old = pl.concat([old, stored.filter(changes.where("unlogged"), "counted")])
    if old.height:
        at_hand = pl.concat(
            [stored.filter(~changed, ~changes.where("absent")), now], how="diagonal_relaxed"
        )
        old = _with_proofs(old, stored, at_hand, changes, renamed)
        old = flag(old, "read_anew", _same_bars(old, as_before), _HOLDING)
        old = old.with_columns(
            _c("file").replace(changes.versions),
            read_anew=_c("read_anew") | changes.where("read_anew"),
            superseded=changed,
        )

    others = stored.filter(~changed, ~(changes.where("unlogged") & _c("counted")))
    rows = pl.concat([others, old, now, _NO_FACTS], how="diagonal_relaxed").with_columns(
        _c(_NO_FACTS.columns).fill_null(False),
        absent=changes.where("absent"),
        replaced=changes.where("replaced"),
    )
    if old.height or rows["withheld"].any():
        rows = _withholding(rows)
    return rows.with_columns(
        pruned=changes.where("pruned") & (~_c("withheld") | changes.prunes_withheld)
    )


def _with_proofs(
    old: pl.DataFrame,
    stored: pl.DataFrame,
    at_hand: pl.DataFrame,
    changes: Changes,
    renamed: pl.DataFrame,
) -> pl.DataFrame:
    """Add what proves that superseded holdings were taken out. A Delta table counts as one file.

    A download loses days at its ends. One that it lacks between two others was taken out. A table's
    log also proves that part of a day was, unless it leaves only zeros or a fragment.
    """
    in_table = (
        pl.when(_c("file").str.starts_with(f"{t}/")).then(pl.lit(t)) for t in changes.tables
    )
    source, keys = pl.coalesce(*in_table, "file").alias("source"), ["source", *KEY]
    old = old.with_columns(source)

    def valid_bars(holdings: pl.DataFrame, name: str) -> pl.DataFrame:
        concerned = holdings.with_columns(source).join(old, on=["source", "symbol"], how="semi")
        return concerned.group_by(keys).agg(pl.sum("valid").alias(name))

    before = valid_bars(stored.filter(changes.where("changed") | _c("counted")), "before")
    days = before.join(valid_bars(at_hand, "now"), on=keys, how="left").sort(keys)
    # A side must have about as many valid bars as it had, and lie in the same unbroken stretch of
    # dates. So a stale row encloses nothing, and nor do daily bars where minutes were.
    side = pl.when((_c("now") > 0) & (_c("now") >= LEAST_BARS * _c("before"))).then("date")
    breaks = (_c("date").diff().dt.total_days().fill_null(0) > HOLE_DAYS).cum_sum()
    days = days.with_columns(stretch=breaks)
    first, last = (end.over("source", "symbol", "stretch") for end in (side.min(), side.max()))
    days = days.with_columns(enclosed=_c("date").is_between(first, last, "none"))

    old = flag(old.join(days, on=keys, how="left"), "renamed", renamed, _WHEREABOUTS)
    lacks = _c("now").is_null() & changes.where("comparable") & changes.proves_deletions
    spoilt = (_c("now") < LEAST_COVER * _c("before")).fill_null(False)
    return old.with_columns(
        renamed=_c("renamed") & lacks,
        deleted=_c("enclosed") & lacks,
        logged=_c("enclosed") & ~spoilt & changes.where("unlogged") & changes.proves_deletions,
    ).drop("source", "before", "now", "stretch")


def _withholding(rows: pl.DataFrame) -> pl.DataFrame:
    """Take back the deletions of a download that lacks too many days, and its corrections too.

    Those holdings stay `withheld`, and are `broken` for as long as the days are lacking.
    """
    is_had = (~_c("absent") & (_c("valid") > 0)).any().over(KEY)
    taken_out = (_c("deleted") | _c("logged")) & ~_c("renamed") & ~_c("read_anew")
    lacking = (taken_out | _c("withheld")) & ~_c("replaced") & ~is_had
    rows = rows.with_columns(is_had=is_had, lacking=lacking)
    rows = rows.with_columns(
        broken=_c("date").filter("lacking").n_unique().over("symbol") > MOST_DELETED
    )
    of_that_file = _c("lacking").any().over("file", "symbol")
    corrected = _c("superseded") & _c("is_had") & of_that_file
    withheld = _c("withheld") | (_c("broken") & (_c("lacking") | corrected))
    return rows.with_columns(
        _c("deleted", "logged") & ~withheld, withheld=withheld, broken=_c("broken") & withheld
    ).drop("is_had", "lacking")


def sliding_tails(stored: pl.DataFrame, fresh: pl.DataFrame) -> pl.DataFrame:
    """The days of which only the end is left, at the start of a download that has moved on.

    Tonight's download need not have the name of the one that gave the whole day.
    """
    series = ["file", "symbol"]
    end = (_c("date").cast(pl.Int64) * DAY + _c("latest")).max().over(series)
    first = fresh.with_columns(end=end).filter(_c("date") == pl.min("date").over(series))
    earlier = stored.join(stored.join(first, on=KEY, how="semi"), on=series, how="semi")
    both = first.join(earlier.with_columns(end=end), on=KEY, suffix="_before")
    is_tail = (_c("earliest") > _c("earliest_before")) & (_c("latest") == _c("latest_before"))
    return both.filter(is_tail, _c("end") > _c("end_before")).select(KEY)


def lacking(before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The holdings of `before` whose file no longer has their day."""
    return before.join(now, on=_HOLDING, how="anti")


def moved_bars(lost: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The file, date and fingerprint of those `lost` holdings whose bars have come to a bucket.

    Their symbol must be new to the day, or an alias would pass for the new name.
    """
    return lacking(now, before).join(lost, on=_WHEREABOUTS, how="semi")[_WHEREABOUTS]


def _same_bars(holdings: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Those of `holdings` that stand in `others` bar for bar.

    Format 1 kept no fingerprints, so its holdings go by their ends and their count of valid bars.
    """
    shape = [*_HOLDING, "bars", "earliest", "latest"]
    sound = others.filter(_c("valid") >= _c("bars"))
    unprinted = holdings.filter(_c("fingerprint").is_null()).join(sound, on=shape, how="semi")
    return pl.concat([holdings.join(others, on=_SAME_BARS, how="semi"), unprinted])


def flag(rows: pl.DataFrame, name: str, among: pl.DataFrame, on: list[str]) -> pl.DataFrame:
    """Add a column that says whether each row is `among` others."""
    marks = among.select(on).unique().with_columns(pl.lit(True).alias(name))
    return rows.join(marks, on=on, how="left").with_columns(_c(name).fill_null(False))
