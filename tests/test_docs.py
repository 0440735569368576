"""The manual's commands, queries and code run, and its generated pages are current.

Blocks marked sh, sql and python are run. One whose first line is a comment with a file's name is
written to that file.
"""

import re
import runpy
import shlex
import shutil
from datetime import timedelta
from pathlib import Path

import duckdb
import polars as pl
import pytest

from levpanel.cli.main import cli
from levpanel.cli.options import merged
from levpanel.config import read_config, validate
from levpanel.settings import Settings
from levpanel.simulate.archive import simulate_archive
from levpanel.store.queries import named_queries

from archives import PRICES, make_bars, run, weekdays, write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """What the pages take for granted: bars, a demo-store, and the Tokyo files."""
    folder, stamp = tmp_path_factory.mktemp("docs"), pl.col("timestamp")
    simulate_archive(folder / "bars", 3, 60)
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


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind != "text" for kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run(page, examples, tmp_path, monkeypatch, command):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work", symlinks=True))
    names = {}
    for kind, text in blocks(page):
        if file := re.match(r"(?:#|--) (\S+\.\w+)\n", text):
            write(Path(file[1]), text)
        elif kind == "python":
            exec(text, names)
        elif kind == "sql":
            assert duckdb.connect().execute(text).fetchall()
        elif kind == "sh":
            for _, *words in map(shlex.split, text.splitlines()):
                result = command(*words, *["--direct"] * (words[0] in ("run", "experiment")))
                assert result.exit_code == 0, result.output
                if words == ["inspect", "tokyo"]:
                    assert "--calendar XTKS --bar-label end" in result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_that_cannot_run_here_parse(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for kind, block in blocks(page):
        for line in re.findall(r"(?m)\blevpanel ([a-z]+ .*)$", block) if kind == "text" else []:
            name, *words = shlex.split(line)
            flags = cli.commands[name].make_context(name, words).params  # raises at a wrong flag
            if name == "run" and not flags.pop("config"):
                validate(Settings, merged(None, flags))


def test_the_generated_pages_are_current():
    for page, write_page in runpy.run_path(ROOT / "docs" / "generate.py")["PAGES"].items():
        assert (ROOT / "docs" / page).read_text("utf-8") == write_page()


def test_every_named_query_is_in_the_manual():
    page = (ROOT / "docs" / "sql.md").read_text("utf-8")
    assert all(f"`{name}`" in page for name in named_queries())


def test_the_shipped_configuration_is_valid():
    values = read_config(ROOT / "data" / "india50.toml") | {"archive": ".", "store": "."}
    assert validate(Settings, values).universe == "india50"
