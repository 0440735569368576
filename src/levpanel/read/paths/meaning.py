"""What a file's path says where its columns do not: its symbol, and the date of a one-day file.

The symbol is what is left of the file's name without its date, its bar length and words such as
"history". If nothing is left, it is that of the nearest folder that has one, unless that folder is
a generic one such as "data". A word such as MAR, 2020 or M1 is the symbol where the name has its
date or bar length besides, and a path that can still be read in two ways is set aside.

`words` spells out a name, `names` finds its symbol, and this module weighs it against the folders.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from urllib.parse import unquote

from levpanel.errors import Suggestion, UnreadableError
from levpanel.read.parse.columns import SYMBOL_NAMES, fold
from levpanel.read.parse.symbols import NULL_PARTITION
from levpanel.read.paths.names import Claim, Dates, Offer, offer_of
from levpanel.read.paths.words import (
    YAHOO_SYMBOL,
    Kind,
    Word,
    is_generic,
    is_in_capitals,
    is_market,
    is_ordinary_word,
    is_spelt_like_ticker,
    words_of,
)
from levpanel.read.sources.source import as_unpacked

_KEYS = {*SYMBOL_NAMES.split(), "company"}
_ENDINGS = re.compile(
    r"(\.(parquet|parq|pq|csv|tsv|txt|dat|json|jsonl|ndjson|feather|arrows?|ipc|xls[xmb]?|ods"
    r"|gz|bz2|xz|zip|zst|zstd|snappy|lz4))+$",
    re.I,
)
_ONE_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:[-_./](\d\d?)[-_./](\d\d?)|(\d\d)(\d\d))(?!\d)")
_YEAR = re.compile(r"(19|20)\d\d")
_PART_NUMBER = re.compile(r"0\d+|\d{1,3}")
_LOWER_CASE_WORDS = re.compile(r"[a-z][a-z\d_ -]*")
_WILDCARDS = {"{symbol}": "([^/]+?)", "**": ".*", "*": "[^/]*", "?": "[^/]"}


def symbol_from_path(path: str, setting: str | None, first: date, last: date) -> str:
    """The symbol of the file at `path`, whose bars run from `first` to `last`.

    `setting` is --symbol: a name, a pattern or None. MAR_2021-03.csv and MAR/2021/part-0.parquet
    are both MAR. A path that leaves doubt raises UnreadableError with the patterns that settle it.
    """
    return _decide(path, setting, Dates(first, last))[0]


def why_symbol(path: str, setting: str | None, first: date, last: date) -> str:
    """Where `symbol_from_path` finds the symbol, as a phrase such as "the folder AAPL"."""
    return _decide(path, setting, Dates(first, last))[1]


def date_from_path(path: str) -> date:
    """The last date in a path, year first: 20200302, date=2020-03-02 or year=2020/month=3/day=2."""
    plain = re.sub(r"(?i)\b(year|month|day)=", "", "/".join(as_unpacked(path).split("/")[-5:]))
    found = list(_ONE_DATE.finditer(plain))
    is_range = len(found) > 1 and "/" not in plain[found[-2].end() : found[-1].start()]
    if found and not is_range:
        with suppress(ValueError):
            return date(*(int(field) for field in found[-1].groups() if field))
    raise UnreadableError(
        "It has times of day but no dates. Name their column with --columns date=NAME, or put "
        "the date of a one-day file in its path, as 2020-03-02."
    )


def own_date(path: str) -> date | None:
    """The date in a file's own name or in its folders' keys. Another folder's may be a backup's."""
    *folders, name = as_unpacked(path).split("/")
    with suppress(UnreadableError):
        return date_from_path("/".join([*(key for key in folders if "=" in key), name]))
    return None


@dataclass(frozen=True)
class _Candidate:
    """A possible symbol. `height` is 0 in the file's name, 1 in its folder's, and so on."""

    name: str
    height: int
    offer: Offer
    above_generic: bool
    """Whether a generic folder lies between it and the file."""

    @property
    def symbol(self) -> str:
        return _text(self.name, self.offer.readings[0])

    @property
    def gives_way(self) -> bool:
        return self.offer.claim in (Claim.PERIOD, Claim.UNLIKELY)

    @property
    def is_ticker(self) -> bool:
        """Above "data" lie people's and projects' folders, so there only capitals count."""
        spelt = is_in_capitals if self.above_generic else is_spelt_like_ticker
        return spelt(self.symbol)


def _decide(path: str, setting: str | None, dates: Dates) -> tuple[str, str]:
    """The symbol, and where it comes from."""
    path = as_unpacked(path)
    if setting is not None:
        symbol = _by_pattern(path, setting) if "{symbol}" in setting else setting
        if symbol is None:
            raise UnreadableError(f"Its path does not end in the pattern --symbol {setting!r}.")
        return symbol, "--symbol"
    names = _ENDINGS.sub("", path).split("/")[::-1]
    for height, name in enumerate(names):
        key, _, value = name.partition("=")
        if value and fold(key) in _KEYS:
            if value == NULL_PARTITION:
                raise UnreadableError("It lies in the partition of the rows that have no symbol.")
            return unquote(value).strip(), f"the {'folder' if height else 'name'} key {key}="
    found = _choose(path, _candidates(names, dates))
    if _may_be_subdivision(found, names) and (owner := _ticker_above(found, names, dates)):
        raise _doubt(path, [found, owner])
    return found.symbol, f"the folder {found.name}" if found.height else "the file's name"


def _choose(path: str, candidates: Iterator[_Candidate]) -> _Candidate:
    """The nearest candidate that does not give way, if nothing puts it in doubt."""
    passed = []
    for found in candidates:
        if not found.gives_way:
            break
        passed.append(found)
    else:
        raise _doubt(path, passed)

    needs_ticker = found.above_generic or any(p.offer.claim is Claim.UNLIKELY for p in passed)
    if needs_ticker and not found.is_ticker:
        raise _doubt(path, [*passed, found])
    if found.offer.claim is not Claim.SURE:
        owner = next((above for above in candidates if not above.gives_way), None)
        others = [owner] if owner and owner.is_ticker else []
        if others or found.offer.claim is Claim.DOUBTFUL:
            raise _doubt(path, [found, *others])
    return found


def _may_be_subdivision(found: _Candidate, names: Sequence[str]) -> bool:
    """Whether `found` may just divide a company's files, as in AAPL/0001.csv and AAPL/regular/.

    HK/0001.csv is a code, and a folder with its own "raw", as in reliance/raw/, is a company's.
    """
    if found.height == 0:
        return bool(_PART_NUMBER.fullmatch(found.name)) and not any(map(is_market, names[1:2]))
    inside = [word.kind for word in words_of(names[found.height - 1])]
    is_divided = found.height > 1 and inside == [Kind.FILLER]
    return bool(_LOWER_CASE_WORDS.fullmatch(found.symbol)) and not is_divided


def _ticker_above(found: _Candidate, names: Sequence[str], dates: Dates) -> _Candidate | None:
    """The other ticker that `found` lies under, past any years and lower-case words."""
    for above in _candidates(names, dates):
        if above.height <= found.height or above.gives_way or _YEAR.fullmatch(above.symbol):
            continue
        if is_in_capitals(above.symbol):  # tech/aapl/ is a group and its company
            return above if above.symbol.lower() != found.symbol else None
        if not _LOWER_CASE_WORDS.fullmatch(above.symbol):
            break
    return None


def _candidates(names: Sequence[str], dates: Dates) -> Iterator[_Candidate]:
    """What the file's name offers, and then each folder above it but the generic ones."""
    above_generic = False
    for height, name in enumerate(names):
        if "=" in name and not re.search(YAHOO_SYMBOL, name):
            continue  # a partition such as year=2021
        if height and (names[height + 1 : height + 2] in (["home"], ["Users"]) or name == "s3:"):
            return  # a person's folder, or the top of an address
        offer = offer_of(name, dates)
        if height and _holds_many(name, offer):
            above_generic = True
        elif offer and not (height and _is_year_of_months(name, names[height - 1])):
            offer = replace(offer, claim=_claim_in_place(offer, names, height))
            yield _Candidate(name, height, offer, above_generic)


def _holds_many(folder: str, offer: Offer | None) -> bool:
    """us_stocks and minute_data hold many companies. raw and 1min may lie within one's folder."""
    if offer:
        return is_generic(_text(folder, offer.readings[0]))
    return any(is_generic(word.text) for word in words_of(folder))


def _is_year_of_months(folder: str, inside: str) -> bool:
    """The 2021 of 2021/03 and of 2021/March is a year, whatever the bars' dates."""
    is_month = [word.kind for word in words_of(inside)] in ([Kind.MONTH], [Kind.NUMBER_OR_CODE])
    return is_month and bool(_YEAR.fullmatch(folder))


def _claim_in_place(offer: Offer, names: Sequence[str], height: int) -> Claim:
    """The claim of `names[height]`, corrected for its place in the path.

    An ordinary word is never sure: AAPL/DATA.csv. A year or a month above another year is no
    period, so it is sure: MAR in MAR/2021-03.csv, unless it lies in a year's folder itself.
    """
    name, below = names[height], names[:height]
    if offer.claim is Claim.SURE and is_ordinary_word(_text(name, offer.readings[0])):
        return Claim.LIKELY
    if _YEAR.fullmatch(name) and any(map(_YEAR.fullmatch, below)):
        return Claim.SURE  # the outer folder of 2020/2020/03.csv
    is_month = [word.kind for word in words_of(name)] == [Kind.MONTH_OR_TICKER]
    lies_in_year = any(map(_YEAR.fullmatch, names[height + 1 : height + 2]))
    if is_month and any(map(_YEAR.search, below)) and not lies_in_year:
        return Claim.SURE
    return offer.claim


def _text(name: str, words: Sequence[Word]) -> str:
    return unquote(name[words[0].start : words[-1].end])


def _by_pattern(path: str, pattern: str) -> str | None:
    """What {symbol} matches, where `pattern` is the end of `path` with or without its endings."""
    pieces = re.split(r"(\{symbol\}|\*\*|\*|\?)", pattern.removeprefix("/"))
    expression = "".join(_WILDCARDS.get(piece, re.escape(piece)) for piece in pieces)
    for text in (_ENDINGS.sub("", path), path):
        if match := re.search(f"(?:^|/){expression}$", text):
            return unquote(match[1])
    return None


def _doubt(path: str, candidates: Sequence[_Candidate]) -> UnreadableError:
    choices, suggestions = [], []
    for candidate in candidates:
        for words in candidate.offer.readings:
            symbol = _text(candidate.name, words)
            suggestion = Suggestion(
                {"symbol": _pattern_for(path, candidate, words)},
                "Nothing else in the paths could be a symbol.",
                f"Check that {symbol} is a symbol, and no date or bar length.",
            )
            suggestions.append(suggestion)
            choices.append(f"{suggestion.flags} for {symbol}")
    if choices:
        return UnreadableError(
            f"Its path leaves its symbol in doubt. Add {', or '.join(choices)}, or --symbol NAME.",
            *suggestions,
        )
    message = "Neither a column nor its path names its symbol. Add --symbol NAME"
    if folder := _by_pattern(path, "{symbol}/*"):
        message += f", or --symbol '{{symbol}}/*' if it is {folder}"
    return UnreadableError(f"{message}.")


def _pattern_for(path: str, candidate: _Candidate, words: Sequence[Word]) -> str:
    """The loosest pattern that picks `words`, so that it also fits the files named like this."""
    before, after = candidate.name[: words[0].start], candidate.name[words[-1].end :]
    loose = re.sub(r".+(?=[\W_]$)", "*", before), re.sub(r"(?<=^[\W_]).+", "*", after)
    same_shape = re.sub(r"[^\W_]", "?", before), re.sub(r"[^\W_]", "?", after)
    loosest, exact = (
        "{symbol}".join(ends) + "/*" * candidate.height for ends in (loose, same_shape)
    )
    return loosest if _by_pattern(path, loosest) == _text(candidate.name, words) else exact
