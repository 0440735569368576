"""What has been learnt about one file's way of writing, so that all its blocks are read alike."""

from dataclasses import dataclass


@dataclass
class Dialect:
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    time_digits: int = 0
    """The width of times that are written as bare numbers: 4 for 0930, 6 for 093000."""

    shared: bool = False
    """Several files are being read as one, so nothing may be inferred from the values."""
