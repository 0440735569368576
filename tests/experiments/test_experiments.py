import json
import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest

from levpanel.config import read_config
from levpanel.experiments import comparison
from levpanel.experiments.catalog import EXPERIMENTS, choose_designs
from levpanel.experiments.filters import FILTERS
from levpanel.experiments.smoothing import switch_rule

from archives import make_bars, write


def ours(out, quantities):
    rows = pl.read_parquet(out / "comparison.parquet")
    return [rows.filter(quantity=quantity)["ours"].item() for quantity in quantities]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "errors"),
    [("sklearn", [12.29, 6.61, 0.90, 0.53, 1.80]), ("exact", [12.28, 6.61, 0.96, 0.45, 1.70])],
)
def test_phase_1_medians_match_to_the_digit(tmp_path, command, solver, errors):
    command("experiment", "latent", "--out", tmp_path, "--solver", solver, "--direct")
    names = ["kappa", "theta", "xi", "rho_corr", "rho_xi"]
    assert (
        np.round(ours(tmp_path, [f"{name} median error %" for name in names]), 2).tolist() == errors
    )
    if solver == "sklearn":
        medians = ours(tmp_path, [f"{name} median" for name in names])
        printed = " ".join(f"{value:.4g}" for value in medians)
        assert printed == "1.852 0.04034 0.2973 -0.7003 -0.2064"


def test_the_sp500_table_matches_to_the_digit(tmp_path, command):
    result = command("experiment", "sp500", "--out", tmp_path, "--solver", "sklearn", "--direct")
    names = ["kappa", "theta", "xi", "xx_1", "rho_xi", "rho_h", "rho_corr", "feller_ratio"]
    published = [2.361, 0.036, 0.530, 1.620, -0.174, -0.329, -0.258, 0.604]
    assert np.round(ours(tmp_path, names), 3).tolist() == published
    constants = ours(tmp_path, ["vv_0", "xx_0", "xv_0"])
    assert np.round(constants, 5).tolist() == [0.00121, -0.00197, 0.00156]
    assert "15 of 15 judged figures agree" in result.stdout


def test_the_indian_study_agrees(data, tmp_path, command):
    result = command(
        "experiment", "india", "--archive", data / "nse-2020", "--out", tmp_path, "--direct"
    )
    assert "18 of 18 judged figures agree" in result.stdout
    assert len(list(tmp_path.glob("india/*.png"))) == 3


def test_all_runs_as_flows_and_gives_the_same_tables_on_any_workers(
    tmp_path, process, prefect_home
):
    flows, direct = tmp_path / "flows", tmp_path / "direct"
    result = process("experiment", "all", "--quick", "--out", flows, POLARS_MAX_THREADS=3)
    assert result.returncode == 0 and "Skipping india" in result.stderr
    assert "Warning" not in result.stderr
    process("experiment", "all", "--quick", "--out", direct, "--direct", POLARS_MAX_THREADS=1)

    names = set(EXPERIMENTS) - {"india"}
    with closing(sqlite3.connect(prefect_home / "prefect.db")) as db:
        assert set(db.execute("SELECT name, state_type FROM flow_run")) == {
            (n, "COMPLETED") for n in names
        }
    assert len(list(flows.glob("*/*.png"))) == 10
    for name in names:
        assert "levpanel" in json.loads((flows / name / "settings.json").read_text())["versions"]
        for part in (f"{name}/repeats", f"{name}/summary", "comparison"):
            table = pl.read_parquet(flows / f"{part}.parquet")
            assert table.equals(pl.read_parquet(direct / f"{part}.parquet"))
            assert pl.read_csv(flows / f"{part}.csv", schema=table.schema).equals(table)


def test_a_regime_of_ones_own_is_studied_but_not_judged(tmp_path, command):
    changes = ["--set", "rhos=0.5", "--set", "paths=3", "--set", "xi=0.2"]
    command("experiment", "regimes", "--out", tmp_path, *changes, "--direct")
    summary = pl.read_parquet(tmp_path / "regimes" / "summary.parquet")
    assert summary["median"].item() == pytest.approx(0.5, abs=0.03)
    assert pl.read_parquet(tmp_path / "comparison.parquet")["agrees"].count() == 0


def test_sp500_takes_a_daily_file_of_ones_own(tmp_path, command):
    file = write(tmp_path / "daily.csv", make_bars(dates=120, bars=1, start="00:00"))
    command("experiment", "sp500", "--archive", file, "--out", tmp_path / "out", "--direct")
    assert ours(tmp_path / "out", ["days"]) == [120]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["phase1"], "Choose from all, latent"),
        (["india"], "--archive"),
        (["latent", "--set", "path=3"], "Did you mean paths?"),
        (["latent", "--set", "rho=2"], "--set rho"),
    ],
)
def test_a_wrong_request_gets_a_message(tmp_path, command, words, message):
    result = command("experiment", *words, "--out", tmp_path, "--direct")
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize("name", FILTERS)
def test_no_filter_looks_ahead(name):
    proxy = np.random.default_rng(0).gamma(2, 0.02, 200)
    np.testing.assert_array_equal(FILTERS[name](proxy)[:120], FILTERS[name](proxy[:120]))


def test_the_switch_rule_needs_all_three_conditions():
    rows = [
        ("EWMA 14", 0.5, 9, 9),
        ("a", 0.4, 9, 9),
        ("b", 0.41, 1, 1),
        ("c", 0.1, 10, 1),
        ("d", 0.1, 1, 10),
    ]
    table = pl.DataFrame(rows, ["filter", "nsr", "kappa_error", "rho_xi_error"], orient="row")
    assert table.with_columns(seed=1).filter(switch_rule())["filter"].to_list() == ["a"]


def test_a_comparison_can_fail():
    sample = np.random.default_rng(0).normal(10, 1, 100)
    assert (
        comparison.exact("", "0.530", 0.5304).agrees
        and not comparison.exact("", "0.530", 0.5306).agrees
    )
    assert (
        comparison.resampled("", "10.2", sample).agrees
        and not comparison.resampled("", "11.0", sample).agrees
    )


def test_an_experiment_refuses_several_archives(tmp_path, command):
    for name in "ab":
        write(tmp_path / name / "bars.parquet", make_bars())
    config = write(tmp_path / "study.toml", 'archive = ["a", "b"]')
    result = command("experiment", "india", "--config", config, "--out", tmp_path, "--direct")
    assert result.exit_code == 2 and "one archive" in result.stderr


def test_flags_win_over_a_table_whose_paths_count_from_the_config(tmp_path):
    write(tmp_path / "bars" / "a.parquet", make_bars())
    study = "paths = 3\n[regimes]\npaths = 2\ndays = 200\n[india]\narchive = 'bars'"
    config = read_config(write(tmp_path / "study.toml", study))
    designs = choose_designs("all", config, {"days": "300"}, quick=False)
    assert (designs["latent"].paths, designs["regimes"].paths, designs["regimes"].days) == (
        3,
        2,
        300,
    )
    assert designs["india"].archive == str(tmp_path / "bars")
