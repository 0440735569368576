"""What a file's path says where its columns do not: its symbol, and the date of a one-day file."""

import re
from contextlib import suppress
from datetime import date
from urllib.parse import unquote

from levpanel.errors import UnreadableError
from levpanel.formats.columns import SYMBOL_NAMES, fold
from levpanel.formats.written import MONTHS

_KEYS = {*SYMBOL_NAMES.split(), "company"}
_ENDINGS = re.compile(r"(\.(parquet|parq|pq|csv|tsv|txt|dat|gz|snappy|zstd|lz4))+$", re.I)
_DAY = r"(19|20)\d\d[-_.]?(0[1-9]|1[0-2])[-_.]?[0-3]\d(T?\d{4,6}Z?)?"
_DATES = (
    rf"{_DAY}|[0-3]\d[-_.][0-3]\d[-_.](19|20)\d\d|(19|20)\d\d[-_.](0[1-9]|1[0-2]|[Qq][1-4])"
    r"|(?<=\w[-_])\d\d(0[1-9]|1[0-2])[0-3]\d(?=[-_]\d{6}$)[-_]\d{6}|(?<=\d-)TO(?=-\d)"
)
_LENGTHS = (
    r"(?!^3M)(?i:\d{1,3}[-_ ]?(s|sec|m|min|mins|minute|minutes|h|hour|d|day))"
    r"|(?i:m1|m5|m15|m30|h1|h4|d1)"
)
_PARTS = r"(part|chunk|batch|shard|data)[-_. ]?\d.*|\d{6}_\d+$|[0-9a-f]{8}-?[0-9a-f-]{24,}"
_WORDS = (
    "intraday|daily|minute|minutes|bars|ohlc|ohlcv|data|history|historical|stock|price|prices"
    "|quotes|part|export|download|backtest|full|raw|clean|adjusted|unadjusted"
)
# In capitals, words such as DATA and FULL may well be tickers.
_NOISE = re.compile(
    rf"(?<![^\W_])({_DATES}|{_LENGTHS}|(?i:{_PARTS})|{_WORDS}|{_WORDS.title()}|OHLCV?)(?![^\W_])"
    rf"|(?<=[A-Za-z]){_DAY}$| ?\(\d+\)$|, \d.*"
)
_ONE_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:[-_./](\d\d?)[-_./](\d\d?)|(\d\d)(\d\d))(?!\d)")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_SEPARATORS = "-_~ ."


def symbol_from_path(path: str, setting: str | None, first: date, last: date) -> str:
    """The symbol of a file whose bars run from `first` to `last`.

    A name loses its dates, bar lengths and words such as "history". Where nothing is left, the
    folder above is tried, so AAPL_2020-01.csv and AAPL/2020/part-0.parquet are both AAPL.
    """
    *folders, name = path.split("/")
    parts = [_ENDINGS.sub("", name), *reversed(folders)]
    if setting is not None:
        return _by_pattern(path, setting) if "{symbol}" in setting else setting
    for part in parts:
        key, _, value = part.partition("=")
        if value and fold(key) in _KEYS:
            return unquote(value).strip()
    for part in parts:
        if "=" not in part and (symbol := _without_noise(part, first, last)):
            return unquote(symbol)
    raise UnreadableError("Neither a column nor its path names its symbol. Add --symbol NAME.")


def date_from_path(path: str) -> date:
    """The last date in a path, year first: 20200302, date=2020-03-02 or year=2020/month=3/day=2."""
    plain = re.sub(r"(?i)\b(year|month|day)=", "", "/".join(path.split("/")[-5:]))
    found = list(_ONE_DATE.finditer(plain))
    is_range = len(found) > 1 and "/" not in plain[found[-2].end() : found[-1].start()]
    if found and not is_range:
        with suppress(ValueError):
            return date(*(int(field) for field in found[-1].groups() if field))
    raise UnreadableError(
        "It has times of day but no dates. Name their column with --columns date=NAME, or put "
        "the date of a one-day file in its path, as 2020-03-02."
    )


def _without_noise(name: str, first: date, last: date) -> str:
    # 2020, 5 and MAR are also tickers, so each is a date only where the bars lie in that period.
    middle, days, periods = first + (last - first) / 2, (last - first).days, []
    if days <= 370:
        periods += [f"{middle:%Y}", f"{middle:%Y%m}"]
    if days <= 35:
        month = MONTHS[middle.month - 1]
        periods += [rf"0?{middle.month}", rf"{_month_name(middle)}(\d\d){{0,2}}"]
        periods += [month.upper()] * (f"{middle:%Y}" in name)
    if days <= 1:
        periods += [rf"0?{first.day}", rf"0?{last.day}", r"[0-2]\d(?![^-_ ])"]
    rest = _NOISE.sub("\0", name.rpartition("#")[2])
    if periods:
        rest = re.sub(rf"(?<![^\W_])({'|'.join(periods)})(?![^\W_]|\.[A-Z])", "\0", rest)
    pieces = (piece.strip(_SEPARATORS) for piece in rest.split("\0"))
    return next((piece for piece in pieces if piece), "")


def _by_pattern(path: str, pattern: str) -> str:
    expression = re.escape(pattern).replace(r"\*", "[^/]*")
    expression = expression.replace(re.escape("{symbol}"), "([^/]+?)")
    for text in (_ENDINGS.sub("", path), path):
        if match := re.search(f"/{expression}$", text):
            return unquote(match[1])
    raise UnreadableError(f"Its path does not end in the pattern --symbol {pattern!r}.")


def _month_name(day: date) -> str:
    short, full = MONTHS[day.month - 1], _MONTH_NAMES.split()[day.month - 1]
    return f"({short.title()}|(?i:{full}))" if len(full) > 3 else short.title()
