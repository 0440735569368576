"""What the zone named in a timestamp means: America/Chicago, CT, CDT, or the ambiguous CST.

An abbreviation of standard or summer time is a fixed offset, whatever the date. That is how
01:30 PDT and 01:30 PST stay an hour apart on the night when clocks go back.
"""

from dataclasses import dataclass

import numpy as np

from levpanel.arrays import Ints
from levpanel.clock import MINUTE, offsets_called, offsets_in_sequence
from levpanel.errors import UnreadableError
from levpanel.read.parse.dialect import Dialect

# Hours ahead of UTC. Where a name has a rare second meaning, as PST has in Manila, this is the
# usual one, and a stated zone overrules it.
_HOURS = {
    "HST": -10, "HDT": -9, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6,
    "CDT": -5, "EST": -5, "EDT": -4, "ADT": -3, "NST": -3.5, "NDT": -2.5,
    "COT": -5, "PET": -5, "CLT": -4, "CLST": -3, "ART": -3, "BRT": -3, "BRST": -2, "UYT": -3,
    "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MET": 1, "MEST": 2,
    "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "TRT": 3, "MSD": 4, "IDT": 3, "IRST": 3.5,
    "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3,
    "PKT": 5, "NPT": 5.75, "ICT": 7, "WIB": 7, "WITA": 8, "WIT": 9, "HKT": 8, "SGT": 8, "MYT": 8,
    "PHT": 8, "JST": 9, "KST": 9,
    "AWST": 8, "AWDT": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip

# These name a region's local time, whose offset depends on the date.
_REGIONS = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
    "AKT": "America/Anchorage",
    "AET": "Australia/Sydney",
    "NZT": "Pacific/Auckland",
    "MSK": "Europe/Moscow",
}


@dataclass(frozen=True)
class _Meaning:
    hours: float
    zones: tuple[str, ...]
    """Where it is used. A message suggests the first."""
    partner: str | None = None
    """What the same local time is called in the other half of the year."""


_AMBIGUOUS = {
    "CST": (
        _Meaning(-6, ("America/Chicago",), partner="CDT"),
        _Meaning(8, ("Asia/Shanghai",)),
    ),
    "IST": (
        _Meaning(5.5, ("Asia/Kolkata",)),
        _Meaning(2, ("Asia/Jerusalem",), partner="IDT"),
        _Meaning(1, ("Europe/Dublin",), partner="GMT"),
    ),
    "BST": (
        _Meaning(1, ("Europe/London",), partner="GMT"),
        _Meaning(6, ("Asia/Dhaka",)),
    ),
    "AST": (
        _Meaning(-4, ("America/Halifax",), partner="ADT"),
        _Meaning(3, ("Asia/Riyadh", "Asia/Qatar", "Asia/Kuwait", "Asia/Bahrain", "Asia/Baghdad")),
    ),
    "GST": (
        _Meaning(4, ("Asia/Dubai", "Asia/Muscat")),
        _Meaning(-2, ("Atlantic/South_Georgia",)),
    ),
    "AMT": (
        _Meaning(-4, ("America/Manaus",)),
        _Meaning(4, ("Asia/Yerevan",)),
    ),
    "SST": (
        _Meaning(8, ("Asia/Singapore",)),
        _Meaning(-11, ("Pacific/Pago_Pago",)),
    ),
}

# Second meanings that the time zone database does not know, as it calls these times "+08".
_LOCAL_HOURS = {("MST", "Asia/Kuala_Lumpur"): 8, ("PST", "Asia/Karachi"): 5}


def named_offsets(name: str, local: Ints, dialect: Dialect) -> Ints:
    """The UTC offsets in minutes of these local times, which end in `name`, in the file's order.

    `name` is a zone such as Asia/Tokyo, or an abbreviation in capitals. An abbreviation means what
    it does in the first of `dialect.zones` that uses it; or else its only or usual meaning; or else
    the meaning whose partner is in the file. So CST is -360 beside CDT, and 480 in Asia/Shanghai.
    """
    if "/" in name or name in _REGIONS:
        return offsets_in_sequence(_REGIONS.get(name, name), local) // MINUTE
    for zone in filter(None, dialect.zones):
        if (hours := _hours_in(zone, name, local)) is not None:
            break
    else:
        hours = _HOURS[name] if name in _HOURS else _hours_by_partner(name, dialect.zone_names)
    return np.full(len(local), round(60 * hours))


def _hours_in(zone: str, name: str, local: Ints) -> float | None:
    """What `name` means in `zone`, if it is used there."""
    for meaning in _AMBIGUOUS.get(name, ()):
        if zone in meaning.zones:
            return meaning.hours
    offsets = offsets_called(name, zone, local)
    if len(offsets) == 1:
        return offsets.pop() / (60 * MINUTE)
    return _LOCAL_HOURS.get((name, zone))


def _hours_by_partner(name: str, in_file: set[str]) -> float:
    if name not in _AMBIGUOUS:
        raise UnreadableError(
            f"Its timestamps end in {name}, which is not a known zone abbreviation. Add --timezone "
            "with a zone that uses it, or write an offset such as +05:30 in its place."
        )
    meanings = _AMBIGUOUS[name]
    partnered = [meaning for meaning in meanings if meaning.partner in in_file]
    if len(partnered) == 1:
        return partnered[0].hours
    cause = f"Its timestamps end in {name}, which has several meanings."
    raise UnreadableError.choice(cause, "timezone", (meaning.zones[0] for meaning in meanings))
