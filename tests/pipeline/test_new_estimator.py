"""An estimator that is added by its schema and its module, and by nothing else."""

import json
import shutil
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import levpanel
from levpanel import estimators
from levpanel.bundled import bundled
from levpanel.store import parts
from levpanel.tables import contracts

from archives import make_bars, run, table, write

SCHEMA = """
module = "relative"
order = 99

[levels]
about = "Each company's median proxy."
key = ["symbol", "proxy"]
rolling.about = "The same in each window."
columns = { symbol = {}, proxy = {}, level = { type = "float", about = "The median." } }

[shares]
about = "Each day's proxy over the sum of all companies'."
key = ["symbol", "date", "proxy"]
period = "date"
columns = { symbol = {}, date = {}, proxy = {}, share = { type = "float", about = "The share." } }
"""
MODULE = """
import polars as pl
from levpanel.estimators.base import Step, for_each_company

def steps(settings):
    for proxy in settings.leverage_proxy:
        yield for_each_company("levels", proxy, level, None)
        yield Step(("shares",), proxy, shares, None)

def level(days, proxy, _):
    return days.group_by("symbol").agg(level=pl.median(proxy))

def shares(panel, _):
    return [panel.derive("shares", share, panel.sums_by_date("totals", total))]

def total(days, proxy):
    return days.select("date", total=proxy)

def share(days, proxy, totals):
    return days.join(totals, on="date").with_columns(share=pl.col(proxy) / pl.col("total"))
"""
BARS = pl.concat(make_bars(f"S{number}", dates=32) for number in range(6))


@pytest.fixture
def added(tmp_path, monkeypatch):
    schemas = shutil.copytree(bundled("schemas"), tmp_path / "schemas")
    write(schemas / "estimators" / "relative.toml", SCHEMA)
    write(tmp_path / "modules" / "relative.py", MODULE)
    monkeypatch.setattr(contracts, "bundled", lambda _: schemas)
    monkeypatch.setattr(estimators, "__path__", [*estimators.__path__, str(tmp_path / "modules")])
    contracts.estimators.cache_clear()
    yield {"estimator": "relative"}
    contracts.estimators.cache_clear()
    sys.modules.pop("levpanel.estimators.relative", None)


def test_it_gets_sums_by_date_buckets_reuse_windows_and_sql(added, tmp_path, monkeypatch):
    panel = levpanel.build_panel(BARS).panel
    result = levpanel.estimate(panel, **added)
    expected = panel.select("symbol", "date", share=pl.col("rv") / pl.sum("rv").over("date"))
    assert_frame_equal(result.shares.filter(proxy="rv").drop("proxy"), expected, rel_tol=1e-12)

    monkeypatch.setattr(parts, "BUCKET_DAYS", 50)
    file, store = write(tmp_path / "bars.parquet", BARS), tmp_path / "store"
    for reused in (set(), {"levels rv", "shares gk", "3 windows"}):
        run(file, store, window=30, **added)
        assert reused <= set(json.loads(table(store, "runs")["steps_reused"][-1]))
        assert len(list(store.glob("current/shares/*"))) > 1
        for name in ("levels", "shares"):
            assert_frame_equal(table(store, name), result[name], check_exact=True)
    counts = "SELECT count(*), count(DISTINCT window_end) FROM rolling_levels"
    assert levpanel.connect(store).sql(counts).fetchall() == [(36, 3)]
