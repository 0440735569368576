"""What the findings say on whether the data can be trusted."""

from collections.abc import Mapping

from levpanel.quality.table import URGENT
from levpanel.report.findings import Kind, amount, left_out

_FEW_DAYS = 0.02
"""The share of its days that an archive can lose to half days and outages."""
_CAUSES_NAMED = 3


def on_the_data(kinds: Mapping[str, Kind], retained_days: int) -> list[str]:
    """An answer and its grounds. An urgent finding, or many days left out, calls for a look."""
    bars, days = left_out(kinds)
    urgent = [_in_words(name) for name in URGENT if name in kinds]
    share = sum(days.values()) / max(retained_days + sum(days.values()), 1)
    if urgent:
        answer = f"Look at these findings first: {', '.join(urgent)}."
    elif share > _FEW_DAYS:
        answer = f"With care: {share:.0%} of the company-days were left out."
    else:
        answer = "Yes, as far as the checks can tell."
    losses = [_loss(unit, own) for unit, own in (("company-day", days), ("bar", bars)) if own]
    grounds = f"Left out: {' and '.join(losses)}." if losses else "No day and no bar was left out."
    if doubts := kinds.get("doubtful_price"):
        grounds += f" A doubtful price was kept on {amount(doubts.findings, 'day')}."
    if missing := kinds.get("missing_session"):
        grounds += f" The files lack {amount(missing.findings, 'session')}."
    return [answer, grounds]


def _loss(unit: str, by_kind: Mapping[str, int]) -> str:
    total, causes = sum(by_kind.values()), list(map(_in_words, by_kind))
    named = ", ".join(causes[:_CAUSES_NAMED]) + ", …" * (len(causes) > _CAUSES_NAMED)
    return f"{amount(total, unit)} ({named})"


def _in_words(kind: str) -> str:
    return kind.replace("_", " ")
