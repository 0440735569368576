"""Telling a company's folder from one that holds many companies, by its name."""

import re

from levpanel.read.paths.words import CODE_EXCHANGES, FILLER_WORDS, TICKER_EXCHANGES

_STORAGE = (
    "data dataset datasets bars candles prices quotes history historical ohlc ohlcv eod stock "
    "stocks shares equity equities etf etfs index indices ticker tickers symbols companies market "
    "markets marketdata stockdata archive archives files input inputs in incoming inbox output out "
    "export exports download downloads backup backups csv csvs txt parquet tmp temp home users mnt "
    "media volumes srv var opt root desktop documents work shared project projects research my new "
    "old all latest current today test sample samples vendor vendors trades"
)
_PLACES = (
    "usa uk eu europe asia india japan tokyo china cn shanghai shenzhen sh sse hong kong hongkong "
    "taiwan taipei tw korea kr singapore london"
)
_VENDORS = "alpaca alphavantage databento ibkr kite polygon stooq tiingo yahoo yfinance zerodha"
_EXCHANGES = f"{CODE_EXCHANGES} {TICKER_EXCHANGES}"
_GENERIC = {*f"{_STORAGE} {_PLACES} {_VENDORS} {_EXCHANGES}".split()}
_ORDINARY = {*f"{_STORAGE} {_EXCHANGES} {FILLER_WORDS} day min hour rth".split()}

_TICKER_LETTERS = 4
"""Words this short are often tickers: ALL, OUT and WORK in capitals, and aapl without."""

# Short words that name a folder of many companies even in capitals. BATS, ASX and BSE are tickers.
_GENERIC_IN_CAPITALS = {*f"data bars csv eod etf etfs usa uk {_EXCHANGES}".split()}
_GENERIC_IN_CAPITALS -= {"bats", "asx", "bse"}


def is_generic(name: str) -> bool:
    """Whether all of `name` is words for a place to keep data: data, us_stocks, NYSE, Tokyo."""
    if name.isupper() and len(name) <= _TICKER_LETTERS:
        return name.lower() in _GENERIC_IN_CAPITALS
    return all(word in _GENERIC for word in re.split(r"[-_. ]+", name.lower()))


def is_market(name: str) -> bool:
    """Whether `name` is an exchange or its place: HK, tokyo."""
    return name.lower() in f"{_PLACES} {_EXCHANGES}".split()


def is_ordinary_word(symbol: str) -> bool:
    """Whether `symbol` may be a ticker, or just say what a file holds: DATA, DAY, all."""
    return symbol.lower() in _ORDINARY


def is_spelt_like_ticker(name: str) -> bool:
    """AAPL, 7203 and aapl are. "hotels" is not, nor is SP500, which may hold its members."""
    if re.fullmatch(r"[A-Za-z&]+[-_ ]?\d{2,3}", name):
        return False
    return is_in_capitals(name) or len(name.partition(".")[0]) <= _TICKER_LETTERS


def is_in_capitals(name: str) -> bool:
    return name.isupper() or name.isdecimal()
