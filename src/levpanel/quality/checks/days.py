"""Findings on single days: their bars, and their overnight returns."""

from collections.abc import Callable

import polars as pl

from levpanel.clock import MINUTE
from levpanel.daily.days import KEY
from levpanel.daily.files import Provenance
from levpanel.quality.alignment import is_shifted
from levpanel.quality.check import Facts
from levpanel.quality.overnight import follows_hole, gap_days, overnight_move
from levpanel.quality.prices.splits import DOUBTFUL_MOVE
from levpanel.quality.retention import FAULTY, repeats_the_day_before

LEAST_LACK = 0.05
"""The share of its session that a day must lack to be cut short. A late first trade costs less."""
_PAUSES = 10

_c = pl.col
_RETAINED = _c("dropped").is_null()


def counted(column: str | pl.Expr) -> Callable[[Facts], pl.DataFrame]:
    """Finds the days on which the compiled pass has counted something in this column."""
    return lambda facts: facts.days.with_columns(count=column).filter(_c("count") > 0)


def without_valid_bars(facts: Facts) -> pl.DataFrame:
    """The days whose bars are all invalid. Empty rows alone are no day."""
    return facts.days.filter(FAULTY > 0, dropped="no_valid_bars").with_columns(count=FAULTY)


def dropped(reason: str, count: str) -> Callable[[Facts], pl.DataFrame]:
    """Finds the days that `judge` has dropped for this reason. `count` names their bars."""
    return lambda facts: facts.days.filter(dropped=reason).with_columns(count=count)


def incomplete(facts: Facts) -> pl.DataFrame:
    """The days that could not be brought up to date.

    The ledger marks those that new bars would make less whole. Where only other settings keep the
    bars out, it does not, since the finding has to end when a mistyped setting is mended.
    """
    holdings, options = facts.tables.holdings, Provenance.of(facts.options).reading
    otherwise = facts.tables.files.filter(_c("reading") != options)
    older = holdings.join(otherwise, on="file", how="semi")
    kept_out = holdings.filter(~_c("counted"), _c("bars") > 0).join(older, on=KEY, how="semi")
    unmarked = facts.days.join(kept_out, on=KEY, how="semi").filter(~_c("incomplete"))
    return pl.concat([facts.days.filter("incomplete"), unmarked])


def seams(facts: Facts) -> pl.DataFrame:
    """The days at which rewritten prices meet others."""
    return facts.days.drop_nulls("seam").with_columns(ratio=_c("seam").round_sig_figs(4))


def shifted(facts: Facts) -> pl.DataFrame:
    """The retained days whose trading lies off the hours: too few to prove a fault."""
    return facts.days.filter(is_shifted(facts.market), _RETAINED)


def sparse(facts: Facts) -> pl.DataFrame:
    """The retained days whose bars would fill under half a day."""
    few = ~_c("is_daily") & (_c("bars") < _c("needed"))
    return facts.days.filter(_RETAINED, few).with_columns(count="bars")


def copied(facts: Facts) -> pl.DataFrame:
    """The retained days that are the day before over again. Either of the two may be the copy."""
    return facts.days.filter(repeats_the_day_before() & _RETAINED)


def cut_short(facts: Facts) -> pl.DataFrame:
    """The retained days that begin late or end early, or have stale bars at an end.

    A thin stock's day lacks as much at its ends as between its bars, so the lack must be far more.
    """
    spanned, length = _c("span") + _c("bar_length"), _c("bar_length")
    whole = spanned / _c("cover")
    # Format 1 stored no span. Its stand-in can be too short, and the day's ends only too long.
    ends = _c("latest") - _c("earliest") + length
    spanned = pl.when(_c("repeats").is_null()).then(ends).otherwise(spanned)
    idle = (_c("repeats") * length).fill_null(0)
    lack = whole - spanned + idle
    filled = pl.min_horizontal("bars", _c("active").fill_null(_c("bars")))
    usual_pause = (spanned - idle) / filled - length
    is_cut = lack > pl.max_horizontal(LEAST_LACK * whole, 1.5 * length, _PAUSES * usual_pause)
    days = facts.days.filter(_RETAINED, is_cut)
    minutes = (lack / MINUTE).round().cast(pl.Int64)
    return days.with_columns(minutes=minutes, count="bars", size=lack / whole)


def holes(facts: Facts) -> pl.DataFrame:
    """The first day after each hole."""
    return facts.panel.select("symbol", "date", gap=gap_days()).filter(follows_hole())


def doubtful_splits(facts: Facts) -> pl.DataFrame:
    """The overnight moves that a listed split makes larger, where a true one makes them smaller."""
    if facts.splits is None:
        return pl.DataFrame()
    retained = facts.days.select("symbol", "open", "close", "dropped").filter(_RETAINED)
    raw, move = pl.lit(retained.select(overnight_move()).to_series()), overnight_move()
    moves = facts.panel.select(
        *KEY,
        ratio=move.exp().round_sig_figs(3),
        raw_ratio=raw.exp().round_sig_figs(3),
        enlarged=(move.abs() > raw.abs() + DOUBTFUL_MOVE) & ~follows_hole(),
    )
    return moves.filter("enlarged")
