"""One spelling for a symbol, wherever it is read."""

import unicodedata


def plain_symbol(symbol: str) -> str:
    """Without padding, and with one spelling for wide and accented letters. The case stays."""
    return unicodedata.normalize("NFKC", symbol).strip().strip("\0")
