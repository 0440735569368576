"""Which column plays which role, by its usual names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from levpanel.errors import UnreadableError

PRICES = ("open", "high", "low", "close")
VALUES = (*PRICES, "volume")
TIME_ROLES = ("timestamp", "date", "time")
"""A row's timestamp is in one of these columns, or spread over them."""
MAX_COLUMNS = 1000

Roles = dict[str, int]
"""The position of each role's column."""

# In `fold`'s form. Where a file has several of a role's names, the earliest here wins.
SYMBOL_NAMES = (
    "symbol ticker tradingsymbol tickersymbol sym stocksymbol tckrsymb code stockcode tscode ric "
    "scrip stock instrument security simbolo 代码 股票代码 证券代码 コード "
    "secid mnemonic codneg sccode scripcode securitycode securitiescode 證券代號 代號 銘柄コード "
    "종목코드 тикер symroot isusrtcd isucd ativo indexname 股票代號"
)
DATE_NAMES = (
    "date tradedate tradingdate tradingday dtyyyymmdd traddt day datum fecha data "
    "дата 日期 交易日期 日付 날짜 date1 rptdt datpre tarih 年月日 일자 basdd"
)
_BAR_NAMES = {
    "timestamp": "timestamp datetime tsevent ts dt bartime opentime starttime windowstart "
    "datetimeutc timestamputc gmttime utctime localtime tradetime unix epoch unixtime t "
    "siptimestamp transacttime begin 日時 交易时间",
    "date": DATE_NAMES,
    "time": "time timem uhrzeit zeit hora heure время 时间 時間 時刻 시간 체결시간",
    "symbol": SYMBOL_NAMES,
    "open": "open opening opn o eroffnung eroffnungskurs erster apertura abertura ouverture ouv "
    "откр 开盘 开盘价 開盤價 始値 시가 adjopen "
    "openprc preabe precoabertura precodeabertura otwarcie acılıs открытие 開盤 今开 今开盘 "
    "開盤指數 opnprc frst",
    "high": "high hgh hi h max hoch maximo maxima massimo plushaut haut "
    "макс 最高 最高价 最高價 高値 고가 adjhigh "
    "highest askhi premax precomaximo najwyzszy yuksek максимум 最高指數 hgprc tageshoch",
    "low": "low lw lo l min tief minimo minima plusbas bas мин 最低 最低价 最低價 安値 저가 adjlow "
    "lowest bidlo premin precominimo najnizszy dusuk минимум 最低指數 lwprc tagestief",
    "close": "close closing cls closelast c schluss schlusskurs cierre fechamento cloture "
    "收盘 收盘价 收盤價 終値 종가 chiusura preult precofechamento precodefechamento zamkniecie "
    "kapanıs закрытие 收盤 今收 今收盘 收盤指數 clsprc "
    "last zuletzt ultimo dernier цена price adjclose prc",
    # Beside a count of shares, Brazil's "volume" and Germany's "Volumen" are the turnover.
    "volume": "quantidade stucke stuecke stuck stueck "
    "volume vol v totalvolume tottrdqty sharestraded volumen объем 成交量 "
    "出来高 거래량 umsatzinstuck fininstrmqty acctrdvol chtottradedqty vo "
    "tickvolume tickvol ttltrdqnty ttltradgvol totaltradedquantity tradedvolume tradevolume "
    "tradingvolume noofshrs noofshares numberofshares quatot wolumen hacim "
    "成交股數 成交股数 成交仟股 成交数量 売買高 成交張數",
}
_START_AND_END = {"open": "startprice firstprice", "close": "endprice"}
"""These names are Deutsche Börse's. Without the word "price" they would be times."""
_WORDS = {
    "open": "open opening opnprc",
    "high": "high hgprc",
    "low": "low lwprc",
    "close": "close closing clsprc",
    "volume": "volume",
    "timestamp": "timestamp datetime",
    "date": "date",
    "symbol": "symbol ticker",
}
"""These serve headers that add words to every price, as in Open_SPY or CH_OPENING_PRICE."""
_VOICING = "\u3099\u309a"
"""Japanese marks that Unicode counts as accents."""
TRADE_NAMES = {
    "close": "price tradeprice trade last prc p px rate preis kurs precio preco prix цена 成交价 "
    "成交價 价格 約定値段 체결가",
    "volume": "size tradesize lastsize lastqty lastquantity qty quantity volume vol shares amount "
    "q s 成交量",
}


def has_timestamps(roles: Mapping[str, object]) -> bool:
    return not roles.keys().isdisjoint(TIME_ROLES)


@lru_cache(4096)
def fold(name: str) -> str:
    """A header without its case, accents, punctuation, numbering, unit or the word "price"."""
    name = re.sub(r"(?i)^(?!adj)\w+\.(?=[a-z]{3})", "", name)  # as in SPY.Open
    plain = re.sub(r"(?<=\S)\s*[(\[].*", "", unicodedata.normalize("NFKD", name)).casefold()
    letters = unicodedata.normalize(
        "NFC", "".join(c for c in plain if c.isalnum() or c in _VOICING)
    )
    return re.sub(r"^\d+(?=\D)|^(price|px)(?=.)|(?<=.)(price|pric|px)$", "", letters)


def match_roles(names: Sequence[str], usual: Mapping[str, str]) -> Roles:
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


def bar_roles(names: Sequence[str]) -> Roles:
    """The roles that the columns have by their usual names."""
    roles = match_roles(names, _BAR_NAMES)
    if "high" in roles and not roles.keys() >= set(PRICES):
        written = [re.sub(r"[\W_]", "", name).casefold() for name in names]
        for role, aliases in _START_AND_END.items():
            for alias in set(aliases.split()) & set(written):
                roles.setdefault(role, written.index(alias))
    return roles if roles.keys() & set(PRICES) else _roles_by_words(names) | roles


def _roles_by_words(names: Sequence[str]) -> Roles:
    """Give a role to the only column that has its word, provided that all four prices get one."""
    words = [set(re.findall(r"[a-z]+", name.casefold())) for name in names]
    roles = {}
    for role, usual in _WORDS.items():
        places = [at for at, found in enumerate(words) if not found.isdisjoint(_ranks(usual))]
        if len(places) == 1:
            roles[role] = places[0]
    return roles if len({roles[role] for role in PRICES if role in roles}) == len(PRICES) else {}


def trade_roles(names: Sequence[str], mapping: Mapping[str, str]) -> Roles:
    """The roles of a trade file's header. Its price serves as all four, unless it has bars."""
    roles = named_roles(names, mapping)
    if roles.keys() >= set(PRICES) and mapping.keys() & set(PRICES) != {"close"}:
        return roles
    usual = match_roles(names, TRADE_NAMES)
    roles |= {role: at for role, at in usual.items() if role not in mapping}
    if "close" in roles:
        return roles | dict.fromkeys(PRICES, roles["close"])
    if not (has_timestamps(roles) and "volume" in roles) and names[0] != "column0":
        return roles  # of a note beside the trades
    raise UnreadableError(
        f"No column is recognised as the trades' price: {', '.join(names[:12])}. Name or number "
        "them, as in --columns timestamp=1,price=2,size=3."
    )


def named_roles(names: Sequence[str], mapping: Mapping[str, str]) -> Roles:
    """The roles of a bar file's header. `mapping` wins wherever the file has that column."""
    if len(names) > MAX_COLUMNS:
        raise UnreadableError(f"It has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}.")
    lowered = [name.strip().casefold() for name in names]
    chosen = {}
    for role, name in mapping.items():
        if name in names:
            chosen[role] = names.index(name)
        elif name.casefold() in lowered:
            chosen[role] = lowered.index(name.casefold())
        elif name.isdecimal() and 1 <= int(name) <= len(names):
            chosen[role] = int(name) - 1
    usual = {
        role: at
        for role, at in bar_roles(names).items()
        if at not in chosen.values() and not (role == "timestamp" and has_timestamps(chosen))
    }
    return usual | chosen
