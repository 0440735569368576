"""The mean leverage of many companies."""

import operator
from functools import reduce

import numpy as np
import polars as pl
import pytest

from levpanel import fit_state_space
from levpanel.estimators.state_space.fit import StateSpaceFit, as_columns
from levpanel.estimators.state_space.pooling import date_sums, pool
from levpanel.simulate.archive import simulate_archive
from levpanel.simulate.lognormal import LogNormal

from archives import make_bars, run, simulate, table, write


def pooled(fits, days):
    sums = reduce(operator.add, (date_sums(fit, np.arange(days), days) for fit in fits))
    columns = as_columns(fits)
    return pool(columns["rho"], columns["rho_se"], columns["n_days"], sums)


def fitted(seed, rho=-0.5, days=500):
    x, proxies = simulate(LogNormal(rho=rho), seed, days, bars=40)
    return fit_state_space(x, proxies["rv"], model="lognormal")


def test_copies_of_one_company_say_no_more_than_it_does():
    fit = fitted(0)
    many = pooled([fit] * 50, 500)
    assert (many.rho, many.rho_low, many.rho_high, many.dispersion) == pytest.approx(
        (fit.rho, fit.rho_low, fit.rho_high, 0), abs=1e-7
    )


def test_independent_companies_narrow_the_interval_by_the_root_of_their_number():
    fits = [fitted(seed) for seed in range(36)]
    many, width = pooled(fits, 500), np.mean([fit.rho_high - fit.rho_low for fit in fits])
    assert many.rho_high - many.rho_low == pytest.approx(width / 6, rel=0.15)
    assert many.rho == pytest.approx(-0.5, abs=many.rho_high - many.rho_low)


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_the_dispersion_is_that_of_the_truth_and_not_of_the_estimates(shared):
    rng, companies, days = np.random.default_rng(0), 2000, 100
    truths = rng.normal(-0.3, 0.1, companies)
    market, specific = rng.standard_normal(days), rng.standard_normal((companies, days))
    influences = 0.015 * (np.sqrt(shared) * market + np.sqrt(1 - shared) * specific)
    fits = [
        StateSpaceFit(days, "ok", rho=rho + u.sum(), rho_se=np.linalg.norm(u), influence=u)
        for rho, u in zip(truths, influences, strict=True)
    ]
    assert np.std([fit.rho for fit in fits]) > 0.14
    # With 2,000 companies, its standard error is about 0.005.
    assert pooled(fits, days).dispersion == pytest.approx(0.1, abs=0.015)


def test_fits_without_an_interval_carry_no_weight():
    fit = fitted(1)
    stuck, short = StateSpaceFit(250, "boundary", rho=0.995), StateSpaceFit(9, "too_short")
    together = pooled([fit, stuck, short], 500)
    assert (together.n_companies, together.rho) == (1, fit.rho)
    assert pooled([stuck, short], 500).n_companies == 0


def test_a_run_pools_each_sector_and_all_companies(tmp_path):
    simulate_archive(tmp_path / "bars", 4, 120, model="lognormal")
    write(tmp_path / "bars" / "short.parquet", make_bars("SHORT"))
    rows = "SIM0001,Banks\nSIM0002,Banks\nSIM0003,Oil's\nSIM0004,\nSHORT,New\n"
    universe = write(tmp_path / "universe.csv", "symbol,sector\n" + rows)
    settings = {"universe": universe, "estimator": "state-space", "leverage_proxy": "rv"}
    run(tmp_path / "bars", tmp_path / "store", **settings)
    fits, pools = (table(tmp_path / "store", name) for name in ("leverage", "pooled_leverage"))
    rho = fits["rho"].drop_nulls()
    assert pools["sector", "n_companies", "rho"].rows() == [
        (None, 4, pytest.approx(rho.mean())),
        ("Banks", 2, pytest.approx(rho[:2].mean())),
        ("New", 0, None),
        ("Oil's", 1, rho[2]),
    ]
    assert pools[3, "rho_low"] == fits.filter(symbol="SIM0003")["rho_low"].item()

    write(universe, "symbol,sector\n" + rows.replace("Oil's", "Banks"))
    run(tmp_path / "bars", tmp_path / "store", **settings)
    assert table(tmp_path / "store", "pooled_leverage")["n_companies"].to_list() == [4, 3, 0]


def test_fifty_indian_companies_have_leverage_though_few_show_it_alone(data, tmp_path):
    run(data / "nse-2020", tmp_path, estimator="state-space", leverage_proxy="rv")
    width = pl.col("rho_high") - pl.col("rho_low")
    single = table(tmp_path, "leverage").select(width.median()).item()
    whole = table(tmp_path, "pooled_leverage").with_columns(width=width).row(0, named=True)
    assert whole["rho_high"] < 0 and whole["width"] < single <= 0.75
    # Independent errors would make it a seventh as wide. One market does not allow that.
    assert whole["width"] > single / 3
