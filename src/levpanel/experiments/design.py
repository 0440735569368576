"""What every experiment takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import polars as pl
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from levpanel.arrays import Floats
from levpanel.estimators.weak_form.fit import WeakForm, WeakFormFit, fit_weak_form
from levpanel.experiments.comparison import Claim
from levpanel.experiments.figures import Drawing
from levpanel.settings import Solver
from levpanel.simulate.heston import Heston

DAY = 1 / 252
LABELS = {"kappa": "κ", "theta": "θ", "xi": "ξ", "rho_corr": "ρ", "rho_xi": "ρξ"}


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return value if isinstance(value, list | tuple) else [value]


Several = BeforeValidator(_listed)
Correlation = Annotated[float, Field(ge=-1, le=1)]
Count = Annotated[int, Field(ge=1)]
Days = Annotated[int, Field(ge=100)]
Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]


class Fitting(BaseModel):
    """The estimator's settings. In every design, the defaults are the paper's."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    solver: Solver = "exact"
    kernels: int = Field(WeakForm.kernels, ge=5)
    bandwidth: Positive = WeakForm.bandwidth

    def method(self, **changes: Any) -> WeakForm:
        return WeakForm(**self.model_dump(include=set(Fitting.model_fields)) | changes)

    def fit(self, log_price: Floats, variance: Floats, **changes: Any) -> WeakFormFit:
        return fit_weak_form(log_price, variance, **vars(self.method(**changes)))


class Simulation(Fitting):
    """The settings of a study on simulated Heston paths."""

    kappa: Positive = Heston.kappa
    theta: Positive = Heston.theta
    xi: Positive = Heston.xi
    mu: float = Heston.mu
    days: Days = 25_000
    seed: Seed = 1

    def model(self, rho: float, beta: float = 0.0) -> Heston:
        return Heston(self.kappa, self.theta, self.xi, rho, self.mu, beta)


def truths(model: Heston) -> dict[str, float]:
    values = model.kappa, model.theta, model.xi, model.rho, model.rho * model.xi
    return dict(zip(LABELS, values, strict=True))


def estimates(fit: WeakFormFit) -> dict[str, float]:
    return {name: getattr(fit, name) for name in LABELS}


def error_percent(estimate: pl.Expr, truth: pl.Expr | float) -> pl.Expr:
    # Polars divides by a constant in two ways, by the chunk's length. A product is always the same.
    return 100 * ((estimate - truth) * (pl.lit(1.0) / truth)).abs()


def percentiles(column: str, prefix: str = "") -> dict[str, pl.Expr]:
    shares = {"median": 0.5, "p10": 0.1, "p90": 0.9}
    values = pl.col(column).fill_nan(None)
    return {prefix + name: values.quantile(share, "linear") for name, share in shares.items()}


@dataclass(frozen=True)
class Outcome:
    """A study's rows for each repetition, their summary, its figures and the paper's claims."""

    repeats: pl.DataFrame
    summary: pl.DataFrame
    figures: Mapping[str, Drawing]
    claims: list[Claim]
