"""The report, in headless Chromium."""

import shutil
from contextlib import contextmanager
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import levpanel
from levpanel.report.findings import Kind
from levpanel.report.page import write_report
from levpanel.report.verdict import data_quality, verdict
from levpanel.simulate.archive import simulate_archive
from levpanel.tables.contracts import contract

from archives import make_bars, panel_of, run, table, write

MARKUP = "</script><img src=x onerror=alert(1)>{{7*7}}"
NO_BACKGROUND = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser():
    found = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if found is None:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=NO_BACKGROUND)


@contextmanager
def opened(browser, store, width=1280):
    """The store's report. It must raise no error and ask for nothing but itself."""
    file = store / "report.html"
    write_report(store, file)
    page, faults = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url == file.as_uri() or faults.append(request.url))
    page.goto(file.as_uri())
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    truth = simulate_archive(folder / "bars", 6, 200)
    truth[1, "name"] = truth[1, "sector"] = MARKUP
    write(folder / "bars" / "<b>notes<.txt", MARKUP)
    run(
        folder / "bars",
        folder / "store",
        universe=write(folder / "u.csv", truth),
        window=190,
        window_step=5,
    )
    return folder / "store"


def pooled_table(*rows):
    pooled = contract("pooled_leverage")
    return pooled.conform(pl.DataFrame(rows, pooled.schema, orient="row"))


def symbols(page):
    return page.locator("#companies tbody td:first-child").all_inner_texts()


@pytest.mark.parametrize("width", [1280, 375])
def test_the_table_sorts_and_filters_and_leads_to_a_company(browser, store, width):
    ranked = table(store, "leverage").filter(proxy="rv").sort("rho")["symbol"].to_list()
    with opened(browser, store, width) as page:
        assert page.inner_text("h1") == "Leverage is negative here."
        assert "not a trading signal" in page.inner_text("header")
        heading = page.get_by_role("button", name="ρ", exact=True).element_handle()
        heading.click()
        assert symbols(page) == ranked
        heading.click()
        assert symbols(page) == ranked[::-1]
        page.fill("#filter", "banks")
        assert sorted(symbols(page)) == ["SIM0001", "SIM0005"]
        page.get_by_role("button", name="SIM0005").click()
        assert page.inner_text("#company-name") == "SIM0005: Simulated 5"
        assert page.locator("#price path, #xv path, #rolling-rho path").count() == 4
        page.select_option("#proxy", "ewma_gk")
        assert "paper, ewma_gk" in page.inner_text("#sectors figcaption")


def test_the_drawn_prices_are_the_panels(browser, store):
    with opened(browser, store) as page:
        drawn = page.evaluate("unpacked('close', 2).map((point) => point[1])")
    np.testing.assert_allclose(
        drawn, table(store, "panel").filter(symbol="SIM0003")["close"], rtol=0.005
    )


def test_the_three_questions_come_in_order(browser, store):
    with opened(browser, store) as page:
        asked = page.locator("dt").all_inner_texts()
        assert asked == page.locator("h2").all_inner_texts()
    assert asked == [
        "Is there leverage?",
        "How large is it, and where?",
        "Can the data be trusted?",
    ]


def test_the_filtered_variance_is_that_of_the_stored_fit(browser, store):
    with opened(browser, store) as page:
        symbol = page.inner_text("#company-name").partition(":")[0]
        drawn = page.evaluate("unpacked('filtered', 0).map((point) => point[1])")
        assert page.locator("#filtered path").count() == 2
    days = table(store, "panel").filter(symbol=symbol)
    fit = levpanel.fit_state_space(np.log(days["open"]), days["rv"])
    stored = table(store, "leverage").filter(symbol=symbol, proxy="rv")
    assert fit.rho == pytest.approx(stored["rho"].item())
    np.testing.assert_allclose(drawn, fit.variance * fit.multiple, rtol=0.01)


@pytest.mark.parametrize("width", [1280, 375])
def test_a_long_sectors_name_is_whole_in_the_chart(browser, store, width):
    with opened(browser, store, width) as page:
        lines = page.locator("#by-sector text")
        assert MARKUP.replace(" ", "") in "".join(lines.all_text_contents()).replace(" ", "")
        assert min(lines.evaluate_all("(all) => all.map((line) => line.getBBox().x)")) >= 0


def test_names_from_users_files_stay_text(browser, store):
    with opened(browser, store) as page:
        page.get_by_role("button", name="SIM0002").click()
        assert page.inner_text("#company-name") == f"SIM0002: {MARKUP}"
        assert "<b>notes<.txt" in page.text_content("main")
        assert page.locator("img").count() == 0


@pytest.mark.parametrize("width", [1280, 375])
def test_sectors_are_listed_by_their_pooled_rho_with_whole_names(browser, store, tmp_path, width):
    copy = shutil.copytree(store, tmp_path / "store", symlinks=True)
    long_name = "Consumer discretionary, services, telecommunications and much else besides"
    pooled_table(
        ("gk", None, 6, -0.4, -0.6, -0.2, 0.0),
        ("gk", "Banks", 2, -0.9, -1.0, -0.8, 0.0),
        ("rv", None, 6, -0.5, -0.6, -0.4, 0.1),
        ("rv", MARKUP, 1, 0.25, -0.5, 0.75, None),
        ("rv", long_name, 5, -0.7, -0.8, -0.6, 0.05),
        ("rv", "Unfitted", 0, None, None, None, None),
    ).write_parquet(copy / "current/pooled_leverage/part-0.parquet")
    with opened(browser, copy, width) as page:
        rows = page.locator(".pooled tbody tr").all()
        assert [[c.strip() for c in row.locator("td").all_text_contents()] for row in rows] == [
            ["All, from rv", "−0.50", "", "−0.60", "−0.40", "0.10", "6"],
            ["All, from gk", "−0.40", "", "−0.60", "−0.20", "0.00", "6"],
            [long_name, "−0.70", "", "−0.80", "−0.60", "0.05", "5"],
            [MARKUP, "0.25", "", "−0.50", "0.75", "", "1"],
        ]
        cut_off = "(cells) => cells.filter((cell) => cell.scrollWidth > cell.clientWidth).length"
        assert page.locator(".pooled td").evaluate_all(cut_off) == 0


def test_each_company_shows_its_model(browser, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store", symlinks=True)
    models = pl.col("symbol").replace_strict({"SIM0003": "lognormal"}, default="heston")
    leverage = table(store, "leverage").with_columns(model=models)
    leverage.write_parquet(copy / "current/leverage/part-0.parquet")
    with opened(browser, copy) as page:
        assert page.locator("#companies td", has_text="Heston").count() == 5
        page.fill("#filter", "log-normal")
        assert symbols(page) == ["SIM0003"]
        page.get_by_role("button", name="SIM0003").click()
        assert "under the log-normal model" in page.inner_text("#company-note")


@pytest.mark.parametrize("width", [1280, 375])
def test_a_company_shows_its_findings_and_a_rare_kind_among_thousands(
    browser, store, tmp_path, width
):
    copy = shutil.copytree(store, tmp_path / "store", symlinks=True)
    days = [date(2010, 1, 1) + timedelta(n) for n in range(3000)]
    rows = [("sparse_day", "SIM0002", day, None, 7, "Kept.") for day in days]
    rows += [("hole", "SIM0002", date(2001, 2, 3), None, 1, "A gap.")]
    rows += [("excluded_day", "SIM0003", None, None, 1200, MARKUP)]
    rows += [("file_gone", None, None, "a.csv", 1, "Of no company.")]
    rows = [(*row, None, 1) for row in rows]  # no size, and all from the first run
    quality = pl.DataFrame(rows, contract("quality").schema, orient="row")
    quality.write_parquet(copy / "current/quality/part-0.parquet")
    with opened(browser, copy, width) as page:
        at = page.locator("#companies th").all_text_contents().index("Findings") + 1
        counts = page.locator(f"#companies td:nth-child({at})").all_text_contents()
        assert counts == ["", "3,001", "1", "", "", ""]
        assert page.inner_text("#findings-note") == "The checks found nothing."

        page.get_by_role("button", name="SIM0002").click()
        listed = page.locator("#findings tbody tr")
        assert listed.count() == 100
        assert listed.first.locator("td").all_text_contents()[:2] == ["sparse day", str(days[-1])]
        assert listed.last.locator("td").all_text_contents() == [
            "hole",
            "2001-02-03",
            "1",
            "A gap.",
        ]
        assert "1 hole, 3,000 sparse day" in page.inner_text("#findings-note")

        page.get_by_role("button", name="SIM0003").click()
        assert listed.locator("td").all_text_contents() == ["excluded day", "", "1,200", MARKUP]
        assert page.locator("img").count() == 0


@pytest.mark.parametrize(
    ("bars", "settings"),
    [
        (make_bars(), {}),
        (pl.concat([make_bars().with_columns(close=0.0), make_bars("BBB")]), {}),
        (make_bars(dates=60, bars=1), {"estimator": "weak-form", "draws": 0}),
        (make_bars(dates=60), {"estimator": "state-space", "universe": "AAA,ABSENT"}),
    ],
)
def test_a_store_with_little_in_it_still_has_a_report(browser, tmp_path, bars, settings):
    panel_of(tmp_path, bars, fits=True, **settings)
    with opened(browser, tmp_path / "store") as page:
        assert symbols(page)[0] == "AAA"


def test_5000_companies_stay_under_10_mb(browser, store, tmp_path):
    large = shutil.copytree(store, tmp_path / "store", symlinks=True)
    copies = pl.DataFrame({"copy": range(834)})
    for name in ("companies", "panel", "fits", "leverage"):
        many = (
            table(store, name)
            .join(copies, how="cross")
            .with_columns(symbol=pl.format("{}-{}", "symbol", "copy"))
        )
        contract(name).conform(many).write_parquet(large / "current" / name / "part-0.parquet")
    # A longer history than fits, so that the page has to average its days.
    panel = table(large, "panel")
    earlier = panel.filter(pl.col("symbol") == "SIM0001-0").join(
        pl.DataFrame({"years": range(1, 9)}), how="cross"
    )
    earlier = earlier.with_columns(pl.col("date") - pl.duration(days=364 * pl.col("years")))
    contract("panel").conform(panel, earlier).write_parquet(large / "current/panel/part-0.parquet")
    many = table(large, "companies").join(pl.DataFrame({"n": range(40)}), how="cross")
    detail = pl.format("Finding {} of {}, in words that no other finding has.", "n", "symbol")
    many = many.select(
        "symbol", kind=pl.lit("hole"), date="last_date", file=None, count="n", detail=detail
    ).with_columns(size=None, first_run=1)
    contract("quality").conform(many).write_parquet(large / "current/quality/part-0.parquet")
    with opened(browser, large) as page:
        assert "40 hole" in page.inner_text("#findings-note")
        assert page.locator("#findings tbody tr").count() > 0
        assert page.evaluate("data.series.stride") > 1
        assert "of 5004" in page.inner_text("#shown")
        page.fill("#filter", "SIM0004-833")
        assert symbols(page) == ["SIM0004-833"]
    assert (large / "report.html").stat().st_size < 10_000_000


@pytest.mark.parametrize(
    ("rho", "low", "high", "headline", "evidence"),
    [
        (-0.3, -0.5, -0.1, "is negative", "lies below zero"),
        (-0.3, -0.6, 0.0, "could be chance", "includes zero"),
        (0.1, -0.2, 0.4, "no sign", "includes zero"),
        (0.3, 0.1, 0.5, "is positive", "lies above zero"),
    ],
)
def test_the_lead_proxys_pooled_interval_decides_the_headline(rho, low, high, headline, evidence):
    ends = {"rho": -0.8, "rho_low": -0.9, "rho_high": -0.7}
    fit = {"proxy": "rv", "model": "heston", "status": "ok"} | ends
    leverage = pl.DataFrame({"symbol": ["A", "B"]} | fit)
    pooled = pooled_table(
        ("gk", None, 2, -0.8, -0.9, -0.7, 0.0),
        ("rv", None, 2, rho, low, high, 0.15),
        ("rv", "Banks", 1, -0.8, -0.9, -0.7, None),
        ("rv", "Oil", 1, -0.5, -0.8, -0.2, None),
    )
    nothing = (contract(name).conform() for name in ("sign_rates", "influence"))
    said = verdict(leverage, pooled, *nothing, [])
    sign, size, agreement = (" ".join(texts).replace("−", "-") for texts in said.answers.values())
    assert headline in said.headline
    assert f"2 companies together {evidence}" in sign
    assert f"is {rho:.2f}" in size and "deviation of 0.15" in size
    assert f"from {low:.2f} to {high:.2f}" in size
    assert "-0.80 in Banks to -0.50 in Oil, whose intervals overlap" in size and "Heston's" in size
    assert f"pooled ρ is {rho:.2f} from rv and -0.80 from gk" in agreement


@pytest.mark.parametrize(
    ("rho", "half_width", "p_value", "headline"),
    [
        (-0.5, 0.1, 0.5, "is negative"),
        (-0.2, 0.4, 0.01, "is negative"),
        (-0.2, 0.4, 0.3, "could be chance"),
        (0.1, 0.4, 0.9, "no sign"),
        (0.5, 0.1, 0.9, "is positive"),
    ],
)
def test_without_a_pooled_interval_the_headline_says_no_more_than_the_evidence(
    rho, half_width, p_value, headline
):
    ends = {"rho": rho, "rho_low": rho - half_width, "rho_high": rho + half_width}
    fit = {"proxy": "rv", "model": "heston", "status": "ok"} | ends
    leverage = pl.DataFrame({"symbol": ["A", "B"]} | fit)
    rates = pl.DataFrame(
        {
            "proxy": ["rv"],
            "n_companies": 2,
            "negative_rate": 0.5,
            "median_rho": rho,
            "p_value": p_value,
        }
    )
    influence = pl.DataFrame(
        {"proxy": ["rv"], "rank": 1, "date": date(2020, 1, 2), "change": -0.5, "rate_without": 0.0}
    )
    for pooled in (pooled_table(), pooled_table(("rv", None, 0, None, None, None, None))):
        assert headline in verdict(leverage, pooled, rates, influence, []).headline


def test_only_companies_with_two_intervals_are_compared():
    rows = [("A", "rv", -0.8, -0.9, -0.7), ("A", "gk", -0.2, -0.3, -0.1)]
    rows += [("B", "rv", -0.8, -0.9, -0.7), ("B", "gk", -0.99, None, None)]
    leverage = pl.DataFrame(rows, ["symbol", "proxy", "rho", "rho_low", "rho_high"], orient="row")
    nothing = (contract(name).conform() for name in ("sign_rates", "influence"))
    said = verdict(
        leverage.with_columns(model=pl.lit("heston"), status=pl.lit("ok")),
        pooled_table(),
        *nothing,
        [],
    )
    assert "for 1 of the 1 companies" in said.answers["Can the data be trusted?"][-1]


@pytest.mark.parametrize(
    ("findings", "answer", "grounds"),
    [
        ({}, "Yes", "No day and no bar"),
        ({"short_day": 1, "invalid_bar": 3}, "Yes", "1 company-day (short day) and 3 bars"),
        ({"short_day": 5, "bad_day": 20}, "With care: 20%", "25 company-days (bad day, short day)"),
        ({"file_set_aside": 1, "doubtful_price": 2}, "first: file set aside", "kept on 2 days"),
        ({"missing_session": 2}, "Yes", "The files lack 2 sessions"),
    ],
)
def test_the_findings_decide_whether_the_data_is_trusted(findings, answer, grounds):
    kinds = {
        name: Kind(pl.DataFrame({"n_findings": n, "count": n})) for name, n in findings.items()
    }
    said = data_quality(kinds, retained_days=100)
    assert answer in said[0] and grounds in said[1]
