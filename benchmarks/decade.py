"""A whole market over ten years, beside the released version: its memory and its evening."""

import compileall
import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

from timing import Finished, command

Rows = Iterator[tuple[str, str, str]]
RELEASED = "c492d20"
DAYS, BARS = 2520, 13
"""Half-hour bars, so that the cost of each company-day shows."""
DATES = np.busday_offset("2015-05-01", np.arange(DAYS + 1))


@cache
def released(work: Path) -> dict[str, str]:
    """The environment in which `python -m levpanel` is the released version, compiled."""
    (folder := work / "released").mkdir()
    root = Path(__file__).parents[1]
    packed = subprocess.check_output(["git", "-C", root, "archive", RELEASED])
    subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
    compileall.compile_dir(folder / "src", quiet=1)
    environment = {"PYTHONPATH": str(folder / "src")}
    command("demo", "--direct", "--store", tempfile.mkdtemp(dir=work), **environment)
    return environment


def _bars(number: int) -> pl.DataFrame:
    """Log-normal variance with leverage. The last of a day's steps is its night."""
    rng = np.random.default_rng([2026, number])
    shocks = rng.standard_normal((len(DATES), BARS + 1))
    news = -0.6 * shocks.sum(axis=1) / np.sqrt(BARS + 1) + 0.8 * rng.standard_normal(len(DATES))
    sd = np.sqrt(0.06 / 252 / (BARS + 1) * np.exp(lfilter([0, 0.15], [1, -0.98], news)))[:, None]
    closes = 100 * np.exp(np.cumsum(sd * shocks).reshape(shocks.shape))
    opens, closes = closes[:, :-1], closes[:, 1:]
    wicks = np.exp(0.4 * sd * rng.standard_exponential((2, *opens.shape)))
    prices = {
        "open": opens,
        "high": np.maximum(opens, closes) * wicks[0],
        "low": np.minimum(opens, closes) / wicks[1],
        "close": closes,
    }
    stamps = DATES[:, None] + (570 + 30 * np.arange(BARS)) * np.timedelta64(60_000, "ms")
    columns = {name: values.ravel().round(4) for name, values in prices.items()}
    volume = rng.integers(100, 9000, stamps.size)
    bars = pl.DataFrame({"timestamp": stamps.ravel(), **columns, "volume": volume})
    return bars.with_columns(symbol=pl.lit(f"S{number:04}"))


@cache
def archive(work: Path, symbols: int) -> tuple[Path, Path]:
    """A folder with a file for each symbol and year, and a file with everyone's next day."""
    folder = work / f"market-{symbols}"

    def write(number: int) -> pl.DataFrame:
        bars, home = _bars(number), folder / f"S{number:04}"
        home.mkdir(parents=True)
        for (year,), own in bars[:-BARS].group_by(pl.col("timestamp").dt.year()):
            own.write_parquet(home / f"{year}.parquet", compression="lz4")
        return pl.from_arrow(bars[-BARS:].to_arrow().take(np.arange(BARS)))  # a copy, not a view

    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        pl.concat(pool.map(write, range(symbols))).write_parquet(f"{folder}-today.parquet")
    return folder, Path(f"{folder}-today.parquet")


def _steps(store: Path) -> dict[str, float]:
    return json.loads(pl.read_parquet(store / "current" / "runs")["step_seconds"][-1])


def _written(store: Path) -> tuple[float, int]:
    """The share of the snapshot's bytes that it does not share with another, and its files."""
    files = [file.stat() for file in (store / "current").rglob("*") if file.is_file()]
    new = sum(file.st_size for file in files if file.st_nlink == 1)
    return new / sum(file.st_size for file in files), len(files)


def _two_runs(work: Path, symbols: int, **environment: str) -> tuple[Finished, Finished, Path]:
    store, (past, today) = Path(tempfile.mkdtemp(dir=work)), archive(work, symbols)
    first = command("run", past, "--store", store, "--direct", **environment)
    return first, command("run", past, today, "--store", store, "--direct", **environment), store


def market(nse: Path, work: Path) -> Rows:
    peaks = []
    for symbols in 250, 1000:
        first, evening, store = _two_runs(work, symbols)
        old_first, old_evening, old_store = _two_runs(work, symbols, **released(work))
        tests = (pl.read_parquet(s / "current" / "sign_rates") for s in (store, old_store))
        label, peaks = (
            f"{symbols:,} symbols × 10 years",
            [*peaks, max(first.gigabytes, evening.gigabytes)],
        )
        ours, theirs = (rates["n_companies"].to_list() for rates in tests)
        assert ours == theirs
        yield (
            f"{label}: the first run",
            "",
            f"{first.seconds:.0f} s; released {old_first.seconds:.0f} s",
        )
        yield (
            f"{label}: peak memory",
            "≤ 1.5 GB; ≤ 1.4 × that of 250" if symbols > 250 else "",
            f"{peaks[-1]:.2f} GB{f', {peaks[-1] / peaks[0]:.2f} ×' * (symbols > 250)}; "
            f"released {max(old_first.gigabytes, old_evening.gigabytes):.2f} GB",
        )
        (share, files), now, then = _written(store), _steps(store), _steps(old_store)
        yield (
            f"{label}: an evening",
            "≤ 0.5 of the released time; writes ≤ 15%",
            f"{evening.seconds / old_evening.seconds:.2f} of it ({evening.seconds:.0f} s); "
            f"writes {share:.0%} of {files} files' bytes",
        )
        yield (
            f"{label}: its sign flips; its state-space fits",
            "8 × faster than released",
            "; ".join(
                f"{then[s] / now[s]:.1f} × ({now[s]:.1f} s)" for s in ("sign_rates", "leverage")
            ),
        )
    yield from _options(work, store)
    migrated = command(
        "run",
        *archive(work, symbols),
        "--store",
        old_store,
        "--direct",
        "--draws",
        0,
        "--estimator",
        "weak-form",
    )
    assert pl.read_parquet(old_store / "current" / "days").equals(
        pl.read_parquet(store / "current" / "days")
    )
    yield f"{label}: migrating the released store", "", f"{migrated.gigabytes:.2f} GB"


def _options(work: Path, store: Path) -> Rows:
    done = [
        command(
            "query", "--store", store, "SELECT symbol, avg(rv) FROM panel GROUP BY ALL LIMIT 1"
        ),
        command("status", "--store", store),
        command("report", "--store", store, "--out", work / "report.html"),
    ]
    measured = "; ".join(f"{one.seconds:.1f} s, {one.gigabytes:.2f} GB" for one in done)
    yield "On that store: a query over the panel; `status`; `report`", "", measured


def large(nse: Path, work: Path) -> Rows:
    store, (past, _) = Path(tempfile.mkdtemp(dir=work)), archive(work, 4000)
    done = command("run", past, "--store", store, "--direct")
    steps = ", ".join(f"{step} {seconds:.0f}" for step, seconds in _steps(store).items())
    shutil.rmtree(past)
    yield (
        "4,000 symbols × 10 years",
        "< 2 GB",
        f"{done.gigabytes:.2f} GB ({done.seconds:.0f} s: {steps})",
    )


def first_demo(nse: Path, work: Path) -> Rows:
    ours, theirs = (
        command(
            "demo", "--direct", "--store", tempfile.mkdtemp(dir=work),
            NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=work), **environment,
        ).seconds
        for environment in ({}, released(work))
    )  # fmt: skip
    yield (
        "A first `demo --direct`",
        "≤ 0.7 of the released time",
        f"{ours / theirs:.2f} of it ({ours:.0f} s)",
    )
