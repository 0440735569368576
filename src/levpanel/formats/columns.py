"""Which column plays which role, by its usual names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from levpanel.errors import NotBarsError, UnreadableError, did_you_mean

PRICES = ("open", "high", "low", "close")
STAMPS = ("timestamp", "date", "time")
MAX_COLUMNS = 1000

# In `fold`'s form. Where a file has several of a role's names, the earliest here wins.
SYMBOL_NAMES = (
    "symbol ticker tradingsymbol tickersymbol sym stocksymbol tckrsymb code stockcode tscode ric "
    "scrip stock instrument security simbolo 代码 股票代码 证券代码 コード"
)
DATE_NAMES = (
    "date tradedate tradingdate tradingday dtyyyymmdd traddt day datum fecha data "
    "дата 日期 交易日期 日付 날짜"
)
_BAR_NAMES = {
    "timestamp": "timestamp datetime tsevent ts dt bartime opentime starttime windowstart "
    "datetimeutc timestamputc gmttime utctime localtime tradetime unix epoch unixtime t",
    "date": DATE_NAMES,
    "time": "time uhrzeit zeit hora heure время 时间 時間 時刻",
    "symbol": SYMBOL_NAMES,
    "open": "open opening opn o eroffnung eroffnungskurs erster apertura abertura ouverture ouv "
    "откр 开盘 开盘价 開盤價 始値 시가 adjopen",
    "high": "high hgh hi h max hoch maximo maxima massimo plushaut haut "
    "макс 最高 最高价 最高價 高値 고가 adjhigh",
    "low": "low lw lo l min tief minimo minima plusbas bas мин 最低 最低价 最低價 安値 저가 adjlow",
    "close": "close closing cls closelast c schluss schlusskurs cierre fechamento cloture "
    "收盘 收盘价 收盤價 終値 종가 last zuletzt ultimo dernier цена price adjclose",
    "volume": "volume vol v totalvolume tottrdqty sharestraded volumen объем 成交量 出来高 거래량 "
    "tickvolume tickvol",
}


@lru_cache(4096)
def fold(name: str) -> str:
    """A header without its case, accents, punctuation, numbering, unit or the word "price"."""
    name = re.sub(r"(?i)^(?!adj)\w+\.(?=[a-z]{3})", "", name)  # as in SPY.Open
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=\S)\s*[(\[].*", "", name)).casefold()
    letters = unicodedata.normalize("NFC", "".join(c for c in plain if c.isalnum()))
    return re.sub(r"^\d+(?=\D)|^(price|px)(?=.)|(?<=.)(price|pric|px)$", "", letters)


def match_roles(names: Sequence[str], usual: Mapping[str, str]) -> dict[str, int]:
    """The position of each role that has a column, given each role's names with spaces between."""
    positions = {fold(name): at for at, name in reversed(list(enumerate(names)))}
    roles = {}
    for role, aliases in usual.items():
        ranks = _ranks(aliases)
        if present := positions.keys() & ranks.keys():
            roles[role] = positions[min(present, key=ranks.__getitem__)]
    return roles


@lru_cache
def _ranks(aliases: str) -> dict[str, int]:
    return {alias: rank for rank, alias in enumerate(aliases.split())}


def named_roles(names: Sequence[str], mapping: Mapping[str, str]) -> dict[str, int]:
    """The roles of a bar file's header. `mapping` wins wherever the file has that column."""
    if len(names) > MAX_COLUMNS:
        raise UnreadableError(f"It has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}.")
    lowered = [name.strip().casefold() for name in names]
    chosen = {}
    for role, name in mapping.items():
        if name.casefold() in lowered:
            chosen[role] = lowered.index(name.casefold())
        elif name.isdecimal() and 1 <= int(name) <= len(names):
            chosen[role] = int(name) - 1
    usual = {
        role: at
        for role, at in match_roles(names, _BAR_NAMES).items()
        if at not in chosen.values() and not (role == "timestamp" and chosen.keys() & set(STAMPS))
    }
    return usual | chosen


def check_roles(
    roles: Mapping[str, int], names: Sequence[str], mapping: Mapping[str, str], priced: bool
) -> None:
    """Raise unless the roles make a bar. `priced` says that the values look like bars anyway."""
    shown = ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
    missing = [role for role in PRICES if role not in roles]
    if len(missing) > 2 and not priced:
        raise NotBarsError(f"It has no open, high, low and close. Its columns are {shown}.")
    if not roles.keys() & set(STAMPS):
        missing.insert(0, "timestamp")
    if missing:
        role = missing[0]
        remedy = (
            f"It has no column {mapping[role]!r}.{did_you_mean(mapping[role], names)}"
            if role in mapping
            else f"Name it, as in --columns {role}=NAME."
        )
        raise UnreadableError(f"No column is recognised as {', '.join(missing)}: {shown}. {remedy}")
    for role, at in roles.items():
        same = fold if role in PRICES else lambda name: name.strip().casefold()
        twins = [str(k + 1) for k, name in enumerate(names) if same(name) == same(names[at])]
        if len(twins) > 1 and names[at].strip() and role not in mapping:
            raise UnreadableError(
                f"{len(twins)} columns are called {names[at]!r}, or nearly. Save one row per "
                f"symbol and time, or choose by number: --columns {role}={' or '.join(twins[:5])}."
            )
