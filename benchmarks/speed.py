"""Speed and memory, as ratios within one run, with a check that the compared results agree.

    python benchmarks/speed.py NSE_ARCHIVE [SECTION...]

NSE_ARCHIVE is the paper's archive. Prints the figures of docs/performance.md. All sections together
need about 15 GB under TMPDIR, and a clone with its history.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from polars.testing import assert_frame_equal

import levpanel
from levpanel.daily.days import DayTables
from levpanel.estimators.series import Series
from levpanel.estimators.weak_form.fit import WeakForm, fit_weak_forms
from levpanel.executor import Direct, Workers
from levpanel.ledger.ingest import Ingest
from levpanel.market.sessions import market_of
from levpanel.quality.screening import screen
from levpanel.read.sources.listing import list_archives
from levpanel.settings import ReadOptions
from levpanel.simulate.archive import BARS, simulate_archive
from levpanel.tables.contracts import contract

import baseline
from decade import first_demo, large, market
from tables import print_table
from timing import best_of, command, python

Rows = Iterator[tuple[str, str, str]]
START, END, YEAR = "2020-02-01", "2020-06-30", 252
LIGHT = ["--estimator", "weak-form", "--draws", 0]
PAPERS_JOB = ["--start", START, "--end", END, *LIGHT]


def table(store: Path, name: str) -> pl.DataFrame:
    return pl.read_parquet(store / "current" / name).sort(contract(name).key)


def fresh(work: Path) -> Path:
    return Path(tempfile.mkdtemp(dir=work))


@cache
def simulated(work: Path, symbols: int) -> Path:
    simulate_archive(work / f"simulated-{symbols}", symbols, YEAR)
    return work / f"simulated-{symbols}"


def _tenfold(nse: Path, folder: Path) -> Path:
    for number, file in enumerate(sorted(nse.rglob("*.parquet"))):
        bars = pq.ParquetFile(file).read()
        at = bars.schema.get_field_index("tradingsymbol")
        for copy in range(10):
            renamed = pc.binary_join_element_wise(bars[at], pa.scalar(str(copy)), "-")
            target = folder / f"{copy}-{number:05}.parquet"
            pq.write_table(
                bars.set_column(at, "tradingsymbol", renamed), target, compression="zstd"
            )
    return folder


def _days(archive: Path) -> pl.DataFrame:
    options = ReadOptions()
    market = market_of(options)
    ledger = (
        Ingest(options, market, Workers(Direct()))
        .update(DayTables.empty(), list_archives([str(archive)]))
        .ledger
    )
    screened = screen(ledger, ledger.days, options, market)
    assert screened.stop is None
    return screened.judged


def days(nse: Path, work: Path) -> Rows:
    for label, archive in (
        ("the NSE archive", nse),
        ("ten times as much", _tenfold(nse, fresh(work))),
    ):
        files = f"{archive}/**/*.parquet"
        (floor, _), (query, theirs), (seconds, ours) = best_of(
            5,
            lambda files=files: baseline.query(baseline.FLOOR, files),
            lambda files=files: baseline.query(baseline.DAILY_ROWS, files),
            lambda archive=archive: _days(archive),
        )
        ours = ours["symbol", "date", "bars", "open", "high", "low", "close", "volume", "rv"]
        assert_frame_equal(
            ours, pl.DataFrame(theirs, ours.schema, orient="row"), rel_tol=1e-9, abs_tol=0
        )
        yield (
            f"Bars to days, {label} ({ours['bars'].sum() / 1e6:.1f} million bars)",
            "≤ 2.2 × the floor; 1.5 × faster than the query",
            f"{seconds / floor:.2f} × the floor; {query / seconds:.1f} × faster ({seconds:.2f} s)",
        )


def fits(nse: Path, work: Path) -> Rows:
    companies = baseline.companies(f"{nse}/**/*.parquet", START, END)
    inputs = [
        (x[~np.isnan(v)], v[~np.isnan(v)]) for x, proxies in companies for v in proxies.values()
    ]

    def exact() -> np.ndarray:
        x, v = map(np.concatenate, zip(*inputs, strict=True))
        bounds = np.cumsum([0, *(len(one) for one, _ in inputs)])
        return fit_weak_forms(Series(x, v, np.zeros(len(x), np.int64), bounds), WeakForm())[
            "rho_corr"
        ]

    baseline.correlation(*inputs[0])
    [(seconds, ours)] = best_of(10, exact)
    [(slow, theirs)] = best_of(1, lambda: np.array([baseline.correlation(*one) for one in inputs]))
    assert np.array_equal(ours < 0, theirs < 0) and np.nanmedian(np.abs(ours - theirs)) < 1e-3
    measured = f"{slow / seconds:,.0f} × faster ({seconds * 1000:.0f} ms, one core each)"
    yield f"{len(inputs)} weak-form fits", "1,000 × faster than LassoCV", measured


def job(nse: Path, work: Path) -> Rows:
    home = {"PREFECT_HOME": str(fresh(work))}
    empty_flow = (
        "from levpanel.flows.server import prefect_server\n"
        "with prefect_server(lambda: __import__('prefect.flows')):\n"
        "    import prefect; prefect.flow(lambda: None, name='empty')()"
    )
    python("-c", empty_flow, **home)
    stores = []

    def run(*flags: str) -> None:
        stores.append(fresh(work))
        command("run", nse, "--store", stores[-1], *PAPERS_JOB, *flags, **home)

    (direct, _), (flow, _), (empty, _) = best_of(
        3, lambda: run("--direct"), run, lambda: python("-c", empty_flow, **home)
    )
    theirs = python(Path(baseline.__file__), f"{nse}/**/*.parquet", START, END)
    for store in stores:
        rates = dict(table(store, "sign_rates")["proxy", "negative_rate"].rows())
        assert rates == json.loads(theirs.output)
    ratio = f"{theirs.seconds / direct:.0f} × faster ({direct:.1f} s)"
    yield "The paper's job, whole process", "10 × faster than the baseline", ratio
    beyond = f"{flow - direct - empty:+.1f} s ({flow:.1f} s; an empty flow takes {empty:.1f} s)"
    yield "The same through Prefect", "≤ 2 s beyond `--direct` plus an empty flow", beyond

    query = ["query", "--store", stores[0], "FROM sign_rates"]
    helping, asking = (
        min(command(*words).seconds for _ in range(5)) for words in (["--help"], query)
    )
    yield "`--help`; a small query", "0.3 s; 1 s", f"{helping:.2f} s; {asking:.2f} s"


def evening(nse: Path, work: Path) -> Rows:
    source, archive, today = simulated(work, 500), fresh(work), fresh(work)
    shutil.copytree(source, archive, copy_function=os.link, dirs_exist_ok=True)
    for folder in archive.glob("symbol=*"):
        last = max(folder.iterdir())
        bars = pl.read_parquet(last)
        last.unlink()
        bars[:-BARS].write_parquet(last)
        bars[-BARS:].write_parquet(today / f"{folder.name}.parquet")
    settings = {"estimator": "weak-form", "draws": 0, "direct": True}
    yesterday, whole = fresh(work), []
    levpanel.run(settings | {"archive": archive, "store": yesterday})
    copies = [shutil.copytree(yesterday, fresh(work) / "store", symlinks=True) for _ in range(3)]

    def run(store: Path) -> Path:
        whole.append(levpanel.run(settings | {"archive": [archive, today], "store": store}))
        return store

    (full, rebuilt), (seconds, updated) = best_of(
        3, lambda: run(fresh(work)), lambda: run(copies.pop())
    )
    assert whole[-1].files_read == 500 and table(rebuilt, "fits").equals(table(updated, "fits"))
    measured = f"{seconds / full:.2f} of it ({seconds:.1f} s of {full:.1f} s)"
    yield "One new day for 500 symbols × 1 year", "≤ 0.25 of the full run", measured


def scale(nse: Path, work: Path) -> Rows:
    previous = smallest = None
    for symbols, memory in ((50, ""), (500, "; 1.5 GB"), (5000, "; 3 GB")):
        store = fresh(work)
        done = command("run", simulated(work, symbols), "--store", store, "--direct")
        fitted = table(store, "leverage")
        smallest = fitted if smallest is None else smallest
        assert fitted[: len(smallest)].equals(smallest)  # the first symbols are the same in all
        steps = json.loads(table(store, "runs")["step_seconds"][0])
        per_bar = done.seconds / (symbols * YEAR * BARS) * 1e9
        growth = f", {per_bar / previous - 1:+.0%}" if previous else ""
        parts = ", ".join(
            f"{step} {steps[step]:.1f}" for step in ("days", "fits", "sign_rates", "leverage")
        )
        yield (
            f"{symbols:,} symbols × 1 year, default settings",
            f"time per bar ≤ +20%{memory}" if previous else "",
            f"{per_bar:.0f} ns per bar{growth}; {done.gigabytes:.2f} GB "
            f"({done.seconds:.0f} s: {parts})",
        )
        previous = per_bar
    shutil.rmtree(simulated(work, 5000))


def unsorted(nse: Path, work: Path) -> Rows:
    archive, file = simulated(work, 510), work / "unsorted.parquet"
    bars = pl.read_parquet(f"{archive}/symbol=*/*.parquet", hive_partitioning=False)
    bars.sample(fraction=1, shuffle=True, seed=0).write_parquet(file)
    count, stores = bars.height, (fresh(work), fresh(work))
    del bars
    done = command("run", file, "--store", stores[0], "--direct")
    command("run", archive, "--store", stores[1], "--direct", *LIGHT)
    assert table(stores[0], "panel").equals(table(stores[1], "panel"))
    measured = f"{done.gigabytes:.2f} GB ({done.seconds:.0f} s)"
    yield f"One unsorted file of {count / 1e6:.0f} million bars", "1.5 GB", measured


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    every = days, fits, job, evening, scale, unsorted, market, large, first_demo
    sections = {one.__name__: one for one in every}
    with tempfile.TemporaryDirectory() as folder:
        chosen = [
            sections[name](Path(sys.argv[1]).absolute(), Path(folder))
            for name in sys.argv[2:] or sections
        ]
        print_table(["Work", "Target", "Measured"], (row for rows in chosen for row in rows))
