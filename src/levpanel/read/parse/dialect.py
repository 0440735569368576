"""What has been learnt about how a file is written, so that all its blocks are read alike."""

from dataclasses import dataclass, field


@dataclass
class Dialect:
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    time_digits: int = 0
    """The width of times that are written as bare numbers: 4 for 0930, 6 for 093000."""

    shared: bool = False
    """Several files are being read as one, so nothing may be inferred from the values."""

    zones: tuple[str | None, ...] = field(default=(), kw_only=True)
    """The zones that may settle an abbreviation such as CST: --timezone, then the exchange's."""

    zone_names: set[str] = field(default_factory=set, kw_only=True)
    """The zones and abbreviations that the file's timestamps have named so far."""
