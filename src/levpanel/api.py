"""The library: frames in and frames out, by the code of a run, with no store, lock or Prefect.

    files --read_bars--> bars --build_panel--> panel --estimate--> tables of estimates

All three take the same keyword settings, which have the names of the flags of `levpanel run`, so
that one dictionary serves them all. Each uses those that concern it.
"""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
import pyarrow as pa

from levpanel.clock import DAY
from levpanel.config import anchored, validate
from levpanel.daily.days import KEY, DayTables, read_days
from levpanel.daily.files import Provenance, files_frame
from levpanel.daily.shards import Batch, read_shard
from levpanel.errors import LevpanelError, UsageError
from levpanel.estimators.base import chosen_steps, estimate_in_memory
from levpanel.market.sessions import Market
from levpanel.panel.builder import Built, PanelBuilder
from levpanel.panel.selection import (
    causes,
    check_columns,
    chosen_days,
    exclude_days,
    refuse_set_aside,
)
from levpanel.quality.check import listing
from levpanel.read.formats.raw import FileRecord
from levpanel.read.parse.columns import PRICES, VALUES
from levpanel.read.sources import containers
from levpanel.read.sources.listing import check_archive, list_archives
from levpanel.read.sources.source import Source
from levpanel.settings import LibrarySettings, ReadOptions, Settings, is_frame
from levpanel.tables.contracts import contract

Place = str | os.PathLike[str]

BAR_COLUMNS = ("symbol", "timestamp", *VALUES, "file")
"""The columns that `read_bars` gives."""
_FRAME = "frame"
"""The name of a caller's frame, where a message or a finding would name a file."""
_FAR_OFF = 30
"""A sound proxy's median is one to three times that of the squared returns."""
_SYMBOL = "ASSET"
"""The symbol of a frame that names none."""


@dataclass(frozen=True, repr=False)
class PanelResult:
    """What `build_panel` gives.

    Attributes:
        panel: The table `panel`, with a row for each symbol and retained day.
        quality: The table `quality`, with a row for each finding.
        bars: The bars from which the panel's days were measured, with the columns of `read_bars`.
            They are valid, distinct and within the hours, and lack those that the price review
            removed. Where it mended a level shift within a day, their prices are scaled as it did.
    """

    panel: pl.DataFrame
    quality: pl.DataFrame
    bars: pl.DataFrame

    def __repr__(self) -> str:
        return (
            f".panel    {self.panel.height:,} days of {self.panel['symbol'].n_unique():,} symbols\n"
            f".quality  {self.quality.height:,} findings\n"
            f".bars     {self.bars.height:,} bars"
        )


class Estimates(Mapping[str, pl.DataFrame]):
    """What `estimate` gives: each table of estimates, as an attribute or by its name."""

    def __init__(self, tables: dict[str, pl.DataFrame]) -> None:
        vars(self).update(tables)

    def __getitem__(self, name: str) -> pl.DataFrame:
        table: pl.DataFrame = vars(self)[name]
        return table

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        width = max(map(len, self))
        return "\n".join(f".{name:<{width}}  {rows.height:,} rows" for name, rows in self.items())

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> pl.DataFrame: ...


def read_bars(archive: Place | Iterable[Place], **settings: Any) -> pl.DataFrame:
    """Read files of bars in any form that a run reads.

    Args:
        archive: Folders, files, globs or addresses such as s3://bucket/bars.
        settings: As the flags of a run, such as `calendar="XNYS"`. `universe`, `start` and `end`
            choose the bars.

    Returns:
        The columns symbol, timestamp, open, high, low, close, volume and file, in order of symbol
        and time. Timestamps are in the exchange's local time, and carry its zone if the settings
        name one. Nothing is cleaned yet. A file or row that cannot be read gives a warning.

    Raises:
        LevpanelError: No file gave bars, or a setting is wrong.

    Example:
        bars = levpanel.read_bars("bars", calendar="XNYS", timezone="UTC")
    """
    builder = PanelBuilder.load(_settings(settings))
    archive = list(archive) if isinstance(archive, Iterator) else archive  # as Path.glob gives
    places = anchored({"archive": archive}, Path.cwd())["archive"]
    if not isinstance(places, tuple):
        raise UsageError("read_bars takes paths or addresses. Pass a frame to build_panel instead.")
    for place in places:
        check_archive(place)

    def name_all(batches: Iterator[Batch]) -> list[pl.DataFrame]:
        return [batch.named(batch.joined) for batch in batches]

    options, market = builder.options, builder.market
    try:
        sources = list(list_archives(places).values())
        parts, records = read_shard(sources, options, market, name_all, in_memory=True)
    finally:
        containers.release()
    files = files_frame(records, [], options, market)
    refuse_set_aside(files, bool(parts), builder.settings.strict, places)
    check_columns(files, options)
    _warn_of_losses(files)
    bars = pl.concat(parts).with_columns(date=(pl.col("local_time") // DAY).cast(pl.Date))
    if (chosen := chosen_days(bars, builder.universe, builder.settings)).is_empty():
        symbols, (first, last) = bars["symbol"].unique().sort(), bars["date"].sort()[[0, -1]]
        raise UsageError(
            f"No bar is of the chosen symbols and dates. The archive has {listing(symbols)}, from "
            f"{first} to {last}."
        )
    return _with_timestamps(chosen, options, _zone(market, records))


def build_panel(bars: Any, **settings: Any) -> PanelResult:
    """Clean bars, measure each day, and check the result, as a run does.

    Args:
        bars: A pandas, Polars or Arrow frame. Its columns, index and time zone are recognised as
            those of a file are. One that names no symbol has the symbol "ASSET", or that of the
            setting `symbol`. A frame with the columns of `read_bars` has been read already, so
            `columns`, `transform` and `trades` are not applied to it again.
        settings: As the flags of a run, such as `calendar="XNYS"` or `splits="splits.csv"`.

    Returns:
        The `panel`, the findings in `quality`, and the `bars` that counted, as Polars frames.

    Raises:
        LevpanelError: The frame holds no usable bars, or a setting is wrong.

    Example:
        panel = levpanel.build_panel(bars, calendar="XNYS").panel
        print(panel["symbol", "date", "rv"])
    """
    builder = PanelBuilder.load(_settings(settings))
    tables, counted = _days_of(_as_arrow(bars, "build_panel"), builder)
    if counted is None:
        why = causes(tables.files.drop_nulls("detail"))
        raise LevpanelError(f"The frame gave no bars.\n{why or '  It has no rows.'}")
    refuse_set_aside(tables.files, True, builder.settings.strict, [_FRAME])
    built = builder.build_all(tables)
    _warn_of_losses(tables.files)

    counted = _as_reviewed(counted, built)
    counted = _with_timestamps(counted, builder.options, builder.market.zone)
    return PanelResult(built.panel, built.quality, counted)


def estimate(panel: Any, **settings: Any) -> Estimates:
    """Fit each company of a panel, and pool the fits, as a run does.

    Args:
        panel: A pandas, Polars or Arrow frame such as `build_panel` gives. It needs the columns
            symbol, date, open and the chosen proxies, which may be any columns of annualised
            variances. No return is taken between days whose `segment` differs, if it has that.
            Without `tick_share`, no company is found to have a coarse tick.
        settings: As the flags of a run, such as `leverage_proxy="rv5"`, or `universe` for sectors.

    Returns:
        A Polars frame for each table of estimates: `pooled_leverage`, `leverage`, `sign_rates` and
        so on. Those of estimators that were not chosen are empty.

    Raises:
        LevpanelError: The panel lacks a column or repeats a day, or a setting is wrong.

    Example:
        result = levpanel.estimate(panel, estimator="state-space", leverage_proxy="rv")
        print(result.leverage["symbol", "rho", "rho_low", "rho_high"])
    """
    days = pl.DataFrame(_as_arrow(panel, "estimate"))
    declared = contract("panel").schema
    added = [name for name, kind in days.schema.items() if kind.is_float() and name not in declared]
    chosen = _settings(settings, added)
    builder, steps = PanelBuilder.load(chosen, days), list(chosen_steps(chosen))
    days = _as_panel(builder.with_defined(days), {name for step in steps for name in step.inputs})
    days = exclude_days(chosen_days(days, builder.universe, chosen), builder.exclusions)[0]
    if days.is_empty():
        raise LevpanelError("The panel has no day of the chosen symbols and dates.")
    for proxy in {step.proxy for step in steps}:
        _warn_of_scale(days, proxy, chosen.days_per_year)
    companies = days.group_by("symbol", maintain_order=True).len("n_days")
    if builder.universe is None:
        companies = companies.with_columns(sector=None)
    else:
        companies = companies.join(builder.universe, on="symbol", maintain_order="left")
    return Estimates(estimate_in_memory(steps, days, companies))


def _as_panel(days: pl.DataFrame, columns: set[str]) -> pl.DataFrame:
    """Those columns of a caller's panel, with the types and the order of a stored one."""
    days = days if "segment" in days else days.with_columns(segment=1)
    days = days if "tick_share" in days else days.with_columns(tick_share=None)
    if lacking := sorted(columns - set(days.columns)):
        raise UsageError(
            f"The panel has no column {', '.join(lacking)}. build_panel makes a panel from bars, "
            "and the settings proxy and leverage_proxy name the columns to fit. To fit only the "
            "latter, add estimator='state-space'."
        )
    rules = contract("panel").extended(columns)
    rules = replace(rules, columns=[column for column in rules.columns if column.name in columns])
    try:
        days = rules.conform(days.with_columns(_as_dates(days["date"])))
    except pl.exceptions.PolarsError as error:
        raise UsageError(f"The panel's columns have other types than a panel's: {error}") from None
    unsound = days.filter(
        pl.any_horizontal(pl.col(*KEY, "open", "segment").is_null(), pl.col("open") <= 0)
        | pl.struct(KEY).is_duplicated()
    )
    if unsound.height:
        symbol, day = unsound[KEY].row(0)
        raise UsageError(
            "Each day of a panel needs a symbol, a date and a positive open, and may occur only "
            f"once. {unsound.height:,} fail that, such as {symbol} on {day}."
        )
    return days


def _as_dates(column: pl.Series) -> pl.Series:
    """Each date as it reads in its own zone. A number could count days, or spell a date."""
    if column.dtype == pl.String:
        return column.str.head(10).str.to_date("%Y-%m-%d")
    if column.dtype not in (pl.Date, pl.Datetime):
        raise UsageError(f"The panel's dates have the type {column.dtype}. Convert them to dates.")
    return column.dt.date()


def _warn_of_scale(days: pl.DataFrame, proxy: str, days_per_year: float) -> None:
    """A variance by the day or in percent would be fitted in silence, and give a wrong ρ."""
    squares = days_per_year * pl.col("open").log().diff().over("symbol", "segment") ** 2
    ratio = days.select(pl.median(proxy) / squares.filter(squares > 0).median()).item()
    if ratio is not None and not 1 / _FAR_OFF < ratio < _FAR_OFF:
        warnings.warn(
            f"{proxy} is typically {ratio:.2g} times the annualised squared return. A proxy must "
            "be an annualised variance of log returns.",
            stacklevel=3,
        )


def _settings(given: Mapping[str, Any], proxies: Sequence[str] = ()) -> LibrarySettings:
    of_runs = Settings.model_fields.keys() - LibrarySettings.model_fields.keys()
    if names := sorted(given.keys() & of_runs):
        raise UsageError(f"{names[0]} is a setting of levpanel.run alone. Leave it out here.")
    return validate(LibrarySettings, anchored(given, Path.cwd()), "{}", proxies)


def _as_arrow(frame: Any, function: str) -> pa.Table:
    """pandas keeps its index this way, as it does in a Parquet file."""
    if not is_frame(frame):
        advice = " For files, call read_bars first." if isinstance(frame, str | os.PathLike) else ""
        raise UsageError(
            f"{function} takes a pandas, Polars or Arrow frame, not {type(frame).__name__}.{advice}"
        )
    try:
        return pa.table(frame.collect() if isinstance(frame, pl.LazyFrame) else frame)
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise UsageError(f"{function} cannot take this frame as a table: {error}") from None


def _days_of(table: pa.Table, builder: PanelBuilder) -> tuple[DayTables, pl.DataFrame | None]:
    """Read a frame as a file in memory, so that one reader serves both."""
    options, market = builder.options, builder.market
    names, read = set(table.column_names), set(BAR_COLUMNS)
    if not read <= names or (names - read) & set(options.columns.values()):
        named = options.model_copy(update={"symbol": options.symbol or _SYMBOL})
        tables, counted = read_days([_in_memory(_FRAME, table)], named, market)
        check_columns(tables.files, options)
        return _as_read_with(options, tables, {}), counted

    # Each file's bars stay apart. Its name has been used, and must not be read for hints again.
    bars = pl.DataFrame(table.select(BAR_COLUMNS))
    bars = bars.with_columns(pl.col("file").cast(pl.String).fill_null(_FRAME))
    sources: list[Source] = []
    files = {}
    for (name,), rows in bars.partition_by("file", as_dict=True, include_key=False).items():
        sources.append(_in_memory(f"{_FRAME} {len(sources)}", rows.to_arrow()))
        files[sources[-1].name] = name
    length = options.trades or options.bar_length
    done: dict[str, Any] = {"columns": {}, "transform": None, "trades": None, "bar_length": length}
    tables, counted = read_days(sources, options.model_copy(update=done), market)
    counted = None if counted is None else counted.with_columns(pl.col("file").replace(files))
    return _as_read_with(options, tables, files), counted


def _as_read_with(options: ReadOptions, tables: DayTables, names: dict[str, str]) -> DayTables:
    """The tables with the caller's settings and the files' true `names`."""
    file = pl.col("file").replace(names)
    files = tables.files.with_columns(file, reading=pl.lit(Provenance.of(options).reading))
    return DayTables(files.sort("file"), tables.holdings.with_columns(file), tables.days)


def _as_reviewed(bars: pl.DataFrame, built: Built) -> pl.DataFrame:
    """The bars of the panel's days, as the price review has left them."""
    mended = [
        pl.DataFrame(day.prices, PRICES, orient="row").with_columns(
            symbol=pl.lit(symbol), date=pl.lit(date), time=day.time
        )
        for symbol, date, day in built.review.mended
    ]
    bars = bars.join(built.panel, on=KEY, how="semi").with_columns(time=pl.col("local_time") % DAY)
    if mended:
        left = pl.concat(mended)
        changed = bars.drop(PRICES).join(left, on=[*KEY, "time"]).select(bars.columns)
        bars = pl.concat([bars.join(left, on=KEY, how="anti"), changed])
    # A daily bar is its day, and may have had a wick cut back.
    daily = built.review.days.filter("is_daily").select(*KEY, *PRICES)
    return bars.update(daily, on=KEY)


def _in_memory(name: str, table: pa.Table) -> Source:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    content = sink.getvalue().to_pybytes()
    return Source(name, len(content), str(len(content)), content=content)


def _zone(market: Market, records: Sequence[FileRecord]) -> str | None:
    """Without an exchange, timestamps stay as they were written, which can be in UTC."""
    all_in_utc = {record.zone for record in records if record.rows} == {"UTC"}
    return market.zone or ("UTC" if all_in_utc else None)


def _with_timestamps(bars: pl.DataFrame, options: ReadOptions, zone: str | None) -> pl.DataFrame:
    """From the reader's columns to BAR_COLUMNS, with each bar labelled as its file had it."""
    local_time = pl.col("local_time")
    if options.bar_label == "end":
        local_time = (
            pl.when(pl.col("dated") | (local_time % DAY == 0))
            .then(local_time)
            .otherwise(local_time + 1)
        )
    timestamp = local_time.cast(pl.Datetime("ms"))
    bars = bars.with_columns(pl.col(VALUES).fill_nan(None), timestamp=timestamp)
    bars = bars.select(BAR_COLUMNS).sort("symbol", "timestamp", "file", maintain_order=True)
    local = bars["timestamp"].dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    # A time that the change to summer time skips can only be given without a zone.
    return bars if local.has_nulls() else bars.with_columns(local)


def _warn_of_losses(files: pl.DataFrame) -> None:
    if (unread := files.filter(status="set_aside")).height:
        warnings.warn(f"Some files could not be read:\n{causes(unread)}", stacklevel=3)
    if (partly := files.filter(pl.col("unreadable_rows") > 0)).height:
        count = partly["unreadable_rows"].sum()
        warnings.warn(f"{count:,} rows could not be read, such as:\n{causes(partly)}", stacklevel=3)
