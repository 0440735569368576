"""What a run prints when it ends."""

import shutil

import polars as pl
import pytest

from levpanel.cli.summary import print_run
from levpanel.simulate.archive import simulate_archive
from levpanel.tables.contracts import contract

from archives import edit, ingest, make_bars, on, run, weekdays, write

UNIVERSE = [("gk", None, 3, -0.4, -0.7, 0.1, 0.0), ("rv", None, 3, -0.5, -0.6, -0.4, 0.1)]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("summary")
    simulate_archive(folder / "bars", 3, 60)
    return run(folder / "bars", folder / "store", draws=0)


@pytest.mark.parametrize(
    ("gk", "advice"),
    [((-0.55, -0.7, -0.3), None), ((-0.7, -0.8, -0.55), "rv"), ((-0.8, -0.9, -0.7), "both")],
)
def test_it_says_what_to_quote_where_the_proxies_differ(summary, gk, advice):
    text = summary([("gk", None, 3, *gk, 0.0), UNIVERSE[1]])
    assert f"Quote {advice}." in text if advice else "Quote" not in text


def test_a_result_prints_as_a_summary(result):
    pooled = result.pooled_leverage.filter(proxy="rv").row(0, named=True)
    assert "  rv: {rho:.2f} [{rho_low:.2f}, {rho_high:.2f}]".format(**pooled) in repr(result)
    assert repr(result) == str(result) and len(repr(result).splitlines()) < 10


@pytest.fixture
def summary(result, tmp_path, capsys):
    """The summary with these rows of pooled_leverage, and single spaces between its words."""

    def printed(rows):
        copy = shutil.copytree(result.store, tmp_path / "store", symlinks=True)
        pooled = pl.DataFrame(rows, contract("pooled_leverage").schema, orient="row")
        pooled.write_parquet(copy / "current/pooled_leverage/part-0.parquet")
        models = pl.Series(["heston", "lognormal", "heston", "lognormal", None, "heston"])
        leverage = result.leverage.with_columns(model=models)
        leverage.write_parquet(copy / "current/leverage/part-0.parquet")
        print_run(copy)
        return " ".join(capsys.readouterr().out.split())

    return printed


def test_it_leads_with_the_pooled_figures_and_ends_with_the_sign_rates(summary):
    text = summary(
        [
            *UNIVERSE,
            ("rv", "Banks", 2, -0.3, -0.5, -0.1, 0.2),
            ("rv", "Oil", 1, -0.8, -0.9, -0.7, None),
        ]
    )
    expected = [
        "Files:",
        "rv 3 -0.50 -0.60 -0.40 0.10 gk 3 -0.40 -0.70 0.10 0.00",
        "from rv lies below zero: variance tends to rise when prices fall.",
        "Oil 1 -0.80 -0.90 -0.70 Banks 2 -0.30 -0.50 -0.10 0.20",
        "Each company on its own",
        "0 log-normal and 2 Heston from gk; 2 log-normal and 1 Heston from rv.",
        "Sign rates",
    ]
    assert sorted(expected, key=text.index) == expected


def test_of_dozens_of_sectors_it_shows_the_largest(summary):
    sectors = [("rv", f"sector-{n:02}", n, -0.5, -0.6, -0.4, 0.1) for n in range(1, 41)]
    text = summary([*UNIVERSE, *sectors])
    assert "The 12 largest of 40 sectors" in text
    assert [n for n in range(1, 41) if f"sector-{n:02}" in text] == list(range(29, 41))


def test_with_nothing_pooled_it_starts_with_the_companies(summary):
    text = summary([("rv", None, 0, None, None, None, None)])
    assert "over all companies" not in text and "Each company on its own" in text


def test_it_says_how_many_bars_and_days_were_left_out_and_why(tmp_path, capsys):
    dates, minute = weekdays(10), pl.col("timestamp").dt.minute()
    bars = edit(edit(make_bars(dates=dates), 5, close=-1.0), 40, close=-1.0)
    bars = pl.concat([bars, bars[100:103]]).filter(~on(dates[9]) | (minute < 35))
    exclude = write(tmp_path / "x.txt", f"AAA,{dates[5]},{dates[8]}\n")
    write(tmp_path / "bars" / "notes.txt", "No bars here.")
    write(tmp_path / "bars" / "bars.parquet", bars)
    ingest(tmp_path / "bars", tmp_path / "store", exclude=exclude)
    print_run(tmp_path / "store")
    assert [line for line in capsys.readouterr().out.splitlines() if "Left out" in line] == [
        "Left out: 5 company-days (4 excluded_day, 1 short_day).",
        "Left out: 5 bars (3 exact_duplicate, 2 invalid_bar).",
    ]


def test_with_nothing_left_out_it_says_nothing_of_that(summary):
    assert "Left out" not in summary(UNIVERSE)
