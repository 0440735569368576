"""One spelling for a symbol, wherever it is read."""

import re
import unicodedata

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
"""What Spark and Hive write where a partition's value is null."""

_PADDING = "\0\u200b\ufeff \t\r\n"
_AS_FLOAT = re.compile(r"(\d+)\.0+")
_AS_FORMULA = re.compile(r'="(.*)"')


def plain_symbol(symbol: str) -> str:
    """Strip a symbol's padding, and normalise its wide and accented letters. The case stays.

    A spreadsheet's ways of writing a code are undone: 7203.0 is 7203, and ="0700" is 0700.
    """
    plain = unicodedata.normalize("NFKC", symbol).strip().strip(_PADDING)
    code = _AS_FLOAT.fullmatch(plain) or _AS_FORMULA.fullmatch(plain)
    return code[1] if code else plain.replace(NULL_PARTITION, "")
