"""Stores that earlier releases wrote. A fixture is never rewritten once its format is released.

stores/format-1 is a run on `levpanel simulate --symbols 2 --days 40`.
"""

import shutil
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import levpanel
from levpanel.store.contracts import table_names
from levpanel.store.layout import FORMAT

from archives import make_bars, run, table, write


@pytest.fixture(params=range(1, FORMAT + 1))
def store(request, tmp_path):
    fixture = Path(__file__).parent / "stores" / f"format-{request.param}"
    return shutil.copytree(fixture, tmp_path / "store", symlinks=True)


def test_it_opens_whole(store, command):
    db = levpanel.connect(store)
    rows = {name: len(db.sql(f"FROM {name}").fetchall()) for name in table_names()}
    assert (rows["panel"], rows["fits"], rows["companies"], rows["runs"]) == (80, 10, 2, 1)
    assert command("status", "--store", store).exit_code == 0


def test_a_run_adds_to_it_and_keeps_its_history(store, tmp_path):
    before = table(store, "panel")
    run(write(tmp_path / "new.parquet", make_bars("NEW")), store)
    # The panel is built afresh from the days, and another machine's logarithm can differ by a bit.
    after = table(store, "panel")[5:].select(before.columns)
    assert_frame_equal(after, before, rel_tol=1e-12, abs_tol=1e-15)
    assert table(store, "runs")["run_id"].to_list() == [1, 2]
