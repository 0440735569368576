import math

import numpy as np
import polars as pl
import pytest

from levpanel.errors import UsageError
from levpanel.simulate.archive import MARKET_SHARE, OVERNIGHT, simulate_archive
from levpanel.simulate.heston import Heston

from archives import run, table


@pytest.mark.parametrize("model", [Heston(), Heston(6, 0.09, 0.6, 0.4)])
def test_the_variance_has_its_closed_form_moments(model):
    years, steps = 4000, 250
    _, v = model.path(np.random.default_rng(0).standard_normal((2, years * steps)), 1 / steps)
    variance = model.xi**2 * model.theta / (2 * model.kappa)
    # 4,000 years hold at least 4,000 independent draws, so these bounds are about three errors.
    assert v.mean() == pytest.approx(model.theta, rel=0.035)
    assert v.var() == pytest.approx(variance, rel=0.1)
    assert np.corrcoef(v[:-50], v[50:])[0, 1] == pytest.approx(math.exp(-model.kappa / 5), abs=0.03)
    skewness = np.mean((v - v.mean()) ** 3) / v.std() ** 3
    assert skewness == pytest.approx(2 * math.sqrt(variance) / model.theta, rel=0.15)


@pytest.mark.parametrize("rho", [-0.7, 0, 0.3])
def test_the_shocks_have_their_correlation_and_size(rho):
    model, dt = Heston(rho=rho, beta=15), 1e-3
    x, v = model.path(np.random.default_rng(1).standard_normal((2, 200_000)), dt, floor=1e-9)
    state, gap = v[:-1], model.theta - v[:-1]
    price = (np.diff(x) - (model.mu - state / 2) * dt) / np.sqrt(state * dt)
    drift = model.kappa * gap - model.beta * gap**2
    variance = (np.diff(v) - drift * dt) / (model.xi * np.sqrt(state * dt))
    sound = state > 1e-3
    np.testing.assert_allclose(
        np.cov(price[sound], variance[sound]), [[1, rho], [rho, 1]], atol=0.01
    )


def test_a_simulated_archive_has_its_nights_and_its_market(tmp_path):
    simulate_archive(tmp_path / "bars", 2, 500)
    run(tmp_path / "bars", tmp_path / "store", draws=0)
    panel = table(tmp_path / "store", "panel")
    assert panel["bars"].unique().to_list() == [390]
    night = 252 * (panel["overnight"] ** 2).mean()
    assert night / (night + panel["rv"].mean()) == pytest.approx(OVERNIGHT, abs=0.04)
    nights = [days["overnight"].to_numpy()[1:] for days in panel.partition_by("symbol")]
    assert np.corrcoef(nights)[0, 1] == pytest.approx(MARKET_SHARE, abs=0.13)


def test_more_days_extend_an_archive_and_no_folder_is_overwritten(tmp_path):
    for days in (25, 30):
        simulate_archive(tmp_path / str(days), 1, days, seed=4)
    short, long = (pl.read_parquet(tmp_path / f"{days}/*/*.parquet") for days in (25, 30))
    assert long[: len(short)].equals(short)
    with pytest.raises(UsageError, match="not an empty folder"):
        simulate_archive(tmp_path, 1, 1)
