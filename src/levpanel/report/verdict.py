"""The report's opening: four questions, answered in plain words."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from levpanel.estimators.series import MIN_DAYS
from levpanel.report.pooled import Pooled, lead_estimate, universe_rows

_LEVEL = 0.05


@dataclass(frozen=True)
class Sign:
    """A conclusion on the sign of leverage."""

    headline: str
    answer: str
    """To the question whether leverage is negative."""
    meaning: str


_NEGATIVE = Sign("Leverage is negative here.", "Yes", "variance tends to rise when prices fall")
_POSITIVE = Sign("Leverage is positive here.", "No", "variance tends to rise with prices")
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
class Verdict:
    headline: str
    answers: list[tuple[str, str]]


def lead_proxy(table: pl.DataFrame, column: str) -> str | None:
    """rv where it has values, since it is the least noisy of the defaults; else gk, or any."""
    have = sorted(table.drop_nulls(column)["proxy"].unique())
    return next((proxy for proxy in ("rv", "gk", *have) if proxy in have), None)


def verdict(
    leverage: pl.DataFrame, pooled: pl.DataFrame, rates: pl.DataFrame, influence: pl.DataFrame
) -> Verdict:
    proxy, rate_proxy = lead_proxy(leverage, "rho"), lead_proxy(rates, "negative_rate")
    if proxy is None and rate_proxy is None:
        why = f"A fit takes {MIN_DAYS} retained days whose prices move. See the data quality below."
        return Verdict("No company could be fitted.", [("Why not?", why)])
    fits = leverage.filter(pl.col("proxy") == (proxy or "")).drop_nulls("rho")
    rate = rates.filter(proxy=rate_proxy).row(0, named=True) if rate_proxy else None
    lead = lead_estimate(pooled, proxy)
    sign = pooled_sign(lead) if lead else _unpooled_sign(fits, rate)
    evidence = _evidence(lead, fits, rate)
    return Verdict(
        sign.headline,
        [
            ("Is leverage negative here?", f"{sign.answer}: {sign.meaning}. {evidence}"),
            ("How large is it?", _size(lead, fits, rate)),
            ("How sure is that?", _certainty(lead, fits, rate, influence)),
            ("Do the proxies agree?", _agreement(leverage, universe_rows(pooled, proxy), rates)),
        ],
    )


def signed(value: Any) -> str:
    return f"{value:.2f}".replace("-", "−")


def pooled_sign(lead: Pooled) -> Sign:
    """It takes an interval that excludes zero to say yes or no."""
    if lead.rho_high < 0:
        return _NEGATIVE
    if lead.rho_low > 0:
        return _POSITIVE
    return _LEANING if lead.rho < 0 else _ABSENT


def against_zero(lead: Pooled) -> str:
    """Where the interval lies, as the end of a sentence about it."""
    if lead.rho_low <= 0 <= lead.rho_high:
        return "includes zero"
    return "lies below zero" if lead.rho_high < 0 else "lies above zero"


def _unpooled_sign(fits: pl.DataFrame, rate: dict[str, Any] | None) -> Sign:
    """It takes the sign-flip test, or most companies' own intervals, to say yes or no."""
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
    if rate:
        return f"The paper's estimator finds it in {rate['negative_rate']:.0%} of companies."
    return ""


def _size(lead: Pooled | None, fits: pl.DataFrame, rate: dict[str, Any] | None) -> str:
    sentences = []
    if fits.height == 1:
        sentences.append(
            f"The correlation ρ of price and variance shocks is {signed(fits[0, 'rho'])}."
        )
    elif lead:
        sentences.append(
            f"The pooled correlation ρ of price and variance shocks is {signed(lead.rho)}."
        )
        if lead.dispersion is not None:
            sentences.append(
                "Net of estimation error, the companies differ by a standard deviation of "
                f"{lead.dispersion:.2f}."
            )
    elif fits.height:
        low, median, high = (signed(fits["rho"].quantile(q, "linear")) for q in (0.25, 0.5, 0.75))
        sentences.append(
            f"The median correlation ρ of price and variance shocks is {median}, and half the "
            f"companies lie between {low} and {high}."
        )
    if rate and rate["median_rho"] is not None:
        sentences.append(
            f"The paper's estimator gives {signed(rate['median_rho'])} from {rate['proxy']}; "
            "noise in the proxy pulls it towards zero."
        )
    return " ".join(sentences) or "No correlation is defined."


def _certainty(
    lead: Pooled | None, fits: pl.DataFrame, rate: dict[str, Any] | None, influence: pl.DataFrame
) -> str:
    sentences, bounded = [], fits.drop_nulls("rho_low")
    if lead and lead.n_companies > 1:
        sentences.append(
            f"The pooled 95% interval runs from {signed(lead.rho_low)} to {signed(lead.rho_high)}, "
            "allowing for the days that the companies share."
        )
    if bounded.height == 1:
        low, high = map(signed, bounded["rho_low", "rho_high"].row(0))
        sentences.append(f"The 95% interval of {bounded[0, 'symbol']} runs from {low} to {high}.")
    elif bounded.height:
        width = signed((bounded["rho_high"] - bounded["rho_low"]).median())
        sentences.append(
            f"Of {bounded.height:,} companies' own 95% intervals, "
            f"{(bounded['rho_high'] < 0).sum():,} lie wholly below zero and "
            f"{(bounded['rho_low'] > 0).sum():,} above; "
            f"the median one is {width} wide."
        )
    if loose := fits.height - bounded.height:
        sentences.append(f"{loose:,} ended on a boundary, without an interval.")
    if rate and rate["p_value"] is not None:
        sentences.append(
            f"Without leverage, a sign rate of {rate['negative_rate']:.0%} or more has the chance "
            f"p = {rate['p_value']:.3f}."
        )
        dates = influence.filter(pl.col("change") <= -0.1, proxy=rate["proxy"], rank=1)
        if dates.height and rate["n_companies"] >= 10:
            day, without = dates["date", "rate_without"].row(0)
            sentences.append(f"Without the returns of {day} it would be {without:.0%}.")
    return " ".join(sentences) or "This run has neither intervals nor a sign-flip test."


def _agreement(leverage: pl.DataFrame, universe: pl.DataFrame, rates: pl.DataFrame) -> str:
    sentences, fitted = [], leverage.drop_nulls("rho")
    kind, centres = "pooled", universe.select("proxy", "rho")
    if centres.height < 2:
        kind, centres = "median", fitted.group_by("proxy").agg(pl.median("rho")).sort("proxy")
    if centres.height > 1:
        values = centres["rho"].to_list()
        same_sign, near = min(values) * max(values) > 0, max(values) - min(values) <= 0.15
        otherwise = "On the sign, but not on the size." if same_sign else "No."
        sentences.append("In the state-space fit, yes." if near else otherwise)
        listed = " and ".join(f"{signed(rho)} from {proxy}" for proxy, rho in centres.iter_rows())
        sentences.append(f"The {kind} ρ is {listed}.")
        comparable = fitted.filter(pl.count("rho_low").over("symbol") > 1).group_by("symbol")
        if len(apart := comparable.agg(apart=pl.max("rho_low") > pl.min("rho_high"))["apart"]):
            sentences.append(
                f"The intervals fail to overlap for {apart.sum():,} of the {len(apart):,} "
                "companies that have more than one."
            )
    spread = rates.select("negative_rate", "proxy").drop_nulls().sort("negative_rate", "proxy")
    if spread.height > 1:
        ends = [f"{rate:.0%} ({proxy})" for rate, proxy in (spread.row(0), spread.row(-1))]
        sentences.append(f"The paper's sign rates run from {ends[0]} to {ends[1]}.")
    return " ".join(sentences) or "Only one proxy could be fitted, so there is nothing to compare."
