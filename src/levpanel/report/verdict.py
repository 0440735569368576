"""The conclusions that open the report and a run's summary: three questions, answered in words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from levpanel.estimators.series import MIN_DAYS
from levpanel.quality.table import URGENT
from levpanel.report.findings import Kind, amount, left_out

QUESTIONS = ("Is there leverage?", "How large is it, and where?", "Can the data be trusted?")
_LEVEL = 0.05
_NEAR = 0.15
"""Two proxies agree if their ρ differ by at most 0.15."""
_MODELS = {"lognormal": "log-normal", "heston": "Heston's"}
_FEW_DAYS = 0.02
"""The share of its days that an archive can lose to half days and outages."""
_CAUSES_NAMED = 3


@dataclass(frozen=True)
class Sign:
    """A conclusion on the sign of leverage."""

    headline: str
    answer: str
    """The answer to the question whether there is leverage."""
    meaning: str


_NEGATIVE = Sign("Leverage is negative here.", "Yes", "variance tends to rise when prices fall")
_POSITIVE = Sign(
    "Leverage is positive here.", "Not the usual kind", "variance tends to rise with prices"
)
_LEANING = Sign(
    "Leverage leans negative, but that could be chance.",
    "Perhaps",
    "variance seems to rise when prices fall, but that could be chance",
)
_ABSENT = Sign(
    "There is no sign of negative leverage here.",
    "Not that this data shows",
    "variance has no clear link with the direction of prices",
)


@dataclass(frozen=True)
class Pooled:
    """The pooled ρ of all companies from one proxy, with its 95% interval."""

    proxy: str
    n_companies: int
    rho: float
    rho_low: float
    rho_high: float
    dispersion: float | None


def universe_rows(pooled: pl.DataFrame, lead: str | None) -> pl.DataFrame:
    """Select the pooled estimates over all companies, with the lead proxy's first."""
    rows = pooled.filter(pl.col("sector").is_null()).drop_nulls("rho")
    return rows.sort(pl.col("proxy").ne_missing(lead), "proxy")


def sector_rows(pooled: pl.DataFrame, lead: str | None) -> pl.DataFrame:
    """Select the lead proxy's sectors that have an estimate, from the most negative up."""
    rows = pooled.filter(pl.col("proxy").eq_missing(lead)).drop_nulls(["sector", "rho"])
    return rows.sort("rho", "sector")


def lead_estimate(pooled: pl.DataFrame, lead: str | None) -> Pooled | None:
    """Return the lead proxy's pooled estimate, or None if it has no interval."""
    rows = universe_rows(pooled, lead).filter(pl.col("proxy").eq_missing(lead))
    bounded = rows.drop_nulls("rho_low").drop("sector")
    return Pooled(**bounded.row(0, named=True)) if bounded.height else None


@dataclass(frozen=True)
class Verdict:
    headline: str
    answers: dict[str, list[str]]
    """Each question's paragraphs. The first is the answer, and the others are its grounds."""


def lead_proxy(table: pl.DataFrame, column: str) -> str | None:
    """Choose the proxy to quote: rv, the least noisy default, or else gk, or any with values.

    A proxy that a coarse tick spoils for most companies comes last.
    """
    have = sorted(table.drop_nulls(column)["proxy"].unique())
    inflated = inflated_proxies(table) if column == "rho" else []
    preferred = sorted((p for p in ("rv", "gk", *have) if p in have), key=inflated.__contains__)
    return preferred[0] if preferred else None


def inflated_proxies(leverage: pl.DataFrame) -> list[str]:
    """The proxies that a coarse tick spoils for more companies than have an estimate."""
    spoilt = (pl.col("status") == "coarse_tick").sum()
    proxies = leverage.group_by("proxy").agg(inflated=spoilt > pl.count("rho"))
    return proxies.filter("inflated")["proxy"].sort().to_list()


def verdict(
    leverage: pl.DataFrame,
    pooled: pl.DataFrame,
    rates: pl.DataFrame,
    influence: pl.DataFrame,
    data_quality: list[str],
) -> Verdict:
    """Answer the three questions. `data_quality` is the checks' answer to the third."""
    inflated = inflated_proxies(leverage)
    rates = rates.filter(~pl.col("proxy").is_in(pl.Series(inflated, dtype=pl.String).implode()))
    proxy, rate_proxy = lead_proxy(leverage, "rho"), lead_proxy(rates, "negative_rate")
    if proxy is None and rate_proxy is None:
        why = f"No company could be fitted. That takes {MIN_DAYS} retained days whose prices move."
        if inflated:
            why = f"The ticks are too coarse for {' and '.join(inflated)}. Use gk or parkinson."
        answers = {QUESTIONS[0]: ["This data cannot tell.", why], QUESTIONS[2]: data_quality}
        return Verdict("No company could be fitted.", answers)
    fits = leverage.filter(pl.col("proxy") == (proxy or "")).drop_nulls("rho")
    rate = rates.filter(proxy=rate_proxy).row(0, named=True) if rate_proxy else None
    lead = lead_estimate(pooled, proxy)
    sign = pooled_sign(lead) if lead else _unpooled_sign(fits, rate)
    universe = universe_rows(pooled, proxy)
    paragraphs = (
        [f"{sign.answer}: {sign.meaning}.", _evidence(lead, fits, rate), _test(rate, influence)],
        [_size(lead, fits, rate), " ".join(_where(lead, sector_rows(pooled, proxy), fits))],
        [
            *data_quality,
            _agreement(leverage, universe),
            advice_on_proxies(universe, lead) if lead else "",
        ],
    )
    filled = (list(filter(None, texts)) for texts in paragraphs)
    return Verdict(sign.headline, dict(zip(QUESTIONS, filled, strict=True)))


def signed(value: Any) -> str:
    return f"{value:.2f}".replace("-", "−")


def pooled_sign(lead: Pooled) -> Sign:
    """The sign is settled only by a pooled interval that excludes zero."""
    if lead.rho_high < 0:
        return _NEGATIVE
    if lead.rho_low > 0:
        return _POSITIVE
    return _LEANING if lead.rho < 0 else _ABSENT


def against_zero(lead: Pooled) -> str:
    """Say where the interval lies, as the end of a sentence about it."""
    if lead.rho_low <= 0 <= lead.rho_high:
        return "includes zero"
    return "lies below zero" if lead.rho_high < 0 else "lies above zero"


def advice_on_proxies(universe: pl.DataFrame, lead: Pooled) -> str:
    """Advise what to quote if another proxy's pooled ρ is over 0.15 from the lead proxy's."""
    far = universe.drop_nulls("rho_low").filter((pl.col("rho") - lead.rho).abs() > _NEAR)
    if far.is_empty():
        return ""
    other, low, high = far["proxy", "rho_low", "rho_high"].row(0)
    if low <= lead.rho_high and lead.rho_low <= high:
        return f"{other} gives another size, but the intervals overlap. Quote {lead.proxy}."
    return f"The interval from {other} lies apart from that of {lead.proxy}. Quote both."


def _unpooled_sign(fits: pl.DataFrame, rate: dict[str, Any] | None) -> Sign:
    """The sign is settled only by the sign-flip test, or by most companies' intervals."""
    below, above = (fits["rho_high"] < 0).sum(), (fits["rho_low"] > 0).sum()
    median = fits["rho"].median() if fits.height else rate and rate["median_rho"]
    leans = isinstance(median, float) and median < 0
    tested = rate is not None and (rate["p_value"] or 1) <= _LEVEL
    if leans and (tested or 2 * below > fits.height):
        return _NEGATIVE
    if 2 * above > fits.height:
        return _POSITIVE
    return _LEANING if leans else _ABSENT


def _evidence(lead: Pooled | None, fits: pl.DataFrame, rate: dict[str, Any] | None) -> str:
    if lead:
        many = lead.n_companies > 1
        whose = f"{lead.n_companies:,} companies together" if many else "one company"
        return f"From {lead.proxy}, the 95% interval of {whose} {against_zero(lead)}."
    if fits.height:
        negative, proxy = (fits["rho"] < 0).sum(), fits[0, "proxy"]
        return f"{negative:,} of {fits.height:,} estimates from {proxy} are negative."
    if rate and (rate["p_value"] is None or rate["n_companies"] == 1):
        return f"The paper's estimator finds it in {rate['negative_rate']:.0%} of companies."
    return ""


def _test(rate: dict[str, Any] | None, influence: pl.DataFrame) -> str:
    if not rate or rate["p_value"] is None or rate["n_companies"] == 1:
        return ""
    test = (
        f"The paper's estimator finds leverage in {rate['negative_rate']:.0%} of companies. "
        f"Without leverage, that many or more has the chance p = {rate['p_value']:.3f}."
    )
    dates = influence.filter(pl.col("change") <= -0.1, proxy=rate["proxy"], rank=1)
    if dates.is_empty() or rate["n_companies"] < 10:
        return test
    day, without = dates["date", "rate_without"].row(0)
    return f"{test} Without the returns of {day}, the share would be {without:.0%}."


def _size(lead: Pooled | None, fits: pl.DataFrame, rate: dict[str, Any] | None) -> str:
    subject = "correlation ρ of price and variance shocks"
    if lead:
        if lead.n_companies > 1:
            subject = f"pooled {subject}"
        return (
            f"The {subject} is {signed(lead.rho)}, with a 95% "
            f"interval from {signed(lead.rho_low)} to {signed(lead.rho_high)}."
        )
    if fits.height == 1:
        return f"The {subject} is {signed(fits[0, 'rho'])}."
    if fits.height:
        low, median, high = (signed(fits["rho"].quantile(q, "linear")) for q in (0.25, 0.5, 0.75))
        return (
            f"The median {subject} is {median}, and half the companies lie between {low} and "
            f"{high}."
        )
    if rate and rate["median_rho"] is not None:
        return (
            f"The paper's estimator gives {signed(rate['median_rho'])} from {rate['proxy']}, but "
            "noise in the proxy pulls that towards zero."
        )
    return "No correlation is defined."


def _where(lead: Pooled | None, sectors: pl.DataFrame, fits: pl.DataFrame) -> Iterator[str]:
    if sectors.height > 1:
        first, last = (f"{signed(sectors[k, 'rho'])} in {sectors[k, 'sector']}" for k in (0, -1))
        overlap = sectors[0, "rho_high"] >= sectors[-1, "rho_low"]
        caveat = ", whose intervals overlap" if overlap else ""
        yield f"It runs from {first} to {last}{caveat}."
    if lead and lead.dispersion is not None:
        yield (
            "Net of estimation error, the companies differ by a standard deviation of "
            f"{lead.dispersion:.2f}."
        )
    bounded = fits.drop_nulls("rho_low")
    if bounded.height > 1:
        width = signed((bounded["rho_high"] - bounded["rho_low"]).median())
        yield (
            f"Of their {bounded.height:,} own intervals, {(bounded['rho_high'] < 0).sum():,} lie "
            f"below zero and {(bounded['rho_low'] > 0).sum():,} above. The median one is {width} "
            "wide."
        )
    elif bounded.height and not lead:
        low, high = map(signed, bounded["rho_low", "rho_high"].row(0))
        yield f"The 95% interval of {bounded[0, 'symbol']} runs from {low} to {high}."
    if loose := fits.height - bounded.height:
        yield f"{loose:,} ended on a boundary, without an interval."
    if fits.height:
        yield _models(fits["model"])


def _models(chosen: pl.Series) -> str:
    counts = {name: (chosen == model).sum() for model, name in _MODELS.items()}
    if all(counts.values()):
        shares = " and ".join(f"{name} for {count:,}" for name, count in counts.items())
        return f"The model of the variance is {shares}."
    return f"The model of the variance is {max(counts, key=counts.__getitem__)}."


def _agreement(leverage: pl.DataFrame, universe: pl.DataFrame) -> str:
    sentences, fitted = [], leverage.drop_nulls("rho")
    kind, centres = "pooled", universe.select("proxy", "rho")
    if centres.height < 2:
        kind, centres = "median", fitted.group_by("proxy").agg(pl.median("rho")).sort("proxy")
    if centres.height > 1:
        values = centres["rho"].to_list()
        same_sign, near = min(values) * max(values) > 0, max(values) - min(values) <= _NEAR
        otherwise = "agree on the sign, but not on the size" if same_sign else "disagree"
        listed = " and ".join(f"{signed(rho)} from {proxy}" for proxy, rho in centres.iter_rows())
        sentences.append(f"The proxies {'agree' if near else otherwise}: the {kind} ρ is {listed}.")
        comparable = fitted.filter(pl.count("rho_low").over("symbol") > 1).group_by("symbol")
        if (apart := comparable.agg(apart=pl.max("rho_low") > pl.min("rho_high"))["apart"]).any():
            sentences.append(
                f"The intervals fail to overlap for {apart.sum():,} of the {len(apart):,} "
                "companies that have more than one."
            )
    return " ".join(sentences)


def data_quality(kinds: Mapping[str, Kind], retained_days: int) -> list[str]:
    """Say whether the data can be trusted, and on what grounds.

    An urgent finding calls for a look, and so does the loss of over 2% of the company-days.
    """
    bars, days = left_out(kinds)
    urgent = [_in_words(name) for name in kinds if name in URGENT]
    share = sum(days.values()) / max(retained_days + sum(days.values()), 1)
    if urgent:
        answer = f"Look at these findings first: {', '.join(urgent)}."
    elif share > _FEW_DAYS:
        answer = f"With care: {share:.0%} of the company-days were left out."
    else:
        answer = "Yes, as far as the checks can tell."
    losses = [
        _loss(unit, causes) for unit, causes in (("company-day", days), ("bar", bars)) if causes
    ]
    grounds = f"Left out: {' and '.join(losses)}." if losses else "No day and no bar was left out."
    if doubts := kinds.get("doubtful_price"):
        grounds += f" A doubtful price was kept on {amount(doubts.findings, 'day')}."
    if missing := kinds.get("missing_session"):
        grounds += f" The files lack {amount(missing.findings, 'session')}."
    return [answer, grounds]


def _loss(unit: str, by_kind: Mapping[str, int]) -> str:
    total, causes = sum(by_kind.values()), list(map(_in_words, by_kind))
    if len(causes) > _CAUSES_NAMED:
        causes[_CAUSES_NAMED:] = ["…"]
    return f"{amount(total, unit)} ({', '.join(causes)})"


def _in_words(kind: str) -> str:
    return kind.replace("_", " ")
