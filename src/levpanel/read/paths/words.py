"""The words of a file's or a folder's name, and what each can be, judged by its spelling alone."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache


class Kind(Enum):
    TEXT = auto()  # AAPL, 7203, 2020.HK

    # Never a symbol.
    DATE = auto()  # 2021-03, 20210302, 2021Q1, Mar2021
    MONTH = auto()  # March, Mar
    LENGTH = auto()  # 1min, 5m, M15
    FILLER = auto()  # history, part-0001, (1)

    # A symbol in one archive, and a date or a bar length in another.
    YEAR_OR_CODE = auto()  # 2020 is Anta Sports in Hong Kong
    YEAR_MONTH_OR_CODE = auto()  # 200012 is CSG in Shenzhen
    MONTH_OR_TICKER = auto()  # MAR is Marriott
    NUMBER_OR_CODE = auto()  # a month, a day or an hour; but 5 is HSBC in Hong Kong
    LENGTH_OR_TICKER = auto()  # M1, 1D

    EXCHANGE = auto()  # a prefix to one of those, as in HK_2020 or NASDAQ_MAR


@dataclass(frozen=True)
class Word:
    kind: Kind
    text: str
    start: int
    end: int


def _either(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_END = r"(?![^\W_])"
_GAP = "[-_. ]"

_SHORT_MONTH = _either("jan feb mar apr may jun jul aug sep oct nov dec")
_LONG_MONTH = _either(
    "january february march april july august sept september october november december"
)
_MONTH = rf"(?:{_SHORT_MONTH.title()}|June|(?i:{_LONG_MONTH}))"
_TICKER_MONTH = rf"(?:{_SHORT_MONTH}|{_SHORT_MONTH.upper()}|june|JUNE)"

_YYYY, _MM, _DD = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"[0-3]\d"
# In 2020_01-03-2021 the date has a year of its own, so 2020 does not start it.
_FIRST_YYYY = rf"{_YYYY}(?!_(?:Q\d_|(?:\d\d[-.]){{1,2}}){_YYYY}{_END})"
_DAY = (
    rf"(?!\d{{6}}{_GAP}\d\d[-.\d])"  # in 200012_202103, six digits stand before a whole date
    rf"{_FIRST_YYYY}[-_.]?{_MM}[-_.]?{_DD}(?:T?\d{{4,6}}Z?)?"
)
_DATES = (
    rf"{_DAY}(?:[-_ T][0-2]\d(?:[-_.:][0-5]\d){{0,2}}(?=$|[_ ]))?",  # 2021-03-02, 20210302_14
    rf"{_DD}[-_.]{_DD}[-_.]{_YYYY}",  # 02-03-2021
    rf"{_FIRST_YYYY}[-_.]{_MM}",  # 2021-03
    rf"{_MM}[-.]{_YYYY}",  # 03-2021
    rf"{_FIRST_YYYY}(?:[-_.]?(?i:q[1-4]|w[0-5]\d)|H[12])|[Qq][1-4]{_GAP}?{_YYYY}",  # 2021Q1
    rf"\d\d?(?P<gap>{_GAP}?)(?:{_MONTH}|{_TICKER_MONTH})(?P=gap){_YYYY}",  # 02MAR2021
    rf"{_MONTH}(?:{_GAP}\d\d?)?{_GAP}?{_YYYY}|{_MONTH}\d\d|{_YYYY}{_MONTH}",  # March 2021, Mar21
    rf"(?<=\w[-_])\d\d{_MM}{_DD}[-_]\d{{6}}$",  # SBER_210302_210331
    rf"(?<![^_ ])[0-2]\d-{_MM}(?:-{_DD})?(?![-.]\d)",  # AAPL_21-03
)

# Only a usual number makes a bar length of a separate or a joined word: not in NIFTY_50_minute.
_USUAL = _either("1 2 3 4 5 10 15 20 30 45 60 90 120 240")
_UNIT = _either("s sec m min mins minutes? h hour d day w wk week mo month")
_LENGTHS = (
    rf"(?i:(?:\d{{1,3}}|{_USUAL}[-_ ]){_UNIT}|m15|m30)",
    r"(?i:minutes?|hourly|daily|weekly|monthly|intraday)",
    r"(?<=\d[-_ ])(?:mins?|hour|day)",  # NIFTY_50_day
)

YAHOO_SYMBOL = rf"[A-Z\d]+=[FX]{_END}"
"""A future such as GC=F, or a currency pair such as EURUSD=X."""

FILLER_WORDS = (
    "intraday daily minute minutes bars ohlc ohlcv data history historical stock price prices "
    "quotes part export download backtest full raw clean adjusted unadjusted processed"
)
"""In capitals these count as text, because DATA and FULL are tickers."""

_FILLERS = (
    r"(?i:part|chunk|batch|shard)[-_. ]?\d.*",
    # data_0 is a part. DATA_2021-03 starts with a ticker, and data_7203 ends in a code.
    rf"(?!^DATA|^[Dd]ata{_GAP}[1-9]\d{{3,5}}{_END})(?i:data){_GAP}?\d.*",
    r"(?:0\d{5}_0|000000_\d)$",  # Hive's parts
    r"^(?:0+|0\d{6,})$",  # a part's number, as no code is zero or padded to seven digits
    r"extended(?=_intraday)|year\d+month\d+",  # Alpha Vantage's slices
    r"(?i:[0-9a-f]{8}-?[0-9a-f-]{24,})",  # a UUID or a hash
    r"\(\d+\)$",  # a browser's second download
    r"(?<=\d[-_ ])(?i:to)(?=[-_ ]\d)",  # between two dates
    r"[Qq][1-4]",
    r"(?<=\d{8}_)(?:trade|quote)$",  # after a date only, as in a name they are text
    _either(f"{FILLER_WORDS} {FILLER_WORDS.title()} OHLC OHLCV"),
)

CODE_EXCHANGES = "hk hkex hkg sehk jp jpx tse tyo twse tpe sz szse shse krx xhkg xtks xtai xshe"
"""Markets whose symbols are numbers."""

TICKER_EXCHANGES = "us nasdaq nyse amex arca bats nse bse lse asx tsx sgx xnas xnys"

_SPELLINGS = (
    (Kind.DATE, "|".join(_DATES)),
    (Kind.TEXT, YAHOO_SYMBOL),
    # Symbols that would otherwise fall apart: 2020.HK, mar.us, 2020_HK, 3M and Russell 2000.
    (
        Kind.TEXT,
        rf"(?:{_YYYY}{_MM}?|\d\d?|{_TICKER_MONTH}|\d[MD]|[MHD]\d)\.(?:[A-Z]+|[a-z]{{1,2}})",
    ),
    (Kind.TEXT, rf"\d+[-_](?i:{_either(CODE_EXCHANGES)})|^3M|(?i:russell|csi){_GAP}2000"),
    (Kind.FILLER, "|".join(_FILLERS)),
    (Kind.MONTH, _MONTH),
    (Kind.LENGTH_OR_TICKER, r"\d[SMHD]|3m|(?i:m1|m5|h1|h4|d1)"),
    (Kind.LENGTH, "|".join(_LENGTHS)),
    (Kind.YEAR_OR_CODE, _YYYY),
    (Kind.YEAR_MONTH_OR_CODE, _YYYY + _MM),
    (Kind.MONTH_OR_TICKER, _TICKER_MONTH),
    (Kind.NUMBER_OR_CODE, r"[0-2]\d|3[01]|[1-9]"),
    (Kind.EXCHANGE, rf"(?i:{_either(CODE_EXCHANGES)})(?={_GAP}\d)"),
    (Kind.EXCHANGE, rf"(?i:{_either(TICKER_EXCHANGES)})(?={_GAP}{_TICKER_MONTH}{_END})"),
)
# A word ends at a separator, or where a date or a bar length is joined on to it: MAR2021,
# AAPL202103, AAPL5min. SZ200012 is a code with its market, and the M of B3M is no unit.
_JOINED = rf"(?:{_DAY}$|(?<!SZ|sz){_YYYY}{_MM}{_END}|{_USUAL}(?![A-Z]{_END})(?i:{_UNIT}){_END})"
_PATTERNS = (
    *((kind, re.compile(f"(?:{spelling}){_END}")) for kind, spelling in _SPELLINGS),
    (Kind.MONTH_OR_TICKER, re.compile(rf"{_TICKER_MONTH}(?={_YYYY}{_END}|{_DAY}$)")),
    (Kind.TEXT, re.compile(rf"[^\W_]*?[A-Za-z](?={_JOINED})|(?:[^\W_]|%)+|.", re.S)),
)
_SEPARATORS = "-_~ ."


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[Word, ...]:
    """A name's words from left to right: MAR_1min_2021-03 has MAR, 1min and 2021-03.

    Two exports mark the symbol themselves, as in "BATS_AAPL, 1D" and "SZ#000002".
    """
    at = name.rfind("#") + 1
    if marked := re.compile(r"(.+?), \d").match(name, at):
        return (Word(Kind.TEXT, marked[1], *marked.span(1)),)
    words = []
    while at < len(name):
        if name[at] in _SEPARATORS:
            at += 1
            continue
        words.append(_word_at(name, at))
        at = words[-1].end
    return tuple(words)


def _word_at(name: str, at: int) -> Word:
    matches = ((kind, pattern.match(name, at)) for kind, pattern in _PATTERNS)
    return next(Word(kind, match[0], *match.span()) for kind, match in matches if match)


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
