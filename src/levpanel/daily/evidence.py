"""Whether a day's high or low is an outlier."""

from levpanel.arrays import Floats
from levpanel.compiled import compiled

STRAY_RANGES = 25
STRAY_SHARE = 0.01
_FEWEST_BARS = 10
"""A mean range of fewer bars is no measure of what is far."""


@compiled
def is_stray(price: float, at: int, closes: Floats, ranges: float) -> bool:
    """Whether bar `at`'s high or low lies far from the closes before and after that bar.

    Its own close is no witness, since a bad print can be that too. Far is both STRAY_SHARE of the
    price and STRAY_RANGES times the other bars' mean range, of which `ranges` is the sum. The first
    bar is exempt: an opening's range is often that wide.
    """
    last = len(closes) - 1
    if at == 0 or len(closes) < _FEWEST_BARS:
        return False
    distance = min(abs(price - closes[at - 1]), abs(price - closes[min(at + 1, last)]))
    return bool(distance > max(STRAY_SHARE * closes[at - 1], STRAY_RANGES * ranges / last))
