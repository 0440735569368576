"""Which of a day's bars lie within its session, and which are its auctions'."""

from levpanel.arrays import Bools, Ints
from levpanel.clock import MINUTE
from levpanel.compiled import compiled
from levpanel.daily.records import Session

AUCTION_WINDOW = 30 * MINUTE
"""How far from the hours an auction can lie. Hong Kong's opening one is the farthest."""
_LATE_PRINTS = 3
"""Up to this many bars beyond that window are late reports, not an extended session."""


@compiled
def in_session(time: int, session: Session, lag: int) -> bool:
    """Whether a bar lies within the hours.

    A timestamp on the edge of a break counts: its bar is the morning's last or the afternoon's
    first, whatever the label says.
    """
    morning = (session.open <= time) & (time < session.pause)
    afternoon = (session.resumption <= time) & (time < session.close)
    on_edge = (time + lag == session.pause) | (time + lag == session.resumption)
    return morning | afternoon | (on_edge & (session.pause < session.resumption))


@compiled
def mark_auctions(time: Ints, session: Session, auction: Bools) -> None:
    """Mark the bars within AUCTION_WINDOW before the open and after the close.

    Where trading goes on beyond that window, it is an extended session and no auction. Then only
    the first bar after the close is marked, since the closing auction's trades fall in it.
    """
    earliest, latest = session.open - AUCTION_WINDOW, session.close + AUCTION_WINDOW
    enough = len(time) > _LATE_PRINTS
    trades_before = enough and time[_LATE_PRINTS] < earliest
    trades_after = enough and time[-1 - _LATE_PRINTS] > latest
    for row in range(len(time)):
        opening = earliest <= time[row] < session.open and not trades_before
        is_first = row == 0 or time[row - 1] < session.close
        closing = session.close <= time[row] <= latest and (is_first or not trades_after)
        auction[row] = opening or closing


@compiled
def open_time(start: int, end: int, session: Session) -> int:
    """How long the market is open between two moments."""
    morning = min(end, session.pause) - max(start, session.open)
    afternoon = min(end, session.close) - max(start, session.resumption)
    return max(morning, 0) + max(afternoon, 0)
