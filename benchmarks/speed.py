"""The weak-form fits against LassoCV: python benchmarks/speed.py ARCHIVE."""

import sys
import tempfile
import time
from pathlib import Path

import polars as pl

import levpanel
from levpanel.estimators.weak_form import WeakForm, fit_weak_forms
from levpanel.proxies.panel import series_of
from levpanel.settings import PROXIES

with tempfile.TemporaryDirectory() as store:
    dates = {"start": "2020-02-01", "end": "2020-06-30"}
    levpanel.run({"archive": sys.argv[1], "store": store, "direct": True} | dates)
    panel = pl.read_parquet(Path(store, "current", "panel"))
series = [series_of(panel, proxy)[0] for proxy in PROXIES[:5]]
seconds = {}
for solver in ("exact", "sklearn"):
    start = time.perf_counter()
    for one in series:
        fit_weak_forms(one, WeakForm(solver=solver))
    seconds[solver] = time.perf_counter() - start
print(seconds, f"{seconds['sklearn'] / seconds['exact']:.0f} times faster")
