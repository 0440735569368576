"""The manual's commands, queries and code run, and its generated pages are current.

Blocks marked sh, sql and python are run. One whose first line is a comment with a file's name is
written to that file. A block marked output is part of what the last command printed, where a line
of … stands for any lines. Commands in text blocks have paths or waits that a test must change.
"""

import re
import runpy
import shlex
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import duckdb
import polars as pl
import pytest

import levpanel
from levpanel.cli.main import cli
from levpanel.config import read_config, validate
from levpanel.ledger.decision import TABLE
from levpanel.settings import Settings
from levpanel.simulate.archive import simulate_archive
from levpanel.sql.queries import named_queries

from archives import PRICES, make_bars, run, weekdays, write

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """What the pages take for granted: bars, a demo-store, and the Tokyo files."""
    folder, stamp = tmp_path_factory.mktemp("docs"), pl.col("timestamp")
    simulate_archive(folder / "bars", 3, 60)
    levpanel.read_bars(folder / "bars").drop("file").write_parquet(folder / "bars.parquet")
    for _ in range(2):
        run(folder / "bars", folder / "demo-store")
    for code in ("7203", "6758"):
        bars = make_bars(code, weekdays(40), bars=72, start="09:00", minutes=5, price=1500.0)
        bars = bars.filter(~stamp.dt.strftime("%R").is_between(pl.lit("11:30"), pl.lit("12:25")))
        ended = stamp + timedelta(minutes=5)
        columns = [pl.col(name).alias(name.title()) for name in [*PRICES, "volume"]]
        bars = bars.select(
            ended.dt.strftime("%d.%m.%Y").alias("Date"),
            ended.dt.strftime("%R").alias("Time"),
            *columns,
        )
        write(
            folder / "tokyo" / f"{code}_5min.csv", bars.write_csv(separator=";", decimal_comma=True)
        )
    return folder


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def assert_shows(shown, printed):
    for passage in shown.split("\n…\n"):
        assert passage in printed
        printed = printed.partition(passage)[2]


@pytest.fixture
def shell(command):
    """Runs a line of the manual, and gives what it printed."""

    def follow(line):
        program, *words = shlex.split(line)
        if program != "levpanel":
            return subprocess.check_output(["bash", "-c", line], text=True)
        result = command(*words, *["--direct"] * (words[0] in ("run", "experiment", "demo")))
        assert result.exit_code == 0, result.output
        return result.stdout

    return follow


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind != "text" for kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run(page, examples, tmp_path, monkeypatch, shell):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work", symlinks=True))
    names, printed = {}, ""
    for kind, text in blocks(page):
        if file := re.match(r"(?:#|--) (\S+\.\w+)\n", text):
            write(Path(file[1]), text)
        elif kind == "python":
            exec(text, names)
        elif kind == "sql":
            assert duckdb.connect().execute(text).fetchall()
        elif kind == "sh":
            printed = "".join(map(shell, text.splitlines()))
        elif kind == "output":
            assert_shows(text, printed)
        elif text.startswith("make demo"):
            shutil.rmtree("demo-store")
            printed = shell("levpanel demo")
            assert Path("demo-store/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_crontab_lines_run_and_other_commands_parse(page, examples, tmp_path, monkeypatch, shell):
    monkeypatch.chdir(tmp_path)
    for name in "evening.toml", "job.toml":
        write(tmp_path / name, f'archive = "{examples / "bars"}"\nstore = "store"')
    for kind, block in blocks(page):
        for line in re.findall(r"(?m)\blevpanel [a-z]+ .*$", block) if kind == "text" else []:
            _, name, *words = shlex.split(line)
            cli.commands[name].make_context(name, words)  # raises at a wrong flag
            if line.startswith("levpanel run --config"):
                shell(re.sub(r"/\S+/", "", line))


def test_the_readmes_commands_give_the_papers_sign_rates(data, tmp_path, monkeypatch, shell):
    monkeypatch.chdir(tmp_path)
    Path("paper").mkdir()
    Path("paper/indian_market_data").symlink_to(data / "nse-2020")
    (block,) = (text for _, text in blocks(README) if text.startswith("git clone"))
    *_, rates = map(shell, block.splitlines()[1:])
    assert re.search(r"\nrv .* 0\.92 ", rates)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not heading or heading in anchors(target)), (file, heading)


def test_the_readme_lists_every_page():
    listed = README.read_text("utf-8").partition("## Manual")[2]
    assert all(f"({page.relative_to(ROOT)})" in listed for page in PAGES[1:])


def test_the_generated_pages_are_current():
    for page, write_page in runpy.run_path(ROOT / "docs" / "generate.py")["PAGES"].items():
        assert (ROOT / "docs" / page).read_text("utf-8") == write_page()


def test_the_manual_shows_the_decision_table():
    page = (ROOT / "docs" / "evening-runs.md").read_text("utf-8")
    shown = re.findall(r"(?m)^\|[^|]+\| (compute|remove|reread|keep[^|]*) \| (.*) \|$", page)
    assert shown == [(rule.action, rule.cause) for rule in TABLE]


def test_every_named_query_is_in_the_manual():
    page = (ROOT / "docs" / "sql.md").read_text("utf-8")
    assert all(f"`{name}`" in page for name in named_queries())


def test_the_shipped_configuration_is_valid():
    values = read_config(ROOT / "data" / "india50.toml") | {"archive": ".", "store": "."}
    assert validate(Settings, values).universe == "india50"
