"""Which symbol one file's or folder's name offers, and how strong its claim is.

The spelling alone decides which words are the symbol. The bars' dates only confirm that a whole
name is a period, or show that a reading is in doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from itertools import groupby

from levpanel.read.parse.written import MONTHS
from levpanel.read.paths.words import Kind, Word, words_of

# A file cut by UTC or by trading weeks spills a few days over the period that it is named for.
_DAYS_OF_A_YEAR, _DAYS_OF_A_MONTH, _DAYS_OF_A_DAY = 370, 35, 1

_NEVER_SYMBOLS = {Kind.DATE, Kind.MONTH, Kind.LENGTH, Kind.FILLER}
_YEARS = {Kind.YEAR_OR_CODE, Kind.YEAR_MONTH_OR_CODE}
_MONTHS = {Kind.MONTH, Kind.MONTH_OR_TICKER, Kind.YEAR_MONTH_OR_CODE}
_PERIODS = {*_YEARS, Kind.MONTH_OR_TICKER, Kind.NUMBER_OR_CODE}


class Claim(Enum):
    """How a name's symbol stands against that of a folder above it."""

    SURE = auto()  # AAPL_2021
    LIKELY = auto()  # MAR with March's bars: in doubt under a folder that is spelt like a ticker
    UNLIKELY = auto()  # M1: gives way to a folder that is spelt like a ticker, else in doubt
    PERIOD = auto()  # 2021 with that year's bars: gives way to any named folder, else in doubt
    DOUBTFUL = auto()  # XYZ_2002 with bars of 2021: in doubt wherever it is


@dataclass(frozen=True)
class Offer:
    claim: Claim
    readings: tuple[Sequence[Word], ...]
    """The words of the symbol. A doubtful name has several such readings."""


@dataclass(frozen=True)
class Dates:
    """The first and the last date of a file's bars."""

    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days

    def lie_in(self, word: Word) -> bool:
        """Whether the bars are those of the year, month, day or hour that `word` can name."""
        middle = self.first + (self.last - self.first) / 2
        if word.kind is Kind.YEAR_OR_CODE:
            return self.days <= _DAYS_OF_A_YEAR and int(word.text) == middle.year
        if word.kind is Kind.YEAR_MONTH_OR_CODE:
            return self.days <= _DAYS_OF_A_YEAR and word.text == f"{middle:%Y%m}"
        if word.kind is Kind.MONTH_OR_TICKER:
            month = MONTHS.index(word.text[:3].lower()) + 1
            return self.days <= _DAYS_OF_A_MONTH and month == middle.month
        number = int(word.text)
        is_hour = len(word.text) == 2 and number < 24
        if self.days <= _DAYS_OF_A_DAY and (is_hour or number in (self.first.day, self.last.day)):
            return True
        return self.days <= _DAYS_OF_A_MONTH and number == middle.month

    def contradict(self, word: Word) -> bool:
        """Whether `word` is no date of these bars. A year may be just the first or last of them."""
        if word.kind in _YEARS:
            return not self.first.year <= int(word.text[:4]) <= self.last.year
        return not self.lie_in(word)


def offer_of(name: str, dates: Dates) -> Offer | None:
    """The symbol in `name`, or None if it has only dates, bar lengths and filler."""
    words = words_of(name)
    for stretch in _stretches(words):
        if any(word.kind is Kind.TEXT for word in stretch):
            break
        if spare := _spare_word(stretch, words):
            return _offer_of_spare(spare, words)
    if any(word.kind is Kind.TEXT for word in words):
        return _offer_of_text(words, dates)
    return _offer_without_text(words, dates)


def _stretches(words: Sequence[Word]) -> list[list[Word]]:
    """The runs of words between those that are never a symbol."""
    runs = groupby(words, lambda word: word.kind in _NEVER_SYMBOLS)
    return [list(run) for never, run in runs if not never]


def _spare_word(stretch: Sequence[Word], words: Sequence[Word]) -> Word | None:
    """A name has one date and one bar length, so MAR_2021-03 and M1_5min have a word to spare."""
    lengths = [word for word in words if word.kind in (Kind.LENGTH, Kind.LENGTH_OR_TICKER)]
    for word in stretch:
        if word.kind in _PERIODS and _is_dated(words) and not _is_padded(word):
            return word
        if word.kind is Kind.LENGTH_OR_TICKER and len(lengths) > 1:
            return word
    return None


def _offer_of_spare(spare: Word, words: Sequence[Word]) -> Offer:
    symbol = _with_exchange(spare, words)
    if capitals := [word for word in words if word.kind is Kind.TEXT and word.text.isupper()]:
        return Offer(Claim.DOUBTFUL, (symbol, capitals[:1]))  # MAR_2021-03_RTH, 1D_1m_AAPL
    # A small number after a date may count that date's files, as in 2021-03_1.
    counts = spare.kind is Kind.NUMBER_OR_CODE and spare is not words[0]
    return Offer(Claim.LIKELY if counts else Claim.SURE, (symbol,))


def _offer_of_text(words: Sequence[Word], dates: Dates) -> Offer:
    """The first text with the words that cling to it: AAPL in AAPL_2021_MAR, but DOW_30."""
    text = next(word for word in words if word.kind is Kind.TEXT)
    runs = groupby(words, lambda word: _clings(word, text, words))
    symbol = next(run for run in (list(run) for _, run in runs) if text in run)

    # The bars show a kept word to be a date after all: AAPL_15 on the 15th.
    kept = [word for word in symbol if word.kind in _PERIODS]
    if kept and not _is_dated(words) and all(map(dates.lie_in, kept)):
        return Offer(Claim.DOUBTFUL, ([text], symbol))

    # The bars show a dropped word to be no date: XYZ_2002, or MAR_2021_adj for a whole year.
    dropped = _dropped_neighbour(symbol, words)
    if dropped and dates.contradict(dropped):
        leads = dropped.start < text.start
        return Offer(Claim.DOUBTFUL, (symbol, [dropped] if leads else [*symbol, dropped]))
    return Offer(Claim.SURE, (symbol,))


def _dropped_neighbour(symbol: Sequence[Word], words: Sequence[Word]) -> Word | None:
    """The period left out of `symbol` that might as well be a ticker or a code: 2002 in XYZ_2002.

    It is the name's only period, and stands before the symbol or right after it. Two periods are
    plainly a date, unless the name starts with a month that is also a ticker: MAR in MAR_2021_adj.
    """
    periods = [word for word in words if word.kind in {*_PERIODS, Kind.MONTH}]
    if not periods:
        return None
    first = periods[0]
    if first in symbol or first.kind is Kind.MONTH or _is_padded(first):
        return None
    if first is words[0] and first.kind is Kind.MONTH_OR_TICKER:
        return first
    is_near = words.index(first) <= words.index(symbol[-1]) + 1
    return first if is_near and len(periods) == 1 else None


def _clings(word: Word, text: Word, words: Sequence[Word]) -> bool:
    """Whether `word` is part of the symbol, where it stands beside the name's first `text`."""
    if word.kind in (Kind.TEXT, Kind.EXCHANGE):
        return True
    if word.kind not in (Kind.MONTH_OR_TICKER, Kind.NUMBER_OR_CODE) or _is_padded(word):
        return False
    if _is_dated(words) or not _can_be_month(word):
        return True  # XYZ_MAR_2021-03, DOW_30
    has_year = any(other.kind in _YEARS for other in words)
    return word.start < text.start and not has_year  # MAR_adj, 7-Eleven


def _offer_without_text(words: Sequence[Word], dates: Dates) -> Offer | None:
    """The offer of a name whose every word may be a period or a bar length.

    A word that cannot be the bars' period is the symbol. If all can, the offer is the first of
    these that the name has: an exchange, a month such as MAR, a length such as M1, any period.
    So MAR_2021 is a SURE MAR with a whole year's bars, and an UNLIKELY one with those of March.
    """
    periods = [word for word in words if word.kind in _PERIODS]
    candidates = [word for word in periods if not _is_padded(word)]
    exchanges = [word for word in words if word.kind is Kind.EXCHANGE]
    if candidates and _is_said_again(candidates[0], words, dates):
        return _offer_of_code(candidates[0], words, dates)
    if not all(map(dates.lie_in, candidates)):
        # Beside a year, it is the other word that is the symbol: MAR_2021, 2021_5.
        code = min(candidates, key=lambda word: word.kind in _YEARS)
        return _offer_of_code(code, words, dates)

    if exchanges:
        if not candidates:
            return Offer(Claim.SURE, (exchanges[:1],))
        symbol = _with_exchange(candidates[0], words)
        if len(periods) == 1 and _is_short_month(periods[0]):
            return Offer(Claim.SURE, (symbol,))  # NYSE_MAR
        return Offer(Claim.DOUBTFUL, (exchanges[:1], symbol))  # HK_2020 in 2020
    if months := [word for word in candidates if _is_short_month(word)]:
        return Offer(Claim.LIKELY if len(periods) == 1 else Claim.UNLIKELY, (months[:1],))
    if lengths := [word for word in words if word.kind is Kind.LENGTH_OR_TICKER]:
        return Offer(Claim.UNLIKELY, (lengths[:1],))
    return Offer(Claim.PERIOD, (candidates[:1],)) if candidates else None


def _is_said_again(word: Word, words: Sequence[Word], dates: Dates) -> bool:
    """Whether a later word names the same unit of time as `word`, which is then no period.

    True for MAR in MAR_202103, which has a second month. False in MAR_2021, which has only one.
    """
    later = words[words.index(word) + 1 :]
    if word.kind in _YEARS:
        return any(other.kind in _YEARS for other in later)
    if word.kind is Kind.NUMBER_OR_CODE:
        return any(other.kind is Kind.YEAR_MONTH_OR_CODE for other in later)
    # In a one-day file's name, the 03 of MAR_03 may be the day.
    numbers_are_months = dates.days > _DAYS_OF_A_DAY
    return any(
        other.kind in _MONTHS or (numbers_are_months and _can_be_month(other)) for other in later
    )


def _offer_of_code(code: Word, words: Sequence[Word], dates: Dates) -> Offer:
    """Offer `code` as the symbol, with the claim that the rest of the name allows.

    It is DOUBTFUL if another period does not fit the bars either, LIKELY if `code` may yet be a
    part's number or a loosely named year, and otherwise SURE. So 2002 is LIKELY with the bars of
    2021, and SURE with those of a decade.
    """
    symbol = _with_exchange(code, words)
    others = [word for word in words if word.kind in _PERIODS and word is not code]
    if wrong := [word for word in others if not dates.lie_in(word)]:
        return Offer(Claim.DOUBTFUL, (symbol, wrong[:1]))
    if len(symbol) > 1 or code.kind is Kind.MONTH_OR_TICKER:
        return Offer(Claim.SURE, (symbol,))
    if code.kind is Kind.NUMBER_OR_CODE:  # alone, it may count a folder's files
        may_be_no_code = not others
    elif others:  # 2020-2021 may be a fiscal year
        may_be_no_code = dates.first.year == int(code.text[:4]) < dates.last.year
    else:  # so may 2021, and data_2021 may be named for the year of its download
        may_be_no_code = dates.days <= 2 * _DAYS_OF_A_YEAR or code is not words[0]
    return Offer(Claim.LIKELY if may_be_no_code else Claim.SURE, (symbol,))


def _with_exchange(word: Word, words: Sequence[Word]) -> list[Word]:
    before = words[: words.index(word)][-1:]
    return [*(other for other in before if other.kind is Kind.EXCHANGE), word]


def _is_dated(words: Sequence[Word]) -> bool:
    return any(word.kind is Kind.DATE for word in words)


def _is_padded(word: Word) -> bool:
    """03 is a month, a day or an hour. Codes are padded to four digits or more."""
    return word.kind is Kind.NUMBER_OR_CODE and word.text.startswith("0")


def _is_short_month(word: Word) -> bool:
    return word.kind is Kind.MONTH_OR_TICKER and len(word.text) == 3


def _can_be_month(word: Word) -> bool:
    if word.kind is Kind.NUMBER_OR_CODE:
        return int(word.text) <= len(MONTHS)
    return word.kind is Kind.MONTH_OR_TICKER
