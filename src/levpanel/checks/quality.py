"""The `quality` table: the findings on files, symbols and days together."""

import polars as pl

from levpanel.checks.findings import day_findings, finding, panel_findings
from levpanel.days.harvest import KEY
from levpanel.errors import near_matches
from levpanel.ledger.ingest import Ledger
from levpanel.ledger.survey import provenance
from levpanel.market.sessions import Market
from levpanel.settings import Reading
from levpanel.store.contracts import contract

_c = pl.col


def quality_table(
    ledger: Ledger,
    days: pl.DataFrame,
    panel: pl.DataFrame,
    wanted: pl.Series,
    splits: pl.DataFrame | None,
    reading: Reading,
    market: Market,
) -> pl.DataFrame:
    """`days` are the judged days of the run's symbols and dates, and `wanted` those symbols."""
    dated = pl.concat([*day_findings(days, market), *panel_findings(panel, days)]).drop("file")
    holders = ledger.holdings.join(dated, on=KEY, how="semi").group_by(KEY).agg(pl.min("file"))
    return contract("quality").conform(
        dated.join(holders, on=KEY, how="left"),
        *file_findings(ledger, reading),
        _without_data(wanted, days, ledger),
        _lookalikes(wanted, ledger),
        *([] if splits is None else [_unused_splits(splits, ledger)]),
    )


def file_findings(ledger: Ledger, reading: Reading) -> list[pl.DataFrame]:
    counts = ledger.holdings.group_by("file").len("days")
    files = ledger.files.drop("symbol").join(counts, on="file", how="left")
    gone = files.filter(status="gone")
    lossy = files.filter(_c("status") == "read", _c("unreadable_rows") > 0)
    return [
        finding(files.filter(status="set_aside"), "file_set_aside", _c("detail")),
        finding(files.filter(status="not_bars"), "file_passed_over", _c("detail")),
        finding(gone, "file_gone", "Its days stay in the store until --prune.", _c("days")),
        finding(
            gone.filter(_c("reading") != provenance(reading)["reading"]),
            "stale_settings",
            pl.format("It is gone, so its days stay as they were read, with {}.", "reading"),
            _c("days"),
        ),
        finding(
            lossy,
            "unreadable_row",
            pl.format("Left out: rows with no readable stamp or symbol, such as {}.", "detail"),
            _c("unreadable_rows"),
        ),
    ]


def _without_data(wanted: pl.Series, days: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    absent = wanted.filter(~wanted.is_in(days["symbol"].unique().implode()))
    known = set(ledger.days["symbol"].unique())

    def explain(symbol: str) -> str:
        if symbol in known:
            return "It has no bars between --start and --end."
        matches = near_matches(symbol, known)
        return "The archive has no bars for it." + (
            f" Near matches: {', '.join(matches)}." * bool(matches)
        )

    rows = pl.DataFrame(
        {"symbol": absent, "why": pl.Series(list(map(explain, absent)), dtype=pl.String)}
    )
    return finding(rows, "symbol_without_data", _c("why"))


def _unused_splits(splits: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    unknown = splits.join(ledger.days.select(_c("symbol").unique()), on="symbol", how="anti")
    return finding(
        unknown, "split_without_data", "--splits lists it, but the archive has no such symbol."
    )


def _lookalikes(wanted: pl.Series, ledger: Ledger) -> pl.DataFrame:
    """BRK.B and brk-b may be one company, and BCPC and BCpC two, so they are never merged."""
    bare = _c("symbol").str.to_uppercase().str.replace_all(r"[\W_]", "")
    symbols = ledger.days.select(_c("symbol").unique().sort())
    alike = symbols.with_columns(group=_c("symbol").str.join(" and ").over(bare))
    alike = alike.filter(pl.len().over(bare) > 1, _c("symbol").is_in(wanted.implode()))
    return finding(alike, "similar_symbols", pl.format("{} count as different companies.", "group"))
