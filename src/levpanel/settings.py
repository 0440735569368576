"""Every setting of a run, declared once. The flags, the TOML keys and the docs follow from here."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from levpanel.errors import did_you_mean
from levpanel.recipes import sql_of
from levpanel.tables.contracts import contract, estimators, proxies

Solver = Literal["exact", "sklearn"]
LeverageModel = Literal["auto", "heston", "lognormal"]

ROLES = ("timestamp", "date", "time", "symbol", "open", "high", "low", "close", "volume")
_TRADE_ROLES = {"price": "close", "size": "volume"}
FRAMES_ELSEWHERE = (
    "A run reads files and publishes to a store. For a frame, call levpanel.build_panel and then "
    "levpanel.estimate. levpanel.read_bars makes such a frame from files."
)
_ADDRESS = re.compile(
    r"(?:(?!https?:)[a-z][a-z\d]*://|abfss?://[\w-]+@)[\w.-]+(/(?!.*(\?[\w-]+=|::)).*)?"
)
_UNITS = {
    86_400_000: "d day days daily",
    3_600_000: "h hr hour hours hourly",
    60_000: "min m mins minute minutes",
    1000: "s sec secs second seconds",
}


def _choices(value: Any) -> Any:
    """Names given one by one or with commas, each kept once."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple):
        return value
    return tuple(dict.fromkeys(part.strip() for item in items for part in str(item).split(",")))


def is_frame(value: object) -> bool:
    """Whether it is a table of pandas, Polars or Arrow, none of which this has to import."""
    return hasattr(type(value), "__arrow_c_stream__") or hasattr(type(value), "collect_schema")


def as_places(value: Any) -> Any:
    items = [value] if isinstance(value, str | Path) else value
    if not isinstance(items, list | tuple):
        return value
    return tuple(os.fspath(item) if isinstance(item, Path) else item for item in items)


def _pairs(value: Any) -> Any:
    """ROLE=NAME words as a mapping. A column's number may stand for its name."""
    if not isinstance(value, Mapping):
        words = _choices(value if isinstance(value, list | tuple) else str(value))
        value = {role: name for role, _, name in (word.partition("=") for word in words)}
    pairs = {str(role).strip().lower(): str(name).strip() for role, name in value.items()}
    pairs = {_TRADE_ROLES.get(role, role): name for role, name in pairs.items()}
    if not all(role in ROLES and name for role, name in pairs.items()):
        raise ValueError(f"write ROLE=NAME, such as close=Last. The roles are {', '.join(ROLES)}")
    return pairs


def _definitions(value: Any) -> Any:
    """NAME=SQL words as a mapping. Commas belong to the SQL."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        words = value if isinstance(value, list | tuple) else [value]
        pairs = [str(word).partition("=")[::2] for word in words]
    taken = {column.name for column in contract("panel").columns}
    definitions = {}
    for name, sql in ((str(name).strip(), str(sql).strip()) for name, sql in pairs):
        if not (re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) and sql):
            raise ValueError("write NAME=SQL, as in 'whole_day=rv + 252 * overnight^2'")
        if name.lower() in taken:
            raise ValueError(f"the panel has a column {name} already, so choose another name")
        taken.add(name.lower())
        definitions[name] = sql
    return definitions


def _check_among(names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known)
            raise ValueError(f"it should be one of {', '.join(known)}, not {name!r}.{hint}")


def _zone(name: str) -> str:
    known = "UTC" if name.upper() in ("UTC", "Z") else name
    try:
        if known != "localtime":
            return ZoneInfo(known).key
    except (KeyError, ValueError, OSError):
        pass
    hint = did_you_mean(name, available_timezones() - {"localtime"})
    raise ValueError(f"{name!r} is not a zone such as UTC or America/New_York.{hint}")


def parse_hours(text: str) -> tuple[list[int], str | None]:
    """'09:30-11:30,13:00-15:00 Asia/Shanghai' as minutes of the day, and the zone if named."""
    span = r"\d\d?:[0-5]\d\s*[-–]\s*\d\d?:[0-5]\d"
    match = re.fullmatch(rf"\s*({span}(?:\s*,\s*{span})?)\s*(\S+)?\s*", text)
    minutes = [60 * int(h) + int(m) for h, m in re.findall(r"(\d+):(\d+)", text)]
    if not match or minutes != sorted(set(minutes)) or minutes[-1] > 24 * 60:
        raise ValueError(
            "write hours within one day as 09:30-16:00, or with a break and a zone as "
            "'09:30-11:30,13:00-15:00 Asia/Shanghai'"
        )
    return minutes, _zone(match[2]) if match[2] else None


def parse_length(text: str) -> int:
    """'5min', '1h' or '1d' as milliseconds."""
    match = re.fullmatch(r"\s*(\d{0,6})\s*([A-Za-z]+)\s*", text)
    unit = match[2].lower() if match else ""
    if re.fullmatch(r"w|wk|week(s|ly)?|mo|month(s|ly)?", unit) or text.strip() == "1M":
        raise ValueError("levpanel measures days, so it cannot use weekly or monthly bars")
    size = next((size for size, names in _UNITS.items() if unit in names.split()), 0)
    length = int(match[1] or 1) * size if match else 0
    if not 0 < length <= max(_UNITS):
        raise ValueError(f"{text!r} is not a length from 1s to 1d, such as 1min, 5min or 1h")
    return length


def length_text(milliseconds: int) -> str:
    """As --bar-length would say it."""
    size = next((size for size in _UNITS if milliseconds % size == 0), min(_UNITS))
    return f"{milliseconds // size}{_UNITS[size].split()[0]}"


def _setting(default: Any, metavar: str, about: str, **limits: Any) -> Any:
    return Field(default, description=about, json_schema_extra={"metavar": metavar}, **limits)


class ReadOptions(BaseModel):
    """The settings that decide which days a file gives. Changing one reads the files again."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        hide_input_in_errors=True,
    )

    calendar: str | None = _setting(
        None, "CODE", "Keep this exchange's regular hours: XNYS, XBOM, XSHG and so on."
    )
    hours: str | None = _setting(
        None, "HOURS", "Your own hours: '09:30-11:30,13:00-15:00', then a zone if needed."
    )
    timezone: str | None = _setting(
        None, "ZONE", "What timestamps without a zone mean. Default: the exchange's zone."
    )
    bar_label: Literal["start", "end"] = _setting(
        "start", "", "Which end of a bar its timestamp marks."
    )
    columns: Annotated[dict[str, str], BeforeValidator(_pairs)] = _setting(
        {}, "ROLE=NAME", "Name or number a column that is not recognised, as in close=Last."
    )
    symbol: str | None = _setting(
        None, "NAME", "The symbol of files with no such column, or a pattern: '{symbol}_1m*'."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = _setting(
        None, "", "How to read dates such as 03/04/2020 where a file leaves it open."
    )
    decimal: Literal[".", ","] | None = _setting(
        None, "", "The decimal mark, where a file leaves it open."
    )
    encoding: str | None = _setting(None, "NAME", "The code page of text that is not Unicode.")
    bar_length: str | None = _setting(
        None, "LENGTH", "The bars' length, as 1min, 5min, 1h or 1d. Default: from the timestamps."
    )
    auctions: bool = _setting(False, "", "Count the bars of the opening and closing auctions.")
    transform: str | None = _setting(
        None, "SQL|FILE|NAME", "DuckDB SQL over each file's table `raw`, or a shipped recipe."
    )
    trades: str | None = _setting(
        None, "LENGTH", "The rows are trades: build bars of this length, as 1min."
    )

    @property
    def needs_raw_tables(self) -> bool:
        return bool(self.transform or self.trades)

    @property
    def stated_length(self) -> int | None:
        """The bars' length in milliseconds, where a setting gives it."""
        length = self.trades or self.bar_length
        return parse_length(length) if length else None

    @model_validator(mode="after")
    def _suits_trades(self) -> Self:
        if self.trades and (self.bar_label == "end" or self.bar_length not in (None, self.trades)):
            raise ValueError("--trades builds the bars, so leave out --bar-label and --bar-length")
        return self

    @field_validator("bar_length", "trades")
    @classmethod
    def _readable_length(cls, text: str | None) -> str | None:
        return text if text is None else length_text(parse_length(text))

    @field_validator("calendar")
    @classmethod
    def _upper(cls, code: str | None) -> str | None:
        return code and code.upper()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name and _zone(name)

    @field_validator("hours")
    @classmethod
    def _readable_hours(cls, text: str | None) -> str | None:
        if text is not None:
            parse_hours(text)
        return text

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(name or "ascii", "ignore")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding such as cp1252 or gbk") from None
        return name and codecs.lookup(name).name


class LibrarySettings(ReadOptions):
    """What the library's functions take: how to get from bars to the panel and the estimates."""

    start: date | None = _setting(None, "DATE", "The panel's first date, as 2020-02-01.")
    end: date | None = _setting(None, "DATE", "The panel's last date, included.")
    universe: str | tuple[str, ...] | None = _setting(
        None, "FILE", "The symbols to keep: a file, a list with commas, or a shipped universe."
    )
    splits: Path | None = _setting(None, "FILE", "Known splits to adjust: symbol, date, ratio.")
    exclude: Path | None = _setting(None, "FILE", "Symbols and dates, or ranges, to leave out.")
    bad_prices: Literal["drop", "keep"] = _setting(
        "drop", "", "Leave out the prices and steps that are found wrong, or only report them."
    )

    define: Annotated[dict[str, str], BeforeValidator(_definitions)] = _setting(
        {}, "NAME=SQL", "A further panel column from the others, which can serve as a proxy."
    )
    proxy: Annotated[tuple[str, ...], BeforeValidator(_choices)] = _setting(
        ("rv", "gk", "parkinson", "ewma_gk", "yang_zhang"),
        "NAME",
        "A panel column for the weak-form fit.",
        min_length=1,
    )
    leverage_proxy: Annotated[tuple[str, ...], BeforeValidator(_choices)] = _setting(
        ("rv", "gk"), "NAME", "An unsmoothed panel column for the state-space fit.", min_length=1
    )
    leverage_model: LeverageModel = _setting(
        "auto", "", "The state-space fit's model of the variance; auto chooses for each fit."
    )
    estimator: Annotated[tuple[str, ...], BeforeValidator(_choices)] = _setting(
        tuple(estimators()), "NAME", "An estimator to run.", min_length=1
    )
    solver: Solver = _setting("exact", "", "The LASSO solver; sklearn gives the paper's digits.")
    kernels: int = _setting(50, "N", "Gaussian kernels in the weak form.", ge=5, le=1000)
    bandwidth: float = _setting(1.5, "X", "Kernel width, in units of sd / √kernels.", gt=0)
    degree: int = _setting(1, "N", "The library: 1 for [1, v], 2 for [1, v, v²].", ge=1, le=2)
    ewma_span: int = _setting(14, "DAYS", "The span of ewma_gk.", ge=1)
    days_per_year: float = _setting(252, "N", "Trading days in a year.", gt=0)

    draws: int = _setting(999, "N", "Draws of the sign-flip test; 0 turns it off.", ge=0, le=99_999)
    seed: int = _setting(0, "N", "The seed of those draws.", ge=0)
    strict: bool = _setting(False, "", "Publish nothing where the exit code would be 3.")

    @field_validator("proxy", "leverage_proxy")
    @classmethod
    def _known_proxies(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        """The context may name further columns, which the caller's own panel has."""
        if "define" in info.data:  # otherwise that is the fault to report
            known = [*(column.name for column in proxies()), *info.data["define"]]
            _check_among(names, list(dict.fromkeys([*known, *(info.context or ())])))
        return names

    @field_validator("estimator")
    @classmethod
    def _known_estimators(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        _check_among(names, list(estimators()))
        return names

    @field_validator("universe", "transform", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, Path) else value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _written_date(cls, value: Any) -> Any:
        """Pydantic alone would read 20200201 as a count of seconds."""
        try:
            return date.fromisoformat(str(value)) if isinstance(value, str | int) else value
        except ValueError:
            raise ValueError(f"{value!r} is not a date such as 2020-02-01") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"--start {self.start} is after --end {self.end}")
        if smoothed := [p.name for p in proxies() if p.smoothed and p.name in self.leverage_proxy]:
            raise ValueError(
                f"--leverage-proxy {smoothed[0]} is smoothed, which hides the leverage"
            )
        return self

    @property
    def reading(self) -> ReadOptions:
        """With the transform's SQL, so that a change to its file is a change of settings."""
        values = self.model_dump(include=set(ReadOptions.model_fields))
        values["transform"] = sql_of(self.transform)
        return ReadOptions.model_construct(**values)


class Settings(LibrarySettings):
    """What a run reads, computes and publishes. The method's defaults are the paper's.

    Each field is a flag of `levpanel run`, and its description is that flag's help.

    Example:
        levpanel.run(levpanel.Settings(archive=["bars"], store="results", calendar="XNYS"))
    """

    archive: Annotated[tuple[str, ...], BeforeValidator(as_places)] = _setting(
        ..., "ARCHIVE", "Folders, files, globs or addresses such as s3://bucket/bars.", min_length=1
    )
    store: Path = _setting(..., "DIR", "Where the tables are published.")
    window: int | None = _setting(None, "DAYS", "Add rolling fits over this many dates.", ge=30)
    window_step: int = _setting(1, "DAYS", "Dates from one window's end to the next.", ge=1)

    prune: bool = _setting(False, "", "Remove the days whose files are known to be gone.")
    overwritten: Literal["replace", "append"] | None = _setting(
        None, "", "A changed file is the whole truth, or never removes a day. Default: by the day."
    )
    keep: int = _setting(6, "N", "Snapshots to keep, the current one included.", ge=1)
    direct: bool = _setting(False, "", "Run the same steps without Prefect.")
    dask: str | None = _setting(None, "ADDRESS|local", "Run the shards on this Dask cluster.")

    @model_validator(mode="before")
    @classmethod
    def _no_frame(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and is_frame(values.get("archive")):
            raise ValueError(FRAMES_ELSEWHERE)
        return values

    @field_validator("archive")
    @classmethod
    def _plain_addresses(cls, archives: tuple[str, ...]) -> tuple[str, ...]:
        """Settings are published with each run, so an address must not carry a secret."""
        for archive in archives:
            if "://" in archive and not _ADDRESS.fullmatch(archive):
                raise ValueError(
                    "an address has the form s3://bucket/prefix. Keys and endpoints belong in the "
                    "usual AWS settings, such as AWS_PROFILE and AWS_ENDPOINT_URL, or in those of "
                    "the address's own service"
                )
        return archives

    @model_validator(mode="after")
    def _consistent_run(self) -> Self:
        if self.dask and self.direct:
            raise ValueError("--dask runs through Prefect, so it cannot go with --direct")
        if self.window_step != 1 and not self.window:
            raise ValueError("--window-step needs --window")
        return self
