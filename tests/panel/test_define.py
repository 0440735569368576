"""--define: the user's own panel columns."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import levpanel

from archives import make_bars, run, table, write

BARS = make_bars(dates=45)
WHOLE_DAY = "whole_day=rv + 252 * overnight^2"


def test_a_definition_can_use_the_panel_and_earlier_definitions():
    panel = levpanel.build_panel(BARS, define=[WHOLE_DAY, "most = greatest(whole_day, gk)"]).panel
    assert panel.columns[-2:] == ["whole_day", "most"]
    np.testing.assert_allclose(panel["whole_day"], panel["rv"] + 252 * panel["overnight"] ** 2)
    assert panel["most"].equals(panel.select(pl.max_horizontal("whole_day", "gk")).to_series())


@pytest.mark.parametrize("sql", ["ln(rv - rv)", "sqrt(-rv)", "1 / (rv - rv)", "symbol::DOUBLE"])
def test_a_day_without_a_number_has_null(sql):
    assert levpanel.build_panel(BARS, define={"x": sql}).panel["x"].null_count() == 45


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ("x=avg(rv)", "only its own row"),
        ("x=lag(rv) OVER ()", "only its own row"),
        ("x=(SELECT count(*) FROM 'bars.csv')", "only its own row"),
        ("x=random()", "only its own row"),
        ("x=rv; COPY (SELECT 1) TO 'out.csv'", "more than one statement"),
        ("x=rv) AS a, TRY(gk", "--define x="),
        ("x=COLUMNS('rv')", "one number for each day"),
        ("x=symbol", "one number for each day"),
        ("x=rvv", '"rvv" not found'),
        ("RV=gk", "has a column RV already"),
        ('a"b=rv', "write NAME=SQL"),
        ("rv * 2", "write NAME=SQL"),
    ],
)
def test_what_is_no_number_of_the_row_is_refused_before_any_work(definition, message, tmp_path):
    with pytest.raises(levpanel.LevpanelError, match=message) as caught:
        run(write(tmp_path / "bars.csv", BARS), tmp_path / "store", define=definition)
    assert caught.value.exit_code == 2 and not (tmp_path / "store").exists()


def test_a_defined_column_is_published_fitted_and_reported(tmp_path, command):
    file, store = write(tmp_path / "bars.parquet", BARS), tmp_path / "store"
    chosen = {"proxy": "whole_day", "leverage_proxy": "whole_day", "draws": 0}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in chosen.items()]
    words = ["run", file, "--store", store, "--direct", "--window=44", *flags]
    assert command(*words, "--define", WHOLE_DAY).exit_code == 0

    panel = levpanel.build_panel(BARS, define=WHOLE_DAY).panel
    assert_frame_equal(levpanel.connect(store).sql("FROM panel").pl(), panel, check_exact=True)
    assert_frame_equal(table(store, "leverage"), levpanel.estimate(panel, **chosen).leverage)
    assert table(store, "rolling_fits")["n_days"].to_list() == [43, 44]
    assert command("report", "--store", store, "--out", tmp_path / "report.html").exit_code == 0
    assert command("status", "--store", store, "--verify").exit_code == 0

    assert command(*words, "--define", "whole_day=2 * rv").exit_code == 0
    assert json.loads(table(store, "runs")["steps_reused"][-1]) == []
    run(file, store, draws=0)
    db = levpanel.connect(store)
    assert "whole_day" in set(db.sql("FROM previous.panel").columns) - set(
        db.sql("FROM panel").columns
    )
