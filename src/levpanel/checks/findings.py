"""What is wrong with the days, as rows of the `quality` table."""

import polars as pl

from levpanel.checks.alignment import is_shifted
from levpanel.market.sessions import Market
from levpanel.proxies.panel import follows_hole, gap_days, overnight_move

_c = pl.col
_DOUBTFUL_MOVE = 0.05
"""By how much a listed split may enlarge its night's log move, which has a chance part too."""


def finding(
    rows: pl.DataFrame, kind: str | pl.Expr, detail: str | pl.Expr, count: int | pl.Expr = 1
) -> pl.DataFrame:
    """One finding per row, at the row's symbol, date and file as far as it has them."""
    place = {"symbol": pl.String, "date": pl.Date, "file": pl.String}
    return rows.with_columns(
        *(pl.lit(None, dtype).alias(name) for name, dtype in place.items() if name not in rows),
        kind=pl.lit(kind) if isinstance(kind, str) else kind,
        detail=pl.lit(detail) if isinstance(detail, str) else detail,
        count=(pl.lit(count) if isinstance(count, int) else count).cast(pl.Int64),
    ).select("kind", *place, "count", "detail")


def day_findings(days: pl.DataFrame, market: Market) -> list[pl.DataFrame]:
    """The faults of judged days, and the sessions that are missing between them."""
    why_dropped = {
        "no_valid_bars": (pl.lit("Dropped: none of its bars is valid."), _c("invalid")),
        "outside_hours": (pl.lit("Dropped: all its bars lie outside the hours."), _c("outside")),
        "short_day": (
            pl.format("Dropped: it has {} bars, and half a session takes {}.", "bars", "needed"),
            _c("bars"),
        ),
        "suspended_day": (pl.lit("Dropped: one price all day and no volume."), _c("bars")),
    }
    dropped = days.filter(_c("dropped").is_not_null())
    found = [
        finding(dropped.filter(_c("dropped") == kind), kind, detail, count)
        for kind, (detail, count) in why_dropped.items()
    ]
    counted = {
        "invalid_bar": (
            "invalid",
            "Left out: a price is missing or not positive, or lies outside the high and low.",
        ),
        "exact_duplicate": ("duplicates", "Repeated bars were counted once."),
        "conflicting_duplicate": (
            "conflicts",
            "Bars share a stamp but differ. The one with the most volume was kept.",
        ),
        "stray_high": ("stray_high", pl.format("Kept: the high of {} stands alone.", "high")),
        "stray_low": ("stray_low", pl.format("Kept: the low of {} stands alone.", "low")),
    }
    for kind, (column, detail) in counted.items():
        found.append(finding(days.filter(_c(column) > 0), kind, detail, _c(column)))  # type: ignore[arg-type]
    found.append(
        finding(
            days.filter(_c("incomplete")),
            "incomplete_day",
            "Kept as it was, because a file that held part of it is not at hand. "
            "Restore that file. --prune goes by the others alone, but drops all gone files' days.",
        )
    )
    shifted = pl.format("Kept: its trading lies {} minutes off the hours.", "shift")
    found.append(
        finding(days.filter(is_shifted(market), _c("dropped").is_null()), "shifted_day", shifted)
    )
    traded = days.filter(_c("bars") > 0)
    unlisted = traded.filter(~market.lists(traded["date"].to_physical().to_numpy()))
    found.append(
        finding(
            unlisted, "unlisted_session", "The calendar lacks this date: read with usual hours."
        )
    )
    return [*found, _missing_sessions(days, traded, market)]


def _missing_sessions(days: pl.DataFrame, traded: pl.DataFrame, market: Market) -> pl.DataFrame:
    """Sessions without data between a symbol's first and last date.

    Without a calendar, a session is a date on which most of the symbols then alive have bars.
    """
    lives = traded.group_by("symbol").agg(first=pl.min("date"), last=pl.max("date"))
    if market.calendar is not None:
        sessions = pl.Series("date", market.calendar.dates, pl.Int32).cast(pl.Date)
        detail = "The calendar has a session, but the archive has no bars."
    else:
        present = traded["date"].value_counts().sort("date")
        born = lives["first"].sort().search_sorted(present["date"], "right")
        ended = lives["last"].sort().search_sorted(present["date"], "left")
        sessions = present["date"].filter(2 * present["count"] > born - ended)
        detail = "Most other symbols traded, but this one has no bars."
    places = pl.int_ranges(
        sessions.search_sorted(lives["first"], "left"),
        sessions.search_sorted(lives["last"], "right"),
    )
    expected = lives.select("symbol", at=places).explode("at").drop_nulls()
    expected = expected.select("symbol", date=sessions.gather(expected["at"]))
    return finding(
        expected.join(days, on=["symbol", "date"], how="anti"), "missing_session", detail
    )


def panel_findings(panel: pl.DataFrame, days: pl.DataFrame) -> list[pl.DataFrame]:
    """The returns that no fit uses, and those that a listed split has made larger."""
    unadjusted = days.filter(_c("dropped").is_null()).select(raw=overnight_move())["raw"]
    steps = panel.select(
        "symbol", "date", "overnight", raw=unadjusted, gap=gap_days(), move=overnight_move()
    ).with_columns(hole=follows_hole())
    is_doubtful = (_c("move").abs() > _c("raw").abs() + _DOUBTFUL_MOVE) & ~_c("hole")
    cut = steps.filter(_c("overnight").is_null(), ~is_doubtful)
    ratio, raw_ratio = (_c(move).exp().round_sig_figs(3) for move in ("move", "raw"))
    hole = pl.format("{} days since the previous day. No return is taken across them.", "gap")
    split = pl.format(
        "It opens at {} times the previous close, and that return is not used. "
        "If this is a split, list it in --splits.",
        ratio,
    )
    doubt = pl.format(
        "It opened at {} times the previous close, and --splits makes that {}. "
        "Check the split's date and ratio, and whether the prices are adjusted already.",
        raw_ratio,
        ratio,
    )
    return [
        finding(cut.filter("hole"), "hole", hole),
        finding(cut.filter(~_c("hole")), "suspected_split", split),
        finding(steps.filter(is_doubtful), "doubtful_split", doubt),
    ]
